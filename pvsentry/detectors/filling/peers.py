"""A device's common level, and each input's slowly changing ratio to it.

Tables are C-ordered float32, (time, input), and hold no NaN: a weight of 0 marks a cell that is no evidence.
Values are scaled so that a typical string gives about 1 in the bright part of the day.
"""

import numpy as np
from numba import njit

from pvsentry.model.arrays import Floats

TINY = np.float32(1e-12)
# An input that strays from its usual share by this much of the level, plus the floor, counts half in the level.
STRAY_SHARE = np.float32(0.1)
STRAY_FLOOR = np.float32(0.01)
# [minutes] A reading in full light weighs as much as the ratio's drift over this time.
STIFFNESS = 2.0


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def robust_level(values: Floats, weight: Floats, gain: Floats, rounds: int) -> tuple[Floats, Floats]:
    """Fit `values = level * gain`, starting from the given gains, and return (level, gain).

    Rounds after the first weigh each cell down by its misfit, so a failing string does not drag the level along.
    """
    rows, inputs = values.shape
    level = np.zeros(rows, np.float32)
    say = np.empty(inputs, np.float32)
    for turn in range(rounds):
        gain_above = np.zeros(inputs, np.float32)
        gain_below = np.zeros(inputs, np.float32)
        for t in range(rows):
            last = level[t]
            strict = np.float32(turn > 0) / (STRAY_SHARE * abs(last) + STRAY_FLOOR)
            above = below = np.float32(0)
            for i in range(inputs):
                misfit = (values[t, i] - gain[i] * last) * strict
                say[i] = weight[t, i] / (np.float32(1) + misfit * misfit)
                above += say[i] * gain[i] * values[t, i]
                below += say[i] * gain[i] * gain[i]
            light = level[t] = above / (below + TINY)
            for i in range(inputs):
                gain_above[i] += say[i] * light * values[t, i]
                gain_below[i] += say[i] * light * light
        for i in range(inputs):
            gain_above[i] /= gain_below[i] + TINY
        gain = gain_above
    return level, gain


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def fit_level(values: Floats, weight: Floats, ratio: Floats) -> Floats:
    """Least-squares level of each row in `values = ratio * level`; 0 for a row with no evidence."""
    rows, inputs = values.shape
    level = np.empty(rows, np.float32)
    for t in range(rows):
        above = below = np.float32(0)
        for i in range(inputs):
            above += weight[t, i] * ratio[t, i] * values[t, i]
            below += weight[t, i] * ratio[t, i] * ratio[t, i]
        level[t] = above / (below + TINY)
    return level


def ties(seconds: Floats) -> Floats:
    """How firmly each row's ratio is tied to the next row's: less so the longer the time between them."""
    tie = np.zeros(len(seconds), np.float32)
    tie[:-1] = STIFFNESS * 60 / np.maximum(seconds[1:] - seconds[:-1], 1)
    return tie


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def smooth_ratio(values: Floats, weight: Floats, level: Floats, tie: Floats) -> Floats:
    """The ratio r that minimises, for each input, the sum of weight (values - r level)^2 + tie (r[t + 1] - r[t])^2.

    Bright rows count most, so dawn noise does not reach into a gap. Across a gap the ratio runs straight from one
    side to the other, and beyond the last reading it holds: it never drifts back towards health by itself.
    """
    rows, inputs = values.shape
    ratio = np.empty((rows, inputs), np.float32)
    carry = np.empty((rows, inputs), np.float32)
    precision = np.zeros(inputs, np.float32)
    evidence = np.zeros(inputs, np.float32)
    for t in range(rows):
        light, link = level[t], tie[t]
        for i in range(inputs):
            own = precision[i] + weight[t, i] * light * light + TINY
            seen = evidence[i] + weight[t, i] * light * values[t, i]
            inverse = np.float32(1) / (own + link)
            ratio[t, i] = seen * inverse
            carry[t, i] = link * inverse
            precision[i] = own * link * inverse
            evidence[i] = seen * link * inverse
    for t in range(rows - 2, -1, -1):
        for i in range(inputs):
            ratio[t, i] += carry[t, i] * ratio[t + 1, i]
    return ratio


def fit_peers(values: Floats, weight: Floats, level: Floats, tie: Floats, rounds: int) -> tuple[Floats, Floats]:
    """Refine ratio and level in turn, and return (level, ratio).

    A level taken from whichever inputs were measured jumps as they come and go; each round takes more of that out.
    """
    for _ in range(rounds):
        ratio = smooth_ratio(values, weight, level, tie)
        level = fit_level(values, weight, ratio)
    return level, ratio
