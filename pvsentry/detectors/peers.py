"""Peer groups: the inputs of a device that face the same way, learnt from the shapes of their days."""

import numpy as np

from pvsentry.detectors import shapes
from pvsentry.detectors import statistics as stats
from pvsentry.detectors.levels import Sets, supported_level
from pvsentry.model.arrays import Floats, Ints, Mask

# Strings on one plane stay within this distance of each other, sensor offsets and all.
SAME_PLANE = 0.025
# Faults differ from string to string. Strings this close to each other share a plane, not a fault.
TIGHT = 0.012
# This much excess cannot come from sensor error.
MORE_LIGHT = 0.008
# Caps the curves that others are measured against, which keeps the cost linear in the inputs.
MAX_LEADERS = 48


def split_by_shape(curves: Floats, start: Sets, fixed: Mask) -> Ints:
    """A label for each input that splits its set of `start` further; 0 is the set's largest part.

    `curves` is (input, half-hour), NaN where an input gave nothing. Sets with `fixed` inputs are left whole.
    """
    level = supported_level(curves, start)[start.of]
    away = shapes.distance(curves, level)
    odd = (away > SAME_PLANE) & ~fixed
    brighter = np.zeros_like(odd)
    brighter[odd] = shapes.excess(curves[odd], level[odd]) > MORE_LIGHT
    labels = np.zeros(len(curves), np.int16)
    for index in np.flatnonzero((start.sum(odd) >= 2) | (start.sum(brighter) > 0)):
        rows = start.members(index)
        rows = rows[np.isfinite(away[rows])]
        labels[rows] = _split_one(curves[rows])
    strays = np.flatnonzero(odd & (labels == 0))
    labels[strays[_belong_elsewhere(curves[strays], level[strays], curves, combine(start, labels))]] = -1
    lone = np.flatnonzero(labels == -1)
    labels[lone] = labels.max(initial=0) + 1 + lone - start.order[start.starts[start.of[lone]]]
    return labels


def combine(sets: Sets, labels: Ints) -> Sets:
    """The sets that the labels cut `sets` into."""
    distinct, of = np.unique(sets.of * (int(labels.max(initial=0)) + 1) + labels, return_inverse=True)
    return Sets(of, len(distinct))


def spread_evenly(items: Ints, most: int) -> Ints:
    return items[np.linspace(0, len(items) - 1, min(most, len(items))).astype(int)]


def _split_one(curves: Floats) -> Ints:
    """Clusters by shape, largest first. One stands on its own only if no fault explains it; else it joins the nearest."""
    labels = np.zeros(len(curves), np.int16)
    planes: list[Floats] = []
    for members in _clusters(curves):
        centre = stats.median(curves[members].T)
        if planes:
            away = np.nan_to_num(shapes.distance(centre, np.array(planes)), nan=np.inf)
            nearest = int(np.argmin(away))
            supported = len(members) >= max(2, len(curves) / 4)
            supported = supported and stats.median(shapes.distance(curves[members], centre)) < TIGHT
            if away[nearest] <= SAME_PLANE or not (supported or shapes.excess(centre, planes[nearest]) > MORE_LIGHT):
                labels[members] = nearest
                continue
        labels[members] = len(planes)
        planes.append(centre)
    return labels


def _clusters(curves: Floats) -> list[Ints]:
    """Greedy cover: the leader with the most curves close to it takes them, and so on. The brighter wins a tie."""
    leaders = spread_evenly(np.argsort(-stats.mean(curves), kind="stable"), MAX_LEADERS)
    close = shapes.distance(curves[None], curves[leaders, None]) <= SAME_PLANE
    left, clusters = np.ones(len(curves), bool), []
    while (counts := (close & left).sum(axis=1)).max() > 0:
        taken = close[np.argmax(counts)] & left
        clusters.append(np.flatnonzero(taken))
        left &= ~taken
    return clusters + [np.array([row]) for row in np.flatnonzero(left)]


def _belong_elsewhere(strays: Floats, home: Floats, curves: Floats, groups: Sets) -> Mask:
    """Strays whose day has the shape and size of a plane that other devices have, and that leans east or west.

    In winter such a string may never get more light than its neighbours.
    """
    levels = supported_level(curves, groups)
    usual = stats.median(levels.T)
    leaning = (groups.sum(np.isfinite(curves).any(axis=1)) >= 3) & (np.abs(shapes.lean(levels, usual)) > 0.03)
    planes = levels[spread_evenly(np.flatnonzero(leaning), MAX_LEADERS)]
    if not len(planes) or not len(strays):
        return np.zeros(len(strays), bool)
    gap = stats.ratio(stats.mean(np.abs(strays[:, None] - planes)), stats.mean(planes))
    at_home = stats.ratio(stats.mean(np.abs(strays - home)), stats.mean(home))
    return -stats.largest(-gap) < np.minimum(0.35 * at_home, 0.05)
