"""How finely and how truly the plant's current sensors read, judged from the readings themselves."""

import numpy as np

from pvsentry.detectors.numerics import shapes
from pvsentry.detectors.numerics import statistics as stats
from pvsentry.model.arrays import Floats, Ints

# In twilight all light comes from the sky, so shade and orientation do not matter. A string then gives about this [A].
TWILIGHT = (0.45, 1.3)
# Offsets are corrected only in a plant where they are this large [A] on this share of the inputs, and never by more.
NOTABLE_OFFSET, COMMON = 0.08, 0.15
LARGEST_OFFSET = 0.5
# On fewer inputs than this, offsets cannot be told from faults.
FEWEST = 6
# The steps [A] that sensors are taken to have.
FINEST, COARSEST = 0.01, 0.3


def resolution(current: Floats, rows: Ints) -> float:
    """The smallest change [A] that the sensors of `rows` report: their step, or their dead band."""
    sample = current[rows[:: max(1, len(rows) // 64)]]
    faint = stats.nan_unless(sample, (sample > 0.15) & (sample < 3))
    changes = np.abs(np.diff(faint, axis=1)).round(3)
    changes = changes[np.isfinite(changes)]
    if len(changes) < 20 or not changes.any():
        return FINEST
    # Readings that are minutes apart seldom repeat, but all their values are whole steps apart.
    if np.mean(changes == 0) < 0.2:
        gaps = np.diff(np.unique(sample[sample > 0.15].round(3)))
        step = round(float(gaps.min()), 3)
        whole = np.abs(gaps / step - np.round(gaps / step)) < 0.05
        return step if FINEST < step <= COARSEST and whole.all() else FINEST
    return float(min(np.quantile(changes[changes > 0], 0.25), COARSEST))


def offsets(current: Floats, level: Floats, morning: np.ndarray) -> Floats:
    """By how much [A] each input reads low, from (input, time) currents and their groups' `level`.

    An offset of 0.3 A looks like a 5 % loss that is worst at low sun. It shows at dawn and at dusk alike.
    """
    dim = (level > TWILIGHT[0]) & (level < TWILIGHT[1])
    columns = dim.any(axis=0)
    gap = stats.nan_unless(level - current, dim & (current < 1.5 * level))[:, columns]
    dawn, dusk = (stats.median(gap[:, half[columns]]) for half in (morning, ~morning))
    seen = stats.zero_for_nan(np.where(dawn * dusk > 0, np.where(np.abs(dawn) < np.abs(dusk), dawn, dusk), 0))
    known = np.isfinite(dawn + dusk)
    typical = stats.quantile(np.abs(seen[known]), 1 - COMMON) if known.any() else 0
    if np.count_nonzero(seen) < FEWEST or typical < NOTABLE_OFFSET:
        return np.zeros(len(current), np.float32)
    # Part of the gap at twilight is gain, which shows in good light.
    faint, bright, size = np.mean(TWILIGHT), 0.75 * stats.largest(level), shapes.gain(current, level)
    # Rows that shade each other also differ at twilight. Only a true offset is still there at noon.
    at_noon, lowest = (1 - size) * bright, seen >= np.quantile(seen[known], 0.7)
    apart = [stats.median(gaps[known & lowest]) - stats.median(gaps[known & ~lowest]) for gaps in (at_noon, seen)]
    if not apart[0] > 0.5 * apart[1] > 0:
        return np.zeros(len(current), np.float32)
    offset = stats.ratio(seen - faint * (1 - size), 1 - faint / np.maximum(bright, faint))
    limit = min(1.25 * typical, LARGEST_OFFSET)
    return np.where((bright > 2.5 * faint) & (size < 1.4) & (seen != 0), offset.clip(-limit, limit), 0).astype(
        np.float32
    )
