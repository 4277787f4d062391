"""Inputs that give less than they used to, or less than their peers. The cause model names these."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pvsentry.detectors.baseline.sky import DARK_DAY
from pvsentry.detectors.evidence import DayEvidence
from pvsentry.detectors.faults import profiles
from pvsentry.detectors.faults.open_strings import had_loose_contact
from pvsentry.detectors.faults.symptom import Claims, Rule, Shortfall, Symptom
from pvsentry.detectors.history import YOUNG_DAYS
from pvsentry.detectors.numerics import statistics as stats
from pvsentry.detectors.peers.expectation import whole_devices
from pvsentry.detectors.peers.losses import (
    ACROSS_FLOOR,
    HIGH_SUN,
    MOST_SHARED,
    PRIOR_GAIN,
    SEVERAL_ALIKE,
    UNEVEN,
    healthy_spread,
)
from pvsentry.model.arrays import Floats, Ints, Mask
from pvsentry.model.results.findings import Kind

# A loss that no gain error could give needs only this share of the size.
OF_ITS_FLOOR = 0.55
# A loss wavers if it bends this many times more from block to block than most inputs' do, and than the second figure.
ROUGHER, SMOOTH = 1.8, 0.004
# Sensors that report no change below this [A] have a dead band, not a step.
DEAD_BAND = 0.15
# A sensor may read low by this much [A], which is a large share on a dark day.
LARGEST_OFFSET = 0.3
# A plant's largest offsets are about this many times those that a sixth of its inputs show.
RARE_OFFSET = 2.5
# Planes a few degrees apart differ by this share over the first half-hour of a day, and by nothing over all of it.
PLANES_APART = 0.2
# From this one-sidedness, another plane cannot be told from a loss.
ONE_SIDED = 0.12
# A string with less than this share of another's voltage is of another array.
OTHER_LENGTH = 0.8
# A shadow at low sun that has always been there stays listed from this many times the least loss.
WALL = 1.5
# An even loss that has always been there does so from this many times.
ALWAYS_LOWER = 1.25
# Its modules and its sensor alone may put a string this far above its peers.
STRONG_STRING = 1.045


def is_one_sided(evidence: DayEvidence) -> bool:
    return evidence.one_sided >= ONE_SIDED


def saw_high_sun(evidence: DayEvidence) -> bool:
    """Before that, a plane that faces west has only the light of the sky, and gives an even share of its peers'."""
    phase = evidence.blocks.phase[np.isfinite(evidence.blocks.light)]
    return bool((np.abs(phase - 0.5) < HIGH_SUN / 2).any())


def typical_loss(earlier: Floats, today: Floats) -> Floats:
    """The median of each row's last days, (row, day), and today."""
    return stats.nan_unless(stats.median(np.c_[earlier.astype(np.float32), today]), np.isfinite(today))


def below_own_record(evidence: DayEvidence, claims: Claims) -> Iterator[Symptom]:
    """Inputs that the sequential test has found below their own records."""
    costly, new = evidence.net >= evidence.budget.least_change / 2, ~evidence.past.output.run.confirmed
    bent = _under_a_low_limit(evidence, claims)
    # One that has only come down to its like, and unevenly, stood above them because they were in shade or snow.
    comparison = evidence.comparison
    caught_up = (evidence.losses.net < evidence.budget.least_change / 4) & (comparison.sizes[comparison.groups.of] > 2)
    caught_up &= ~comparison.sized & (evidence.past.output.size > 1)
    if evidence.departures:
        caught_up &= ~evidence.records.output.inputs.change.level | (evidence.past.output.size > STRONG_STRING)
    caught_up &= ~(evidence.past.output.run.confirmed & evidence.past.was(Kind.CONSTANT_DEFICIT))
    left = [
        row
        for row, it in evidence.departures.items()
        if (costly[row] or (new[row] and it.lasting and evidence.net[row] > 0))
        and (it.steady or not (caught_up[row] or bent[row]))
    ]
    rows = np.array([row for row in left if not claims.inputs[row]], int)
    loose = had_loose_contact(evidence)
    for row, shortfall in zip(rows.tolist(), _shortfalls(evidence, rows), strict=True):
        # A drop that is briefer than the logger's step shows as a part of one.
        if loose[row] and not evidence.departures[row].lasting:
            yield Symptom(Rule.BRIEF_DROPS, Kind.INTERMITTENT_STRING, 0.7, shortfall)
        else:
            yield Symptom(Rule.BELOW_OWN_RECORD, None, 1.0, shortfall)


def _under_a_low_limit(evidence: DayEvidence, claims: Claims) -> Mask:
    """The unlisted inputs of a derated device. It cuts its MPPTs unevenly, and leaves only the low sun to judge by."""
    of = evidence.day.grid.devices.of
    derated = evidence.past.devices.derated_to[:-1] > 0
    derated[[of[it.shortfall.rows[0]] for it in claims.symptoms if it.rule is Rule.LOWERED_LIMIT]] = True
    return derated[of] & (evidence.past.listed == 0)


@dataclass(frozen=True)
class _Floors:
    """What healthy inputs stay below today, an entry an input."""

    plant: float
    own: Floats
    """With its group's spread, and what a part of a day leaves open."""
    explained: Mask
    """Its record expects what it gave today, so any loss against its peers is a standing one."""


def against_peers(evidence: DayEvidence, claims: Claims) -> Iterator[Symptom]:
    """Inputs that stand out from their peers. This is all there is on a first day, and it keeps old faults listed."""
    losses, day, past, least = evidence.losses, evidence.day, evidence.past, evidence.budget.least_loss
    if evidence.snow:
        return
    centre, spread = losses.usual
    sigmas, allowance = evidence.budget.for_a_first_day, PLANES_APART * evidence.one_sided
    own_floor = np.maximum(least, centre + sigmas * losses.group_spread) + allowance * (past.listed == 0)
    known = past.output.days >= YOUNG_DAYS
    # What a grown record does not list is news only if that sees it too, and it is more than a sensor's offset.
    news = (evidence.record_loss >= 0.8 * losses.own) & (losses.own >= 2 * least)
    news &= losses.own * losses.mean_current >= LARGEST_OFFSET
    explained = (evidence.record_loss < losses.own / 2) | (known & ~news)
    floors = _Floors(max(least, centre + sigmas * spread), own_floor, explained)

    shade, uneven = _shade_dip(evidence, floors), _uneven_loss(evidence, floors)
    # Several such slight losses in one group are its layout: another plane, on a day with too little sun to learn it.
    slight = (shade | uneven) & (losses.net < 1.2 * own_floor)
    layout = slight & (evidence.comparison.groups.sum(slight)[evidence.comparison.groups.of] >= SEVERAL_ALIKE)
    # A standing shadow is listed from the first sun on. One that was not is the weather's doing.
    believed = ~floors.explained | (past.listed > 0)
    if not believed.all():
        sunny = evidence.records.sky.sunny[day.grid.devices.of]
        believed |= sunny & (losses.own >= np.where(_first_sun(evidence), 0, 1.5 * MOST_SHARED))
    believed &= ~layout
    # A wall or the horizon has always taken a little at low sun, and sending someone does not move it.
    wall = known & explained & (losses.at_high_sun < floors.plant) & ~past.was(Kind.VEGETATION)
    believed &= ~(wall & (typical_loss(past.loss, losses.own) < WALL * least))
    below = _below_peers(evidence, floors)

    # A sensor's steps even out over a day, but a dead band can hold a wrong value for hours.
    visible = losses.net * losses.mean_current > day.resolution * (0.5 if day.resolution > DEAD_BAND else 0.2)
    # A dark day does not list what a sensor's offset could give, unless there is no record and the plant shows none.
    common = stats.quantile(np.abs(losses.net), 0.85)
    unlike_offsets = ~known & ((common < 2 * least) | (losses.net >= RARE_OFFSET * common))
    visible &= unlike_offsets | (losses.mean_current >= DARK_DAY) | (losses.net * losses.mean_current >= LARGEST_OFFSET)
    lone = evidence.comparison.sizes[evidence.comparison.groups.of] < 2
    open_to = losses.judged & visible & (~lone | (losses.net >= max(ACROSS_FLOOR, floors.plant) + allowance))
    open_to &= ~claims.inputs & ~evidence.accepted & ~whole_devices(day)[day.grid.devices.of]
    open_to &= ~(_under_a_low_limit(evidence, claims) & known)
    below &= ~_two_arrays(evidence) | (losses.net >= ACROSS_FLOOR + centre + spread)
    uneven &= ~_two_arrays(evidence)
    rows = np.flatnonzero(open_to & (((shade | uneven) & believed) | below))
    for row, shortfall in zip(rows.tolist(), _shortfalls(evidence, rows), strict=True):
        shaped = believed[row] and (shade[row] or uneven[row])
        rule = Rule.BELOW_PEERS if not shaped else Rule.SHADE_DIP if shade[row] else Rule.UNEVEN_LOSS
        # The chance that it is only a healthy input at the low end of the spread.
        doubt = 0 if shaped else 0.6 * np.exp(-max(losses.own[row] - own_floor[row], 0) / spread)
        steady = losses.uneven[row] < 0.15 * losses.net[row] and losses.net[row] > 0.25 and saw_high_sun(evidence)
        provisional = is_one_sided(evidence) and not past.listed[row] and not steady
        yield Symptom(rule, None, float(1 - doubt), shortfall, provisional)


def _first_sun(evidence: DayEvidence) -> Mask:
    """The inputs whose day was mostly under a sky that their records have not seen."""
    comparison = evidence.records.output.inputs.comparison
    return stats.total(comparison.residual.output * comparison.forecast.unseen) > comparison.residual.output.sum(1) / 3


def _two_arrays(evidence: DayEvidence) -> Mask:
    """Pairs whose strings differ plainly in length. They lie on two tables or roofs, which may differ in tilt."""
    groups, voltage = evidence.comparison.groups, evidence.blocks.voltage
    pairs = (evidence.comparison.sizes == 2)[groups.of]
    if voltage is None or not pairs.any():
        return np.zeros_like(pairs)
    volts = stats.median(voltage)[:, None]
    return pairs & (groups.quantile(volts, 0) < OTHER_LENGTH * groups.quantile(volts, 1))[groups.of, 0]


def _below_peers(evidence: DayEvidence, floors: _Floors) -> Mask:
    """More is lost than module tolerance and sensor gain account for."""
    losses, budget = evidence.losses, evidence.budget
    # On a roof with much shade the net losses scatter widely, yet at high sun healthy inputs are as close as anywhere.
    centre, spread = losses.usual_at_high_sun
    high_floor = max(budget.least_loss, centre + budget.for_a_first_day * spread) * floors.own / floors.plant
    at_high_sun = (np.minimum(losses.at_high_sun, losses.own) >= high_floor) & (spread < 0.85 * losses.usual[1])
    today = (losses.own >= floors.own) | at_high_sun
    if not floors.explained.any():
        return today
    typical = typical_loss(evidence.past.loss, losses.own)
    centre, spread = healthy_spread(typical, PRIOR_GAIN)
    wider = losses.group_spread / losses.usual[1]
    floor = np.maximum(budget.least_loss, centre + budget.for_a_standing_loss * spread * wider)
    floor *= np.where(np.bitwise_count(evidence.past.listed) >= 3, 0.85, 1)
    # What has always been so little lower is module tolerance and sensor gain, unless the operator asked for it.
    floor = np.maximum(floor, budget.least_loss * (ALWAYS_LOWER if budget.least_change < budget.least_loss else 1))
    # Dust that has grown from the first day on was never a change, and its latest days say more than its typical one.
    lately = np.min(np.c_[evidence.past.loss[:, -2:], losses.own], axis=1)
    grown = evidence.records.sky.sunny[evidence.day.grid.devices.of] & (evidence.record_loss >= budget.least_change)
    typical = np.fmax(typical, stats.nan_unless(lately, grown))
    return np.where(floors.explained, (typical >= floor) & (losses.own >= OF_ITS_FLOOR * floor), today)


def _shade_dip(evidence: DayEvidence, floors: _Floors) -> Mask:
    """For a stretch of the day it is well below its own usual size, which no gain error does."""
    losses, least = evidence.losses, evidence.budget.least_loss + PLANES_APART * evidence.one_sided
    own_dips = losses.dips - losses.shared
    # A small loss in dips is believed only if GCAD, too, finds that the input stands out from the plant.
    dipped = (own_dips >= least) | ((own_dips >= 0.75 * least) & (losses.lai >= losses.threshold))
    # Shade that costs this much is worth a look even where the neighbours have it too.
    costly = (losses.dips >= least) & (losses.net >= MOST_SHARED + PLANES_APART * evidence.one_sided)
    return (dipped & (losses.net >= 0.5 * least)) | costly


def _uneven_loss(evidence: DayEvidence, floors: _Floors) -> Mask:
    """A gain error is the same all day. A loss that grows with the light, or wavers, needs less size to be believed."""
    losses, least = evidence.losses, evidence.budget.least_loss
    centre, spread = losses.usual_uneven
    enough = np.maximum(max(UNEVEN, 0.4 * floors.plant, centre + 6 * spread), PLANES_APART * evidence.one_sided)
    uneven = (losses.uneven - 1.5 * losses.shared >= enough) & (losses.net >= 0.75 * least)
    wavering = (losses.waver > ROUGHER * max(losses.usual_waver, SMOOTH)) & (losses.net >= least)
    return (losses.own >= OF_ITS_FLOOR * floors.own) & (uneven | wavering)


def lai_above_threshold(evidence: DayEvidence, claims: Claims) -> Iterator[Symptom]:
    """The paper's own rule: every input whose LAI reaches the threshold that GCAD found."""
    losses = evidence.losses
    rows = np.flatnonzero(losses.judged & (losses.lai >= losses.threshold) & (losses.lai > 0) & ~claims.inputs)
    for shortfall in _shortfalls(evidence, rows):
        yield Symptom(Rule.LAI_ABOVE_THRESHOLD, None, 1.0, shortfall)


def _shortfalls(evidence: DayEvidence, rows: Ints) -> Iterator[Shortfall]:
    for row, low in zip(rows.tolist(), profiles.when_low(evidence, rows), strict=True):
        yield Shortfall.of_input(evidence, row, evidence.blocks.each_step(low))
