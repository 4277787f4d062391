"""Devices that report, but give nothing, while there is light. A box that fails as a whole has no local outlier."""

from dataclasses import dataclass

import numpy as np

from pvsentry.detectors.history import LightHistory
from pvsentry.detectors.numerics import statistics as stats
from pvsentry.detectors.quality.cleaning import CleanDay
from pvsentry.detectors.quality.wiring import PHANTOM_CEILING
from pvsentry.model.arrays import Floats, Mask

# A typical string's current at 1,000 W/m2 [A], for a plant that has never been seen to produce.
USUAL_AMPS_PER_SUN = 9.0
# An inverter may need this much light [W/m2] to start.
STARTING_IRRADIANCE = 100.0
# A string's current rises by up to this much [A] in the first hour of a day.
DAWN_AMPS_AN_HOUR = 3.0
# Up to this many devices, each is compared with the others alone; beyond, its own part in the plant's level is nil.
FEW_DEVICES = 8


@dataclass(frozen=True)
class Stop:
    """Arrays are (time,), and currents are those of the device's mean input."""

    when: Mask
    measured: Floats
    expected: Floats


def find_stops(day: CleanDay, past: LightHistory) -> dict[int, Stop]:
    """Every stop, however brief, by device: even one too short for a finding must not count against the strings."""
    grid = day.grid
    sun = np.where(day.light > 0, day.light, _light_while_dark(day, past))
    lit = sun >= PHANTOM_CEILING
    awake, stops = stats.mean(stats.nan_unless(np.sign(day.level), np.isfinite(day.level)).T), {}
    for device in np.flatnonzero((lit & (day.level <= 0.15 * sun + 0.3)).any(axis=1)).tolist():
        own = stats.mean(grid.current[grid.devices.members(device)].T)
        own = np.where(np.isnan(own), day.level[device], own)
        stopped = lit & (own <= 0.06 + 0.01 * sun)
        if not stopped.any():
            continue
        # Stopping and restarting leave a low reading on either side, and parallel strings trade a little current.
        when = np.zeros_like(stopped)
        for start, end in stats.spans(stats.held_over_gaps(own <= 0.12 * sun + 0.06, np.isfinite(own))):
            if stopped[start:end].any() and not _is_night(own, start, end, awake, grid.step):
                when[max(start - 1, 0) : end + 1] = True
        if not when.any():
            continue
        if grid.devices.count <= FEW_DEVICES:
            others = np.delete(day.level, device, axis=0)
            others = stats.median(stats.nan_unless(others, others > 0).T)
            guide = np.where(np.isfinite(others), others, sun)
        else:
            guide = sun
        # Two planes peak at different hours, but neither passes the best that any has given.
        ceiling = max(past.peak, stats.largest(own), stats.largest(guide))
        expected = np.minimum(guide * _usual_ratio(own, guide, when, grid.steps(60)), ceiling)
        stops[device] = Stop(when, own, np.where(when, expected, own))
    return stops


def _is_night(own: Floats, start: int, end: int, awake: Floats, step: float) -> bool:
    """It faded out with most of the plant, and a few devices with late clocks or frozen links make it seem day."""
    inner = own[:start][::-1] if end == len(own) else own[end:] if start == 0 else own[:0]
    faint = PHANTOM_CEILING + DAWN_AMPS_AN_HOUR * np.arange(1, len(inner[:2]) + 1) * step / 3600
    return bool(stats.largest(inner[:2] - faint) < 0 and stats.median(awake[start:end]) < 1 / 3)


def _usual_ratio(own: Floats, guide: Floats, stopped: Mask, hour: int) -> Floats:
    """A device against the guide in the hours around a stop: the two may face different ways."""
    running = stats.nan_unless(
        stats.ratio(own, guide), ~stopped & (guide >= max(PHANTOM_CEILING, 0.25 * stats.largest(guide)))
    )
    hourly = stats.median(stats.blocks(running, hour))
    known = np.flatnonzero(np.isfinite(hourly))
    if not len(known):
        return np.ones_like(own)
    return np.interp(np.arange(len(own)), (known + 0.5) * hour, hourly[known].clip(0.5, 4)).astype(np.float32)


def _light_while_dark(day: CleanDay, past: LightHistory) -> Floats:
    """What a string should have given at the times when the whole plant gave nothing."""
    grid, light = day.grid, day.light
    producing = light >= PHANTOM_CEILING
    by_station = stats.median(stats.nan_unless(stats.ratio(light, grid.irradiance / 1000), producing))
    amps_per_sun = by_station if np.isfinite(by_station) else past.amps_per_sun or USUAL_AMPS_PER_SUN
    from_station = np.where(grid.irradiance > STARTING_IRRADIANCE, grid.irradiance / 1000 * amps_per_sun, 0)

    arc = np.sin(np.pi * day.daylight.phase(grid.times).clip(0, 1))
    height = stats.median(stats.nan_unless(stats.ratio(light, arc), producing)) if producing.any() else 0.5 * past.peak
    # Without a station, only an abrupt edge or a wholly dead day tells an outage from a very dark sky.
    abrupt = np.zeros(len(light), bool)
    for start, end in stats.spans(~(light > 0)):
        beside = np.r_[light[max(start - 1, 0) : start], light[end : end + 1]]
        abrupt[start:end] = not len(beside) or beside.max() > 1.5 * PHANTOM_CEILING
    return np.where(np.isfinite(grid.irradiance), from_station, height * arc * abrupt).astype(np.float32)
