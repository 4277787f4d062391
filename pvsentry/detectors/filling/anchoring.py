"""Tie each fill to what its own input measured on either side of the gap.

A low-rank model knows what inputs share. What is one string's own, such as a fault, it would smooth away inside a
long gap. So each input is predicted from the others alone, and its miss is carried across the gap.
"""

import numpy as np

from pvsentry.detectors.filling.peers import smooth_ratio, ties
from pvsentry.model.arrays import Floats

DAY = 86_400
# Ridge of the regression on the other inputs, against values of about 1.
RIDGE = 0.03
# [s] Width of the times of day in which a miss is compared between days.
CLOCK_BIN = 600


def anchor(table: Floats, weight: Floats, level: Floats, seconds: Floats) -> Floats:
    """Replace the cells of weight 0 in a completed (time, input) table."""
    expected = _from_the_others(table, weight)
    if seconds[-1] - seconds[0] > DAY:
        expected += _recurring(table - expected, weight, level, seconds)
    expected += smooth_ratio(table - expected, weight, level, ties(seconds)) * level[:, None]
    return table + (1 - weight) * (expected - table)


def _from_the_others(table: Floats, weight: Floats) -> Floats:
    """Each column by ridge regression on the other columns, fitted on the rows where it was measured."""
    inputs = table.shape[1]
    columns = np.ascontiguousarray(table.T)
    grams = np.stack([(columns * seen) @ table for seen in np.ascontiguousarray(weight.T)]).astype(np.float64)
    # Column i of an inverse Gram matrix holds the regression of i on the rest.
    unit = np.eye(inputs)
    ridge = max(RIDGE, 1e-5 * len(table))  # stays above the rounding of float32 sums
    inverse = np.linalg.solve(grams + ridge * unit, unit[:, :, None])[:, :, 0]
    return table @ (unit - inverse.T / inverse.diagonal()).astype(np.float32)


def _recurring(miss: Floats, weight: Floats, level: Floats, seconds: Floats) -> Floats:
    """The part of `miss` that other days show at the same time of day, as fixed shade does."""
    slot = (seconds // CLOCK_BIN).astype(np.intp)
    day, clock = np.divmod(slot - slot[0], DAY // CLOCK_BIN)
    light = level[:, None]

    def on_other_days(cells: Floats) -> Floats:
        sums = np.zeros((day[-1] + 1, DAY // CLOCK_BIN, cells.shape[1]), np.float32)
        np.add.at(sums, (day, clock), cells)
        return (sums.sum(axis=0) - sums)[day, clock]

    pattern = light * on_other_days(weight * light * miss) / (on_other_days(weight * light * light) + 0.02)
    repeats = (weight * pattern * miss).sum(axis=0) / ((weight * pattern * pattern).sum(axis=0) + 1e-3)
    return pattern * np.clip(repeats, 0, 1)
