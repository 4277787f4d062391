"""The level in rows where no producing input was measured: from the rows around them, and from guides."""

from dataclasses import dataclass

import numpy as np

from pvsentry.detectors.filling.anchoring import DAY
from pvsentry.detectors.filling.peers import Drift
from pvsentry.detectors.filling.states import DIM
from pvsentry.model.arrays import Floats, Ints, Mask

HOUR = 3600
# [s] An hour, and room for a logger's jitter.
LONGEST_SILENCE = 3900
DARK = 0.01
# [level an hour] Dawn and dusk are no faster than this.
TWILIGHT_PACE = 0.6
# The share of a device's energy that a guide must explain to stand in for it for hours.
GUIDE_FIT = 0.9
# [s] With less production than this in sight, the dark hours may be an outage and not the night.
SHORTEST_DAY = 4 * HOUR


@dataclass(frozen=True)
class Gaps:
    """For each of some rows, the nearest known row on either side; the same one twice at the table's ends."""

    rows: Ints
    before: Ints
    after: Ints
    progress: Floats
    """From 0 at `before` to 1 at `after`."""
    length: Floats
    """[s] The time without a known row."""

    @classmethod
    def around(cls, rows: Ints, known: Ints, seconds: Floats) -> "Gaps":
        place = np.searchsorted(known, rows)
        before, after = known[np.maximum(place - 1, 0)], known[np.minimum(place, len(known) - 1)]
        span = seconds[after] - seconds[before]
        progress = np.where(span > 0, (seconds[rows] - seconds[before]) / np.maximum(span, 1e-9), 0)
        step = (seconds[1:] - seconds[:-1]).min()
        edge = np.where(rows < before, seconds[before] - seconds[0], seconds[-1] - seconds[after])
        return cls(rows, before, after, progress, np.where(before == after, edge, span - step))

    def line(self, curve: Floats) -> Floats:
        """A (time,) curve, or (k, time) curves, drawn straight across the gaps."""
        return curve[..., self.before] * (1 - self.progress) + curve[..., self.after] * self.progress


def bridge_level(level: Floats, seen: Mask, heard: Mask, seconds: Floats, guides: Floats | None) -> Floats:
    """`level`, continued into the rows that are not `seen`; NaN where it cannot be known.

    `heard` marks the rows in which the device reported anything at all.
    """
    known = np.flatnonzero(seen)
    gaps = Gaps.around(np.flatnonzero(~seen), known, seconds)
    curves = _scaled(guides, len(level))
    estimate = gaps.line(level)
    long = gaps.length > LONGEST_SILENCE
    if len(curves):
        estimate = np.maximum(estimate + _swings(level, curves, gaps, known, seconds), np.minimum(estimate, 0))
    estimate[_tripped(level, curves, gaps)] = np.nan
    if long.any():
        silent = Gaps.around(gaps.rows, np.flatnonzero(heard), seconds).length > LONGEST_SILENCE
        guided = np.where(silent & ~heard[gaps.rows], np.nan, _follow_guides(level, seen, curves, seconds)[gaps.rows])
        guided[np.isnan(estimate)] = np.nan
        estimate[long] = np.where(_night(level, seen, curves, gaps, seconds), 0, guided)[long]
    bridged = level.copy()
    bridged[gaps.rows] = estimate
    return bridged


def _scaled(guides: Floats | None, rows: int) -> Floats:
    """The guides that ever rise above 0, as (k, time), each on the scale of a level."""
    if guides is None:
        return np.empty((0, rows), np.float32)
    curves = np.array(guides.T, np.float32, order="C")
    curves[np.isinf(curves)] = np.nan
    bright = np.fmax(curves, 0, dtype=np.float64)
    total, energy = bright.sum(axis=1), (bright * bright).sum(axis=1)
    return curves[total > 0] * (total[total > 0] / energy[total > 0]).astype(np.float32)[:, None]


def _swings(level: Floats, curves: Floats, gaps: Gaps, known: Ints, seconds: Floats) -> Floats:
    """How far the level left the straight line across each gap, going by how far the guides did.

    The guides' weights are learnt on known rows, put in gaps of the usual length. A guide under other clouds, or on
    another clock, earns little weight.
    """

    def swing(across: Gaps) -> Floats:
        ends = np.abs(curves[:, across.before] + curves[:, across.after]) + DIM
        share = np.minimum((level[across.before] + level[across.after]) / ends, 2)
        swings = (curves[:, across.rows] - across.line(curves)) * share
        return np.where(np.isnan(swings), 0, swings)

    short = gaps.length <= LONGEST_SILENCE
    if not short.any():
        return np.zeros(len(gaps.rows))
    stride = max(2, round(float((gaps.after - gaps.before)[short].mean())))
    trial = Gaps.around(known[np.arange(len(known)) % stride > 0], known[::stride], seconds)
    features = swing(trial) * (trial.before != trial.after)
    gram = features @ features.T
    gram += (0.02 * gram.trace() / len(gram) + 1e-6) * np.eye(len(gram))
    return np.linalg.solve(gram, features @ (level[trial.rows] - trial.line(level))) @ swing(gaps)


def _follow_guides(level: Floats, seen: Mask, curves: Floats, seconds: Floats) -> Floats:
    """The level as a slowly changing multiple of the best guide that each row has; NaN where none fits."""
    fitted = []
    for curve in curves:
        both = seen & ~np.isnan(curve)
        ours, theirs = level[both], curve[both]
        fit = (ours @ theirs) ** 2 / ((ours @ ours) * (theirs @ theirs) + 1e-12)
        if fit > GUIDE_FIT and ours.max() > DIM:
            weight = both.astype(np.float32)[:, None]
            # Devices agree less from minute to minute than the strings of one device do.
            ratio = Drift(seconds, level).steady(level[:, None].copy(), weight, np.nan_to_num(curve), 100)
            fitted.append((fit, ratio[:, 0] * curve))
    followed = np.full(len(level), np.nan, np.float32)
    for _, estimate in sorted(fitted, key=lambda pair: pair[0]):
        followed = np.where(np.isnan(estimate), followed, estimate)
    return followed


def _night(level: Floats, seen: Mask, curves: Floats, gaps: Gaps, seconds: Floats) -> Mask:
    """Which of the gaps' rows lie in the night."""
    sky = np.fmax.reduce(curves, axis=0, initial=np.nan)
    # Guides also read 0 in their own outages, so the device itself must have been seen fading into this darkness.
    stretch = np.cumsum(np.where(seen, level, sky) > DIM)
    faded = np.zeros(stretch[-1] + 1, bool)
    faded[stretch[seen & (level <= DIM)]] = True
    by_guides = (sky[gaps.rows] <= DARK) & faded[stretch[gaps.rows]]
    return by_guides | (np.isnan(sky[gaps.rows]) & _between_dusk_and_dawn(level, seen, gaps, seconds))


def _between_dusk_and_dawn(level: Floats, seen: Mask, gaps: Gaps, seconds: Floats) -> Mask:
    """Gaps with darkness measured at their ends, twilight beyond it, and no time of day in them that has output."""
    producing = np.flatnonzero(seen & (level > DARK))
    if not len(producing) or seconds[producing[-1]] - seconds[producing[0]] < SHORTEST_DAY:
        return np.zeros(len(gaps.rows), bool)
    twilight = Gaps.around(gaps.rows, producing, seconds)
    dark_ends = np.maximum(level[gaps.before], level[gaps.after]) <= DARK
    dim_beyond = np.maximum(level[twilight.before], level[twilight.after]) <= DIM
    clock = np.sort(seconds[producing] % DAY)
    start = seconds[np.minimum(gaps.before, gaps.rows)]
    end = seconds[np.maximum(gaps.after, gaps.rows)]
    next_output = np.append(clock, clock[0] + DAY)[np.searchsorted(clock, start % DAY)]
    return dark_ends & dim_beyond & (next_output - start % DAY > end - start - HOUR)


def _tripped(level: Floats, curves: Floats, gaps: Gaps) -> Mask:
    """Gaps in which the whole device stopped or started at a time that nothing tells."""
    off = np.where(level[gaps.before] < level[gaps.after], gaps.before, gaps.after)
    on = np.maximum(level[gaps.before], level[gaps.after])
    sky = np.fmin.reduce(curves[:, off], axis=0, initial=np.nan)
    sudden = np.where(np.isnan(sky), on > 2 * DIM + TWILIGHT_PACE * gaps.length / HOUR, (on > DIM) & (sky > DIM))
    return (level[off] <= DARK) & sudden
