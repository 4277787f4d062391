import numpy as np
import pytest
from pytest import approx

from pvsentry.model.plant import Plant
from pvsentry.model.results.findings import NoticeKind
from pvsentry.pipeline.strings.analysis import analyze
from pvsentry.readers.exports import read_exports
from tests.support.dusty import HOUR, SUN, Field, during

DAYS, FAILS_ON = 14, 5
SINCE = np.arange(DAYS - FAILS_ON)[:, None] + 1
FAULTS = {
    "was shaded": np.where(during(10, 12), 0.15, 1),
    "another plane": np.sin((HOUR - 4.5) / 12 * np.pi).clip(0) / np.maximum(SUN, 0.05),
    "dirty or drifting": 1 - 0.008 * SINCE,
    "is drifting": 1 + 0.008 * SINCE,
}


def doubts(report):
    return [notice.message for notice in report.notices if notice.kind is NoticeKind.SENSOR]


@pytest.mark.parametrize("words", FAULTS)
def test_one_bad_sensor_of_three_is_named_and_moves_nothing(words):
    plant = Field(DAYS, limit=0.85)
    plant.sensors = {name: np.full(plant.light.shape, gain) for name, gain in (("a", 1.0), ("b", 1.02), ("c", 0.98))}
    plant.sensors["a"][FAILS_ON:] *= FAULTS[words]
    reports = plant.reports()
    (doubt,) = doubts(reports[-1])
    assert '"a"' in doubt and words in doubt
    assert not any(map(doubts, reports[:FAILS_ON]))
    assert reports[-1].account.expected_kwh == approx(plant.expected_kwh[-1], rel=0.015)
    assert reports[-1].account.soiling_ratio > 0.995


def test_a_lone_sensor_that_is_stuck_leaves_the_expected_energy_unknown():
    def stuck(readings):
        readings.weather.irradiance[2 * len(HOUR) :] = 500
        return readings

    report = Field().reports(stuck)[2]
    assert "is stuck" in doubts(report)[0]
    assert (report.account.expected_kwh, report.account.lost_kwh.faults) == (None, 0)


def test_a_lone_sensor_that_gathers_dirt_is_noticed_as_the_plant_seems_to_gain():
    plant = Field(DAYS)
    plant.sensors["POA"] *= 1 - 0.005 * np.arange(DAYS)[:, None]
    report = plant.reports()[-1]
    assert "dirty or drifting" in doubts(report)[0]
    assert report.account.soiling_ratio is None


def test_a_lone_sensor_at_another_tilt_shows_on_dull_days_and_raises_no_standard():
    plant, dull = Field(20), [3, 7, 12, 13, 14]
    plant.light[dull] *= 0.2
    plant.sensors["POA"][dull] *= 0.82
    reports = plant.reports()
    assert not any(map(doubts, reports[:4]))
    assert "another plane" in doubts(reports[-1])[0]
    assert reports[-1].account.soiling_ratio is None
    assert [day.account.expected_kwh for day in reports[13:]] == approx(plant.expected_kwh[13:], rel=0.03)


def test_a_lone_sensor_that_jumps_is_noticed_for_a_few_days():
    plant = Field(DAYS)
    plant.sensors["POA"][6:] *= 1.12
    said = [doubts(report) for report in plant.reports()]
    assert "12 % high against the plant at a stroke" in said[9][0]
    assert not any(said[:6]) and not said[-1]


def test_the_two_level_pyranometers_of_a_real_tracker_plant_are_left_out(field_data):
    readings = read_exports([field_data / "utility-combiners"], Plant()).readings
    first = readings.devices[0].times[0]
    report = list(analyze(readings.between(first, first + np.timedelta64(7, "D")), Plant()))[6].report
    assert [doubt.split('"')[1][:5] for doubt in doubts(report) if "another plane" in doubt] == ["RAD_1", "RAD_2"]
    assert abs(report.account.lost_fraction.unexplained) < 0.04
