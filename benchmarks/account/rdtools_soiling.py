"""The same month by RdTools' sensor-based workflow and its stochastic rate and recovery method."""

import warnings

import numpy as np
import pandas as pd

from pvsentry.model.arrays import Floats
from pvsentry.model.readings import HIGHEST, Readings, is_measurement
from pvsentry.pipeline.account.light.efficiency import USUAL_COEFFICIENT

DRAWS = 200


def soiling_by_rdtools(readings: Readings) -> tuple[Floats, float]:
    """Each day's soiling ratio, and the kWh that those make. It sees the whole month at once, with default settings.

    A month in which it finds no interval of soiling counts as clean.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from rdtools import TrendAnalysis
        from rdtools.soiling import NoValidIntervalError

        power, irradiance, temperature = _series(readings)
        analysis = TrendAnalysis(power, irradiance, temperature, gamma_pdc=USUAL_COEFFICIENT)
        kwh = power.resample("D").sum() * (power.index[1] - power.index[0]).total_seconds() / 3.6e6
        np.random.seed(0)  # noqa: NPY002 - RdTools draws from the global generator.
        try:
            analysis.sensor_analysis(["srr_soiling"], srr_kwargs={"reps": DRAWS})
        except NoValidIntervalError:
            return np.ones(len(kwh)), 0.0
        profiles = analysis.results["sensor"]["srr_soiling"]["calc_info"]["stochastic_soiling_profiles"]
    ratios = pd.concat(profiles, axis=1).median(axis=1).reindex(kwh.index).ffill().fillna(1)
    return ratios.to_numpy(), float((kwh * (1 / ratios - 1)).sum())


def _series(readings: Readings) -> tuple[pd.Series, ...]:
    """The plant's power [W], with each gap filled by the mean of the other inputs; the irradiance; the temperature."""
    weather = readings.weather
    assert weather is not None
    times = pd.to_datetime(weather.times, utc=True).tz_convert(readings.zone)
    regular = pd.date_range(times[0], times[-1], freq=times.to_series().diff().median())
    inputs = []
    for log in readings.devices:
        valid = is_measurement(log.output, HIGHEST["current"]) & is_measurement(log.voltage, HIGHEST["voltage"])
        inputs.append(
            pd.DataFrame(np.where(valid, log.output * log.voltage, np.nan), pd.to_datetime(log.times, utc=True))
        )
    table = pd.concat(inputs, axis=1, sort=True).tz_convert(readings.zone)
    series = (
        table.mean(axis=1) * table.shape[1],
        pd.Series(weather.irradiance, times),
        pd.Series(weather.temperature, times),
    )
    return tuple(each.astype(float).reindex(regular) for each in series)
