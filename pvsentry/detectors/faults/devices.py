"""Devices that give less as a whole: than they used to, or than their like."""

from collections.abc import Iterator

import numpy as np

from pvsentry.detectors.baseline.departure import Departure
from pvsentry.detectors.evidence import DayEvidence
from pvsentry.detectors.faults import profiles
from pvsentry.detectors.faults.deficits import OF_ITS_FLOOR, PLANES_APART, is_one_sided, typical_loss
from pvsentry.detectors.faults.symptom import Claims, Rule, Shortfall, Symptom
from pvsentry.detectors.numerics import shapes
from pvsentry.detectors.numerics import statistics as stats
from pvsentry.detectors.peers.expectation import main_groups
from pvsentry.detectors.peers.losses import healthy_spread
from pvsentry.model.arrays import Floats, Mask
from pvsentry.model.results.findings import Kind, NoticeKind

# No device is listed for less than this share.
LEAST_WEAK = 0.05
# What a small plant's spread is drawn towards: on one day, and over several, in which the clouds even out.
SPREAD_OF_A_DAY, SPREAD_OF_DAYS = 0.02, 0.012
# With fewer peers than this, a device that merely faces another way cannot be told from a weak one under cloud.
ENOUGH_PEER_DEVICES = 2
# A string's current in sun is above this [A].
SUNLIT = 4.5
# A device this far down has in effect stopped.
AS_GOOD_AS_STOPPED = 0.85
# A loss that sets in has at least this share of its depth within a quarter of an hour. Another plane's creeps in.
SETS_IN = 0.4


def device_below_record(evidence: DayEvidence, claims: Claims) -> Iterator[Symptom]:
    """Devices that have fallen against the rest of the plant, or against the weather station."""
    for device, departure in evidence.device_departures.items():
        shortfall = departed_device(evidence, device, departure)
        # Clouds that were evened out can leave a loss that the day's energy does not show.
        new = not evidence.past.devices.output.run.confirmed[device]
        if shortfall.fraction <= new * min(departure.depth, LEAST_WEAK) / 3 or not departure.depth > 0:
            continue
        kind = Kind.DEVICE_OUTAGE if departure.depth > AS_GOOD_AS_STOPPED else Kind.DEVICE_UNDERPERFORMING
        yield Symptom(Rule.DEVICE_BELOW_RECORD, kind, 0.9, shortfall)


def departed_device(evidence: DayEvidence, device: int, departure: Departure) -> Shortfall:
    level = evidence.records.output.inputs.comparison.mean[device]
    expected = np.where(np.isfinite(departure.loss), departure.expected, level)
    low = departure.since & (departure.even | (departure.loss > departure.depth / 2)) & np.isfinite(departure.loss)
    return device_shortfall(evidence, device, level, expected, low)


def device_below_peers(evidence: DayEvidence, claims: Claims) -> Iterator[Symptom]:
    """Devices that are further below those that face the same way than healthy devices of this plant differ by."""
    if evidence.snow:
        return
    comparison, loss, past = evidence.comparison, evidence.group_loss, evidence.past
    across, first = comparison.across, comparison.groups.first
    device_of, main = evidence.day.grid.devices.of[first], main_groups(evidence.day, comparison)
    # Where the record expects what the device gave, today's clouds are no news, and its days are taken together.
    settled = past.devices.output.days[device_of] >= 1.5
    typical = np.where(settled, typical_loss(past.group_loss[first], loss), loss)
    centre, spread = healthy_spread(typical[main], SPREAD_OF_DAYS if settled.mean() > 0.5 else SPREAD_OF_A_DAY)
    least = max(LEAST_WEAK, centre + evidence.budget.for_a_device * spread)
    floor = least * np.where(past.devices.listed[device_of] > 0, 0.85, 1)
    floor += ~settled * 2 * PLANES_APART * evidence.one_sided
    # Inputs of many sizes leave only the shape of the day to compare, which clipping bends.
    floor *= 1 + comparison.sized[first]
    limited = stats.ever(evidence.limits.held)[device_of]
    weak = comparable(evidence) & (typical >= floor) & (loss >= OF_ITS_FLOOR * floor) & ~across.in_class
    weak &= ~(across.orphan & limited) & ~evidence.accepted[first]
    whole_loss = stats.share_lost(comparison.normal, across.expected)
    # Of two equal halves, the better one speaks for the device.
    weak &= np.bincount(device_of, main & (whole_loss < floor / 2))[device_of] == 0
    for group in np.flatnonzero(weak).tolist():
        measured, expected = comparison.normal[group], across.expected[group]
        at_high_sun = stats.share_lost(measured, stats.nan_unless(expected, expected > 0.8 * stats.largest(expected)))
        at_low_sun = at_high_sun < 0.5 * whole_loss[group] and whole_loss[group] < 4 * LEAST_WEAK
        if (at_low_sun and not limited[group]) or (_another_plane(evidence, device_of[group], measured, expected)):
            kind: Kind | NoticeKind = NoticeKind.SHARED_SHADE
        else:
            kind = Kind.DEVICE_OUTAGE if whole_loss[group] > AS_GOOD_AS_STOPPED else Kind.DEVICE_UNDERPERFORMING
        low = (expected > 0.15 * stats.largest(expected)) & (measured < (1 - whole_loss[group] / 2) * expected)
        shortfall = device_shortfall(evidence, int(device_of[group]), measured, expected, low)
        provisional = is_one_sided(evidence) and not past.devices.listed[device_of[group]]
        yield Symptom(Rule.DEVICE_BELOW_PEERS, kind, 0.85, shortfall, provisional)


def _another_plane(evidence: DayEvidence, device: int, measured: Floats, expected: Floats) -> bool:
    """It equals its peers for some of the bright hours, and creeps away from them, or leaves them as on every day."""
    loss = stats.nan_unless(1 - stats.ratio(measured, expected), expected > 0.3 * stats.largest(expected))
    loss = profiles.smoothed(evidence, loss[None], 25)[0]
    apart = evidence.blocks.count(15)
    creeps = not stats.largest(np.abs(loss[apart:] - loss[:-apart])) > SETS_IN * stats.largest(loss)
    turned = evidence.records.any_known and evidence.records.swing[device] > LEAST_WEAK / 2
    return bool(turned or (creeps and stats.quantile(loss, 0.15) < stats.largest(loss) / 10))


def comparable(evidence: DayEvidence) -> Mask:
    """The groups that speak for their device, and have enough of their like to be held against."""
    comparison, across = evidence.comparison, evidence.comparison.across
    twin = (shapes.distance(comparison.normal, across.expected) < 0.03) & (stats.largest(across.expected) > SUNLIT)
    compared = ((across.peers >= 0).sum(axis=1) >= ENOUGH_PEER_DEVICES) | (twin & ~across.apart)
    return main_groups(evidence.day, comparison) & compared


def device_shortfall(evidence: DayEvidence, device: int, level: Floats, expected: Floats, when: Mask) -> Shortfall:
    """`level` and `expected` are by block and in any one scale. The shortfall is that of the device's mean input."""
    rows, blocks = evidence.live_rows(device), evidence.blocks
    mean = stats.mean(blocks.complete[rows].T)
    scale = np.nan_to_num(stats.ratio(stats.total(mean + 0 * level), stats.total(level + 0 * mean)), nan=1)
    return Shortfall(
        rows=rows,
        whole_device=True,
        when=blocks.each_step(when if when.any() else np.ones_like(when)),
        measured=blocks.each_step(level * scale),
        expected=blocks.each_step(expected * scale),
    )
