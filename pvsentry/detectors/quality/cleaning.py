"""From a day's raw grid to the measurements that can be trusted, in daylight, on the inputs that carry a string."""

from dataclasses import dataclass

import numpy as np

from pvsentry.detectors.anomaly.median_filter import median_filter
from pvsentry.detectors.history import PlantHistory
from pvsentry.detectors.numerics import statistics as stats
from pvsentry.detectors.numerics.levels import GroupIndex, supported_level
from pvsentry.detectors.quality.daylight import Daylight, find_daylight
from pvsentry.detectors.quality.frozen import MIN_REPEATS, repeats, stuck_while_peers_move
from pvsentry.detectors.quality.grid import Grid
from pvsentry.detectors.quality.invalid import drop_spikes
from pvsentry.detectors.quality.sensors import resolution
from pvsentry.detectors.quality.wiring import PHANTOM_CEILING, ZERO, Wiring, infer_wiring
from pvsentry.model.arrays import Floats, Mask
from pvsentry.model.plant import Plant
from pvsentry.model.results.findings import Kind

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


def clean(grid: Grid, plant: Plant, past: PlantHistory) -> CleanDay:
    """Takes over the arrays of `grid`."""
    current, devices = grid.current, grid.devices
    # Five readings of a quarter of an hour are enough to outvote a spike.
    every = max(1, grid.steps(15) // 5)
    sustained = median_filter(
        current[:, ::every], window=max(grid.steps(15) // every, 3), stride=grid.steps(15) // every
    )
    peak = stats.largest(sustained)
    typical_peak = float(stats.zero_for_nan(stats.median(stats.nan_unless(peak, peak > PHANTOM_CEILING))))
    grid.invalid[:] += devices.sum(drop_spikes(current, peak, typical_peak)).astype(int)
    wiring = infer_wiring(grid, sustained, plant, past)
    reported = devices.any(np.isfinite(current))
    current[~wiring.live] = np.nan
    for row in np.flatnonzero(wiring.new):
        current[row, : np.argmax(current[row] > PHANTOM_CEILING)] = np.nan

    repeating = repeats(current, grid.steps(FROZEN_LINK_MINUTES))
    _drop_stuck_since_night(current, repeating, grid.steps(60))
    level = _device_levels(current, devices, reported)
    # Rows of a slower device repeat on the grid, which says nothing about its sensors.
    slow = grid.own_step[devices.of] > 1.3 * grid.step
    if slow.any():
        repeating[slow] &= repeats(current[slow], round(MIN_REPEATS * grid.own_step.max() / grid.step))
    step = resolution(current, np.flatnonzero(wiring.live & ~slow))
    links = _drop_frozen_links(grid, wiring.live, repeating, level, reported, step)
    stuck = _drop_stuck(grid, wiring.live, repeating, _plant_level(level), step, past)
    for device in np.unique(devices.of[list(stuck)]):
        own = current[devices.members(device)]
        level[device] = _device_levels(own, GroupIndex(np.zeros(len(own), int), 1), reported[[device]] & False)[0]
    light = _plant_level(_without_lone_inputs(level, current, devices))

    daylight = find_daylight(grid.times, light, grid.irradiance, past.plant) or Daylight(
        0, -1, False, past.plant.clock_shift
    )
    span = slice(*np.searchsorted(grid.times.view(np.int64), [daylight.dawn, daylight.dusk + 1]))

    def in_daylight(frozen: dict[int, Frozen]) -> dict[int, Frozen]:
        cut = {key: Frozen(it.when[span], it.shown[span]) for key, it in frozen.items()}
        return {key: it for key, it in cut.items() if stats.has_data(it.shown[it.when])}

    day = grid.during(span)
    level, light, reported = level[:, span], light[span], reported[:, span]
    return CleanDay(day, wiring, daylight, level, light, reported, step, in_daylight(stuck), in_daylight(links))


def _device_levels(current: Floats, devices: GroupIndex, reported: Mask) -> Floats:
    level = supported_level(stats.nan_unless(current, current > ZERO), devices)
    # A device whose only readings come from unused inputs has said nothing about its strings.
    measured = devices.any(np.isfinite(current))
    never_live = ~measured.any(axis=1, keepdims=True)
    level[np.isnan(level) & (measured | (reported & never_live))] = 0
    return level


def _drop_stuck_since_night(current: Floats, repeating: Mask, hour: int) -> None:
    """Blank what has shown one value since the plant was dark, while that is too short a time to call it stuck."""
    for row in np.flatnonzero(stats.ever(repeating)).tolist():
        seen = np.flatnonzero(np.isfinite(current[row]))
        if repeating[row, seen].all() and seen[-1] - seen[0] < 2 * hour and current[row, seen[0]] > PHANTOM_CEILING:
            first = current[:, seen[0] : seen[0] + MIN_REPEATS]
            if stats.median(stats.largest(first)) <= 2 * ZERO:
                current[row], repeating[row] = np.nan, False


def _without_lone_inputs(level: Floats, current: Floats, devices: GroupIndex) -> Floats:
    """A sensor that is stuck, and not yet known to be, is all that its device shows before dawn."""
    dark = np.flatnonzero((level == 0).sum(axis=0) > np.maximum(2, (level > 0).sum(axis=0)))
    if not len(dark):
        return level
    shown, level = current[:, dark], level.copy()
    lone = 3 * devices.sum(shown > ZERO) <= devices.sum(np.isfinite(shown))
    level[:, dark] *= ~(lone & (level[:, dark] > PHANTOM_CEILING))
    return level


def _plant_level(level: Floats) -> Floats:
    producing = stats.median(stats.nan_unless(level, level > 0).T)
    # One device that shows a current through the night does not make it day.
    awake = (level > 0).sum(axis=0) > 0.02 * np.isfinite(level).sum(axis=0)
    return np.where(awake, producing, stats.nan_unless(np.zeros_like(producing), stats.has_data(level.T)))


def _drop_frozen_links(
    grid: Grid, live: Mask, repeating: Mask, level: Floats, reported: Mask, step: float
) -> dict[int, Frozen]:
    """Blank the times at which all values of a device repeat; return those devices whose light moved meanwhile."""
    devices, frozen = grid.devices, {}
    light = _plant_level(level) if repeating.any() else level[:0]
    for device in np.unique(devices.of[stats.ever(repeating)]).tolist():
        rows = devices.members(device)
        rows = rows[live[rows]]
        still = ~((grid.current[rows] > 2 * ZERO) & ~repeating[rows]).any(axis=0)
        # A stopped device may repeat a phantom current on some of its inputs, but not on nearly all of many.
        fewest = np.where(level[device] > PHANTOM_CEILING, 2, max(4, 0.75 * len(rows)))
        still &= np.count_nonzero(repeating[rows], axis=0) >= fewest
        if not still.any():
            continue
        shown = level[device].copy()
        moved = stuck_while_peers_move(shown, still, light, grid.steps(60), step) & (devices.count > 2)
        when = moved.copy()
        for start, end in stats.spans(still):
            long = (end - start) * grid.step >= max(FROZEN_LINK_MINUTES * 60, 4 * grid.own_step[device])
            # Coarse sensors repeat in steady light, but a live link still shows the voltage moving.
            if long and _voltage_frozen(grid, device, slice(start, end), unknown=step < 0.05):
                when[start + 1 : end] = True
        grid.current[rows[:, None], when] = level[device, when] = np.nan
        repeating[rows[:, None], when] = reported[device, when] = False
        if moved.any():
            frozen[device] = Frozen(moved, shown)
    return frozen


def _voltage_frozen(grid: Grid, device: int, span: slice, unknown: bool) -> bool:
    if grid.voltage is None:
        return unknown
    volts = grid.voltage[[device] if grid.shares_voltage.all() else grid.devices.members(device), span]
    return not (np.abs(np.diff(volts)) > 0).any() if np.isfinite(volts).any() else unknown


def _drop_stuck(
    grid: Grid, live: Mask, repeating: Mask, light: Floats, step: float, past: PlantHistory
) -> dict[int, Frozen]:
    stuck, hour, was_stuck = {}, grid.steps(60), past.was(Kind.STUCK_SENSOR)
    for row in np.flatnonzero(repeating.sum(axis=1) >= hour).tolist():
        device = grid.devices.of[row]
        others = np.setdiff1d(grid.devices.members(device), row)
        others = others[live[others]]
        peers = stats.median(grid.current[others].T) if len(others) else light
        own = grid.current[row]
        when = stuck_while_peers_move(own, repeating[row], peers, hour, step)
        # A dead string behind a sensor with an offset also shows one value, but a tiny one.
        when &= ~(own < min(PHANTOM_CEILING, 0.1 * stats.largest(peers)))
        # Under a dull sky its peers hardly move, but a sensor that shows one value all day has not come back.
        if was_stuck[row] and stats.smallest(own) == stats.largest(own) > ZERO:
            when = np.isfinite(own)
        if when.any():
            stuck[row] = Frozen(when, own.copy())
            own[when] = np.nan
    return stuck
