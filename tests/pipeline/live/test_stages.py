"""Both stages, fed a row at a time."""

from functools import cache

import numpy as np
import pytest

from benchmarks.service.alarms.in_memory import follow_day
from pvsentry.detectors.history import PlantHistory
from pvsentry.model.plant import Plant
from pvsentry.model.readings import Readings
from pvsentry.model.transport.scores import decode_score
from pvsentry.pipeline.live.device_stage import score_devices
from pvsentry.pipeline.live.records import Records
from pvsentry.pipeline.strings.analysis import analyze
from tests.support.days import Day, readings_of

TODAY = np.datetime64("2025-06-02", "s")


def at(hour):
    return TODAY + round(hour * 3600)


def shadow(day):
    return day.scale("D2", 2, 0.5, 10.6, 11.6)


@cache
def history(devices=4, inputs=8, prepare=None):
    days = [Day(devices, inputs, date=f"2025-05-{date}", seed=date, cloudy=date == 29) for date in range(28, 32)]
    days = [prepare(day) if prepare else day for day in days]
    for day in days:
        day.temperature = 25.0 if devices == 1 else None
    return list(analyze(readings_of(*days), Plant()))[-1].history


def told(day, past=None, start=10.8, end=11.4):
    """Minutes after 11:00 at which each sighting was made, with its place and kind."""
    readings = readings_of(day).between(at(start), at(end))
    return [
        (round((now - at(11)) / np.timedelta64(1, "m")), *subject, seen.kind, seen.severity)
        for now, subject, seen in follow_day(TODAY.item().date(), readings, past or PlantHistory(), every=day.step)
    ]


@pytest.mark.parametrize(("step", "minutes"), [(1, 4), (5, 5), (15, 15)])
def test_a_string_that_opens_is_told_within_minutes_even_on_a_first_day(step, minutes):
    day = Day(step=step, cloudy=True).scale("D1", 3, 0, start=11)
    assert told(day, start=10.5, end=11.3) == [(minutes, "D1", "3", "open_string", "critical")]


def test_a_row_that_goes_missing_does_not_put_the_alarm_off():
    day = Day(step=1).scale("D1", 3, 0, start=11).scale("D1", 3, np.nan, 11.01, 11.04)
    assert told(day, end=11.15) == [(4, "D1", "3", "open_string", "critical")]


def test_a_sudden_loss_of_a_fifth_is_major_within_a_quarter_of_an_hour_under_broken_cloud():
    ((minutes, *what),) = told(Day(step=1, cloudy=True).scale("D3", 5, 0.8, start=11), history())
    assert (minutes <= 15, what) == (True, ["D3", "5", "unclassified", "major"])


def test_without_a_record_a_partial_loss_is_left_to_the_days_analysis():
    assert told(Day(step=1).scale("D3", 5, 0.7, start=11)) == []


def test_unused_inputs_gaps_creeping_shade_a_passing_cloud_and_a_frozen_sensor_raise_nothing():
    day = Day(step=1, cloudy=True).scale("D1", 4, np.nan, 11, 14).scale("D3", 1, 0.3, 11, 11.15)
    day.scale("D2", 2, np.interp(day.hour, [10.9, 11.3], [1, 0.4]))
    day.current["D4"][day.during(10), 0] = 2.5
    assert told(day, history()) == []


def test_a_shadow_that_the_record_knows_is_no_sudden_loss():
    assert told(shadow(Day(step=1)), history(prepare=shadow), start=10.4, end=11.2) == []
    assert [it[1:3] for it in told(shadow(Day(step=1)), history(), start=10.4, end=11)] == [("D2", "2")]


def test_a_loss_from_the_night_is_told_once_it_has_been_steady_in_good_light():
    found = told(Day().scale("D1", 3, 0).scale("D2", 1, 0.7), history(), start=6, end=9.5)
    assert [it[1:4] for it in found] == [("D1", "3", "open_string"), ("D2", "1", "unclassified")]


def test_an_input_from_which_the_inverter_sheds_power_is_no_fault():
    day = Day(step=1).scale("D1", 3, 0.6, start=11)
    day.voltage["D1"][day.during(11), 2] *= 1.08
    assert told(day, history()) == []


def test_a_raised_voltage_explains_no_drop_that_the_other_string_of_the_mppt_lacks():
    day = Day(step=1).scale("D1", 3, 0.6, start=11)
    day.voltage["D1"][day.during(11), 2] *= 1.08
    day.voltage["D1"][:, 3] = day.voltage["D1"][:, 2]
    assert [it[1:3] for it in told(day, history())] == [("D1", "3")]


def test_a_new_shadow_that_shows_when_the_sun_comes_out_is_no_sudden_loss():
    day = Day(step=1)
    for device in day.current:
        day.scale_device(device, 0.4, end=11)
    assert told(day.scale("D1", 3, 0.6, start=11), history(), start=10.5) == []


def test_a_drop_in_the_last_light_waits_for_the_next_day():
    assert told(Day(step=1).scale("D1", 3, 0.6, start=16.8), history(), start=16.5, end=17.2) == []


def test_a_device_that_starts_late_is_no_outage_and_one_that_does_not_start_is():
    found = told(Day().scale_device("D1", 0, end=7.1).scale_device("D2", 0), history(), start=6, end=8)
    assert [it[1:4] for it in found] == [("D2", None, "device_outage")]


def test_a_link_that_freezes_under_a_cloud_is_no_drop_of_its_device():
    day = Day(step=1).scale_device("D1", 0.4, start=11)
    day.current["D1"][day.during(11, 11.3)] = day.current["D1"][day.during(11)][0]
    day.scale_device("D1", 2.5, start=11.3)
    assert told(day, history()) == []


def test_a_frozen_link_is_no_light_for_the_others_at_night():
    day = Day()
    day.current["D1"][day.during(15)] = 6.0
    assert told(day, history(), start=17, end=19.5) == []


def test_a_drop_of_much_of_the_plant_is_no_fault_of_its_strings():
    day = Day(step=1)
    for device in day.current:
        day.scale(device, [1, 2], 0.6, start=11)
    assert told(day, history()) == []


def test_a_loose_contact_is_told_at_its_third_drop():
    day = Day(step=1)
    for start in (11, 11.1, 11.2):
        day.scale("D1", 3, 0, start, start + 0.03)
    assert [it[1:] for it in told(day, history())] == [("D1", "3", "intermittent_string", "major")]


def test_a_device_that_stops_or_drops_is_told_and_a_plant_that_stops_is_left_to_the_days_analysis():
    day = Day(step=1).scale_device("D1", 0, start=11)
    assert told(day, history()) == [(15, "D1", None, "device_outage", "critical")]
    ((minutes, *what),) = told(Day(step=1).scale_device("D2", 0.75, start=11), history())
    assert (minutes <= 15, what) == (True, ["D2", None, "device_underperforming", "major"])
    for device in day.current:
        day.scale_device(device, 0, start=11)
    assert told(day, history()) == []


def test_a_lone_string_is_held_against_the_weather_station():
    day = Day(1, 1, step=1, temperature=25.0).scale("D1", 1, 0.7, start=11)
    assert [it[1:3] for it in told(day, history(1, 1))] == [("D1", "1")]


def test_a_score_is_the_same_alone_and_among_other_devices_and_survives_its_topic():
    rows = readings_of(Day(step=1, cloudy=True).scale("D2", 5, 0.7, start=11)).between(at(9), at(11.3))
    records = Records(TODAY.item().date(), Plant(), history())
    together = score_devices("plant", rows.devices, records)
    last_hour = Readings(rows.devices[1:2]).between(at(10.3), at(11.3))

    assert score_devices("plant", last_hour.devices, records) == together[1:2]
    assert together[1].signs[0].sure
    assert decode_score(together[1].encode()) == together[1]


def deep_shadow(day):
    return day.scale("D2", 2, 0.15, 10.2, 12)


def test_a_string_under_a_listed_deep_shadow_is_not_told_as_open():
    day = Day(step=1).scale("D2", 2, 0.02, 11, 12)
    assert [it[1:4] for it in told(day, history())] == [("D2", "2", "open_string")]
    assert told(day, history(prepare=deep_shadow)) == []
