"""What modules make of irradiance: less as they warm up, and a little more or less in faint light."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pvsentry.detectors.numerics import statistics as stats
from pvsentry.model.arrays import Floats

# Of crystalline modules' power [1/K]. Their current hardly depends on the temperature.
USUAL_COEFFICIENT = -0.0037
# Modules in the open run this much above the air in full sun [K], and a mild day's air is this warm [degrees C].
SUN_HEATING, MILD_AIR = 28.0, 20.0
# The curve turns about this irradiance [suns], the middle of a day's.
USUAL_LIGHT = 0.6
# Below this [suns] the curve is taken to be flat.
FAINTEST = 0.05
# The slope and the bend of the logarithm of the efficiency over that of the light: 3 % less at 200 W/m2.
PRIOR_CURVE, PRIOR_SPREAD = np.array([0.01, -0.015]), np.array([0.03, 0.02])
# The half-hours of one day err together, so they are never taken to be more exact than this.
LEAST_SCATTER = 0.01
# What a day taught fades by this much with each later one, so that the curve follows the seasons.
LESSONS_KEPT = 0.97

_PRIOR = np.diag(PRIOR_SPREAD**-2.0)


@dataclass(frozen=True)
class Efficiency:
    """The curve over irradiance, as the sums of a least-squares fit.

    It is learnt from the shape of each day and never from its level, so dust does not enter it.
    """

    products: Floats = field(default_factory=lambda: np.zeros((2, 2)))
    moments: Floats = field(default_factory=lambda: np.zeros(2))
    usual: Floats = field(default_factory=lambda: np.zeros(3))
    """The sums of both terms over the light in which the days were measured, and of that light."""
    level: Floats = field(default_factory=lambda: np.zeros(1))
    """It keeps the curve's mean in that light as it was, so that learning does not look like dust."""

    def of(self, suns: Floats) -> Floats:
        """In a unit of its own, near 1."""
        light, (slope, bend) = _log_light(suns), self._curve
        return np.exp(self.level[0] + light * (slope + bend * light))

    @cached_property
    def _curve(self) -> Floats:
        return np.linalg.solve(self.products + _PRIOR, self.moments + _PRIOR @ PRIOR_CURVE)

    def learning(self, suns: Floats, gain: Floats, phase: Floats) -> "Efficiency":
        """Add a day. All arrays have a value for each half-hour or so.

        `gain` is the plant's output over the irradiance, corrected for temperature, in any unit. A slant over the
        day's `phase` is put down to a sensor that faces a little east or west.
        """
        known = (gain > 0) & (suns > 2 * FAINTEST)
        if (count := known.sum()) < 6:
            return self
        light, slant = _log_light(suns[known]), phase[known] - phase[known].mean()
        series = np.array([light, light**2, np.log(gain[known])])
        usual = LESSONS_KEPT * self.usual + np.append(series[:2] @ suns[known], suns[known].sum())
        series -= series.mean(axis=1, keepdims=True) + np.outer(series @ slant / (slant @ slant), slant)
        sums = series @ series.T
        products, moments = sums[:2, :2], sums[:2, 2]
        left = sums[2, 2] - moments @ np.linalg.solve(products + 1e-9 * np.eye(2), moments)
        weight = 1 / (LEAST_SCATTER**2 + 4 * max(left, 0) / (count - 4))
        learnt = Efficiency(
            LESSONS_KEPT * self.products + weight * products, LESSONS_KEPT * self.moments + weight * moments, usual
        )
        return replace(learnt, level=self.level - (learnt._curve - self._curve) @ usual[:2] / usual[2])


def air_temperature(suns: Floats, modules: Floats) -> Floats:
    """(block,) [degrees C], from the modules' temperature. Gaps are bridged, and a day without any is mild."""
    air = modules - SUN_HEATING * suns
    known = np.flatnonzero(np.isfinite(air))
    return np.interp(np.arange(len(air)), known, air[known]) if len(known) else np.full(len(air), MILD_AIR)


def heat_factor(suns: Floats, air: Floats, coefficient: float) -> Floats:
    """Output over that at 25 degrees C, by a temperature coefficient [1/K]."""
    return 1 + coefficient * (air + SUN_HEATING * suns - 25)


def warmth_of(suns: Floats, air: Floats) -> float:
    """How far the air was above a mild day's while the sun shone, in tens of kelvins."""
    return float(stats.zero_for_nan(stats.ratio(stats.total(suns * (air - MILD_AIR)), stats.total(suns)))) / 10


def _log_light(suns: Floats) -> Floats:
    return np.log(np.maximum(suns, FAINTEST) / USUAL_LIGHT)
