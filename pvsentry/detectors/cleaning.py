"""From a day's raw grid to the measurements that can be trusted, in daylight, on the inputs that carry a string."""

from dataclasses import dataclass

import numpy as np

from pvsentry.detectors import statistics as stats
from pvsentry.detectors.daylight import Daylight, find_daylight
from pvsentry.detectors.frozen import repeats, stuck_while_peers_move
from pvsentry.detectors.grid import Grid
from pvsentry.detectors.levels import supported_level
from pvsentry.detectors.median_filter import median_filter
from pvsentry.detectors.memory import Memory
from pvsentry.detectors.quality import drop_spikes
from pvsentry.detectors.wiring import PHANTOM_CEILING, ZERO, Wiring, infer_wiring
from pvsentry.model.arrays import Floats, Mask
from pvsentry.model.plant import Plant

# A device none of whose values change for this long has lost its link, and repeats the last ones.
FROZEN_LINK_MINUTES = 15


@dataclass(frozen=True)
class Frozen:
    when: Mask
    shown: Floats
    """The whole day's values, with the frozen ones still in."""


@dataclass(frozen=True)
class CleanDay:
    grid: Grid
    """Cut to the daylight. Currents are NaN on unused inputs and wherever a value is no measurement."""
    wiring: Wiring
    daylight: Daylight
    level: Floats
    """(device, time): what a healthy input of the device gives; 0 when none gives anything, NaN without data."""
    light: Floats
    """(time,): the same for the plant."""
    reported: Mask
    """(device, time): the device sent a current, if only from an unused input."""
    resolution: float
    """The sensors' step [A]."""
    stuck: dict[int, Frozen]
    """By input."""
    frozen_links: dict[int, Frozen]
    """By device, with the mean of its inputs."""


def clean(grid: Grid, plant: Plant, past: Memory) -> CleanDay:
    """Takes over the arrays of `grid`."""
    current, devices = grid.current, grid.devices
    sustained = median_filter(current, window=max(grid.steps(15), 3), stride=grid.steps(15))
    peak = stats.largest(sustained)
    typical_peak = float(np.nan_to_num(stats.median(stats.only(peak, peak > PHANTOM_CEILING))))
    grid.invalid[:] += devices.sum(drop_spikes(current, peak, typical_peak)).astype(int)
    wiring = infer_wiring(grid, sustained, plant, past)
    reported = np.logical_or.reduceat(np.isfinite(current), devices.starts[:-1]) if devices.count else current > 0
    current[~wiring.live] = np.nan
    for row in np.flatnonzero(wiring.new):
        current[row, : np.argmax(current[row] > PHANTOM_CEILING)] = np.nan

    level = _device_levels(grid, reported)
    repeating = repeats(current, grid.steps(FROZEN_LINK_MINUTES))
    links = _drop_frozen_links(grid, wiring.live, repeating, level, reported)
    light = _plant_level(level)
    stuck = _drop_stuck(grid, wiring.live, repeating, level, light)

    daylight = find_daylight(grid.times, light, grid.irradiance, past.plant) or Daylight(0, -1, False)
    span = slice(*np.searchsorted(grid.times.view(np.int64), [daylight.dawn, daylight.dusk + 1]))

    def in_daylight(frozen: dict[int, Frozen]) -> dict[int, Frozen]:
        return {key: Frozen(it.when[span], it.shown[span]) for key, it in frozen.items() if it.when[span].any()}

    day = grid.during(span)
    level, light, reported = level[:, span], light[span], reported[:, span]
    return CleanDay(day, wiring, daylight, level, light, reported, _step(day), in_daylight(stuck), in_daylight(links))


def _device_levels(grid: Grid, reported: Mask) -> Floats:
    level = supported_level(stats.only(grid.current, grid.current > ZERO), grid.devices)
    # A device whose only readings come from unused inputs has said nothing about its strings.
    measured = np.logical_or.reduceat(np.isfinite(grid.current), grid.devices.starts[:-1]) if len(level) else reported
    never_live = ~measured.any(axis=1, keepdims=True)
    level[np.isnan(level) & (measured | (reported & never_live))] = 0
    return level


def _plant_level(level: Floats) -> Floats:
    producing = stats.median(stats.only(level, level > 0).T)
    # One device that shows a current through the night does not make it day.
    awake = (level > 0).sum(axis=0) > 0.02 * np.isfinite(level).sum(axis=0)
    return np.where(awake, producing, stats.only(np.zeros_like(producing), np.isfinite(level).any(axis=0)))


def _drop_frozen_links(grid: Grid, live: Mask, repeating: Mask, level: Floats, reported: Mask) -> dict[int, Frozen]:
    """Blank the times at which all inputs of a device repeat; return those devices whose light moved meanwhile."""
    devices, frozen = grid.devices, {}
    for device in np.unique(devices.of[repeating.any(axis=1)]).tolist():
        rows = devices.members(device)
        rows = rows[live[rows]]
        still = ~((grid.current[rows] > 2 * ZERO) & ~repeating[rows]).any(axis=0) & repeating[rows].any(axis=0)
        still &= (level[device] > PHANTOM_CEILING) & (np.count_nonzero(repeating[rows], axis=0) > 1)
        when = np.zeros_like(still)
        for start, end in stats.spans(still):
            if (end - start) * grid.step >= max(FROZEN_LINK_MINUTES * 60, 4 * grid.own_step[device]):
                when[start + 1 : end] = True
        if when.any():
            frozen[device] = Frozen(when, level[device].copy())
            grid.current[rows[:, None], when] = level[device, when] = np.nan
            repeating[rows[:, None], when] = reported[device, when] = False
    light = _plant_level(level) if frozen else level[:0]
    moved = {key: stuck_while_peers_move(it.shown, it.when, light, grid.steps(60)) for key, it in frozen.items()}
    return {device: Frozen(when, frozen[device].shown) for device, when in moved.items() if when.any()}


def _drop_stuck(grid: Grid, live: Mask, repeating: Mask, level: Floats, light: Floats) -> dict[int, Frozen]:
    stuck, hour = {}, grid.steps(60)
    for row in np.flatnonzero(repeating.sum(axis=1) >= hour).tolist():
        device = grid.devices.of[row]
        others = np.setdiff1d(grid.devices.members(device), row)
        others = others[live[others]]
        peers = stats.median(grid.current[others].T) if len(others) else light
        own = grid.current[row]
        when = stuck_while_peers_move(own, repeating[row], peers, hour)
        # A dead string behind a sensor with an offset also shows one value, but a tiny one.
        when &= ~(own < min(PHANTOM_CEILING, 0.1 * stats.largest(peers)))
        if when.any():
            stuck[row] = Frozen(when, own.copy())
            own[when] = np.nan
            level[device, when] = peers[when] if len(others) < 3 else level[device, when]
    return stuck


def _step(grid: Grid) -> float:
    """The smallest difference that the sensors show, judged from a sample of the inputs."""
    sample = grid.current[:: max(1, len(grid.current) // 64)]
    differences = np.diff(np.unique(sample[np.isfinite(sample)].round(3)))
    return float(min(np.median(differences), 0.5)) if len(differences) > 8 else 0.1
