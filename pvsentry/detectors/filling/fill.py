"""Fill the gaps in one device's day."""

import numpy as np

from pvsentry.detectors.filling.peers import fit_level, smooth_ratio
from pvsentry.model.arrays import Floats

LONGEST_SILENCE = 3900.0


def fill_gaps(values: Floats, step_seconds: float, guides: Floats | None = None, *, thorough: bool = False) -> Floats:
    """`values`, (time, input), with the gaps filled where they can be known and NaN where they cannot."""
    measured = np.isfinite(values)
    wanted = ~measured & measured.any(axis=0)
    if not wanted.any():
        return values
    known = np.ascontiguousarray(np.where(measured, values, 0), np.float32)
    known /= (scale := max(float(known.max()), 1e-6))
    weight = np.ascontiguousarray(measured, np.float32)
    rows, inputs = values.shape
    link = np.full(rows, 60 / step_seconds, np.float32)
    link[-1] = 0
    ratio = np.ones_like(known) * (known.max(axis=0) > 0.05)
    for _ in range(3):
        level, support = fit_level(known, weight, ratio, np.ones(inputs, np.float32))
        ratio = smooth_ratio(known, weight * (support > 0.01)[:, None], level, link, np.zeros_like(link))
    row = np.arange(rows)
    seen = support > 0.01
    if not seen.any():
        return values
    level = np.interp(row, row[seen], level[seen]).astype(np.float32)
    before = np.maximum.accumulate(np.where(seen, row, -1))
    after = np.minimum.accumulate(np.where(seen, row, rows)[::-1])[::-1]
    wanted &= ((after - before - 1) * step_seconds <= LONGEST_SILENCE)[:, None]
    return np.where(wanted, ratio * level[:, None] * scale, values)
