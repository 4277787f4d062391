"""Each device's dust beside the plant's, and the day from which a wash pays."""

import math
from collections.abc import Collection
from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from pvsentry.detectors.numerics import statistics as stats
from pvsentry.model.arrays import Floats
from pvsentry.model.plant import Tariff
from pvsentry.model.results.account import Cleaner, Soiling
from pvsentry.pipeline.account.dust.bank import DustEstimate
from pvsentry.pipeline.account.history import DeviceRecords
from pvsentry.pipeline.account.output_day import OutputDay

# Standard deviations, as shares: of a device against the others on the steadiest day, and of a day's change in that.
DEVICE_NOISE, DEVICE_WANDER = 0.002, 0.001
# A device that gains this share on the others overnight, on a dusty plant, has been washed.
WASHED = 0.012
# Under this much dust the plant counts as clean, and each device's clean size moves this share of the way to its size.
AS_GOOD_AS_CLEAN, RELEARNT = 0.004, 0.4
# A device has at most this multiple of the plant's dust. A larger loss is a fault's, or its current sensors'.
DUSTIEST = 2.5
# Unless it has fallen behind by the first of these little by little, and quicker than sensors drift in a day.
OWN_DUST, DEVICE_DRIFT = 0.015, 0.0005
# Only a day that shows its size to within the first of these can tell that, and dust takes at most the second in a day.
EXACT, QUICKEST_DUST = 0.006, 0.006
# The share of a day's correction of its size that goes into its pace.
PACE_WEIGHT = 0.2
# A device that has fallen by this share at a stroke has a fault. Without a finding, the second share of that fall is
# accepted as its size each day.
LEAST_HARM, ACCEPTED = 0.015, 0.02
# A new device is presumed to move by this share from day to day, and a clear day has this weight in what is learnt.
UNSTEADY, UNSTEADY_WEIGHT = 0.05, 0.4
LONGEST_FORECAST_DAYS = 365


def follow_devices(
    records: DeviceRecords, sizes: Floats, errors: Floats, dust: DustEstimate, today: int
) -> DeviceRecords:
    """Take in the day's `sizes`, the logarithms of each device's yield over the plant's level, with their `errors`.

    The sensor's error is the same for all devices and so is not in these. Each has a Kalman filter of one value.
    """
    noise = DEVICE_NOISE**2 + errors**2
    pace = stats.zero_for_nan(records.pace)
    seen = np.isfinite(sizes + noise)
    foreseen = records.size - pace * seen
    change = sizes - foreseen
    jumped = np.abs(change) > np.maximum(4 * np.sqrt(noise + records.variance), WASHED)
    variance = records.variance + DEVICE_WANDER**2 + np.where(jumped, change**2, 0)
    weight = np.where(seen, variance / (variance + noise), 0)
    is_new = seen & np.isnan(records.size)
    size = np.where(is_new, sizes, foreseen + weight * stats.zero_for_nan(change))
    relearnt = RELEARNT if dust.dust < AS_GOOD_AS_CLEAN else 0.0
    clean_size = np.where(is_new, size, records.clean_size)
    unsteadiness = np.where(np.isnan(records.unsteadiness), UNSTEADY**2, records.unsteadiness)
    stands_out, square = change**2 > 16 * unsteadiness, np.minimum(change**2, 16 * unsteadiness)
    harm = stats.zero_for_nan(records.harm) - np.where(jumped & (stands_out | (change > 0)), weight * change, 0)
    harm = np.clip(harm, 0, np.fmax(clean_size - size, 0))
    exact = seen & (noise + records.variance < EXACT**2)
    fall = np.minimum(records.size - size, np.where(exact, QUICKEST_DUST, pace))
    creep = stats.zero_for_nan(records.creep + fall)
    # What a cleaning has left is no dust.
    outlasted = today - (dust.cleaned_on or 0) in (2, 3)
    creep = np.where((jumped & (change < 0)) | outlasted, 0, np.fmax(creep - DEVICE_DRIFT * (creep < OWN_DUST), 0))
    clean_size += relearnt * (size + harm + creep * (creep >= OWN_DUST) - clean_size) - ACCEPTED * harm
    return replace(
        records,
        size=size,
        creep=creep,
        pace=np.where(
            jumped, 0, np.clip(pace - PACE_WEIGHT * weight * np.where(exact, change, pace), 0, QUICKEST_DUST)
        ),
        unsteadiness=unsteadiness + UNSTEADY_WEIGHT * weight * stats.zero_for_nan(square - unsteadiness),
        harm=(1 - ACCEPTED) * harm,
        variance=np.where(is_new, noise, variance * (1 - weight)),
        clean_size=clean_size,
        cleaned_on=np.where(
            jumped & (change > 0) & (change < DUSTIEST * (dust.dust + _own_dust(records))), today, records.cleaned_on
        ),
    )


def light_kept(records: DeviceRecords, dust: DustEstimate) -> Floats:
    """(device,): the share of the light that its dust lets through."""
    behind = stats.zero_for_nan(records.clean_size - records.size - records.harm)
    return np.exp(-(dust.dust + behind).clip(0, np.maximum(DUSTIEST * dust.dust, dust.dust + _own_dust(records))))


def without_dusty_devices(day: OutputDay, records: DeviceRecords) -> OutputDay:
    """The day without the findings of weak devices that fell behind little by little, so that dust gets the loss."""
    share = stats.ratio(day.weak.sum(axis=1), stats.total(day.sound))
    if not (dusty := (share > 0) & (_own_dust(records) > share / 2)).any():
        return day
    return replace(day, missing={**day.missing, "faults": day.missing["faults"] - day.weak * dusty[:, None]})


def _own_dust(records: DeviceRecords) -> Floats:
    return np.where(records.creep >= OWN_DUST, records.creep, 0)


def unlisted_faults(records: DeviceRecords) -> Floats:
    """(device,): the share that it would gain without what it has lost at a stroke, and no finding holds.

    A device that moves as much with the weather has shown no fault.
    """
    is_plain = (records.harm > LEAST_HARM) & (records.harm**2 > 16 * records.unsteadiness)
    return np.where(is_plain, np.expm1(records.harm), 0)


def describe_soiling(
    day: OutputDay, records: DeviceRecords, dust: DustEstimate, dull_days: Collection[int], tariff: Tariff | None
) -> tuple[Soiling, tuple[Soiling, ...]]:
    """The plant's soiling, and that of each device which has dust on it or was cleaned today."""
    today, kept, weights = (
        day.date.toordinal(),
        light_kept(records, dust),
        stats.zero_for_nan(np.exp(records.clean_size)),
    )
    weights = weights / weights.sum()
    cleaned = np.fmax(records.cleaned_on, dust.cleaned_on or np.nan)
    # A device's dust has grown in proportion to the plant's, unless it has been washed by itself since.
    alone = records.cleaned_on > (dust.cleaned_on or 0)
    rates = dust.rate * np.where(alone | (dust.dust < AS_GOOD_AS_CLEAN), 1, stats.ratio(-np.log(kept), dust.dust))
    rates = np.where(_own_dust(records) > 0, np.fmax(dust.rate + records.pace, 0), rates)
    washable_kwh = stats.zero_for_nan(records.washable) / 1000 if day.unit == "W" else np.full(len(kept), np.nan)
    costs = _cleaning_costs(day, weights, tariff)

    def soiling(device: str | None, ratio: float, rate: float, on: float, washable: float, cost: float) -> Soiling:
        rained = not {on, on - 1}.isdisjoint(dull_days)
        return Soiling(
            device=device,
            ratio=ratio,
            rate_per_day=rate,
            cleaned_on=None if math.isnan(on) else date.fromordinal(int(on)),
            cleaned_by=None if math.isnan(on) else Cleaner.RAIN if rained else Cleaner.WASH,
            daily_kwh=None if math.isnan(washable) else washable * (1 - ratio),
            cleaning_cost=None if math.isnan(cost) else cost,
            cleaning_pays_from=cleaning_pays_from(day.date, 1 - ratio, rate, washable, cost, tariff)
            if tariff
            else None,
        )

    figures = np.c_[kept, rates, cleaned, washable_kwh, costs].tolist()
    listed = (weights > 0) & ((kept < 1 - AS_GOOD_AS_CLEAN) | (records.cleaned_on == today))
    whole = (min(weights @ kept, 1), dust.rate, dust.cleaned_on or np.nan, washable_kwh.sum(), costs.sum())
    return soiling(None, *map(float, whole)), tuple(
        soiling(day.devices[n], *figures[n]) for n in np.flatnonzero(listed)
    )


def cleaning_pays_from(
    today: date, dust: float, rate: float, washable_kwh: float, cost: float, tariff: Tariff
) -> date | None:
    """The first day on which a wash wins back its `cost` within the days that a cleaning lasts.

    `dust` is the share of the light that is lost today, and `rate` what a dry day adds. New dust settles on washed and
    unwashed modules alike, so a wash wins the same on each day until the next rain: `washable_kwh` times the dust that
    it took off. Since `washable_kwh` leaves out the hours of clipping, a plant that clips waits longer.
    """
    worth = washable_kwh * tariff.price_per_kwh * tariff.cleaning_lasts_days
    if not worth > 0 or math.isnan(cost):
        return None
    lacking = cost / worth - dust
    if lacking <= 0:
        return today
    return today + timedelta(math.ceil(lacking / rate)) if lacking < rate * LONGEST_FORECAST_DAYS else None


def _cleaning_costs(day: OutputDay, weights: Floats, tariff: Tariff | None) -> Floats:
    if tariff and tariff.cleaning_cost:
        return tariff.cleaning_cost * weights
    return day.strings * (tariff.cleaning_cost_per_string if tariff and tariff.cleaning_cost_per_string else np.nan)
