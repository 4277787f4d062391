"""A plant against its records, in two tiers: each input against its device, and each device against the plant.

The inputs of a device share its clouds and its limits, which makes the first tier the finer one. In the second, the
weather station is one more device, so that a plant of one string is watched too. Output and voltage each have both.
"""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np

from pvsentry.detectors.anomaly.budget import Budget
from pvsentry.detectors.anomaly.change import Change, advance, measure_change
from pvsentry.detectors.anomaly.gcad import auto_threshold
from pvsentry.detectors.baseline.comparison import Measured, RecordComparison, Tolerance, compare_with_record
from pvsentry.detectors.baseline.first_day import Steps, first_day_steps
from pvsentry.detectors.baseline.passing_clouds import in_step, sorted_by_clouds
from pvsentry.detectors.baseline.planes import WithinPlanes
from pvsentry.detectors.baseline.record import plane_of
from pvsentry.detectors.baseline.sky import Sky, read_sky
from pvsentry.detectors.baseline.tier import SETTLED_DAYS, Tier
from pvsentry.detectors.conditions.limits import PowerLimits
from pvsentry.detectors.history import PlantHistory, Record
from pvsentry.detectors.numerics import shapes
from pvsentry.detectors.numerics import statistics as stats
from pvsentry.detectors.numerics.levels import GroupIndex
from pvsentry.detectors.peers.groups import SAME_PLANE, combine
from pvsentry.detectors.quality.blocks import Blocks
from pvsentry.detectors.quality.cleaning import CleanDay
from pvsentry.model.arrays import Floats, Mask
from pvsentry.model.readings import Unit
from pvsentry.model.results.findings import Kind

INPUT_OUTPUT = Tolerance(block=0.006, day=0.003, unseen=(0.12, 0.03), offset=0.12)
DEVICE_OUTPUT = Tolerance(block=0.012, day=0.006, unseen=(0.2, 0.06), far_apart=True)
INPUT_VOLTAGE = Tolerance(block=0.004, day=0.003, unseen=(0.01, 0.012))
DEVICE_VOLTAGE = Tolerance(block=0.008, day=0.007, unseen=(0.02, 0.02))
# A device whose only peer is the weather station strays this many times as far, since that is another kind of sensor.
STATION_ALONE = 2.0
# Without a thermometer, the weather moves a voltage by this much from day to day.
WEATHER_ON_VOLTAGE = 0.035
# Dust settles unevenly across a plant, so a device's change counts from this share. That finds a step of 5 %.
LEAST_DEVICE_CHANGE = 0.04
# Power and voltage at the power point fall by this share a kelvin.
PER_KELVIN = 0.0036
# The voltage that stands for the thermometer. Its record's size takes up the difference from the plant's.
NOMINAL_VOLTS = 700
# A voltage is judged from this current [A], and this share of what the device's inputs give. Below, MPPTs wander.
WORKING_AMPS, WORKING_SHARE = 0.5, 0.5
# Without a record, a step in voltage counts from these shares. A device's voltage also moves when its limit does.
INPUT_STEP, DEVICE_STEP = 0.035, 0.1
# Two devices alone cannot tell which of them changed, so until their records have this many days, both start afresh.
PAIR_DAYS = 6
# Light that is neither sun nor cloud moves one plane against another by up to this share of a day.
HAZE = 0.25
# Among this many inputs or fewer, one may seem to fall only because the others rose.
FEW_INPUTS, FEW_DEVICES = 4, 3
# Unless it is a plain shadow, a loss is listed on its first day only if its LAI reaches this too.
MOST_OF_A_DAY = 0.5
# An input that loses this much more against its peers than it used to has fallen, however unsure its record.
FALLEN = 0.08


@dataclass(frozen=True)
class Tiers:
    inputs: Tier
    devices: Tier
    """Its last row is the weather station."""


@dataclass(frozen=True)
class OwnRecords:
    """A day against all records. Each part is worked out when it is first needed, which on a first day is hardly."""

    today: date
    day: CleanDay
    blocks: Blocks
    limits: PowerLimits
    past: PlantHistory
    budget: Budget
    window: int
    """That of the median filter, in blocks."""

    @property
    def any_known(self) -> bool:
        return bool(np.isfinite(self.past.output.size).any())

    def newly_low(self, against_peers: Floats) -> tuple[Mask, Mask]:
        """The inputs that have just fallen in output or in voltage, and those that could have.

        `against_peers` is each input's loss today. It counts too, since a winter's rare sun finds every record unsure.
        """
        settled = self.past.output.days >= SETTLED_DAYS
        if not settled.any():
            return self._fallen_in_voltage, self.day.wiring.live
        fallen = np.minimum(against_peers, against_peers - stats.median(self.past.loss.astype(np.float32))) >= FALLEN
        low = (self.output.inputs.listed | fallen) & ~self.past.output.run.confirmed & (self.past.open_days == 0)
        return (low & settled) | self._fallen_in_voltage, settled

    @property
    def _fallen_in_voltage(self) -> Mask:
        if self.voltage is None or self.voltage.inputs is self.voltage.devices:
            return np.zeros_like(self.day.wiring.live)
        return self.voltage.inputs.listed & ~self.past.voltage.run.confirmed

    @cached_property
    def sky(self) -> Sky:
        """A row for each device, and a last one for the plant."""
        level = stats.nan_unless(self.blocks.level, ~self.blocks.stopped)
        times = self.blocks.times - self.day.daylight.clock_shift
        since = self.today.toordinal() - int(self.past.days[-1])
        sky = read_sky(np.r_[level, self.blocks.light[None]], times, self.past.devices.clear_sky, self.today, since)
        # Among a few devices, one that is brighter than it has been moves the plant's level by only a part of that.
        sky.novel[-1] = sky.novel.max(axis=0) if len(level) <= FEW_DEVICES else sky.novel[-1]
        return sky

    @cached_property
    def _currents(self) -> Measured:
        blocks, grid = self.blocks, self.day.grid
        values = stats.nan_unless(blocks.measured, ~self.limits.input_held & ~self.limits.shed)
        # The like strings of one box or one central inverter all move to the same voltage, and stay each other's peers.
        held = (self.limits.held & ~grid.shares_voltage[:, None] & (blocks.voltage is not None))[grid.devices.of]
        return Measured(values, grid.devices, grid.devices.of, blocks.hours, self.window, self.day.resolution, held)

    @cached_property
    def planes(self) -> WithinPlanes | None:
        return WithinPlanes.of(self._currents, self.past, self.sky, INPUT_OUTPUT, self.budget)

    @cached_property
    def output(self) -> Tiers:
        blocks, grid, measured = self.blocks, self.day.grid, self._currents
        inputs = compare_with_record(measured, self.past.output, self.sky, INPUT_OUTPUT)

        clipping = self.limits.near_limit | sorted_by_clouds(inputs.mean, self.limits.near_limit, blocks.hours)
        level = stats.nan_unless(inputs.mean, ~clipping & (inputs.mean > 0))
        level = in_step(inputs.mean, level, self.sky.clear[-1], blocks.hours)
        station = stats.nan_unless(blocks.irradiance, blocks.irradiance > 30) / 100
        if grid.units.count(Unit.AMPERES) < len(grid.units) / 2:
            station = station * self._warmth
        peers = np.count_nonzero(stats.has_data(level))
        floor = DEVICE_OUTPUT.day * (STATION_ALONE if peers < 2 else 1)
        least = max(self.budget.least_change, LEAST_DEVICE_CHANGE)
        devices = self._device_tier(level, station, self.past.devices.output, DEVICE_OUTPUT, floor, least)
        if peers == 2 and not stats.has_data(station) and not self._are_twins(level[stats.has_data(level)]):
            devices = devices.doubted(afresh=self.past.devices.output.days.max() < PAIR_DAYS)
        return Tiers(self._input_tier(measured, inputs, INPUT_OUTPUT, devices, None), devices)

    @cached_property
    def voltage(self) -> Tiers | None:
        blocks, grid, devices = self.blocks, self.day.grid, self.day.grid.devices
        if blocks.voltage is None:
            return None
        level = blocks.level[devices.of]
        working = (level >= WORKING_AMPS) & (blocks.measured >= WORKING_SHARE * np.minimum(level, self._usual_level))
        working &= ~self.limits.held[devices.of] & ~self.limits.input_held & ~self.limits.shed
        values = stats.nan_unless(blocks.voltage, working)
        shared = grid.shares_voltage[devices.of, None]
        measured = Measured(stats.nan_unless(values, ~shared), devices, devices.of, blocks.hours, self.window)
        inputs, steps = None, Steps.none(*values.shape)
        if not grid.shares_voltage.all():
            steps = first_day_steps(measured, self.past.voltage, self.sky, INPUT_STEP)
            inputs = compare_with_record(measured, self.past.voltage, self.sky, INPUT_VOLTAGE, steps.before)

        volts = stats.ratio(devices.sum(values), devices.sum(np.isfinite(values)))
        volts = volts if inputs is None else np.where(grid.shares_voltage[:, None], volts, inputs.mean)
        volts = stats.nan_unless(volts, ~self.limits.near_limit)
        by_weather = not stats.has_data(blocks.temperature) and np.count_nonzero(stats.has_data(volts)) < 3
        floor = WEATHER_ON_VOLTAGE if by_weather else DEVICE_VOLTAGE.day
        least = max(self.budget.least_change, LEAST_DEVICE_CHANGE)
        station = NOMINAL_VOLTS * self._warmth
        tier = self._device_tier(volts, station, self.past.devices.voltage, DEVICE_VOLTAGE, floor, least)
        if inputs is None:
            return Tiers(tier, tier)
        return Tiers(self._input_tier(measured, inputs, INPUT_VOLTAGE, tier, steps), tier)

    @cached_property
    def swing(self) -> Floats:
        """How much each device's record moves with the sun, against the rest of the plant."""
        record = self.past.devices.output
        return plane_of(record, self.sky, np.full(len(record.size), -1), DEVICE_OUTPUT.unseen[0]).swing

    def expected_voltage(self, row: int) -> Floats:
        """(block,) [V]: what its record and its peers lead one to expect of an input; NaN where they say nothing."""
        assert self.voltage is not None
        device = self.day.grid.devices.of[row]
        by_plant = self.voltage.devices.comparison.expected[device]
        if self.day.grid.shares_voltage[device]:
            return by_plant
        comparison = self.voltage.inputs.comparison
        own = comparison.forecast.ratio[row] * comparison.level[device] / comparison.mean[device]
        return np.where(
            np.isnan(comparison.expected[row]), by_plant * np.nan_to_num(own, nan=1), comparison.expected[row]
        )

    @cached_property
    def _warmth(self) -> Floats:
        """(block,): what the modules' temperature leaves of their power and voltage."""
        temperature = self.blocks.temperature
        if not stats.has_data(temperature):
            return np.ones_like(temperature)
        return 1 - PER_KELVIN * (temperature - 25)

    @cached_property
    def _usual_level(self) -> Floats:
        """(input, block): about what each input gives, whatever its size."""
        level = self.blocks.level[self.day.grid.devices.of]
        return level * np.nan_to_num(self.past.output.size, nan=1)[:, None]

    @cached_property
    def _few_inputs(self) -> Mask:
        devices = self.day.grid.devices
        return (devices.sum(self.day.wiring.live) <= FEW_INPUTS)[devices.of]

    def _are_twins(self, levels: Floats) -> bool:
        """Whether two devices can be held against each other: their records are grown, and the sun shows one plane."""
        record = self.past.devices.output
        curves = stats.mean(stats.blocks(levels, self.blocks.count(shapes.SHAPE_MINUTES)))
        alike = self.sky.sunny[-1] and shapes.distance(curves[0], curves[1]) < SAME_PLANE
        return bool(record.run.confirmed.any() or (alike and record.days.max() >= PAIR_DAYS))

    def _device_tier(
        self, level: Floats, station: Floats, record: Record, tolerance: Tolerance, floor: float, least: float
    ) -> Tier:
        values = np.r_[level, station[None]].astype(np.float32)
        plant = np.full(len(values), len(level))
        measured = Measured(values, GroupIndex(plant * 0, 1), plant, self.blocks.hours, self.window, whole_day=True)
        steps = first_day_steps(measured, record, self.sky, DEVICE_STEP) if tolerance is DEVICE_VOLTAGE else None
        comparison = compare_with_record(measured, record, self.sky, tolerance, None if steps is None else steps.before)
        day_floor = np.full(len(values), floor, np.float32)
        change = self._measure(comparison, record, day_floor, least, steps)
        return self._tested(measured, comparison, change, day_floor, least)

    def _input_tier(
        self,
        measured: Measured,
        comparison: RecordComparison,
        tolerance: Tolerance,
        devices: Tier,
        steps: Steps | None,
    ) -> Tier:
        least = self.budget.least_change
        day_floor = np.full(len(measured.values), tolerance.day, np.float32)
        record = self.past.voltage if tolerance is INPUT_VOLTAGE else self.past.output
        change = self._measure(comparison, record, day_floor, least, steps)
        if tolerance is INPUT_OUTPUT and self.planes:
            comparison, change = self.planes.laid_over(comparison, change)
        # If the level that it is held against rose by as much as it seems to have lost, it is the others that changed.
        rise, sigma = (values[self.day.grid.devices.of] for values in (-devices.change.loss, devices.change.sigma))
        excused = (rise > 0.7 * change.loss) & (rise > 2 * sigma)
        if tolerance is INPUT_OUTPUT:
            excused |= self._beside_a_repair(change, comparison.lai)
        excused = (excused & self._few_inputs) | self._with_its_plane(change)
        excused &= ~record.run.confirmed & (change.loss > 0)
        change = replace(change, loss=np.where(excused, -change.loss, change.loss), sudden=change.sudden & ~excused)
        return self._tested(measured, comparison, change, day_floor, least)

    def _with_its_plane(self, change: Change) -> Mask:
        """Where a device has two planes, hazy light moves all inputs of one against those of the other."""
        devices, live = self.day.grid.devices, self.day.wiring.live
        planes = combine(devices, self.past.facing)
        inputs = planes.sum(live)[planes.of]
        shared = planes.quantile(change.loss[:, None], 0.35)[planes.of, 0]
        two_planes = (inputs >= 3) & (devices.sum(live)[devices.of] - inputs >= 2)
        return two_planes & (shared > 0.6 * change.loss) & (change.loss < HAZE)

    def _beside_a_repair(self, change: Change, lai: Floats) -> Mask:
        """A string that was listed as lower than its few peers makes them look low by as much once it is mended."""
        past, devices = self.past, self.day.grid.devices
        listed = (past.listed > 0) & ~past.output.run.confirmed
        shaded = listed & (past.was(Kind.FIXED_SHADING))
        deficit = stats.zero_for_nan(stats.median(past.loss.astype(np.float32))) * (listed & ~shaded)
        by_shade = (devices.sum(shaded)[devices.of] > shaded) & (lai < MOST_OF_A_DAY)
        return by_shade | (change.loss < 1.5 * (devices.sum(deficit)[devices.of] - deficit))

    def _measure(
        self, comparison: RecordComparison, before: Record, day_floor: Floats, least: float, steps: Steps | None
    ) -> Change:
        change = measure_change(comparison.residual, day_floor, before, least, self.budget)
        # A size taken from the whole of today tells nothing about today.
        tested = np.isfinite(before.size)
        change = replace(change, loss=stats.nan_unless(change.loss, tested), sudden=change.sudden & tested)
        return change if steps is None else steps.laid_over(change)

    def _tested(
        self, measured: Measured, comparison: RecordComparison, change: Change, day_floor: Floats, least: float
    ) -> Tier:
        threshold = auto_threshold(comparison.lai[np.isfinite(change.loss)])
        outcome = advance(
            comparison.record.run,
            change,
            least=least,
            budget=self.budget,
            today=self.today.toordinal(),
            sunny=self.sky.sunny[measured.under],
            stands_out=(comparison.lai >= max(threshold, MOST_OF_A_DAY)) | (change.shaded & (change.cost >= 2 * least)),
        )
        return Tier(measured, comparison, change, outcome, day_floor, threshold)
