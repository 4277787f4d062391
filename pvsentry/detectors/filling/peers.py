"""A device's common level, and each input's slowly changing ratio to it.

All arrays are C-ordered float32. `values` holds 0 wherever `weight` does.
"""

import numpy as np
from numba import njit

from pvsentry.model.arrays import Floats

TINY = np.float32(1e-12)


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def fit_level(values: Floats, weight: Floats, ratio: Floats, trust: Floats) -> tuple[Floats, Floats]:
    """Least-squares level of each row in `values = ratio * level`, and the weight of evidence behind it.

    `trust` weighs the inputs. A row with no evidence gets level 0.
    """
    rows, inputs = values.shape
    level = np.empty(rows, np.float32)
    support = np.empty(rows, np.float32)
    for t in range(rows):
        above = below = np.float32(0)
        for i in range(inputs):
            share = weight[t, i] * trust[i] * ratio[t, i]
            above += share * values[t, i]
            below += share * ratio[t, i]
        level[t] = above / (below + TINY)
        support[t] = below
    return level, support


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def smooth_ratio(values: Floats, weight: Floats, level: Floats, link: Floats, pull: Floats) -> Floats:
    """The ratio r, (time, input), that minimises for each input

        sum of  weight (values - r level)^2  +  link (r[t + 1] - r[t])^2  +  pull r^2.

    Bright rows count most, so dawn noise does not reach into a gap. Across a gap the ratio runs straight from
    one side to the other, sagging towards 0 as far as `pull` asks. `link[t]` ties row t to the next; the last is 0.
    """
    rows, inputs = values.shape
    ratio = np.empty((rows, inputs), np.float32)
    carry = np.empty((rows, inputs), np.float32)
    precision = np.zeros(inputs, np.float32)
    evidence = np.zeros(inputs, np.float32)
    for t in range(rows):
        light, tie, sag = level[t], link[t], pull[t] + TINY
        for i in range(inputs):
            own = precision[i] + weight[t, i] * light * light + sag
            seen = evidence[i] + weight[t, i] * light * values[t, i]
            inverse = np.float32(1) / (own + tie)
            ratio[t, i] = seen * inverse
            carry[t, i] = tie * inverse
            precision[i] = own * tie * inverse
            evidence[i] = seen * tie * inverse
    for t in range(rows - 2, -1, -1):
        for i in range(inputs):
            ratio[t, i] += carry[t, i] * ratio[t + 1, i]
    return ratio
