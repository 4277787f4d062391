"""Months from a second simulator, which shares no physics with the product's own and has never trained a model.

Light and trackers come from pvlib. Everything else about a plant is drawn from its seed: the site and season, the
step, the sensors, the loading and the clouds.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd
from pvlib import clearsky, irradiance, solarposition, tracking
from scipy.signal import lfilter

from benchmarks.strings.months.month import SUNNY, Month
from pvsentry.model.alarms import Subject
from pvsentry.model.arrays import Floats, Ints
from pvsentry.model.readings import DeviceReadings, Readings, Unit, Weather
from pvsentry.simulation.plants.faults.episodes import EFFECTS
from pvsentry.simulation.plants.spec import Defect, TrueFault

DAYS, FIRST_FAULT_DAY, MINUTES = 30, 7, 1440
_OF_DEVICES = (Defect.WEAK_DEVICE, Defect.DERATING, Defect.WEAK_DEVICE, Defect.OUTAGE)
_OF_STRINGS = (Defect.STEP, Defect.STEP, Defect.STEP, Defect.OPEN, Defect.SHADOW, Defect.LOOSE_CONTACT, Defect.DIRT)
_OF_BOXES = (Defect.BLOWN_FUSES, Defect.BLOWN_FUSES, Defect.BLOWN_FUSES, Defect.OPEN)


@dataclass(frozen=True)
class Design:
    devices: int
    inputs: int
    strings: tuple[int, int] = (1, 1)
    """The fewest and the most on an input."""
    trackers: bool = False
    own_mppts: bool = False
    """Each input has its own voltage. Otherwise a device has one."""
    two_planes: bool = False
    unit: Unit = Unit.AMPERES


DESIGNS = {
    "string inverters": Design(14, 8, own_mppts=True),
    "east and west": Design(12, 6, own_mppts=True, two_planes=True),
    "string trackers": Design(12, 12, trackers=True),
    "boxes": Design(10, 16),
    "central": Design(8, 12, (12, 24)),
    "central trackers": Design(8, 10, (12, 24), trackers=True),
    "inverters' power": Design(24, 1, (6, 14), unit=Unit.WATTS),
    "small roof": Design(3, 2, own_mppts=True),
}


class _Sky:
    """Tables are (device, minute). Clouds reach the devices one after another."""

    def __init__(self, start: date, devices: int, rng: np.random.Generator) -> None:
        self.latitude = rng.choice([-1, 1, 1, 1]) * rng.uniform(15, 52)
        self.times = pd.date_range(start, periods=DAYS * MINUTES, freq="min")
        sun = solarposition.ephemeris(self.times.tz_localize("UTC"), self.latitude, rng.uniform(-20, 8))
        self.zenith, self.azimuth = sun["apparent_zenith"].to_numpy(), sun["azimuth"].to_numpy()
        clear = clearsky.simplified_solis((90 - self.zenith).clip(0), aod700=self._daily(rng.uniform(0.05, 0.25, DAYS)))
        fair = rng.uniform(0.35, 0.7)
        kind = self._daily(rng.choice(3, DAYS, p=[fair, 0.6 * (1 - fair), 0.4 * (1 - fair)]))
        cover, depth = self._daily(rng.uniform(-0.6, 1, DAYS)), self._daily(rng.uniform(0.12, 0.4, DAYS))
        field, slow = (_wandering(len(self.times) + 10, minutes, rng) for minutes in (rng.uniform(8, 30), 90))
        field = np.array([np.interp(np.arange(len(kind)) + lag, np.arange(len(field)), field)
                          for lag in rng.uniform(0, rng.choice([0.5, 2, 5]), devices)])  # fmt: skip
        shaded = np.select([kind == 0, kind == 1], [0, 1 / (1 + np.exp(-5 * (field - cover)))], 1)
        veiled = np.where(kind == 2, depth * np.exp(0.25 * slow[: len(kind)]), 0.33) * np.asarray(clear["ghi"])
        self.beam = np.asarray(clear["dni"]) * (1 - shaded) * (self.zenith < 89)
        self.diffuse = np.asarray(clear["dhi"]) * (1 - shaded) * np.where(kind == 1, 1.4, 1) + shaded * veiled
        self.air = 24 - abs(self.latitude) / 5 + 4 * slow[: len(kind)] + 8 * np.cos(np.radians(self.zenith))
        flat = (self.beam * np.cos(np.radians(self.zenith)).clip(0) + self.diffuse).mean(axis=0)
        self.clearness = _by_day(flat) / _by_day(np.asarray(clear["ghi"]))

    @staticmethod
    def _daily(values: np.ndarray) -> np.ndarray:
        return np.repeat(values, MINUTES)

    def on(self, device: int, tilt: Floats | float, facing: Floats | float) -> tuple[Floats, Floats]:
        """The beam and the rest of the light on a plane [W/m2]."""
        cosine = np.asarray(irradiance.aoi_projection(tilt, facing, self.zenith, self.azimuth)).clip(0)
        beam = self.beam[device] * cosine * (1 - 0.05 * (1 / cosine.clip(0.05) - 1))
        flat = self.beam[device] * np.cos(np.radians(self.zenith)).clip(0) + self.diffuse[device]
        return beam, irradiance.isotropic(tilt, self.diffuse[device]) + irradiance.get_ground_diffuse(tilt, flat)


def _wandering(count: int, minutes: float, rng: np.random.Generator) -> Floats:
    kept = np.exp(-1 / minutes)
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.normal(size=count))


def _by_day(values: Floats) -> Floats:
    return values.reshape(*values.shape[:-1], DAYS, -1).sum(axis=-1)


@dataclass(frozen=True)
class _Fault:
    number: int
    defect: Defect
    device: int
    inputs: Ints
    when: np.ndarray


def _draw_faults(design: Design, rng: np.random.Generator) -> Iterator[_Fault]:
    of_inputs = _OF_STRINGS if design.strings == (1, 1) else _OF_BOXES
    of_inputs += (Defect.SHORTED_MODULES,) * design.own_mppts
    of_inputs += (Defect.STALLED_TRACKER, Defect.STALLED_TRACKER, Defect.LATE_TRACKER) * design.trackers
    minute, number = np.arange(DAYS * MINUTES), 0
    for place, device in enumerate(rng.permutation(design.devices).tolist()):
        whole = place < design.devices // 4
        count = 1 if whole else min(design.inputs // 4, 2) + (design.inputs == 2 and place == 0)
        for first in 2 * rng.permutation(max(design.inputs // 2, 1))[:count]:
            defect = Defect(rng.choice(_OF_DEVICES if whole else of_inputs))
            start = (rng.integers(FIRST_FAULT_DAY, 22) + rng.choice([0, rng.uniform(8, 16)]) / 24) * MINUTES
            days = 1.3 if defect is Defect.OUTAGE else rng.choice([rng.integers(6, 12), DAYS, DAYS])
            row = 2 if EFFECTS[defect][0] == "tracker_fault" and design.strings == (1, 1) else 1
            inputs, number = np.arange(design.inputs) if whole else first + np.arange(row), number + 1
            yield _Fault(number, defect, device, inputs, (minute >= start) & (minute < start + days * MINUTES))


class _Plant:
    def __init__(self, design: Design, seed: int) -> None:
        self.design, self.rng = design, (rng := np.random.default_rng(seed))
        self.start = date(2025, 1, 1) + timedelta(int(rng.integers(335)))
        self.sky = sky = _Sky(self.start, design.devices, rng)
        self.step, self.averaged = int(rng.choice([5, 5, 10, 15])), rng.random() < 0.5
        self.amps, self.volts = rng.uniform(8.5, 17.5), rng.uniform(550, 1100)
        self.spread, self.noise = rng.uniform(0.008, 0.025), rng.uniform(0.002, 0.015)
        self.offset, self.resolution = rng.choice([0, 0.02, 0.06]), rng.choice([0.01, 0.01, 0.1])
        self.loading, self.has_station = rng.uniform(1, 1.35), rng.random() < 0.5
        self.tilt, self.facing = rng.uniform(10, 32), 180 * (sky.latitude > 0) + rng.normal(0, 10)
        turned = tracking.singleaxis(
            sky.zenith, sky.azimuth, max_angle=rng.choice([45, 55, 60]), gcr=rng.uniform(0.28, 0.45)
        )
        self.rotation = np.nan_to_num(np.asarray(turned["tracker_theta"]))
        self.faults = list(_draw_faults(design, rng))

    def on_tracker(self, device: int, rotation: Floats) -> tuple[Floats, Floats]:
        return self.sky.on(device, np.abs(rotation), np.where(rotation < 0, 90, 270))

    def light(self, device: int) -> tuple[Floats, Floats]:
        """Beam and diffuse light on each input, (input, minute)."""
        design, rng = self.design, self.rng
        if design.trackers:
            planes = [self.on_tracker(device, self.rotation + rng.normal(0, 1.5)) for _ in range(2)]
        else:
            turned = (-80, 80) if design.two_planes else rng.normal(0, 2, 2)
            planes = [self.sky.on(device, self.tilt + rng.normal(0, 0.7), self.facing + it) for it in turned]
        beam, diffuse = np.array(planes)[np.arange(design.inputs) * 2 // design.inputs].swapaxes(0, 1)
        # Back rows stand in the shade of those before them while the sun is low.
        return beam * (90 - self.sky.zenith > rng.uniform(0, 9, (design.inputs, 1))), diffuse

    def kept(self, fault: _Fault, beam: Floats, diffuse: Floats, strings: int) -> Floats | float:
        """The share of its current that a fault leaves, at each minute."""
        rng, light, hour = self.rng, (beam + diffuse).clip(1e-3), np.arange(len(beam)) % MINUTES / 60
        match fault.defect:
            case Defect.STEP:
                return 1 - rng.choice([0.031, 0.04, 0.05, 0.08, 0.15])
            case Defect.WEAK_DEVICE:
                return 1 - rng.choice([0.052, 0.06, 0.08, 0.15])
            case Defect.BLOWN_FUSES:
                return 1 - rng.choice([1, 1, 2, 3]) / strings
            case Defect.OPEN | Defect.OUTAGE:
                return 0
            case Defect.DIRT:
                return 1 - (np.cumsum(fault.when) / MINUTES * rng.uniform(0.004, 0.015)).clip(max=0.25)
            case Defect.SHADOW:
                inside = (rng.uniform(0.8, 1.6) - np.abs(hour - rng.uniform(9.5, 15.5))) * 4
                return 1 - inside.clip(0, 1) * rng.uniform(0.4, 1) * beam / light
            case Defect.LOOSE_CONTACT:
                return np.repeat(rng.random(len(hour) // self.step) > rng.uniform(0.06, 0.2), self.step)
            case Defect.STALLED_TRACKER:
                return sum(self.on_tracker(fault.device, np.full(len(hour), rng.uniform(-50, 50)))) / light
            case Defect.LATE_TRACKER:
                return sum(self.on_tracker(fault.device, np.roll(self.rotation, rng.integers(90, 180)))) / light
        return 1

    def device(self, device: int) -> tuple[DeviceReadings, list[TrueFault]]:
        design, rng, name = self.design, self.rng, f"INV{device + 1:02}"
        beam, diffuse = self.light(device)
        light, strings = beam + diffuse, rng.integers(design.strings[0], design.strings[1] + 1, design.inputs)
        warmth = self.sky.air + light / rng.uniform(30, 36) - 25
        current = light / 1000 * self.amps * (strings * rng.normal(1, self.spread, design.inputs))[:, None]
        length = rng.choice([1, 1, 0.9, 0.8], (design.inputs, 1)) if design.own_mppts else 1
        volts = self.volts * length * (1 - 0.0035 * warmth) * (1 + 0.035 * np.log(light.clip(5) / 1000))
        volts = volts if design.own_mppts else volts.mean(axis=0, keepdims=True)
        well, limit = current * volts, np.full(len(light[0]), strings.sum() * self.amps * self.volts / self.loading)
        faults = [fault for fault in self.faults if fault.device == device]
        for fault in faults:
            first = fault.inputs[0]
            kept = self.kept(fault, beam[first], diffuse[first], strings[first])
            current[fault.inputs] *= np.where(fault.when, kept, 1)
            if fault.defect is Defect.SHORTED_MODULES:
                volts[first] *= 1 - fault.when * rng.uniform(0.035, 0.15)
            elif fault.defect is Defect.DERATING:
                top = min(limit[0], np.quantile(well.sum(axis=0), 0.99))
                limit = np.where(fault.when, rng.uniform(0.5, 0.75) * top, limit)
        power = current * volts
        passed = np.minimum(limit / power.sum(axis=0).clip(1), 1)
        raised = 1 + 0.16 * np.sqrt(1 - passed)
        truth = [
            entry
            for fault in faults
            for entry in self._truth(fault, name, well, power * (passed if fault.defect is Defect.DERATING else 1))
        ]
        return self._logged(name, current * passed / raised, volts * raised * (light.max(axis=0) > 2), strings), truth

    def _truth(self, fault: _Fault, name: str, well: Floats, power: Floats) -> Iterator[TrueFault]:
        lost = 1 - _by_day(power[fault.inputs].sum(axis=0)) / _by_day(well[fault.inputs].sum(axis=0))
        inputs = [None] if fault.defect in _OF_DEVICES else [str(it + 1) for it in fault.inputs]
        for day in np.flatnonzero(_by_day(fault.when)).tolist():
            for each in inputs:
                stated = (self.start + timedelta(day), name, each, EFFECTS[fault.defect][0], float(lost[day]))
                yield TrueFault(*stated, number=fault.number, defect=fault.defect)

    def sampled(self, values: Floats) -> Floats:
        """(time, row) at the logger's step."""
        steps = values.reshape(*values.shape[:-1], -1, self.step)
        return (steps.mean(axis=-1) if self.averaged else steps[..., 0]).T

    def _logged(self, name: str, current: Floats, volts: Floats, strings: Ints) -> DeviceReadings:
        rng, unit, true, volts = self.rng, self.design.unit, self.sampled(current), self.sampled(volts)
        drift = np.repeat(np.cumsum(rng.normal(0, 0.0006, (DAYS, len(strings))), axis=0), len(true) // DAYS, axis=0)
        shown = true * (1 + drift + rng.normal(0, self.noise, true.shape))
        shown += (rng.normal(0, self.offset, len(strings)) + rng.normal(0, 0.01, true.shape)) * strings * (true > 0)
        shown = np.round(shown.clip(0) / self.resolution) * self.resolution
        volts = (volts * rng.normal(1, 0.003, volts.shape)).round(1).astype(np.float32)
        shown[rng.random(len(shown)) < 0.01] = np.nan
        inputs = tuple(str(it + 1) for it in range(len(strings)))
        if unit is Unit.WATTS:
            return DeviceReadings(name, inputs, self.times, (shown * volts).astype(np.float32), None, unit)
        return DeviceReadings(name, inputs, self.times, shown.astype(np.float32), volts)

    @property
    def times(self) -> np.ndarray:
        return self.sky.times[:: self.step].to_numpy().astype("datetime64[s]")

    def weather(self) -> Weather | None:
        if not self.has_station:
            return None
        plane = self.on_tracker(0, self.rotation) if self.design.trackers else self.sky.on(0, self.tilt, self.facing)
        light = sum(plane) * self.rng.normal(1.02, 0.01, len(self.rotation))
        shown = (self.sampled(it).astype(np.float32) for it in (light, self.sky.air + light / 33))
        return Weather(self.times, *shown)


def second_month(design: str, seed: int) -> Month:
    """Thirty days of one of DESIGNS, of which the first week is healthy."""
    plant = _Plant(DESIGNS[design], seed)
    logs, faults = zip(*(plant.device(it) for it in range(plant.design.devices)), strict=True)
    days = tuple(plant.start + timedelta(day) for day in range(DAYS))
    return Month(
        design,
        f"{design}/{seed}",
        Readings(logs, plant.weather()),
        days,
        sunny=frozenset(day for day, clearness in zip(days, plant.sky.clearness, strict=True) if clearness >= SUNNY),
        wired=frozenset(Subject(log.device, name) for log in logs for name in log.inputs),
        faults=tuple(entry for entries in faults for entry in entries),
        combiners=plant.design.strings != (1, 1),
    )
