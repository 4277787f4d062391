"""Shade on several strings of a device. No finding lists it, since it belongs to the layout, but it costs energy."""

import numpy as np

from pvsentry.detectors.numerics import statistics as stats
from pvsentry.detectors.numerics.levels import GroupIndex, downsample
from pvsentry.model.arrays import Floats, Mask

# Out of the shade, a string stays within the first share of its usual part of the best string's output, for the second
# share of the light. One on another plane has no such plateau, or rises above it.
LEVEL, LEVEL_FOR = 0.04, 0.45
# A shadow takes the first share of a string's output somewhere, and reaches as far as it takes the second.
DEEP, SHADED = 0.2, 0.08
# Under this share of the day's peak, the sensors' offsets look like shade.
FAINT = 0.15


def shade_on_strings(output: Floats, devices: GroupIndex, unlisted: Mask, free: Mask, half_hour: int) -> Floats:
    """(device, block): what the `unlisted` inputs lost against the input of their device that has the fullest day.

    `output` is (input, block), `free` (device, block) marks where no limit held, and `half_hour` is in blocks.
    """
    coarse = stats.nan_unless(downsample(output, half_hour), unlisted[:, None])
    peak = stats.largest(coarse)
    fullness = stats.zero_for_nan(stats.ratio(stats.total(coarse), peak))
    best = np.lexsort((fullness, devices.of))[devices.starts[1:] - 1][devices.of]
    light = stats.nan_unless(coarse[best], coarse[best] > FAINT * peak[best, None])
    part = stats.ratio(coarse, light)
    rows = np.flatnonzero(stats.smallest(part) < (1 - DEEP) * stats.largest(part))
    lost = np.zeros(output.shape, np.float32)
    if len(rows):
        usual = stats.quantile(part[rows], 0.7)[:, None]
        off = stats.ratio(part[rows], usual) - 1
        level = stats.total(light[rows] * (np.abs(off) < LEVEL)) > LEVEL_FOR * stats.total(light[rows])
        shaded = level & (stats.smallest(off) < -DEEP) & (stats.largest(off) < SHADED)
        rows, expected = rows[shaded], usual[shaded] * output[best[rows[shaded]]]
        short = expected - output[rows]
        lost[rows] = np.where((short > SHADED * expected) & free[devices.of[rows]], short, 0)
    return devices.sum(lost)
