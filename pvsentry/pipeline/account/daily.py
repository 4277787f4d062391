"""One day's account, from its output and the history of the days before it."""

from dataclasses import dataclass, replace
from datetime import UTC
from statistics import median

import numpy as np

from pvsentry.detectors.numerics import statistics as stats
from pvsentry.model.arrays import Floats
from pvsentry.model.plant import Plant
from pvsentry.model.readings import Unit, local_time
from pvsentry.model.results.account import Account, Conditions, DustFigure
from pvsentry.pipeline.account.balance import balance
from pvsentry.pipeline.account.dust.bank import DustEstimate, DustFilter
from pvsentry.pipeline.account.history import AccountHistory, DeviceRecords
from pvsentry.pipeline.account.light.limits import borne_out, unseen_limits
from pvsentry.pipeline.account.light.plant_light import Ceilings, PlantLight, bridged, find_ceilings, plant_light
from pvsentry.pipeline.account.light.sensors import DRIFT, SensorDoubt, Trouble
from pvsentry.pipeline.account.output_day import OutputDay
from pvsentry.pipeline.account.soiling import (
    describe_soiling,
    follow_devices,
    light_kept,
    unlisted_faults,
    without_dusty_devices,
)
from pvsentry.pipeline.account.sunlight import SUNNY, Sunlight, middle, read_sensors, with_voltage
from pvsentry.pipeline.account.waterfall import book_losses

# Records of the best recent day fade by this much a day, so that they follow the seasons.
FADING_PEAK, FADING_BEST_DAY = 0.997, 0.99
# It may have rained on a day with less than this share of the best recent day's output.
DULL = 0.5
# The chance that a day begins with cleaned modules: after a bright day, after a dull one, and after a stated wash.
CLEANING_CHANCE, RAIN_CHANCE, WASH_CHANCE = 0.015, 0.35, 0.9
# Once it has settled, the clean level falls by no more than this a day. Seasons are slower, and what is quicker is a
# loss that should show as unexplained. It rises at twice that, so that a few odd days set no standard.
SETTLED_AFTER_DAYS, SLOWEST_LOSS = 14, 0.001
# A sensor has another tilt if this many dull days move the figure by the first. The seasons then look like dust.
OTHER_TILT, TILTED_DAYS = 0.1, 3
# Within this many days, neither the seasons nor a wash of unseen dust move the clean level by this much.
LEVELS_KEPT, JUMP = 8, 0.08
# The weight of the latest day in the running mean of what a wash wins, which so spans about a week.
WEATHER_WEIGHT = 0.15


@dataclass(frozen=True)
class AccountedDay:
    account: Account
    doubts: list[SensorDoubt]
    history: AccountHistory
    """For the next day."""
    deliverable: Floats
    """As in `Booked`."""


def account_for_day(day: OutputDay, plant: Plant, past: AccountHistory) -> AccountedDay:
    """Check the sensors, follow the dust, and book each lost kWh to one cause.

    Without a sensor that can be trusted, the account holds what the devices show of each other, and the clipping of a
    clear day.
    """
    history = past if past.unit == day.unit else AccountHistory(unit=day.unit.value)
    records = _records_for(day, history)
    day = without_dusty_devices(day, records)
    ceilings, own, sun, doubts, learnt = _read_light(day, plant, records, history)
    if not day.snow and (held := unseen_limits(day, ceilings, sun.effective if sun else own.brightest)).any():
        day = replace(day, held=day.held | held)
        ceilings, own, sun, doubts, learnt = _read_light(day, plant, records, history)
    records, history = replace(records, peak=ceilings.peak), learnt
    if sun:
        sun, records = with_voltage(sun, records)
    dust, figure, records, history = _follow_dust(day, plant, own, sun, records, history)

    kept = np.ones(len(day.devices)) if dust is None else light_kept(records, dust)
    settled = history.settled_level
    level = np.nan if dust is None or settled is None else max(dust.level, settled) + dust.weather
    capacity = np.exp(records.clean_size + level)
    if sun and dust:
        sun = replace(sun, plant_gain=sun.plant_gain * np.exp(-dust.low_sun))
    light, yields = _light_and_yields(day, own, sun, records, capacity * kept / (1 + unlisted_faults(records)))
    able = yields[:, None] * light
    ceilings = borne_out(day, ceilings, able)
    records = replace(records, top=ceilings.top)
    booked = book_losses(
        day, ceilings, able, kept, unlisted_faults(records), _without_snow(day, own, sun, records, capacity)
    )
    account = balance(day, plant, sun, capacity, booked.lost)

    washable = records.washable + WEATHER_WEIGHT * (booked.washable - records.washable)
    records = replace(records, washable=np.where(np.isnan(washable), booked.washable, washable))
    if figure and account.possible_output:
        possible = account.possible_output * (1000 if day.unit is Unit.WATTS else 1)
        account = replace(
            account, dust_figure=replace(figure, gains={n: it / possible for n, it in booked.gains.items()})
        )
    if sun and dust and (doubt := _doubt_by_the_plant(dust, history)):
        doubts += [doubt]
    elif sun and dust:
        washed = {wash.toordinal() + night for wash in plant.account.washes for night in (-1, 0, 1)}
        whole, devices = describe_soiling(day, records, dust, set(history.dull_days) - washed, plant.tariff)
        account = replace(account, soiling_ratio=whole.ratio, soiling=whole, device_soiling=devices)
    if figure and figure.level is not None:
        doubts = doubts or _jump(history.levels)
    account = _with_sunny_hours(account, day, sun.suns if sun else _share_of_peak(day, able, ceilings))
    return AccountedDay(account, doubts, _remember(day, history, records, account), booked.deliverable)


def _records_for(day: OutputDay, history: AccountHistory) -> DeviceRecords:
    records = history.records_of(day.devices)
    if (same := records.inputs == day.inputs).all():
        return records
    kept = {name: stats.nan_unless(values, same) for name, values in vars(records).items()}
    return DeviceRecords(**kept | {"inputs": day.inputs.astype(float)})


def _read_light(
    day: OutputDay, plant: Plant, records: DeviceRecords, history: AccountHistory
) -> tuple[Ceilings, PlantLight, Sunlight | None, list[SensorDoubt], AccountHistory]:
    ceilings = find_ceilings(day, records.peak * FADING_PEAK, records.top)
    own = plant_light(day, ceilings)
    return ceilings, own, *read_sensors(day, plant, ceilings, own, history)


def _follow_dust(
    day: OutputDay, plant: Plant, own: PlantLight, sun: Sunlight | None, records: DeviceRecords, history: AccountHistory
) -> tuple[DustEstimate | None, DustFigure | None, DeviceRecords, AccountHistory]:
    """Take in the day's figure: the median device's output for the sensors' light, against its own clean size."""
    today, dust, chance = day.date.toordinal(), history.dust, CLEANING_CHANCE
    if dust is not None:
        days_since = max(today - history.day, 1)
        chance = RAIN_CHANCE if history.day in history.dull_days else CLEANING_CHANCE
        chance = max(chance, 1 - (1 - CLEANING_CHANCE) ** min(days_since, 100))
        if any(history.day <= wash.toordinal() <= today for wash in plant.account.washes):
            chance = WASH_CHANCE
        dust = dust.next_day(today, days_since, chance)
    whole = np.isfinite(own.errors) & stats.ever(day.covered == 1) & (own.yields > 0)
    levels = np.log(stats.nan_unless(own.yields, whole & (not day.snow)))
    figure = np.nan
    if sun and np.isfinite(sun.error) and sun.plant_gain > 0 and stats.has_data(levels):
        levels += np.log(sun.plant_gain)
        figure = middle(levels - records.clean_size)
        if np.isnan(figure):
            figure = dust.estimate(sun.conditions).figure if dust else middle(levels)
        dust = (dust or DustFilter.starting_at(figure)).observing(figure, sun.error, sun.conditions)
    if dust is None:
        return None, None, records, history
    dust = dust.pruned().rounded()
    estimate = dust.estimate(sun.conditions if sun else Conditions())
    is_dull = np.isfinite(figure) and sun is not None and sun.conditions.cloud > 0.5
    tilted_days = history.tilted_days + int(is_dull) if abs(estimate.dull_gain) > OTHER_TILT else 0
    if (history := replace(history, tilted_days=tilted_days)).tilted_days >= TILTED_DAYS:
        estimate = replace(estimate, level=estimate.level - estimate.dust, dust=0.0, rate=0.0)
    seen = DustFigure(
        level=None if np.isnan(figure) else figure,
        error=sun.error if sun and np.isfinite(figure) else 0.0,
        conditions=sun.conditions if sun else Conditions(),
        cleaning_chance=chance,
        is_first=history.dust is None,
        dust=estimate.dust,
        gains={},
        expected_is_rated=plant.account.expected_from == "rating" and day.unit is Unit.WATTS,
    )
    if np.isnan(figure):
        return estimate, seen, records, replace(history, dust=dust)
    level = estimate.level
    if history.figures >= SETTLED_AFTER_DAYS and history.settled_level is not None:
        level = min(max(level, history.settled_level - SLOWEST_LOSS), history.settled_level + 2 * SLOWEST_LOSS)
    history = replace(history, levels=(*history.levels, estimate.level)[-LEVELS_KEPT:])
    records = follow_devices(records, levels - figure, own.errors, estimate, today)
    return estimate, seen, records, replace(history, dust=dust, figures=history.figures + 1, settled_level=level)


def _doubt_by_the_plant(dust: DustEstimate, history: AccountHistory) -> SensorDoubt | None:
    """What only the course of the days shows of the sensors, and keeps the dust from being known."""
    if history.tilted_days >= TILTED_DAYS:
        return SensorDoubt("", Trouble.OTHER_TILT)
    if abs(dust.sensor_error) <= DRIFT:
        return None
    trouble = Trouble.READS_HIGH if dust.sensor_error > 0 else Trouble.READS_LOW
    return SensorDoubt("", trouble, abs(float(np.expm1(dust.sensor_error))))


def _jump(levels: tuple[float, ...]) -> list[SensorDoubt]:
    jump = median(levels[:3]) - median(levels[-3:]) if len(levels) == LEVELS_KEPT else 0.0
    return [SensorDoubt("", Trouble.JUMPED, float(np.expm1(jump)))] if abs(jump) > JUMP else []


def _light_and_yields(
    day: OutputDay, own: PlantLight, sun: Sunlight | None, records: DeviceRecords, capacity: Floats
) -> tuple[Floats, Floats]:
    """The best light there is, and each device's output for one unit of it: today's, or else that of its record."""
    if sun is None:
        sizes = np.where(np.isnan(records.clean_size), records.peak, np.exp(records.clean_size))
        usual = stats.nan_unless(sizes, sizes > 0) * stats.median(stats.ratio(own.yields, sizes))
        return bridged(day, own), np.where(np.isfinite(own.errors), own.yields, usual)
    yields = stats.nan_unless(own.yields * sun.plant_gain, np.isfinite(own.errors))
    # A day's few free hours under broken clouds say less than the record does.
    weight = np.where(np.isnan(capacity), 1, stats.zero_for_nan(1 / (1 + (own.errors**2 + sun.error**2) / 0.015**2)))
    blended = weight * yields + (1 - weight) * stats.zero_for_nan(capacity)
    return sun.effective, np.where(np.isnan(yields), capacity, blended)


def _without_snow(
    day: OutputDay, own: PlantLight, sun: Sunlight | None, records: DeviceRecords, capacity: Floats
) -> Floats | None:
    """By the sensor, or by the best device where that gives more: snow lies on sensors too."""
    if not day.snow:
        return None
    sizes = np.where(np.isnan(capacity), records.peak, capacity)
    by_peers = sizes[:, None] * own.light * stats.largest(stats.ratio(own.yields, sizes))
    if sun is None or not stats.has_data(capacity):
        return by_peers if len(day.devices) > 1 else None
    by_sensor = capacity[:, None] * sun.effective
    return by_sensor if stats.total(by_sensor).sum() >= stats.total(by_peers).sum() else by_peers


def _share_of_peak(day: OutputDay, able: Floats, ceilings: Ceilings) -> Floats:
    return stats.median(stats.ratio(np.fmax(able, day.output), ceilings.peak[:, None]).T)


def _with_sunny_hours(account: Account, day: OutputDay, light: Floats) -> Account:
    sunny = np.flatnonzero((light > SUNNY) & (not day.snow))
    if not len(sunny):
        return account
    return replace(account, sunny_hours=len(sunny) * day.hours, sunny_until=local_time(day.times[sunny[-1]], UTC))


def _remember(day: OutputDay, history: AccountHistory, records: DeviceRecords, account: Account) -> AccountHistory:
    today = day.date.toordinal()
    possible = (account.possible_output or 0) / max(float(day.covered.mean()), 0.01)
    best = max(history.best_output * FADING_BEST_DAY, possible)
    return replace(
        history.with_records(day.devices, records),
        day=today,
        best_output=best,
        dull_days=(*history.dull_days, today)[-100:] if possible < DULL * best else history.dull_days,
    )
