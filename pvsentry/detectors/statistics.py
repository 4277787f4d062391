"""Statistics along the last axis that pass over NaN, quickly and without warnings. No data gives NaN."""

import numpy as np

from pvsentry.model.arrays import Floats, Mask


def ratio(above: Floats, below: Floats | float) -> Floats:
    """above / below, and NaN where `below` is not positive."""
    return above / np.where(below > 0, below, np.float32("nan"))


def total(values: Floats) -> Floats:
    return np.where(np.isnan(values), np.float32(0), values).sum(axis=-1)


def mean(values: Floats) -> Floats:
    return ratio(total(values), np.isfinite(values).sum(axis=-1, dtype=np.float32))


def largest(values: Floats) -> Floats:
    return np.fmax.reduce(values, axis=-1, initial=np.nan)


def quantile(values: Floats, share: float) -> Floats:
    if values.shape[-1] == 0:
        return np.full(values.shape[:-1], np.nan, values.dtype)
    ordered = np.sort(values, axis=-1)
    position = share * (np.count_nonzero(ordered == ordered, axis=-1, keepdims=True) - 1).clip(0)
    low, high = (np.take_along_axis(ordered, end(position).astype(int), -1) for end in (np.floor, np.ceil))
    return (low + (high - low) * (position % 1).astype(values.dtype))[..., 0]


def median(values: Floats) -> Floats:
    return quantile(values, 0.5)


def only(values: Floats, where: Mask) -> Floats:
    """`values` with NaN outside `where`."""
    return np.where(where, values, np.float32("nan"))


def share_lost(measured: Floats, expected: Floats) -> Floats:
    """1 - sum(measured) / sum(expected), over the times that have both."""
    return ratio(total(expected - measured), total(only(expected, np.isfinite(measured))))


def blocks(values: Floats, width: int) -> Floats:
    """The last axis folded into (block, width), padded with NaN."""
    spare = -values.shape[-1] % width
    if spare:
        values = np.concatenate([values, np.full((*values.shape[:-1], spare), np.nan, values.dtype)], axis=-1)
    return values.reshape(*values.shape[:-1], values.shape[-1] // width, width)


def spans(mask: Mask) -> list[tuple[int, int]]:
    """(start, end) of each run of True in one row."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def held_over_gaps(state: Mask, known: Mask) -> Mask:
    """One row's `state`, also true across each unknown stretch that has it true on both sides."""
    seen = np.flatnonzero(known)
    if not len(seen):
        return np.zeros_like(state)
    return np.interp(np.arange(len(state)), seen, state[seen], left=0, right=0) == 1
