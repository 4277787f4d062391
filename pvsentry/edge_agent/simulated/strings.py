"""Strings under a clear sky, by a single-diode model that is solved for the voltage.

It is for trying the agent out. Accuracy is measured with `pvsentry.simulation`, which needs pvlib.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime, tzinfo
from functools import lru_cache

import numpy as np

from pvsentry.model.arrays import Floats

MODULES = 16
MODULE_ISC, MODULE_VOC = 9.12, 37.78
_ALPHA, _BETA = 0.00044, -0.0033
_THERMAL_VOLTAGE, _SERIES_OHMS, _SHUNT_OHMS = 1.65, 0.3, 400.0
_BYPASS_VOLTAGE = -1.5
SHADED_MODULES, SHADE_LETS_THROUGH = 4, 0.45
_DIODE_SHARES = np.geomspace(1e-9, 1.2, 400)


@dataclass(frozen=True, kw_only=True)
class Strings:
    """What hangs on an inverter. Inputs are numbered from 1, and a fault holds from its time on."""

    inputs: int = 8
    open_from: Mapping[int, datetime] = field(default_factory=dict)
    shaded_from: Mapping[int, datetime] = field(default_factory=dict)
    """A quarter of the string's modules get under half the light."""
    zone: tzinfo = UTC
    """The sun is up from 06:00 to 18:00 on this clock."""

    def weather(self, now: float) -> tuple[float, float]:
        """Irradiance [W/m2] and module temperature [degrees C]."""
        local = datetime.fromtimestamp(now, self.zone)
        hour = local.hour + local.minute / 60 + local.second / 3600
        haze = 0.06 * math.sin(1.7 * local.toordinal())
        irradiance = round(max(math.sin((hour - 6) / 12 * math.pi), 0) * 930 * (1 + haze))
        return irradiance, round(18 + 0.03 * irradiance, 1)

    def curve(self, number: int, now: float) -> tuple[Floats, Floats]:
        """Voltage, rising, and current."""
        irradiance, temperature = self.weather(now)
        if irradiance < 1 or _holds(self.open_from, number, now):
            return np.zeros(2), np.zeros(2)
        return _curve(irradiance, temperature, SHADED_MODULES * _holds(self.shaded_from, number, now))


def _holds(faults: Mapping[int, datetime], number: int, now: float) -> bool:
    return number in faults and now >= faults[number].timestamp()


@lru_cache(maxsize=16)
def _curve(irradiance: float, temperature: float, shaded: int) -> tuple[Floats, Floats]:
    warming = temperature - 25
    thermal = _THERMAL_VOLTAGE * (1 + warming / 298.15)
    full_sun = MODULE_ISC * (1 + _ALPHA * warming)
    saturation = full_sun * math.exp(-MODULE_VOC * (1 + _BETA * warming) / thermal)

    def module(light: float) -> tuple[Floats, Floats]:
        """Current, rising, and voltage."""
        diode = light * _DIODE_SHARES[::-1]
        junction = np.append(thermal * np.log1p(diode / saturation), _BYPASS_VOLTAGE)
        current = light - np.append(diode, 0) - junction / _SHUNT_OHMS
        return current, np.maximum(junction - _SERIES_OHMS * current, _BYPASS_VOLTAGE)

    lit, dim = (module(full_sun * irradiance / 1000 * share) for share in (1, SHADE_LETS_THROUGH))
    current = np.unique(np.concatenate([lit[0], dim[0], [0.0]]).clip(0))[::-1]
    return (MODULES - shaded) * np.interp(current, *lit) + shaded * np.interp(current, *dim), current
