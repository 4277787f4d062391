"""Where the sun stood and how much of the light was direct, told from the output itself."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np

from pvsentry.detectors.history import DULL_STATES, HALF_HOURS
from pvsentry.detectors.numerics import statistics as stats
from pvsentry.model.arrays import Floats, Mask, Times

# Below the first share of a clear sky's output all light is diffuse, and from the second the sun is unveiled.
OVERCAST, CLEAR = 0.35, 0.85
# The dull states, by a string's current [A]. Sensors' offsets make a ratio depend on it.
DULL_LEVELS = np.log(np.geomspace(0.6, 3.0, DULL_STATES))
# Below this share of a clear noon, or this current [A], a ratio of two readings is mostly sensor error.
TOO_DARK, TOO_FAINT = 0.05, 0.45
# A string that stays below this current [A] has a dark day.
DARK_DAY = 2.0
# An hour that is brighter than it has lately been by the first factor is a little new, and by the second wholly so.
BRIGHTER = (1.06, 1.35)
# The clear sky of an hour fades by this much a day, so that it follows the seasons.
FADING = 0.985


@dataclass(frozen=True)
class Sky:
    """Rows are devices, or the plant."""

    half_hours: Floats
    """(block, half-hour): each block's weights, which add up to 1."""
    light: Floats
    """(row, block): as a share of a clear noon; NaN where it was too dark or unknown."""
    direct: Floats
    """(row, block): 0 under cloud and 1 in full sun."""
    dull: Floats
    """(dull state, row, block): weights that add up to 1."""
    novel: Floats
    """(row, half-hour): from 0 to 1, where the sun was never seen like this."""
    low_sun: Floats
    """(row, block): 0 while the sun is high, and 1 on the horizon, where every row stands in some shadow."""
    clear_sky: Floats
    """(row, half-hour): brought up to date."""
    clear: Floats
    """(row, block): the same at each block."""
    season: float
    dark: Mask
    """(row,): it gave so little that no sun can have shone, whatever the last weeks gave."""

    @cached_property
    def sunny(self) -> Mask:
        """Whether most of each row's light came in direct sun, in both halves of its day."""
        lit = stats.zero_for_nan(self.light)
        early = np.cumsum(lit, axis=1) <= lit.sum(axis=1, keepdims=True) / 2
        shares = (stats.ratio((lit * self.direct * half).sum(1), (lit * half).sum(1)) for half in (early, ~early))
        return (np.minimum(*shares) > 0.6) & ~self.dark


def season_of(day: date) -> float:
    """The sun's declination over its greatest: -1 in December and 1 in June."""
    return float(np.sin(2 * np.pi * (day.timetuple().tm_yday - 80) / 365.25))


def read_sky(level: Floats, times: Times, clear_sky: Floats, day: date, days_since: int) -> Sky:
    """The sky over each row of `level`, (row, block) [A], at `times` on the records' clock.

    `clear_sky` is as the history holds it, and `days_since` it was last brought up to date.
    """
    position = times.astype("datetime64[s]").view(np.int64) % 86_400 / 1800 - 0.5
    away = np.abs((position[:, None] - np.arange(HALF_HOURS) + HALF_HOURS / 2) % HALF_HOURS - HALF_HOURS / 2)
    half_hours = (1 - away).clip(0).astype(np.float32)
    before = clear_sky.astype(np.float32) * np.float32(FADING ** max(days_since, 0))
    today = stats.ratio(stats.zero_for_nan(level) @ half_hours, np.isfinite(level).astype(np.float32) @ half_hours)
    clear_sky = np.fmax(before, today)
    clear = stats.ratio(stats.zero_for_nan(clear_sky) @ half_hours.T, np.isfinite(clear_sky) @ half_hours.T)
    direct = stats.zero_for_nan((stats.ratio(level, clear) - OVERCAST) / (CLEAR - OVERCAST)).clip(0, 1)
    light = stats.ratio(level, stats.largest(clear_sky)[:, None])
    light = stats.nan_unless(light, (light > TOO_DARK) & (level > TOO_FAINT))
    place = np.interp(np.log(np.fmax(level, TOO_FAINT)), DULL_LEVELS, np.arange(DULL_STATES))
    dull = (1 - np.abs(place - np.arange(DULL_STATES)[:, None, None])).clip(0).astype(np.float32)
    novel = np.asarray(np.interp(stats.zero_for_nan(stats.ratio(today, before)), BRIGHTER, (0, 1)), np.float32)
    low_sun = (1 - stats.zero_for_nan(stats.ratio(clear, stats.largest(clear_sky)[:, None]))).clip(0) ** 3
    return Sky(
        half_hours,
        light,
        direct,
        dull,
        novel,
        low_sun,
        clear_sky,
        clear,
        season_of(day),
        ~(stats.largest(level) >= DARK_DAY),
    )
