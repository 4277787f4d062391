"""Fill the gaps in one device's readings. docs/methods/gap-filling.md describes the method."""

from dataclasses import dataclass

import numpy as np

from pvsentry.detectors.filling import tucker
from pvsentry.detectors.filling.anchoring import DAY, anchor
from pvsentry.detectors.filling.peers import Drift, fit_peers, robust_level
from pvsentry.detectors.filling.silence import DARK, bridge_level
from pvsentry.detectors.filling.states import CHANGING, DEAD, DIM, frozen_values, string_states
from pvsentry.model.arrays import Floats, Ints, Mask

# The inputs measured in a row must add up to this much of one string, squared, to tell the level.
LEAST_SUPPORT = 0.03
# An input tells nothing of a level more than this many times the highest at which it was measured.
LONGEST_REACH = 10
# Inputs that share one Tucker model. The work grows with the cube of this.
BLOCK = 32
FEWEST_ROWS = 16
# The most that the models may move a fill from the peers' level and ratio, as a share of that fill or the level.
# It is doubled where they have other days to learn from.
LEEWAY = 0.25


@dataclass(frozen=True, kw_only=True)
class Effort:
    peer_rounds: int
    rounds: int
    """Of Tucker completion followed by anchoring."""
    sweeps: int
    lags: int
    least_missing: float
    """With a smaller share of the producing cells missing, the fill from the peers' level stands."""


QUICK = Effort(peer_rounds=3, rounds=1, sweeps=1, lags=3, least_missing=0.02)
THOROUGH = Effort(peer_rounds=5, rounds=3, sweeps=4, lags=4, least_missing=0)


def fill_gaps(values: Floats, step_seconds: float, guides: Floats | None = None, *, thorough: bool = False) -> Floats:
    """One device's `values`, (time, input) on a regular grid, with gaps filled where they can be known.

    NaN marks a gap, and stays where nothing tells the value: in an input that was never measured, in a silence of
    the whole device for more than an hour of daylight, and between a string's producing and its being dead.
    `guides`, (time, k), are curves from elsewhere, such as irradiance or other devices' output, and may have NaN.
    The arguments are not changed; where there is nothing to fill, `values` itself comes back.
    """
    seconds = np.arange(len(values)) * float(step_seconds)
    return fill_rows(values, seconds, guides, effort=THOROUGH if thorough else QUICK)


def fill_rows(
    values: Floats, seconds: Floats, guides: Floats | None = None, *, heard: Mask | None = None, effort: Effort
) -> Floats:
    """As `fill_gaps`, for rows at any ascending times [s] over any number of days.

    `heard` marks rows in which the device is known to have reported something other than these values.
    """
    measured = np.isfinite(values)
    if measured.all():
        return values
    weight = measured.astype(np.float32, order="C")
    counts = np.ones(len(values), np.float32) @ weight
    used = np.flatnonzero(counts)
    if (counts[used] == len(values)).all():
        return values
    if len(used) < len(counts):
        filled = values.copy()
        filled[:, used] = fill_rows(values.take(used, axis=1), seconds, guides, heard=heard, effort=effort)
        return filled
    reported = weight @ np.ones(len(used), np.float32) > 0
    known = np.ascontiguousarray(np.where(measured, values, 0), np.float32)
    estimate = _estimate(known, weight, seconds, guides, reported if heard is None else reported | heard, effort)
    return np.where(measured, values, estimate)


def measured_level(values: Floats) -> Floats:
    """A device's level in each row, about 1 in the bright hours, as a guide for others; NaN where none was measured."""
    measured = np.isfinite(values)
    known = np.ascontiguousarray(np.where(measured, values, 0), np.float32)
    if not known.size:
        return np.full(len(values), np.nan, np.float32)
    weight = measured.astype(np.float32, order="C")
    _, level, gain = _first_level(known, weight)
    return np.where(weight @ (gain * gain) > LEAST_SUPPORT, level, np.float32(np.nan))


def _estimate(
    known: Floats, measured: Floats, seconds: Floats, guides: Floats | None, heard: Mask, effort: Effort
) -> Floats:
    """What each cell should hold, or NaN. `measured` is 1 or 0, and `known` is 0 where it is."""
    unit, level, gain = _first_level(known, measured)
    frozen = frozen_values(known, measured > 0, level, float(unit))
    if any_frozen := frozen.any():
        measured = measured * (frozen == 0)
        unit, level, gain = _first_level(known * measured, measured)
    values = known / unit
    state, brightest = string_states(values, measured > 0, level)
    live = state < DEAD
    weight = measured * live
    seen = weight @ (gain * gain) > LEAST_SUPPORT
    if not seen.any():
        return np.full_like(known, np.nan)
    weight *= seen[:, None]
    if any_dead := not live.all():
        level, _ = robust_level(values, weight, gain, 2)

    drift = Drift(seconds, level)
    level, ratio = fit_peers(values, weight, level, drift, effort.peer_rounds)
    lit = np.flatnonzero(seen & (level > DARK))
    if not seen.all():
        level = bridge_level(level, seen, heard, seconds, guides)
    light = level[:, None]
    estimate = ratio * light
    _refine(estimate, values, weight, level, seconds, lit, effort)

    if any_dead:
        idle = drift.steady(values, measured * (state == DEAD), np.nan_to_num(level))
        estimate = np.where(live, estimate, idle * light)
        estimate[(state == CHANGING) & (light > DIM)] = np.nan
    if brightest.min() * LONGEST_REACH < np.nanmax(level):
        estimate[light > np.maximum(brightest * LONGEST_REACH, 2 * DARK)] = np.nan
    estimate = (estimate * unit).clip(min(known.min(), 0), 2 * max(known.max(), 0))
    return np.where((frozen > 0) & np.isfinite(light), frozen, estimate) if any_frozen else estimate


def _first_level(known: Floats, measured: Floats) -> tuple[np.float32, Floats, Floats]:
    """The output of a typical string in the bright hours, and on that scale each row's level and input's gain."""
    rough = np.float32(max(known.max(), 1e-6))
    level, gain = robust_level(known / rough, measured, np.ones(known.shape[1], np.float32), 4)
    bright, strong = np.maximum(level, 0), np.maximum(gain, 0)
    if min(bright.max(), strong.max()) < 1e-6:
        return np.float32(1), np.zeros_like(level), np.ones_like(gain)
    typical_level, typical_gain = bright @ bright / bright.sum(), strong @ strong / strong.sum()
    return rough * typical_level * typical_gain, level / typical_level, gain / typical_gain


def _refine(
    estimate: Floats, values: Floats, weight: Floats, level: Floats, seconds: Floats, rows: Ints, effort: Effort
) -> None:
    """Improve `estimate` in the given rows, in place, for the inputs that produce in enough of them."""
    if len(rows) < FEWEST_ROWS:
        return
    weight = weight.take(rows, axis=0)
    counts = np.ones(len(rows), np.float32) @ weight
    columns = np.flatnonzero(counts >= FEWEST_ROWS / 2)
    if len(columns) < 2 or 1 - counts[columns].mean() / len(rows) <= effort.least_missing:
        return
    guess = estimate.take(rows, axis=0)
    guess += weight * (values.take(rows, axis=0) - guess)
    leeway = LEEWAY * (2 if seconds[-1] - seconds[0] > DAY else 1)
    for block in np.array_split(columns, -(-len(columns) // BLOCK)):
        table = start = guess.take(block, axis=1)
        evidence, room = weight.take(block, axis=1), leeway * np.maximum(start, level[rows, None])
        for _ in range(effort.rounds):
            table = tucker.complete(table, evidence, effort.lags, effort.sweeps)
            table = anchor(table, evidence, level[rows], seconds[rows])
            table = np.minimum(np.maximum(table, start - room), start + room)
        guess[:, block] = table
    estimate[rows] = guess
