"""Strings that give nothing while their peers produce. Read from unfiltered values: a median would hide the onset."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pvsentry.detectors.evidence import DayEvidence
from pvsentry.detectors.faults.symptom import TELLABLE, Claims, Rule, Shortfall, Symptom
from pvsentry.detectors.numerics import statistics as stats
from pvsentry.detectors.quality.wiring import PHANTOM_CEILING, ZERO
from pvsentry.model.arrays import Floats, Ints, Mask
from pvsentry.model.results.findings import CAUSES, Kind

# Even deep shade leaves the light of the sky, which is more than this share of full sun.
SKY_SHARE = 0.06
# Sensors that read low show zero for a string in the first and last light, and a long shadow may do the same.
LOW_SUN = 0.13
# A string that is still dead counts from the first of these. One that came back needs the second, since shorter
# dropouts are as often the logger's as the string's.
OPEN_MINUTES, ENDED_MINUTES = 5, 10
# One that came back is a fault from this share of its day.
OPEN_LOSS = 0.02
# A contact breaks at once, from at least this share of the expected current. Weeds and shadows creep over a string,
# and cannot hold it at nothing for half an hour of this share of the day's strongest light.
WAS_WELL, STRONG_LIGHT = 0.55, 0.85
# This many drops, of usually no more than this many minutes, are a loose contact. For some days after, so is any drop.
FEWEST_DROPS, BRIEF_MINUTES, LOOSE_FOR_DAYS = 3, 30, 7
# A string that has been losing at least this share is open only once it stays dead for as much of a day.
OVERGROWN = 0.25
# Where this share of a device's inputs drop so, or of the plant's, it is the logger that writes zeros.
LOGGERS_SHARE, PLANTS_SHARE = 0.4, 0.1
# When this share of a device's inputs, and this many, are open, the fault is the device's.
MOST_OPEN, FEWEST_OPEN = 0.75, 5


def is_dead(current: Floats, expected: Floats) -> tuple[Mask, Mask]:
    """Where a current is no more than an open input's phantom, and where there is light enough to tell."""
    tellable = (expected >= TELLABLE) & np.isfinite(current)
    ceiling = np.maximum(np.minimum(SKY_SHARE * expected, PHANTOM_CEILING), np.maximum(ZERO, 0.02 * expected))
    return tellable & (current <= ceiling), tellable


def in_high_sun(phase: Floats) -> Mask:
    """`phase` is 0 at dawn and 1 at dusk."""
    return (phase > LOW_SUN) & (phase < 1 - LOW_SUN)


def open_spells(current: Floats, expected: Floats, high_sun: Mask, step: float, *, was_open: bool = False) -> Mask:
    """When one input was open, in a whole day or in its latest readings. All are (time,), `step` seconds apart.

    One that `was_open` at the end of the day before stays so until it is seen to give current.
    """
    dead, tellable = is_dead(current, expected)
    if was_open:
        tellable |= (expected >= 3 * ZERO) & np.isfinite(current)
        dead |= tellable & (current <= np.minimum(0.3 * expected, ZERO))
    # Once an input has shown its phantom current in good light, the same value in poor light is no recovery.
    if dead.any():
        dead |= tellable & (current <= np.fmin(stats.quantile(current[dead], 0.95), 0.5 * expected))
    seen = np.flatnonzero(tellable)
    share, half_hour = stats.ratio(current, expected), max(2, round(1800 / step))
    strong = high_sun & (expected >= STRONG_LIGHT * stats.largest(expected))
    spells = np.zeros_like(dead)
    for first, last in stats.spans(dead[seen]):
        run, before, after = seen[first:last], seen[max(first - half_hour, 0) : first], seen[last : last + half_hour]
        if len(run) < max(2, round((OPEN_MINUTES if last == len(seen) else ENDED_MINUTES) * 60 / step)):
            continue
        abrupt = any(
            (share[edge] > WAS_WELL).any() and stats.median(share[side]) > WAS_WELL
            for edge, side in ((before[-2:], before), (after[:2], after))
        )
        cut_off = abrupt and last == len(seen) and (current[before[-2:]] > 2 * PHANTOM_CEILING).any()
        cut_off = cut_off and stats.median(current[run]) <= ZERO / 2
        plain = abrupt or strong[run].sum() >= half_hour or len(run) == len(seen)
        if cut_off or (plain and high_sun[run].sum() >= 2) or (was_open and first == 0):
            spells[run[0] : run[-1] + 1] = True
    return spells


def brief_drops(current: Floats, expected: Floats, high_sun: Mask) -> Mask:
    """The drops to nothing of one input that is well between them. All are (time,)."""
    dead, tellable = is_dead(current, expected)
    seen = np.flatnonzero(tellable & high_sun & (expected >= 2 * PHANTOM_CEILING))
    share, drops = stats.ratio(current, expected), np.zeros_like(dead)
    if not stats.quantile(share[seen][~dead[seen]], 0.2) > WAS_WELL:
        return drops
    for first, last in stats.spans(dead[seen]):
        beside = np.r_[seen[max(first - 2, 0) : first], seen[last : last + 2]]
        drops[seen[first] : seen[last - 1] + 1] = (share[beside] > 0.8).any()
    return drops


def no_current(evidence: DayEvidence, claims: Claims) -> Iterator[Symptom]:
    """Inputs that gave nothing while their peers produced: for good, or again and again."""
    day, past, devices = evidence.day, evidence.past, evidence.day.grid.devices
    high_sun = in_high_sun(day.daylight.phase(day.grid.times))
    expected = {row: _expected(evidence, row) for row in _ever_dead(evidence, claims).tolist()}
    drops = {row: brief_drops(day.grid.current[row], amps, high_sun) for row, amps in expected.items()}
    loose = _loose_contacts(evidence, drops)
    loose_before, longest = had_loose_contact(evidence), day.grid.steps(4 * BRIEF_MINUTES)
    overgrown = _overgrown(evidence)
    found: dict[int, Symptom] = {}
    for row, amps in expected.items():
        current = day.grid.current[row]
        when = (
            drops[row]
            if loose[row]
            else open_spells(current, amps, high_sun, day.grid.step, was_open=past.open_days[row] > 0)
        )
        if not when.any() or (
            overgrown[row] > 0 and not _dead_in_full_sun(when, day.level[devices.of[row]], overgrown[row])
        ):
            continue
        lost = amps - np.where(when & np.isnan(current), 0, evidence.filled[row])
        shortfall = replace(Shortfall.of_input(evidence, row, when), expected=amps, lost=lost)
        share = stats.ratio(stats.total(amps[when]), stats.total(amps))
        was_loose = loose_before[row] and max(end - start for start, end in stats.spans(when)) <= longest
        if loose[row] or was_loose:
            found[row] = Symptom(Rule.BRIEF_DROPS, Kind.INTERMITTENT_STRING, 0.9, shortfall)
        elif day.wiring.presumed[row] or shortfall.ongoing(evidence.blocks.stride) or share >= OPEN_LOSS:
            found[row] = Symptom(
                Rule.NO_CURRENT, Kind.OPEN_STRING, 0.7 if day.wiring.presumed[row] else 0.99, shortfall
            )

    for device in np.unique(devices.of[list(found)]).tolist():
        rows = evidence.live_rows(device)
        own = [found[row] for row in rows if row in found]
        opened = tuple(symptom for symptom in own if symptom.kind is Kind.OPEN_STRING)
        if len(opened) >= max(FEWEST_OPEN, MOST_OPEN * len(rows)):
            worst = max(opened, key=lambda symptom: stats.total(symptom.shortfall.missing))
            whole = replace(worst.shortfall, whole_device=True)
            yield Symptom(Rule.MOST_INPUTS_OPEN, Kind.DEVICE_OUTAGE, 0.99, whole, explains=tuple(rows), parts=opened)
        else:
            yield from own


def _overgrown(evidence: DayEvidence) -> Floats:
    """The share that weeds, shade or a stalled tracker have been taking, if they may leave it nothing; else 0."""
    past = evidence.past
    losses = np.fmax(past.loss, past.record_loss).astype(np.float32)
    # They take far less under cloud, so the sunnier of the last days count.
    lately = np.fmax(stats.quantile(losses, 0.75), losses[:, -1])
    partial = np.isin(past.kind, [list(Kind).index(it) for it in (*CAUSES, Kind.UNCLASSIFIED, Kind.TRACKER_FAULT)])
    # Beside a healthy partner, a shorted string gives nothing whenever their MPPT is held at a higher voltage.
    return np.where(
        partial & (lately >= OVERGROWN), lately, past.was(Kind.LOW_VOLTAGE) * np.fmax(lately, 2 * OVERGROWN)
    )


def _dead_in_full_sun(when: Mask, expected: Floats, share: float) -> bool:
    """From its first spell on, and through this `share` of the day's light."""
    since = np.arange(len(when)) >= np.argmax(when)
    lit = expected >= max(TELLABLE, 0.25 * stats.largest(expected))
    return bool(when[since & lit].all() and stats.total(expected[when]) >= share * stats.total(expected))


def _ever_dead(evidence: DayEvidence, claims: Claims) -> Ints:
    """A first sift, cheap enough for every reading of the plant. Under snow only what was open before is looked at."""
    grid, level, was_open = evidence.day.grid, evidence.day.level, evidence.past.open_days > 0
    lit = level >= np.maximum(0.6 * TELLABLE, 0.08 * stats.largest(level)[:, None])
    ceiling = stats.nan_unless(np.maximum(ZERO, 1.5 * SKY_SHARE * level), lit)
    dead = np.count_nonzero(grid.current <= ceiling[grid.devices.of], axis=1)
    fewest = np.where(had_loose_contact(evidence), 1, 2)
    return np.flatnonzero((((dead >= fewest) & (evidence.snow is None)) | was_open) & ~claims.inputs)


def _expected(evidence: DayEvidence, row: int) -> Floats:
    """Where its whole group is dead or it has none, the device's other inputs still show that there is light."""
    day, device = evidence.day, evidence.day.grid.devices.of[row]
    expected = evidence.expected_at_each_step(row)
    running = ~evidence.stops[device].when if device in evidence.stops else True
    current = day.grid.current[row]
    return np.where(np.isnan(expected) & running, np.where(current > ZERO, current, day.level[device]), expected)


def had_loose_contact(evidence: DayEvidence) -> Mask:
    """The inputs that were found intermittent within the last few days."""
    past = evidence.past
    recent = evidence.today.toordinal() - past.kind_day <= LOOSE_FOR_DAYS
    return recent & (past.was(Kind.INTERMITTENT_STRING))


def _loose_contacts(evidence: DayEvidence, drops: dict[int, Mask]) -> Mask:
    day, devices = evidence.day, evidence.day.grid.devices
    was_loose, brief = had_loose_contact(evidence), max(day.grid.steps(BRIEF_MINUTES), 1)
    loose, dropping = np.zeros((2, len(was_loose)), bool)
    for row, when in drops.items():
        if lengths := [end - start for start, end in stats.spans(when)]:
            often = len(lengths) >= FEWEST_DROPS and np.median(lengths) <= brief
            dropping[row] = min(lengths) <= brief
            loose[row] = (often or was_loose[row]) and lengths[-1] <= 4 * brief
    live = day.wiring.live
    common = devices.sum(dropping) >= np.maximum(2, LOGGERS_SHARE * devices.sum(live))
    return loose & ~common[devices.of] & (dropping.sum() < max(5, PLANTS_SHARE * live.sum()))
