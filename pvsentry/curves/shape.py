"""I-V curves on one common grid, so that thousands are handled as a single array.

With v = V/Voc and i = I/Isc, a curve is stored as its height v + i over the position v - i: the plot turned by 45
degrees. There the flat part and the steep part have the same slope, so a step close to Voc is resolved as well as
one close to Isc, and noise on either axis stays bounded.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pvsentry.model.arrays import Floats, Ints, Mask

POSITIONS = np.linspace(-1.0, 1.0, 129)
"""From short circuit to open circuit."""
LEVELS = np.linspace(0.0, 1.0, 58)
"""The shares of Voc, or of Isc, at which the other axis is read. Every third is one of Liu's twenty."""


def interpolate_rows(at: Floats, x: Floats, y: Floats) -> Floats:
    """`np.interp` for every row of `x` and `y`, both (curve, point). `at` is (k,) or (curve, k); `x` must not fall."""
    if not len(x):
        return np.empty((0, at.shape[-1]))
    offsets = (x.max() - x.min() + 1.0) * np.arange(len(x))[:, None]
    return np.interp(np.clip(at, x[:, :1], x[:, -1:]) + offsets, (x + offsets).ravel(), y.ravel())


def _rising(values: Floats) -> Floats:
    """The rows made strictly rising, without the upward bias of a running maximum."""
    above = np.maximum.accumulate(values, axis=1)
    below = np.minimum.accumulate(values[:, ::-1], axis=1)[:, ::-1]
    return (above + below) / 2 + 1e-8 * np.arange(values.shape[1])


@dataclass(frozen=True)
class KeyPoints:
    """One entry a curve, in A, V and W."""

    isc: Floats
    voc: Floats
    imp: Floats
    vmp: Floats

    @property
    def pmp(self) -> Floats:
        return self.imp * self.vmp

    @property
    def fill_factor(self) -> Floats:
        return self.pmp / (self.isc * self.voc)


@dataclass(frozen=True)
class Curves:
    isc: Floats
    """[A], (curve,)."""
    voc: Floats
    """[V], (curve,)."""
    height: Floats
    """v + i at each of POSITIONS, (curve, position)."""

    @classmethod
    def through(cls, voltage: Floats, current: Floats) -> "Curves":
        """Curves through clean points, (curve, point), that run towards open circuit and end on it."""
        isc = interpolate_rows(np.zeros(1), _rising(voltage), current)[:, 0]
        voc = voltage[:, -1]
        v, i = voltage / voc[:, None], current / isc[:, None]
        v, i = np.column_stack([np.minimum(v[:, 0], 0) - 1e-6, v]), np.column_stack([i[:, 0], i])
        return cls(isc, voc, interpolate_rows(POSITIONS, _rising(v - i), v + i))

    def __len__(self) -> int:
        return len(self.isc)

    def __getitem__(self, rows: Ints | Mask | slice) -> "Curves":
        return Curves(self.isc[rows], self.voc[rows], self.height[rows])

    @cached_property
    def v(self) -> Floats:
        """V/Voc at each position."""
        return (self.height + POSITIONS) / 2

    @cached_property
    def i(self) -> Floats:
        """I/Isc at each position."""
        return (self.height - POSITIONS) / 2

    @property
    def voltage(self) -> Floats:
        """[V] at each position."""
        return self.v * self.voc[:, None]

    @property
    def current(self) -> Floats:
        """[A] at each position."""
        return self.i * self.isc[:, None]

    @cached_property
    def i_at_v(self) -> Floats:
        """I/Isc where V/Voc is each of LEVELS."""
        return interpolate_rows(LEVELS, _rising(self.v), self.i)

    @cached_property
    def v_at_i(self) -> Floats:
        """V/Voc where I/Isc is each of LEVELS."""
        v = interpolate_rows(LEVELS, _rising(self.i[:, ::-1]), self.v[:, ::-1])
        v[:, -1] = 0.0
        return v

    @cached_property
    def key_points(self) -> KeyPoints:
        """The maximum is that of a parabola through the best position and its second neighbours."""
        rows = np.arange(len(self))
        power = self.v * self.i
        best = np.clip(power.argmax(axis=1), 2, len(POSITIONS) - 3)
        before, peak, after = power[rows, best - 2], power[rows, best], power[rows, best + 2]
        shift = np.clip((after - before) / np.maximum(2 * peak - before - after, 1e-12), -1, 1)
        vmp = self.v[rows, best] + shift * (self.v[rows, best + 1] - self.v[rows, best - 1]) / 2
        vmp = np.maximum(vmp, 1e-6)
        return KeyPoints(self.isc, self.voc, peak / vmp * self.isc, vmp * self.voc)

    @cached_property
    def forty_points(self) -> Floats:
        """Liu et al., eq. 1 and 2: 20 points even in V, then 20 even in I. (curve, 40, 2), holding V and A."""
        even = np.broadcast_to(LEVELS[::3], (len(self), 20))
        voltage = np.hstack([even, self.v_at_i[:, ::3]]) * self.voc[:, None]
        current = np.hstack([self.i_at_v[:, ::3], even]) * self.isc[:, None]
        return np.stack([voltage, current], axis=2)
