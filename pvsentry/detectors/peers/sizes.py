"""Which differences in size are by design: whole numbers of strings, and boxes or arrays of many sizes."""

import numpy as np

from pvsentry.detectors.numerics import statistics as stats
from pvsentry.detectors.numerics.levels import GroupIndex
from pvsentry.model.arrays import Floats, Mask

# A multiple may miss its whole number by this share: sensor gain, and wiring loss on the shared cable.
TOLERANCE = 0.09
# Half-size inputs are single strings among pairs once this share of the plant is so; fewer have lost a string.
COMMON = 0.05
# Above this size an input has several strings. Below, it may as well be one string of stronger modules.
SEVERAL = 1.62
# But in a plant with many pairs, the few inputs between this size and that one are pairs that lose.
STRONGEST_SINGLE, PAIRS_FOR_EACH_WEAK_ONE = 1.3, 6
# From this current [A] an input has so many strings that some whole number of them explains any size.
MANY_STRINGS = 75.0
# From this current it may have three or more. Where such inputs, or those that log power, differ by the first share
# in the second share of all cases, they were built so.
FEW_STRINGS, UNEQUAL, OFTEN = 24.0, 0.08, 0.15
# From this current [A], no sensor's offset makes inputs differ so.
ABOVE_OFFSETS = 4.0
# Where this share of the inputs are as large as the best of their device, that is their common size.
ALIKE = 0.35
# Fewer inputs than this show no usual size.
FEWEST = 6


def sizes_by_design(curves: Floats, devices: GroupIndex, amperes: Floats, lone: Mask, known: Mask) -> Floats:
    """The size of each input whose size says nothing about its health, against the plant's usual one; else NaN.

    `curves` is (input, half-hour). `amperes` is what each input's device typically reaches, NaN if it logs no current.
    Inputs that are `lone` are whole devices, and those that are `known` were found to be of this kind before.
    """
    open_to_doubt = known | ~(amperes < FEW_STRINGS) | _boxes_in_the_dark(curves, devices, amperes)
    if not open_to_doubt.any():
        return np.full(len(curves), np.nan, np.float32)
    peak = stats.largest(curves)
    relative = curves / np.where(peak > 0, stats.mean(curves), np.nan)[:, None]
    usual = stats.median(relative[:: max(1, len(curves) // 512)].T)
    shares = stats.nan_unless(stats.ratio(curves, usual), usual >= 0.4 * stats.largest(usual))
    # A loss that begins today lies below the upper quartile.
    size = stats.quantile(shares, 0.7)
    size = stats.ratio(size, stats.median(size))
    among = open_to_doubt & np.isfinite(size)
    unequal = np.abs(stats.ratio(size, stats.median(size[among])) - 1) > UNEQUAL
    varied = among.sum() < FEWEST or (unequal & among).sum() >= max(3, OFTEN * among.sum())
    # Among a few inputs that log current, whole numbers of strings are told apart by `strings_per_input`.
    varied &= among.sum() >= FEWEST or bool(np.isnan(amperes[among]).all())
    return stats.nan_unless(size, known | ((amperes >= MANY_STRINGS) & ~lone) | (among & varied))


def _boxes_in_the_dark(curves: Floats, devices: GroupIndex, amperes: Floats) -> bool:
    """Under a dark sky a box gives no more than a string in the sun. But no fault lifts an input above its peers."""
    sample = np.flatnonzero(amperes >= ABOVE_OFFSETS)
    if len(sample) < 4 * FEWEST:
        return False
    sample = sample[:: max(1, len(sample) // 512)]
    usual = devices.quantile(curves, 0.5)[devices.of[sample]]
    shares = stats.nan_unless(stats.ratio(curves[sample], usual), usual >= 0.4 * stats.largest(usual)[:, None])
    low, size, high = stats.quantiles(shares, (0.1, 0.5, 0.9))
    steady = high - low < UNEQUAL
    above, below = (size > 1 + UNEQUAL) & (size < STRONGEST_SINGLE), (size < 1 - UNEQUAL) & (size > 1 / SEVERAL)
    if min((steady & above).mean(), (steady & below).mean()) < OFTEN:
        return False
    # Healthy strings above many faulty ones would agree with each other.
    best = stats.median(stats.ratio(devices.quantile(curves, 0.85)[devices.of[sample]], usual))
    return bool((np.abs(size / best - 1) < UNEQUAL / 2).mean() < ALIKE)


def strings_per_input(curves: Floats, groups: GroupIndex, known: Floats) -> Floats:
    """Each input's current as a multiple of one string's, from `curves` (input, half-hour); NaN if it cannot be told.

    What is `known`, from history or the plant file, stands: a pair that now gives a single's current has lost a string.
    """
    scaled = curves / np.nan_to_num(known, nan=1)[:, None]
    usual = _upper_median(scaled, groups)[groups.of]
    shares = stats.nan_unless(stats.ratio(scaled, usual), usual >= 0.4 * stats.largest(usual)[:, None])
    size = stats.median(shares)
    steady = stats.quantile(shares, 0.75) - stats.quantile(shares, 0.25) < 0.15 * size

    strings = np.where(size > SEVERAL, np.round(size), 1).astype(np.float32)
    between = (size > STRONGEST_SINGLE) & (size <= SEVERAL)
    if (_near(size, 2) & steady).sum() >= PAIRS_FOR_EACH_WEAK_ONE * between.sum():
        strings[between] = 2
    strings = np.where(_near(size, 1.5) & _common(_near(size, 1.5) & steady, size), 1.5, strings)

    plant = stats.median(stats.nan_unless(usual, np.isfinite(size)[:, None])[:: max(1, len(usual) // 512)].T)
    group_size = 1 - stats.share_lost(usual, plant)
    for fraction, unit in ((1 / 2, 2), (1 / 3, 3), (2 / 3, 1.5)):
        smaller = _near(size, fraction) & steady & np.isnan(known)
        # They are by design if they are common, or if it is their neighbours that are larger than the plant's rule.
        smaller &= (_common(smaller, size) and unit % 1 == 0) | _near(group_size, unit)
        among = groups.sum(smaller)[groups.of] > 0
        strings = np.where(smaller, 1, np.where(among, strings * unit, strings))
    strings *= _group_multiple(group_size, strings, groups, known)
    # Only a steady, exact multiple overrules history: a repaired string, not a patch that the snow has left.
    repaired = (size > SEVERAL) & steady & _near(size, np.round(size))
    remembered = known * np.where(repaired & (repaired.sum() <= max(1, COMMON * len(size))), np.round(size), 1)
    return np.where(np.isfinite(known), remembered, stats.nan_unless(strings, np.isfinite(size))).astype(np.float32)


def _near(size: Floats, target: float | np.floating | Floats) -> Mask:
    return np.abs(size - target) <= TOLERANCE * target


def _common(some: Mask, size: Floats) -> bool:
    return bool(some.sum() >= max(2, COMMON * np.isfinite(size).sum()))


def _upper_median(values: Floats, groups: GroupIndex) -> Floats:
    """(group, time). Never the mean of the middle two, which in a half-and-half group is nobody's current."""
    result = np.full((groups.count, values.shape[1]), np.nan, np.float32)
    sizes = np.diff(groups.starts)
    for size in np.unique(sizes[sizes > 0]):
        same = np.flatnonzero(sizes == size)
        ordered = np.sort(values[groups.order[groups.starts[same, None] + np.arange(size)]], axis=1)
        middle = (np.isfinite(ordered).sum(axis=1, keepdims=True)) // 2
        result[same] = np.take_along_axis(ordered, middle.clip(max=size - 1), axis=1)[:, 0]
    return result


def _group_multiple(group_size: Floats, strings: Floats, groups: GroupIndex, known: Floats) -> Floats:
    """2 for the inputs of a group that is wired in pairs throughout, in a plant of singles; else 1."""
    untouched = groups.sum((strings != 1) | np.isfinite(known))[groups.of] == 0
    return np.where(untouched & _near(group_size, 2) & (groups.count >= 4), 2, 1).astype(np.float32)
