"""The part of a plant's history that the live stages need, which is about a third of it."""

from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np

from pvsentry.detectors.anomaly.budget import Budget
from pvsentry.detectors.baseline.own_records import SETTLED_DAYS
from pvsentry.detectors.baseline.sky import Sky, read_sky
from pvsentry.detectors.detection import still_valid
from pvsentry.detectors.history import DAY_PARTS, PlantHistory
from pvsentry.detectors.numerics import statistics as stats
from pvsentry.detectors.quality.daylight import remembered_daylight
from pvsentry.detectors.quality.scale import UNITS
from pvsentry.model.arrays import Floats, Ints, Mask, Times
from pvsentry.model.plant import Plant
from pvsentry.model.readings import DeviceReadings, Unit

# Before a day has shown a device's scale, its power is taken for that of strings at this voltage [V].
USUAL_VOLTS = 600.0


@dataclass(frozen=True)
class Wiring:
    """One entry for each of a device's inputs."""

    rows: Ints
    """In the records; -1 where there is none."""
    wired: Mask
    unused: Mask


class _Known(NamedTuple):
    inputs: tuple[str, ...]
    wiring: Wiring


class Records:
    """What the days before `day` say of a plant. Row -1 of an array by input stands for one that they did not have."""

    def __init__(self, day: date, plant: Plant, history: PlantHistory) -> None:
        past = still_valid(history, day, plant)
        self.day, self.plant, self.budget = day, plant, Budget.of(plant.detection)
        self.light, self.output, self.devices, self.device_row = past.plant, past.output, past.devices, past.device_row
        self.facing, self.was_open = np.r_[past.facing, 0], np.r_[past.open_days > 0, False]
        self.settled = bool((past.output.days >= SETTLED_DAYS).any())
        """The plant's shade has been seen."""
        self.ceiling, self.strings = (np.r_[values, np.float32("nan")] for values in (past.ceiling, past.strings))
        listed = past.output.run.confirmed | (past.listed & 0b111 > 0)
        worst = np.nan_to_num(np.fmax.reduce(past.profile, axis=1))
        self._known_loss = np.where(np.r_[listed, False][:, None], np.r_[worst, np.zeros((1, DAY_PARTS))].clip(0.01), 0)
        self._known_loss = self._known_loss.astype(np.float16)
        self._days_since, self._wired = day.toordinal() - int(past.days[-1]), np.r_[past.wired, False]
        self._row_of: dict[str, dict[str, int]] = {}
        for row, (device, name) in enumerate(past.keys):
            self._row_of.setdefault(device, {})[name] = row
        self._known: dict[str, _Known] = {}

    def row_of(self, device: str, name: str) -> int:
        return self._row_of.get(device, {}).get(name, -1)

    def phase(self, seconds: Ints) -> Floats | None:
        """At each time since the epoch: 0 at the remembered dawn and 1 at its dusk. None on a first day."""
        times = seconds.astype("datetime64[s]")
        daylight = remembered_daylight(times, self.light)
        return None if daylight is None else daylight.phase(times)

    def known_loss(self, row: int, phase: float | None) -> float:
        """The deepest loss that a listed fault has lately caused around this `phase` of the daylight; 0 without one."""
        part = int(np.clip(DAY_PARTS * (phase or 0), 0, DAY_PARTS - 1))
        return float(self._known_loss[row, slice(None) if phase is None else slice(max(part - 1, 0), part + 2)].max())

    def wiring(self, log: DeviceReadings) -> Wiring:
        known = self._known.get(log.device)
        if known is None or known.inputs != log.inputs:
            rows = np.array([self.row_of(log.device, name) for name in log.inputs])
            stated = self.plant.devices.get(log.device)
            wired, unused = (
                np.array([name in getattr(stated, key, ()) for name in log.inputs]) for key in ("wired", "unused")
            )
            known = self._known[log.device] = _Known(log.inputs, Wiring(rows, wired | self._wired[rows], unused))
        return known.wiring

    def scale(self, log: DeviceReadings) -> float:
        """How much of a device's own unit stands for one ampere of a string."""
        row = self.device_row.get(log.device)
        if row is not None and self.devices.unit[row] == UNITS.index(log.unit) and self.devices.scale[row] > 0:
            return float(self.devices.scale[row])
        return USUAL_VOLTS if log.unit is Unit.WATTS else 1.0

    def sky(self, level: Floats, times: Times, devices: Ints) -> Sky:
        """The sky over each row of `level`, (row, block). `devices` are their rows in the history, or -1."""
        clear_sky = stats.nan_unless(self.devices.clear_sky[devices], devices[:, None] >= 0)
        return read_sky(level, times - self.light.clock_shift, clear_sky, self.day, self._days_since)
