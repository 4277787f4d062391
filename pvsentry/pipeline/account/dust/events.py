"""What the dust filter holds possible: how a plant may be when it is first seen, and what may befall it in a night."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from pvsentry.model.arrays import Floats

# A guess's state, all as natural logarithms: the clean level; the dust, and its growth in a day; what the plant seems
# to have gained because its sensor drifts, and the growth of that; and what each of a day's `Conditions` does.
LEVEL, DUST, RATE, DRIFT, SLOPE, WARMTH, CLOUD, LOW_SUN, VOLTAGE = range(STATES := 9)
WEATHER = slice(WARMTH, STATES)
# The plant stays clean, or gathers dust. Or its sensor gathers more dirt than it does, which counts as negative dust,
# or drifts, which no cleaning puts right.
CLEAN, DUSTY, DIMMING, DRIFTING = range(KINDS := 4)

Draws = Mapping[int, tuple[float, float]]


@dataclass(frozen=True)
class Event:
    source: int
    target: int
    """The kinds of plant before and after it."""
    chance: float
    """In a night; or where it `cleans`, its share of the cleanings."""
    draws: Draws = field(default_factory=dict)
    """The states that start afresh, with their means and standard deviations."""
    left: float | None = None
    doubt: float = 0.0
    """A cleaning leaves the share `left` of the dust, give or take this."""
    settles: float = 0.0
    """The dust that it adds, give or take half."""
    reveals: bool = False
    """It is the first cleaning, and takes off `OLD_DUST` too."""

    @property
    def cleans(self) -> bool:
        return self.left is not None

    @property
    def effect(self) -> tuple[Floats, Floats, Floats]:
        """The matrix that takes the state through it, and the means and the variances that it adds."""
        keeps, adds, variance = np.eye(STATES), np.zeros(STATES), np.zeros(STATES)
        keeps[DUST, DUST] = 1 if self.left is None else self.left
        adds[DUST], variance[DUST] = self.settles, (self.settles / 2) ** 2
        # The drift so far stays, as a part of the level.
        keeps[LEVEL, DRIFT] = DRIFT in self.draws
        for state, (mean, spread) in self.draws.items():
            keeps[state, state], adds[state], variance[state] = 0, mean, spread**2
        return keeps, adds, variance


# Dust that was there before the first day shows only when it goes, so none is presumed until then.
OLD_DUST, OLD_DUST_SPREAD = 0.035, 0.02
# Dusty sites lose from 0.05 to 0.5 % a day.
GATHERS: Draws = {RATE: (0.0023, 0.0012)}
STAYS_CLEAN: Draws = {RATE: (0.0, 0.0)}
DIMS: Draws = {RATE: (-0.003, 0.0012)}
DRIFTS: Draws = {SLOPE: (0.0, 0.003)}
STEADIES: Draws = {SLOPE: (0.0, 0.0), DRIFT: (0.0, 0.0)}
# A sensor at another tilt than the modules has another share of the sky, which shows once a dull day comes.
TILTED: Draws = {CLOUD: (0.0, 0.15)}
# Output follows the voltage in full where heat moved that, and not at all where the inverter did.
UNKNOWN: Draws = {LEVEL: (0, 0.1), WARMTH: (0, 0.006), CLOUD: (0, 0.01), LOW_SUN: (0, 0.03), VOLTAGE: (1, 0.25)}

OPENINGS = (
    Event(CLEAN, CLEAN, 0.45, UNKNOWN),
    Event(CLEAN, DUSTY, 0.5, {**UNKNOWN, **GATHERS, DUST: (0, 0.001)}),
    Event(CLEAN, DIMMING, 0.04, {**UNKNOWN, **DIMS, DUST: (0, 0.005)}),
    Event(CLEAN, DRIFTING, 0.01, {**UNKNOWN, **GATHERS, **DRIFTS}),
)

EVENTS = (
    Event(DUSTY, DUSTY, 0.7, left=0.04, doubt=0.06),
    Event(DUSTY, DUSTY, 0.2, left=0.04, doubt=0.06, reveals=True),
    # A light rain.
    Event(DUSTY, DUSTY, 0.1, left=0.45, doubt=0.2),
    # A dust storm. Until a cleaning it is likelier to be the sensor.
    Event(DUSTY, DUSTY, 0.00002, settles=0.06),
    Event(CLEAN, DUSTY, 0.00002, GATHERS, settles=0.06),
    # The wet season begins, and the dry one, and the wind turns.
    Event(DUSTY, CLEAN, 0.02, STAYS_CLEAN, left=0),
    Event(CLEAN, DUSTY, 0.012, GATHERS),
    Event(DUSTY, DUSTY, 0.005, GATHERS),
    Event(CLEAN, CLEAN, 0.001, TILTED),
    Event(DUSTY, DUSTY, 0.001, TILTED),
    Event(CLEAN, DIMMING, 0.002, DIMS),
    Event(DIMMING, DIMMING, 0.7, left=0.08, doubt=0.15),
    Event(DIMMING, CLEAN, 0.3, STAYS_CLEAN, left=0),
    Event(CLEAN, DRIFTING, 0.001, DRIFTS),
    Event(DUSTY, DRIFTING, 0.002, DRIFTS),
    Event(DRIFTING, DRIFTING, 1, left=0.08, doubt=0.15),
    Event(DRIFTING, DUSTY, 0.01, STEADIES),
)
