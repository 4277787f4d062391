"""How much each input lost against its peers, and whether that is more than healthy inputs of this plant differ by."""

from dataclasses import dataclass

import numpy as np

from pvsentry.detectors import shapes
from pvsentry.detectors import statistics as stats
from pvsentry.detectors.comparison import Comparison
from pvsentry.detectors.gcad import auto_threshold
from pvsentry.detectors.lcad import local_anomaly_index
from pvsentry.detectors.median_filter import median_filter
from pvsentry.detectors.memory import Memory
from pvsentry.model.arrays import Floats, Mask

# Healthy inputs pass this many standard deviations once in about 3,000.
SIGMAS = 3.4
# What a small plant's spread is drawn towards: gain, and offset [A], with the weight of this many inputs.
PRIOR_GAIN, PRIOR_OFFSET, PRIOR_INPUTS = 0.015, 0.04, 12
# A dip counts from this share of the expected current, and this share of the day's peak, which hides sensor offsets.
DIP, DIP_OF_PEAK = 0.1, 0.045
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
    dips: Floats
    """The part lost in stretches well below the input's own usual size."""
    lai: Floats
    judged: Mask
    suspect: Mask
    floor: float
    """The net loss that healthy inputs of this plant stay below today."""
    threshold: float


def measure_losses(comparison: Comparison, expected: Floats, min_loss: float, past: Memory) -> Losses:
    """`expected` is what each input is held against, (input, block)."""
    measured = comparison.measured
    seen = stats.only(expected, np.isfinite(measured))
    charge = stats.total(seen)
    hours = np.isfinite(seen).sum(axis=1) * comparison.hours
    judged = (charge * comparison.hours >= MIN_CHARGE) & (hours >= MIN_HOURS)
    net = stats.only(stats.ratio(stats.total(seen - measured), charge), judged)
    mean_current = float(np.nan_to_num(stats.median(stats.ratio(charge * comparison.hours, hours)[judged]), nan=1))
    centre, spread = healthy_spread(net, np.hypot(PRIOR_GAIN, PRIOR_OFFSET / mean_current))
    floor = max(min_loss, centre + SIGMAS * spread)

    peak = stats.largest(expected)[:, None]
    lai = local_anomaly_index(comparison.outside, seen > 0.1 * peak)
    threshold = auto_threshold(lai[judged])
    dips = np.zeros_like(net)
    rows = np.flatnonzero(judged & ((seen - measured > np.maximum(DIP * seen, DIP_OF_PEAK * peak)).sum(axis=1) >= 2))
    dips[rows] = _dips(measured[rows], seen[rows], floor, comparison.blocks(15))

    lone = comparison.sizes[comparison.groups.of] < 2
    # A small loss in dips is believed only if GCAD, too, finds that the input stands out from the plant.
    dipped = (dips >= min_loss) | ((dips >= 0.75 * min_loss) & (lai >= threshold))
    suspect = (net >= floor) | (dipped & (net >= 0.5 * min_loss)) | _fell(net, past, min_loss)
    suspect &= judged & (~lone | (net >= max(ACROSS_FLOOR, floor)))
    return Losses(expected, net, dips, lai, judged, suspect, floor, threshold)


def healthy_spread(losses: Floats, prior: float) -> tuple[float, float]:
    """Centre and standard deviation of the healthy part of `losses`.

    Faults lie on one side only, so the other side's tail shows the spread as well as the middle does; the
    smaller of the two estimates holds, since either can only be inflated.
    """
    known = losses[np.isfinite(losses)]
    if len(known) < 3:
        return 0.0, prior
    gained, lower, centre, upper = np.quantile(known, [0.05, 0.25, 0.5, 0.75])
    spread = min((centre - gained) / 1.645, (upper - lower) / 1.349) if len(known) >= 200 else (centre - gained) / 1.645
    spread = min(spread, 3 * prior)
    variance = (len(known) * spread**2 + PRIOR_INPUTS * prior**2) / (len(known) + PRIOR_INPUTS)
    return float(np.clip(centre, 0, prior)), float(np.sqrt(variance))


def _dips(measured: Floats, expected: Floats, floor: float, window: int) -> Floats:
    own = np.nan_to_num(shapes.gain(measured, expected), nan=1).clip(1 - floor, 1 + floor / 2)[:, None] * expected
    depth = own - measured
    deep = median_filter(depth, window=window | 1) > np.maximum(DIP * own, DIP_OF_PEAK * stats.largest(own)[:, None])
    return stats.ratio(stats.total(stats.only(depth, deep)), stats.total(own))


def _fell(net: Floats, past: Memory, min_loss: float) -> Mask:
    """Inputs that fell below their own record. History takes out sensor gain, so it shows a smaller loss."""
    record = past.loss.astype(np.float32)
    days = np.isfinite(record).sum(axis=1)
    if not days.any():
        return np.zeros(len(net), bool)
    change = net - stats.quantile(record, 0.25)
    centre, spread = healthy_spread(change, 0.008)
    return (change >= max(min_loss, centre + (SIGMAS + 1.5) * spread)) & (net >= min_loss)
