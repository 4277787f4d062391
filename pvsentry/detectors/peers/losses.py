"""How much each input lost against its peers, and how much the healthy inputs of this plant differ by."""

from dataclasses import dataclass

import numpy as np

from pvsentry.detectors.anomaly.gcad import auto_threshold
from pvsentry.detectors.anomaly.lcad import local_anomaly_index
from pvsentry.detectors.anomaly.median_filter import median_filter
from pvsentry.detectors.numerics import shapes
from pvsentry.detectors.numerics import statistics as stats
from pvsentry.detectors.numerics.levels import GroupIndex
from pvsentry.detectors.peers.comparison import PeerComparison
from pvsentry.detectors.quality.blocks import Blocks
from pvsentry.detectors.quality.cleaning import CleanDay
from pvsentry.model.arrays import Floats, Mask

# What a small plant's spread is drawn towards: gain, and offset [A], with the weight of this many inputs.
PRIOR_GAIN, PRIOR_OFFSET, PRIOR_INPUTS = 0.015, 0.04, 12
# A dip counts from this share of the expected current, and this share of the day's peak, which hides sensor offsets.
DIP, DIP_OF_PEAK = 0.1, 0.035
# A dip is shared if this share of a group has it, further than this share of the daylight from noon. Up to this
# share of a day is put down to that.
SHARED, HIGH_SUN, MOST_SHARED = 0.3, 0.17, 0.1
# Under broken cloud, another plane shows only as dips that its strings share. They cost up to this share of a day.
MOST_SHARED_AT_HIGH_SUN = 0.04
# This many inputs of a group with the same dip show its layout, and no fault.
SEVERAL_ALIKE = 3
# Healthy inputs lose less than this share of a day against their own best hours.
UNEVEN = 0.018
# A verdict needs this much measured charge [Ah] from a healthy peer, and this many hours of readings.
MIN_CHARGE, MIN_HOURS = 1.5, 1.0
# Light and sensors differ more between devices than inside one.
ACROSS_FLOOR = 0.1


@dataclass(frozen=True)
class Losses:
    """One entry an input. Shares are of the charge that was expected while the input was measured."""

    expected: Floats
    """(input, block) [A a string]"""
    net: Floats
    shared: Floats
    """The part lost at low sun together with much of its group, which is the layout's doing and no fault."""
    lai: Floats
    judged: Mask
    threshold: float
    """GCAD's."""
    dips: Floats
    """The part lost in stretches well below its own usual size."""
    at_high_sun: Floats
    uneven: Floats
    """The part lost against its own best hours; 0 where the loss is too small for that to matter."""
    waver: Floats
    usual_uneven: tuple[float, float]
    """Centre and standard deviation among the healthy, as for the next two."""
    usual: tuple[float, float]
    usual_at_high_sun: tuple[float, float]
    usual_waver: float
    group_spread: Floats
    """The standard deviation in its own group where that is plainly wider, else the plant's."""
    mean_current: Floats

    @property
    def own(self) -> Floats:
        return self.net - self.shared


def measure_losses(day: CleanDay, blocks: Blocks, comparison: PeerComparison, expected: Floats) -> Losses:
    """`expected` is what each input is held against, (input, block)."""
    measured = comparison.measured
    seen = stats.nan_unless(expected, np.isfinite(measured))
    charge, hours = stats.total(seen), np.isfinite(seen).sum(axis=1) * blocks.hours
    mean_current = stats.ratio(charge * blocks.hours, hours)
    judged = (charge * blocks.hours >= MIN_CHARGE) & (hours >= MIN_HOURS)
    net = stats.nan_unless(stats.ratio(stats.total(seen - measured), charge), judged)
    lai = local_anomaly_index(comparison.outside, seen > 0.1 * stats.largest(expected)[:, None])
    dips, shared = _dips(day, blocks, comparison, seen, judged)
    own = net - shared

    prior = np.hypot(PRIOR_GAIN, PRIOR_OFFSET / np.nan_to_num(stats.median(mean_current[judged]), nan=1))
    centre, spread = healthy_spread(own, prior)
    sample = judged & (np.arange(len(net)) % max(1, len(net) // 400) == 0)
    uneven, waver = _roughness(blocks, comparison, seen, sample | (judged & (own >= 1.5 * spread)))
    at_high_sun = stats.share_lost(measured, stats.nan_unless(seen, seen > 0.75 * stats.largest(seen)[:, None]))
    return Losses(
        expected=expected,
        net=net,
        shared=shared,
        lai=lai,
        judged=judged,
        threshold=auto_threshold(lai[judged]),
        dips=dips,
        at_high_sun=at_high_sun,
        uneven=uneven,
        waver=waver,
        usual_uneven=healthy_spread(uneven[sample], UNEVEN / 4),
        usual=(centre, spread),
        usual_at_high_sun=healthy_spread(stats.nan_unless(at_high_sun, judged), prior),
        usual_waver=float(stats.zero_for_nan(stats.quantile(waver[sample], 0.75))),
        group_spread=np.maximum(spread, _group_spread(own, comparison.groups, spread)),
        mean_current=mean_current,
    )


def healthy_spread(losses: Floats, prior: float) -> tuple[float, float]:
    """Centre and standard deviation of the healthy part of `losses`.

    Faults lie on one side only, so the other side's tail shows the spread. Where many sensors read high
    that tail is inflated too, and the middle half caps it.
    """
    known = losses[np.isfinite(losses)]
    if len(known) < 3:
        return 0.0, prior
    gained, lower, centre, upper = stats.quantiles(known.astype(float), (0.05, 0.25, 0.5, 0.75))
    spread = min((centre - gained) / 1.645, 3 * prior)
    if len(known) >= 40:
        spread = min(spread, 1.2 * (upper - lower) / 1.349)
    variance = (len(known) * spread**2 + PRIOR_INPUTS * prior**2) / (len(known) + PRIOR_INPUTS)
    return float(min(max(centre, 0), prior)), float(np.sqrt(variance))


def _dips(
    day: CleanDay, blocks: Blocks, comparison: PeerComparison, expected: Floats, judged: Mask
) -> tuple[Floats, Floats]:
    """The share of each input's day lost in stretches well below its own usual size, and the shared part of that."""
    measured, groups = comparison.measured, comparison.groups
    least = np.maximum(DIP_OF_PEAK * stats.largest(expected), 1.5 * day.resolution)[:, None]
    rows = np.flatnonzero(judged & ((expected - measured > np.maximum(DIP * expected, least)).sum(axis=1) >= 2))
    size = np.nan_to_num(shapes.gain(measured[rows], expected[rows]), nan=1).clip(1 - DIP, 1 + DIP / 3)
    own = size[:, None] * expected[rows]
    depth = own - measured[rows]
    deep = median_filter(depth, window=blocks.count(15) | 1) > np.maximum(DIP * own, least[rows])

    # Rows shade each other, and walls a whole roof: many inputs of a group at once, while the sun is low.
    low_sun = np.abs(blocks.phase - 0.5) > HIGH_SUN
    at_noon = stats.mean(
        stats.nan_unless(deep.astype(np.float32), ~low_sun & (expected[rows] > 0.5 * stats.largest(own)[:, None]))
    )
    passing = deep & ~(at_noon > 0.6)[:, None]
    fewest = np.maximum(np.where(low_sun, 2, SEVERAL_ALIKE), SHARED * comparison.sizes[:, None])
    together = passing & (GroupIndex(groups.of[rows], groups.count).sum(passing) >= fewest)[groups.of[rows]]
    at_low_sun, at_high_sun = (
        stats.ratio(stats.total(stats.nan_unless(depth, together & when)), stats.total(own))
        for when in (low_sun, ~low_sun)
    )
    dips, shared = np.zeros((2, len(measured)), np.float32)
    dips[rows] = stats.ratio(stats.total(stats.nan_unless(depth, deep)), stats.total(own))
    shared[rows] = at_low_sun + np.minimum(at_high_sun, MOST_SHARED_AT_HIGH_SUN)
    return dips, shared.clip(0, MOST_SHARED)


def _group_spread(losses: Floats, groups: GroupIndex, plant_spread: float) -> Floats:
    """For each input, its group's spread where that is plainly wider than the plant's, as when two tilts are mixed."""
    width = np.diff(groups.starts)
    table = np.full((groups.count, min(width.max(), 64)), np.nan, np.float32)
    slot = np.arange(len(losses)) - groups.starts[groups.of[groups.order]]
    fits = slot < table.shape[1]
    table[groups.of[groups.order][fits], slot[fits]] = losses[groups.order][fits]
    spread = stats.median(np.abs(table - stats.median(table)[:, None])) / 0.6745
    wide = (spread > 1.9 * plant_spread) & (np.isfinite(table).sum(axis=1) >= 8)
    # One group in a hundred looks that wide by chance, and more of those that hold a fault.
    if wide.mean() < 0.03:
        wide &= spread > 2.7 * plant_spread
    return np.where(wide, np.minimum(0.8 * spread, 1.8 * plant_spread), 0)[groups.of]


def _roughness(blocks: Blocks, comparison: PeerComparison, expected: Floats, among: Mask) -> tuple[Floats, Floats]:
    """The share of the day lost against the input's own best hours, and how much its loss wavers."""
    lit = stats.nan_unless(expected[among], expected[among] > 0.2 * stats.largest(expected[among])[:, None])
    hourly = [
        stats.total(stats.blocks(values, blocks.count(60))) for values in (comparison.measured[among] + 0 * lit, lit)
    ]
    best = stats.quantile(stats.ratio(*hourly), 0.85)
    uneven, waver = np.zeros((2, len(among)), np.float32)
    uneven[among] = 1 - (1 - stats.share_lost(comparison.measured[among], lit)) / np.where(best > 0, best, 1)
    waver[among] = stats.waver(stats.ratio(comparison.measured[among], lit))
    return uneven, waver
