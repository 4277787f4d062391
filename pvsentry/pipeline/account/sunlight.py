"""The light that the trusted sensors measured, and what the plant made of it."""

from dataclasses import dataclass, replace

import numpy as np

from pvsentry.detectors.numerics import statistics as stats
from pvsentry.model.arrays import Floats
from pvsentry.model.plant import Plant
from pvsentry.model.readings import Unit
from pvsentry.model.results.account import Conditions
from pvsentry.pipeline.account.history import AccountHistory, DeviceRecords
from pvsentry.pipeline.account.light.efficiency import USUAL_COEFFICIENT, air_temperature, heat_factor, warmth_of
from pvsentry.pipeline.account.light.plant_light import (
    Ceilings,
    PlantLight,
    ratio_of_sums,
)
from pvsentry.pipeline.account.light.sensors import SensorDoubt, check_sensors
from pvsentry.pipeline.account.output_day import OutputDay

# No two dull days have the same light, which moves their figures by about this much.
CLOUD_ERROR = 0.015
# A day that scatters by this much is off by twice as much: the devices in the sun clip, and are left out.
PATCHY_ERROR = 0.03
# The weather moves the voltage by at most this share from what is expected. Any more is a loss.
WEATHER_VOLTAGE = 0.1
# Faults show in light of this many suns, or without a sensor in this share of the plant's recent peak.
SUNNY = 0.35


@dataclass(frozen=True)
class Sunlight:
    """What the trusted sensors tell. Arrays are (block,), with the sensors' gaps filled from the plant's light."""

    suns: Floats
    """The irradiance over 1,000 W/m2."""
    effective: Floats
    """The same, corrected for what the modules make of it."""
    at_standard: float
    """What `effective` is at 1,000 W/m2 and 25 degrees C."""
    conditions: Conditions
    plant_gain: float
    """The plant's own light over `effective`; NaN if the two could not be compared."""
    error: float
    """Of `plant_gain`, as a share."""
    voltages: Floats
    """(device,): as in `DeviceRecords`, in today's conditions."""


def read_sensors(
    day: OutputDay, plant: Plant, ceilings: Ceilings, own: PlantLight, history: AccountHistory
) -> tuple[Sunlight | None, list[SensorDoubt], AccountHistory]:
    """None without enough trusted readings. The history that comes back has learnt from the day."""
    if not day.sensors:
        return None, [], history
    stated = plant.account.temperature_coefficient
    coefficient = 0.0 if day.unit is Unit.AMPERES else USUAL_COEFFICIENT if stated is None else stated / 100
    rough = stats.median(np.array(list(day.sensors.values())).T) / 1000
    air = air_temperature(rough, day.temperature)

    def efficiency(suns: Floats) -> Floats:
        return heat_factor(suns, air, coefficient) * history.efficiency.of(suns)

    light = stats.nan_unless(own.light, own.telling & (not day.snow))
    # The plant's light is brought to about the sensors' scale, only to correct it for heat.
    lights = np.array([light, stats.nan_unless(own.at_least, np.array(not day.snow))])
    scaled = lights * ratio_of_sums(rough, light, 1)[0]
    irradiance_shown, at_least = lights / efficiency(stats.zero_for_nan(scaled)) * stats.mean(own.yields / day.inputs)
    checked = check_sensors(day, irradiance_shown, at_least, history.sensors)
    suns, history = checked.irradiance.clip(0) / 1000, replace(history, sensors=checked.records)
    filled = np.where(np.isnan(suns), irradiance_shown * ratio_of_sums(suns, irradiance_shown, 1)[0], suns)
    if np.isfinite(suns[day.high_sun]).sum() < day.count(60) or np.isfinite(filled).mean() < 0.5:
        return None, checked.doubts, history
    known = np.flatnonzero(np.isfinite(filled))
    filled = np.interp(np.arange(len(suns)), known, filled[known])

    # Blocks in which the plant is held are left out. So must those be in which only the sensor has that much sun.
    effective = suns * efficiency(suns)
    gain = ratio_of_sums(light, effective, 1)[0]
    brightest = stats.quantile(ceilings.top / own.yields, 0.2)
    light = stats.nan_unless(light, day.bright & ~(np.fmax(gain * effective, light) > 0.97 * brightest))
    gain, error = ratio_of_sums(own.evenness * light, own.evenness * effective, day.count(30))
    both, conditions = np.isfinite(light + suns), Conditions(warmth_of(filled, air))
    conditions = conditions._replace(cloud=float(np.clip(1.5 - stats.mean(filled[day.high_sun]) / SUNNY, 0, 1)))
    if np.isfinite(error):
        conditions = conditions._replace(low_sun=float(suns[both & ~day.high_sun].sum() / suns[both].sum()))
        series = (light, suns * heat_factor(suns, air, coefficient), np.sqrt(scaled[0].clip(0) * suns), day.phase)
        made, met, level, phase = stats.mean(stats.blocks(stats.nan_unless(np.array(series), both), day.count(30)))
        history = replace(history, efficiency=history.efficiency.learning(level, stats.ratio(made, met), phase))
        error = np.hypot(error * (1 + error / PATCHY_ERROR), CLOUD_ERROR * conditions.cloud)
        effective = suns * efficiency(suns)
        gain = ratio_of_sums(own.evenness * light, own.evenness * effective, 1)[0]
    at_standard = float(history.efficiency.of(np.array(1.0)))
    measured_in = stats.nan_unless(suns, both & ceilings.free & np.isfinite(day.voltage))
    voltages = np.log(
        stats.ratio(stats.total(measured_in * day.voltage), stats.total(effective * np.isfinite(measured_in)))
    )
    sun = Sunlight(filled, filled * efficiency(filled), at_standard, conditions, float(gain), float(error), voltages)
    return sun, checked.doubts, history


def with_voltage(sun: Sunlight, records: DeviceRecords) -> tuple[Sunlight, DeviceRecords]:
    """Add to the day's conditions how far the devices' working voltage is from its usual."""
    departure = middle(sun.voltages - records.voltage)
    departure = 0.0 if np.isnan(departure) else departure
    usual = np.where(np.isnan(records.voltage), sun.voltages - departure, records.voltage)
    conditions = sun.conditions._replace(voltage=min(max(departure, -WEATHER_VOLTAGE), WEATHER_VOLTAGE))
    return replace(sun, conditions=conditions), replace(records, voltage=usual)


def middle(values: Floats) -> float:
    """The mean of the middle half: as proof against a few faulty devices as the median, and steadier."""
    known = np.sort(values[np.isfinite(values)])
    outer = (len(known) + 1) // 4
    return float(known[outer : len(known) - outer].mean()) if len(known) else np.nan
