"""When the day began and ended, from the plant's own output and, where that is cut short, from what else is known."""

from dataclasses import dataclass

import numpy as np

from pvsentry.detectors.history import LightHistory
from pvsentry.detectors.numerics import statistics as stats
from pvsentry.detectors.quality.wiring import ZERO
from pvsentry.model.arrays import Floats, Times

DAY = 86_400
USUAL_DAYLIGHT = 12 * 3600
# The sun is up from this share of the day's peak current, or from this irradiance [W/m2].
FIRST_LIGHT, FIRST_IRRADIANCE = 0.03, 30.0
# Output that starts or ends above this share of the peak was cut short: by the export, the clock or an outage.
CUT_SHORT = 0.15
# Between two readings that are far apart, a tracker's output rises by up to this share of its peak an hour.
RISE_AN_HOUR = 0.5
# A whole day of at least this length may start and end at up to this share of its peak.
SHORTEST_STEEP_DAY, STEEPEST = 10 * 3600, 0.6
# After this many days the remembered sunrise is no guide.
STALE_DAYS = 30


@dataclass(frozen=True)
class Daylight:
    dawn: int
    """Seconds since the epoch."""
    dusk: int
    whole: bool
    """Both ends were seen, not guessed."""
    clock_shift: int = 0
    """See `LightHistory.clock_shift`."""

    def phase(self, times: Times) -> Floats:
        """0 at dawn and 1 at dusk."""
        return (times.astype("datetime64[s]").view(np.int64) - self.dawn) / max(self.dusk - self.dawn, 1)


def remembered_daylight(times: Times, past: LightHistory) -> Daylight | None:
    """The latest whole day's dawn and dusk, moved to the day of `times`."""
    if past.daylight is None or not len(times):
        return None
    shift = round((times.view(np.int64)[len(times) // 2] - sum(past.daylight) / 2) / DAY)
    dawn, dusk = (end + shift * DAY for end in past.daylight)
    return Daylight(dawn, dusk, False, past.clock_shift) if abs(shift) <= STALE_DAYS else None


def find_daylight(times: Times, light: Floats, irradiance: Floats, past: LightHistory) -> Daylight | None:
    """`light` is the plant's typical string current at each time. None if nothing says that the sun was up."""
    seconds = times.view(np.int64)
    usual = remembered_daylight(times, past)
    remembered = None if usual is None else [usual.dawn, usual.dusk]
    peak = float(stats.zero_for_nan(stats.largest(light)))
    # Sensors may rest above zero all night.
    rest = min(float(stats.zero_for_nan(stats.smallest(light))), 0.05 * peak)
    lit = np.flatnonzero(light > rest + max(FIRST_LIGHT * peak, ZERO))
    sunny = seconds[irradiance > FIRST_IRRADIANCE]
    if not len(lit):
        ends = (sunny[0], sunny[-1]) if len(sunny) else remembered
        return None if ends is None else Daylight(int(ends[0]), int(ends[1]), False, past.clock_shift)

    dawn, dusk = seconds[lit[0]], seconds[lit[-1]]
    # Dawn and dusk are gradual: a few minutes from either, the light is still low.
    near = [seconds[lit] <= dawn + 600, seconds[lit] >= dusk - 600]
    gradual = CUT_SHORT + RISE_AN_HOUR * max(float(np.diff(seconds[:2]).sum()) - 600, 0) / 3600
    edges = [float(light[lit[edge]].max()) for edge in near]
    # Planes that face the low sun start steeply, and end so too. An outage or an export cuts one end only.
    steep = max(edges) < STEEPEST * peak and min(edges) > max(edges) / 3 and dusk - dawn > SHORTEST_STEEP_DAY
    late, early = (edge > max(gradual * peak, 1.0) and not steep for edge in edges)
    if len(sunny) and late and sunny[0] < dawn - 900:
        dawn, late = sunny[0], False
    if len(sunny) and early and sunny[-1] > dusk + 900:
        dusk, early = sunny[-1], False
    whole = not (late or early) and dusk - dawn > 4 * 3600
    if remembered is not None:
        guess = remembered
    elif late and early:
        guess = [(dawn + dusk + side * USUAL_DAYLIGHT) // 2 for side in (-1, 1)]
    else:
        guess = [dusk - USUAL_DAYLIGHT, dawn + USUAL_DAYLIGHT]
    shift = past.clock_shift + (_clock_jump(dawn, dusk, remembered) if whole and remembered else 0)
    return Daylight(
        int(min(dawn, guess[0]) if late else dawn), int(max(dusk, guess[1]) if early else dusk), whole, shift
    )


def _clock_jump(dawn: int, dusk: int, remembered: list[int]) -> int:
    """Cloud makes the day shorter at both ends. Only a clock that was put on or back moves both the same way."""
    moved = np.array([dawn, dusk]) - remembered
    hours = round(float(moved.mean()) / 3600)
    return hours * 3600 if (np.abs(moved - hours * 3600) < 1500).all() else 0
