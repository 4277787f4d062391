"""What each input should have given at each time: filter, downsample, group, cluster."""

from dataclasses import dataclass

import numpy as np

from pvsentry.detectors.anomaly.lcad import find_normal
from pvsentry.detectors.anomaly.median_filter import median_filter
from pvsentry.detectors.history import PlantHistory
from pvsentry.detectors.numerics import shapes
from pvsentry.detectors.numerics import statistics as stats
from pvsentry.detectors.numerics.levels import GroupIndex, downsample, supported_level
from pvsentry.detectors.peers.devices import DeviceComparison, compare_across
from pvsentry.detectors.peers.groups import combine, split_by_shape
from pvsentry.detectors.peers.sizes import sizes_by_design, strings_per_input
from pvsentry.detectors.quality.blocks import Blocks
from pvsentry.detectors.quality.cleaning import CleanDay
from pvsentry.detectors.quality.sensors import offsets
from pvsentry.detectors.quality.wiring import ZERO
from pvsentry.model.arrays import Floats, Ints, Mask
from pvsentry.model.plant import Plant
from pvsentry.model.readings import Unit

# A day shows which way strings face if both its halves reach this share of a sunny half-day's charge.
SUNNY_ENOUGH = 0.7
# A current below this share of the device's level is left out of the clustering: a dead string sets no norm.
DEAD = 0.08


@dataclass(frozen=True)
class PeerComparison:
    """Tables are (input, block), in amperes for an input of size 1."""

    measured: Floats
    """NaN where nothing was measured, and while the device was stopped."""
    complete: Floats
    """The same with the gaps filled."""
    expected: Floats
    """The normal cluster's centre; NaN for an input without a peer in its device."""
    outside: Mask
    size: Floats
    """What each input's current was divided by."""
    strings: Floats
    """How many it has in parallel; NaN where that cannot be told."""
    sized: Mask
    """Its size is taken as by design, so only the shape of its day is compared."""
    offset: Floats
    """By how much each input's sensor reads low [A]. The tables are corrected for it."""
    groups: GroupIndex
    sizes: Ints
    """Live inputs in each group."""
    normal: Floats
    """(group, block)"""
    across: DeviceComparison
    facing: Ints
    """Each input's group within its device, by the place of its first input, which holds from day to day."""
    sunny: bool
    """The day had sun enough, morning and afternoon, to show which way strings face."""
    half_day_charge: float


def compare_with_peers(day: CleanDay, blocks: Blocks, plant: Plant, past: PlantHistory) -> PeerComparison:
    """Sort the inputs into peer groups by shape, bring them to one size, and find each group's normal cluster."""
    devices, hours = day.grid.devices, blocks.hours
    level, measured, complete = blocks.level[devices.of], blocks.measured, blocks.complete
    alive = complete > np.maximum(DEAD * level, ZERO / 2)

    # Filtering each input's ratio to its device, not its current, keeps gaps and clouds from shifting the median.
    window = max(1, round(plant.detection.window_minutes / 60 / hours))
    filtered = median_filter(stats.ratio(complete, level), window=window) * level

    half_hour = max(1, round(shapes.SHAPE_MINUTES / 60 / hours))
    curves = downsample(stats.nan_unless(complete, alive), half_hour, level[devices.starts[:-1]], devices)
    charge = _half_day_charge(day)
    sunny = day.daylight.whole and charge >= SUNNY_ENOUGH * past.plant.half_day_charge
    labels, stated_strings = _stated(day, plant)
    design = _design_sizes(day, blocks, curves, stated_strings, past)
    curves = curves / np.nan_to_num(design, nan=1)[:, None]
    start = combine(combine(devices, labels), np.where(sunny | (labels > 0), 0, past.facing))
    groups = combine(start, split_by_shape(curves, start, labels > 0))
    known = np.where(np.isfinite(design), 1, np.where(np.isfinite(stated_strings), stated_strings, past.strings))
    strings = np.where(np.isfinite(stated_strings), stated_strings, strings_per_input(curves, groups, known))
    size = np.where(np.isfinite(design), design, np.nan_to_num(strings, nan=1))
    sized = np.isfinite(design) & np.isnan(stated_strings)
    strings = stats.nan_unless(strings, ~sized)

    per_string = 1 / size[:, None]
    producing = stats.nan_unless(complete * per_string, alive)
    morning = blocks.phase < 0.5
    offset = offsets(producing, supported_level(producing, groups)[groups.of], morning)
    correction = offset[:, None] * alive
    measured, complete, filtered = (table * per_string + correction for table in (measured, complete, filtered))
    normal = find_normal(stats.nan_unless(filtered, alive), complete, groups, day.resolution)
    sizes = groups.sum(day.wiring.live & stats.has_data(measured)).astype(int)
    first = groups.first
    was_apart = (groups.sum(past.apart) > sizes / 2) & (not sunny)
    across = compare_across(normal.current, half_hour, devices.of[first], labels[first], was_apart)
    expected = stats.nan_unless(normal.current, sizes[:, None] > 1)[groups.of]
    outside = normal.outside | (~alive & (complete < expected))
    facing = first[groups.of] - devices.starts[devices.of]
    return PeerComparison(
        measured, complete, expected, outside, size, strings, sized, offset,
        groups, sizes, normal.current, across, facing, sunny, charge,
    )  # fmt: skip


def _design_sizes(day: CleanDay, blocks: Blocks, curves: Floats, stated: Floats, past: PlantHistory) -> Floats:
    """For inputs that are far larger than a string, or log no current: their size by design or by the plant file."""
    grid, devices = day.grid, day.grid.devices
    reach = np.fmax(stats.largest(blocks.level), stats.largest(past.devices.clear_sky[:-1].astype(np.float32)))
    in_amperes = np.array([unit is Unit.AMPERES for unit in grid.units], bool)
    amperes = np.where(in_amperes, stats.zero_for_nan(reach) * grid.scale, np.nan)[devices.of]
    counted = np.isfinite(stated) & ((grid.scale != 1) | ~in_amperes)[devices.of]
    by_count = stats.nan_unless(stated / stats.median(stated[counted]), counted)
    lone = (devices.sum(day.wiring.live) == 1)[devices.of]
    design = sizes_by_design(curves / np.nan_to_num(by_count, nan=1)[:, None], devices, amperes, lone, past.sized)
    return np.where(np.isfinite(stated), by_count, design)


def _half_day_charge(day: CleanDay) -> float:
    """A typical input's charge [Ah] in the dimmer half of the day."""
    morning = day.daylight.phase(day.grid.times) < 0.5
    return float(min(stats.total(day.light[half]) for half in (morning, ~morning))) * day.grid.step / 3600


def _stated(day: CleanDay, plant: Plant) -> tuple[Ints, Floats]:
    """From the plant file: a number above 0 for each input's peer group, and its strings or NaN."""
    labels, strings = np.zeros(len(day.grid.keys), int), np.full(len(day.grid.keys), np.nan, np.float32)
    numbers: dict[str | None, int] = {None: 0}
    for row, key in enumerate(day.grid.keys if plant.devices else ()):
        if key[0] in plant.devices:
            stated = plant.wiring(*key)
            labels[row] = numbers.setdefault(stated.peer_group, len(numbers))
            strings[row] = stated.strings or np.nan
    return labels, strings
