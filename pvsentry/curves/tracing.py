"""From an instrument's points to curves: fix the signs, reach both axes, resample, and refuse what is no curve.

The points of many scans lie in one flat array, so that no step loops over scans.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from enum import IntEnum

import numpy as np

from pvsentry.curves.shape import POSITIONS, Curves
from pvsentry.model.arrays import Floats, Ints, Mask
from pvsentry.model.scans import Scan

MIN_POINTS = 10
# Registers that hold "no value", in the scalings that inverters use.
CURRENT_MARKS = (327.67, 327.68, 655.35)
MAX_CURRENT = 3000.0
MAX_VOLTAGE = 3000.0
# Below these, offsets of the sensors are as large as the signal. Liu et al. also stop at 50 W/m2.
DARK_CURRENT = 0.3
DARK_IRRADIANCE = 50.0
# An axis further away than this share of Isc or Voc cannot be reached by extrapolation.
MAX_GAP = 0.6
# In steady light the current never rises with the voltage. Vendors' smoothing makes it rise by up to 2 %.
MAX_RISE = 0.03
MAX_SCATTER = 0.03
BATCH = 500


class Problem(IntEnum):
    NONE = 0
    EMPTY = 1
    NO_CURRENT = 2
    """Voltage without current, and nothing says that it was dark."""
    DARK = 3
    FEW_POINTS = 4
    INCOMPLETE = 5
    NOISY = 6
    DISTURBED = 7


@dataclass(frozen=True)
class Quality:
    """How far each curve can be trusted. All are shares of Isc or Voc, one entry a curve."""

    flat_noise: Floats
    """One sigma where the curve is flat, which is the current sensor's."""
    steep_noise: Floats
    spacing: Floats
    """The widest distance between points past the flat part, in positions."""
    voc_gap: Floats
    """The lowest current that was measured."""
    flat_tail: Floats
    """The voltage up to which the current is exactly constant, as some vendors make it."""

    def __getitem__(self, rows: Ints | Mask | slice) -> "Quality":
        return Quality(*(getattr(self, field.name)[rows] for field in fields(self)))


@dataclass(frozen=True)
class Traced:
    problems: Ints
    """A Problem for every scan."""
    scans: list[Scan]
    """The scans without a problem. The other fields have a row for each of these."""
    curves: Curves
    quality: Quality
    irradiance: Floats
    """[W/m2], NaN where unknown or implausible."""
    temperature: Floats
    """[degrees C], NaN where unknown or implausible."""


@dataclass(frozen=True)
class _Points:
    count: int
    owner: Ints
    """The scan of each point, ascending."""
    v: Floats
    i: Floats

    def where(self, keep: Mask) -> "_Points":
        return self if keep.all() else _Points(self.count, self.owner[keep], self.v[keep], self.i[keep])

    def scaled(self, v_unit: Floats, i_unit: Floats) -> "_Points":
        return _Points(self.count, self.owner, self.v / v_unit[self.owner], self.i / i_unit[self.owner])

    def total(self, values: Floats | Mask) -> Floats:
        return self._reduce(np.add, values.astype(float, copy=False))

    def largest(self, values: Floats) -> Floats:
        return self._reduce(np.maximum, values)

    def smallest(self, values: Floats) -> Floats:
        return self._reduce(np.minimum, values)

    def _reduce(self, operation: np.ufunc, values: Floats) -> Floats:
        """One result a scan; 0 for a scan with no points."""
        edges = np.searchsorted(self.owner, np.arange(self.count + 1))
        filled = edges[1:] > edges[:-1]
        result = np.zeros(self.count)
        result[filled] = operation.reduceat(values, edges[:-1][filled])
        return result


def trace(scans: Sequence[Scan]) -> Traced:
    """Resample every scan that holds a curve, and say what is wrong with each of the others."""
    irradiance = np.array([scan.irradiance for scan in scans], dtype=float)
    temperature = np.array([scan.temperature for scan in scans], dtype=float)
    irradiance[~((irradiance > -50) & (irradiance < 1800))] = np.nan
    temperature[~((temperature > -50) & (temperature < 110))] = np.nan
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        batches = [
            _trace_batch(scans[start : start + BATCH], irradiance[start : start + BATCH])
            for start in range(0, max(len(scans), 1), BATCH)
        ]
    problems, isc, voc, height, *quality = (np.concatenate(column) for column in zip(*batches, strict=True))
    good = problems == Problem.NONE
    # A sensor that reads night beside a string in full swing is broken.
    irradiance[irradiance < DARK_IRRADIANCE] = np.nan
    return Traced(
        problems,
        [scans[row] for row in np.flatnonzero(good).tolist()],
        Curves(isc, voc, height)[good],
        Quality(*quality)[good],
        irradiance[good],
        temperature[good],
    )


def measured_points(scan: Scan) -> tuple[Floats, Floats]:
    """Voltage and current of the scan's valid points, positive and in order of voltage, to be drawn."""
    points = _first_quadrant(_gather([scan]))
    order = np.lexsort((-points.i, points.v))
    return points.v[order], points.i[order]


def _trace_batch(scans: Sequence[Scan], irradiance: Floats) -> tuple[np.ndarray, ...]:
    points = _first_quadrant(_gather(scans))
    top_v, top_i = points.largest(points.v), points.largest(points.i)
    points = _without_idle_end(points.scaled(np.maximum(top_v, 1e-9), np.maximum(top_i, 1e-9)))
    isc, voc, isc_gap, voc_gap = _reach_axes(points)
    reached = (isc > 0.3) & (isc < 2) & (voc > 0.05) & (voc < 2)
    points = points.scaled(np.where(reached, voc, 1), np.where(reached, isc, 1))
    height, flat_noise, steep_noise, scatter, spacing = _resample(points)
    current = (height - POSITIONS) / 2
    rise = (current - np.minimum.accumulate(current, axis=1)).max(axis=1)
    at_top = points.i >= points.largest(points.i)[points.owner] - 1e-9
    flat_tail = np.where(points.total(at_top) >= 4, points.largest(points.v * at_top), 0.0)
    lifeless = top_i < np.where(irradiance >= 200, 0.05, DARK_CURRENT)
    checks = {
        Problem.EMPTY: (top_i <= 0) & (top_v < 1),
        Problem.NO_CURRENT: lifeless & (top_v >= 1) & ((irradiance >= 200) | ((top_i <= 0) & np.isnan(irradiance))),
        Problem.DARK: lifeless | ((irradiance < DARK_IRRADIANCE) & (top_i < 2.0)),
        Problem.FEW_POINTS: points.total(np.ones(len(points.v))) < MIN_POINTS,
        Problem.INCOMPLETE: (isc_gap > MAX_GAP) | (voc_gap > MAX_GAP) | (top_v <= 0),
        Problem.NOISY: ~reached | (np.maximum(flat_noise, scatter) > MAX_SCATTER) | (height.min(axis=1) < 0.5),
        Problem.DISTURBED: rise > MAX_RISE + 6 * flat_noise + _resolution(points),
    }
    problems = np.select(list(checks.values()), [int(problem) for problem in checks], int(Problem.NONE))
    return problems, isc * top_i, voc * top_v, height, flat_noise, steep_noise, spacing, voc_gap, flat_tail


def _gather(scans: Sequence[Scan]) -> _Points:
    owner = np.repeat(np.arange(len(scans)), np.array([len(scan.voltage) for scan in scans], dtype=int))
    v = np.concatenate([np.empty(0), *(scan.voltage for scan in scans)])
    i = np.concatenate([np.empty(0), *(scan.current for scan in scans)])
    size = np.abs(i)
    # A point at the origin is padding: no lit string gives neither voltage nor current.
    valid = (np.abs(v) < MAX_VOLTAGE) & (size < MAX_CURRENT) & ((v != 0) | (i != 0))
    large = np.flatnonzero(size > 300)
    valid[large] &= ~np.isin(size[large].round(2), CURRENT_MARKS)
    return _Points(len(scans), owner, v, i).where(valid)


def _first_quadrant(points: _Points) -> _Points:
    """Make the generating quadrant the first one, and drop what lies well outside it."""
    highest, lowest = points.largest(points.v), points.smallest(points.v)
    points = points.scaled(np.where(highest >= -lowest, 1.0, -1.0), np.ones(points.count))
    reach = np.maximum(highest, -lowest)[points.owner]
    points = points.where(points.v >= -0.005 * reach)
    low_half = points.v <= (points.smallest(points.v) + points.largest(points.v))[points.owner] / 2
    points = points.scaled(np.ones(points.count), np.where(points.total(points.i * low_half) < 0, -1.0, 1.0))
    return points.where(points.i >= -0.1 * points.largest(points.i)[points.owner])


def _without_idle_end(points: _Points) -> _Points:
    """Drop the run of zero current that an instrument records when it sweeps on past Voc."""
    idle = (np.abs(points.i) < 0.015) & (points.v > points.largest(points.v * (points.i > 0.05))[points.owner])
    swept_on = points.smallest(np.where(idle, points.v, 1.0)) < 0.975
    return points.where(~(idle & swept_on[points.owner]))


def _reach_axes(points: _Points) -> tuple[Floats, Floats, Floats, Floats]:
    """Isc and Voc, from a line through the points nearest each axis, and how far those points are from it."""
    isc_gap = np.maximum(points.smallest(points.v), 0)
    near = points.where(points.v < isc_gap[points.owner] + 0.3)
    weight = np.exp(-(((near.v - isc_gap[near.owner]) / 0.1) ** 2))
    isc = _intercept(near, near.v, near.i, weight, slope=0.0, stiffness=2e-4 + 0.1 * isc_gap**2)

    voc_gap = np.maximum(points.smallest(points.i), 0)
    near = points.where(points.i < np.minimum(voc_gap[points.owner] + 0.45, 0.9))
    weight = 1 / (1 + ((near.i - voc_gap[near.owner]) / (0.06 + voc_gap[near.owner] / 2)) ** 4)
    # Towards Voc the voltage is about half resistive and half the diode's logarithm.
    drop = (near.i - np.log1p(-near.i)) / 2
    return isc, _intercept(near, drop, near.v, weight, slope=-0.1, stiffness=2e-5), isc_gap, voc_gap


def _intercept(
    points: _Points, x: Floats, y: Floats, weight: Floats, slope: float, stiffness: Floats | float
) -> Floats:
    """Where each scan's weighted line meets x = 0. Its slope leans on `slope` where the points do not settle it."""
    total = points.total(weight)
    mean_x, mean_y = points.total(weight * x) / total, points.total(weight * y) / total
    lever = x - mean_x[points.owner]
    fitted = (points.total(weight * lever * y) + stiffness * slope) / (points.total(weight * lever**2) + stiffness)
    return mean_y - fitted * mean_x


def _resolution(points: _Points) -> Floats:
    """The step of a current sensor so coarse that the flat part shows only a few values; else 0."""
    top = points.largest(points.i)
    step = top - points.largest(np.where(points.i < top[points.owner] - 1e-9, points.i, 0.0))
    counts = points.i / step[points.owner]
    return np.where((points.largest(np.abs(counts - counts.round())) < 1e-3) & (step < 0.1), step, 0.0)


def _resample(points: _Points) -> tuple[Floats, ...]:
    """Height at POSITIONS, both noises, scatter and spacing. The points around each position are averaged to a knot."""
    width = len(POSITIONS)
    position, height = points.v - points.i, points.v + points.i
    slot = points.owner * width + np.clip(np.rint((position + 1) * (width - 1) / 2), 0, width - 1).astype(int)
    size = points.count * width
    members = np.bincount(slot, minlength=size).reshape(-1, width)
    x, y = (np.bincount(slot, values, size).reshape(-1, width) / members for values in (position, height))
    scatter = np.sqrt(points.total((height - y.ravel()[slot]) ** 2) / np.maximum(members.sum(axis=1), 1))
    x[:, 0], x[:, -1], y[:, 0], y[:, -1] = -1.0, 1.0, 1.0, 1.0
    known = members > 0
    known[:, [0, -1]] = True
    knots = _Points(points.count, np.nonzero(known)[0], x[known], y[known])

    index = np.arange(len(knots.v))
    before, after = index - (knots.v > -1), index + (knots.v < 1)
    slope = (knots.i[after] - knots.i[before]) / (knots.v[after] - knots.v[before])
    # Halved, since a change of v or i alone moves the height by twice as much.
    off_chord = np.abs(knots.i - knots.i[before] - slope * (knots.v - knots.v[before])) / 2
    noises = [
        _noise(knots, np.where(side & (off_chord > 1e-9), off_chord, np.nan)) for side in (slope > 0, slope < -0.3)
    ]
    spacing = knots.largest((knots.v[after] - knots.v) * (knots.v > -0.3))

    left = np.cumsum(known.ravel()).reshape(known.shape) - 1
    left = left - (knots.v[left] > POSITIONS)
    left[:, -1] -= 1
    return _hermite(knots.v, knots.i, np.clip(slope, -1, 1), left), *noises, scatter / 2, spacing


def _noise(knots: _Points, off_chord: Floats) -> Floats:
    """Sigma of the knots, from how far they lie off their neighbours' chord, less the few at the knee and at steps."""
    counted = ~np.isnan(off_chord)
    for _ in range(3):
        mean = knots.total(np.where(counted, off_chord, 0)) / np.maximum(knots.total(counted), 1)
        counted = off_chord < 3 * mean[knots.owner]
    # For normal noise the chord's own error and the cut all but cancel the ratio of the mean size to sigma.
    return 1.1 * mean


def _hermite(x: Floats, y: Floats, slope: Floats, left: Ints) -> Floats:
    """Cubics between knots, read at POSITIONS. Straight lines would cut the knee of a 30-point scan."""
    span = x[left + 1] - x[left]
    t = (POSITIONS - x[left]) / span
    climb = y[left + 1] - y[left]
    return (
        y[left]
        + t * climb
        + t * (1 - t) * ((1 - t) * (slope[left] * span - climb) - t * (slope[left + 1] * span - climb))
    )
