"""Each peer group against the groups of other devices that face the same way."""

from dataclasses import dataclass

import numpy as np

from pvsentry.detectors import shapes
from pvsentry.detectors import statistics as stats
from pvsentry.detectors.peers import MORE_LIGHT, spread_evenly
from pvsentry.model.arrays import Floats, Ints, Mask

# Each group is tried against this many neighbours by name, and as many from all over the plant.
CANDIDATES = 24
MOST_PEERS = 12
# Groups on one plane are within this distance, or twice the plant's usual one where clouds make that larger.
SAME_PLANE = 0.04
# A size that this share of the like groups have, within this tolerance, is by design: another module or tilt.
CLASS_SHARE, CLASS_TOLERANCE = 0.1, 0.03
BATCH = 512


@dataclass(frozen=True)
class Across:
    """One entry, or one row, a group."""

    expected: Floats
    """(group, time): the median of its peers; NaN if it has none."""
    peers: Ints
    """(group, MOST_PEERS), padded with -1."""
    in_class: Mask
    """Enough like groups have just its size for that to be by design."""
    apart: Mask
    """It faces another way than most."""


def compare_across(normal: Floats, width: int, device_of: Ints, label_of: Ints, was_apart: Mask) -> Across:
    """`normal` is (group, time), and `width` the times in a half-hour.

    Groups with a label above 0, from the plant file, are peers of exactly those with the same label. Groups that
    `was_apart` on a sunnier day are compared only with their like, since under cloud all planes look the same.
    """
    count = len(normal)
    curves = stats.mean(stats.blocks(normal, width))
    candidates = _candidates(np.flatnonzero(stats.largest(curves) > 0), count, label_of)
    allowed = (
        (candidates >= 0) & (device_of[candidates] != device_of[:, None]) & (label_of[candidates] == label_of[:, None])
    )
    allowed &= was_apart[candidates] == was_apart[:, None]
    away, size = np.full((2, *candidates.shape), np.nan, np.float32)
    for start in range(0, count if candidates.size else 0, BATCH):
        rows = slice(start, start + BATCH)
        own, others = curves[rows, None], curves[candidates[rows]]
        away[rows], size[rows] = shapes.distance(own, others), 1 - stats.share_lost(own, others)
    away = stats.only(away, allowed)

    tolerance = SAME_PLANE if count < 8 else np.fmax(SAME_PLANE, 2 * stats.median(stats.quantile(away, 0.25)))
    alike = (away <= tolerance) | (np.isfinite(away) & (label_of > 0)[:, None])
    usual = stats.median(curves.T)
    brighter = np.fmax(shapes.excess(curves, usual), 0) > 2 * MORE_LIGHT
    turned = (shapes.distance(curves, usual) > tolerance) & (brighter | (count < 4))
    # A group with no like that never gets more light than the rest has lost some: it is held against them all.
    orphan = (alike.sum(axis=1) < 2) & ~turned & ~was_apart & (np.isfinite(away).sum(axis=1) >= 3)
    alike[orphan] = (np.isfinite(away) & ~turned[candidates])[orphan]

    best = np.argsort(np.where(alike, away, np.inf), axis=1, kind="stable")[:, :MOST_PEERS]
    peers = np.where(np.take_along_axis(alike, best, 1), np.take_along_axis(candidates, best, 1), -1)
    padded = np.concatenate([normal, np.full_like(normal[:1], np.nan)])
    expected = stats.median(padded[peers].transpose(0, 2, 1))
    same_size = (alike & ~orphan[:, None] & (np.abs(size - 1) <= CLASS_TOLERANCE)).sum(axis=1)
    in_class = (same_size >= np.maximum(1 + (count > 8), CLASS_SHARE * alike.sum(axis=1))) & (label_of == 0)
    return Across(expected, peers, in_class, turned | was_apart)


def _candidates(usable: Ints, count: int, label_of: Ints) -> Ints:
    """(group, candidate), padded with -1, and drawn from the groups with the same label."""
    candidates = np.full((count, 2 * CANDIDATES), -1)
    for label in np.unique(label_of[usable]):
        pool = usable[label_of[usable] == label]
        if len(pool) <= 2 * CANDIDATES:
            candidates[pool, : len(pool)] = pool
            continue
        first = (np.arange(len(pool)) - CANDIDATES // 2).clip(0, len(pool) - CANDIDATES)
        candidates[pool, :CANDIDATES] = near = pool[first[:, None] + np.arange(CANDIDATES)]
        far = spread_evenly(pool, CANDIDATES)
        candidates[pool, CANDIDATES:] = np.where((far >= near[:, :1]) & (far <= near[:, -1:]), -1, far)
    return candidates
