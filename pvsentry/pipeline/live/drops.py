"""The shape of a loss within a window. A fuse blows at once and stays blown; clouds pass, and shadows creep."""

from dataclasses import dataclass

import numpy as np

from pvsentry.detectors.numerics import statistics as stats
from pvsentry.model.arrays import Floats

# A loss is told at once from this depth. A smaller one is left to the day's analysis.
LEAST_DROP = 0.15
# It must last for this many minutes and this many rows, which the edge of a cloud does not.
DROP_MINUTES, DROP_ROWS = 12, 3
# It is abrupt if this share of it came from one row to the next but one. A row may be a mean that spans the onset.
AT_ONCE = 0.75
# It is steady if the standard deviation of its rows is within this share of its depth.
STEADY = 0.2
# No ratio of two sensors is steadier than this.
LEAST_SCATTER = 0.01
# Drops that begin within this time [s] of each other have one cause.
SAME_ONSET = 300
# This many rows before the onset show what the input gave.
ROWS_BEFORE = 6
# A fault whose onset was not seen, as when it began at night, must last this many minutes in good light.
UNSEEN_MINUTES = 45
# Two rows were taken under the same sky if their light is within this share of each other.
LIKE_LIGHT = 0.25


@dataclass(frozen=True)
class Drop:
    onset: int
    """The slot of the first low row."""
    depth: float
    """As a share of what was given before, or of what was expected if the whole window is low."""
    minutes: float
    abrupt: bool
    steady: bool
    lasting: bool
    sigmas: float
    """Its depth over the scatter of the rows on both sides of the onset."""


def find_drop(share: Floats, step: int) -> Drop | None:
    """The loss at the end of `share`, which is the output over the expected one in slots `step` seconds apart.

    NaN marks the slots that cannot be judged. The onset is where the cumulative sum of the rows that are nearer to
    health than to the present loss, less those that are not, last turned.
    """
    seen = np.flatnonzero(np.isfinite(share))
    if not len(seen):
        return None
    values = share[seen]
    now = float(stats.median(values[-DROP_ROWS:]))
    # A healthy row counts double, so that an earlier dip does not pass for the onset.
    first = int(np.argmax(np.r_[0, np.cumsum(np.where(values > (1 + now) / 2, 2, -1))][:-1]))
    before, since = values[max(first - ROWS_BEFORE, 0) : first], values[first:]
    usual, kept = min(float(stats.median(before)), 1.1) if len(before) else 1.0, float(stats.median(since))
    fall = usual - kept
    if not usual > 0 or min(fall, usual - now) < LEAST_DROP * usual:
        return None
    edge = values[max(first - 2, 0) : first + 2]
    minutes = (seen[-1] - seen[first]) * step / 60
    # Four rows in five lie within 1.28 standard deviations.
    away = [np.abs(since - kept), np.abs(before - stats.median(before)) if len(before) >= DROP_ROWS else np.ones(1)]
    scatters = [float(stats.quantile(part, 0.8)) / 1.28 for part in away]
    return Drop(
        onset=int(seen[first]),
        depth=min(fall / usual, 1.0),
        minutes=minutes,
        abrupt=len(before) >= 2 and len(edge) > 2 and bool((edge[:-2] - edge[2:]).max() >= AT_ONCE * fall),
        steady=scatters[0] <= STEADY * fall,
        lasting=minutes >= DROP_MINUTES and len(since) >= DROP_ROWS,
        sigmas=fall / float(np.sqrt(sum(scatter**2 for scatter in scatters) + LEAST_SCATTER**2)),
    )


def kept_in_like_light(ratios: Floats, light: Floats, onset: int) -> Floats:
    """How much each row of `ratios`, (row, slot), has kept since the slot `onset`.

    Each slot from there on is held against the last ones before it that had about the same `light`. NaN until a few
    slots have found their like.
    """
    like = np.abs(stats.ratio(light[:onset], light[onset:, None]) - 1) <= LIKE_LIGHT
    like &= np.cumsum(like[:, ::-1], axis=1)[:, ::-1] <= DROP_ROWS
    matched = np.flatnonzero(like.any(axis=1))[:ROWS_BEFORE]
    if len(matched) < DROP_ROWS:
        return np.full(len(ratios), np.nan, np.float32)
    before = stats.median(np.where(like[matched], ratios[:, None, :onset], np.float32("nan")))
    return stats.median(stats.ratio(ratios[:, onset + matched], before))


def has_fallen(output: Floats, drop: Drop) -> bool:
    """Whether the output itself fell at the onset.

    A string in the shade, a device that clips and a frozen sensor all seem to drop when the sun comes out.
    """
    before, since = (part[np.isfinite(part)] for part in (output[: drop.onset], output[drop.onset :]))
    return len(before) > 0 and bool(since[:2].min() <= (1 - drop.depth / 2) * before[-2:].max())
