"""What tracers and inverters do to a true curve."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from pvsentry.model.arrays import Floats

Spacing = Literal["voltage", "arc", "zones"]


@dataclass(frozen=True, kw_only=True)
class Instrument:
    """The default is a perfect one. Errors are one sigma."""

    points: int = 100
    spacing: Spacing = "voltage"
    """Even in voltage, even along the curve, or in an inverter's zones with most points around the knee."""
    current_noise: float = 0.0
    """Share of Isc."""
    voltage_noise: float = 0.0
    """Share of Voc."""
    current_step: float = 0.0
    """[A]"""
    drift: float = 0.0
    """Change of the light during the scan."""
    smoothing: int = 0
    """Passes of a vendor's three-point filter over the current."""
    flat_tail: float = 0.0
    """Share of Voc below which the vendor repeats one current."""
    start: float = 0.0
    """Share of Voc at which the scan begins."""
    stop: float = 0.0
    """Share of Isc at which it ends."""
    irradiance_error: float = 0.0
    """Relative."""
    temperature_error: float = 0.0
    """[K]"""

    def measure(self, voltage: Floats, current: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Points of a true curve that runs from short circuit to open circuit."""
        voc, isc = voltage[-1], current[0]
        if isc <= 0:
            return np.zeros(self.points), np.zeros(self.points)
        first, last = self.start * voc, np.interp(self.stop * isc, current[::-1], voltage[::-1])
        share = np.linspace(0, 1, self.points)
        if self.spacing == "arc":
            arc = voltage / voc - current / isc
            ends = np.interp([first, last], voltage, arc)
            v = np.interp(ends[0] + share * (ends[1] - ends[0]), arc, voltage)
        else:
            zones = np.interp(share, [0, 0.2, 0.45, 0.76, 1], [0, 0.55, 0.75, 0.85, 1])
            v = first + (zones if self.spacing == "zones" else share) * (last - first)
        i = np.interp(v, voltage, current)
        if self.drift:
            trend, swing = rng.normal(0, self.drift, 2)
            i *= 1 + trend * share + swing / 3 * np.sin(rng.uniform(3, 9) * share + rng.uniform(0, 2 * np.pi))
        i += rng.normal(0, self.current_noise * isc, self.points)
        for _ in range(self.smoothing):
            i[1:-1] = (i[1:-1] + i[:-2] + np.diff(v)[:-1] / (v[2:] - v[:-2]) * (i[2:] - i[:-2])) / 2
        tail = np.flatnonzero(v < self.flat_tail * voc)
        if len(tail):
            i[tail] = i[tail[-1]]
        if self.current_step:
            i = np.round(i / self.current_step) * self.current_step
        return v + rng.normal(0, self.voltage_noise * voc, self.points), i

    def weather(self, irradiance: float, temperature: float, rng: np.random.Generator) -> tuple[float, float]:
        return irradiance * (1 + rng.normal(0, self.irradiance_error)), temperature + rng.normal(
            0, self.temperature_error
        )
