import numpy as np
import pytest

from tests.support.days import Day, days_from, found, noticed, report_of


def test_a_device_that_stops_is_one_finding():
    (finding,) = report_of(Day().scale_device("D2", 0, start=13)).findings
    assert (finding.device, finding.input, finding.kind) == ("D2", None, "device_outage")
    assert (f"{finding.start:%H:%M}", finding.ongoing) == ("13:00", True)
    assert finding.loss_fraction == pytest.approx(0.37, abs=0.03)


def test_a_device_dead_from_the_start_is_an_outage_not_eight_unused_inputs():
    report = report_of(Day().scale_device("D2", 0))
    assert (found(report), noticed(report, "unused_input")) == ({("D2", None): "device_outage"}, [])


def test_no_data_is_not_no_output():
    day = Day().scale_device("D2", np.nan, start=13)
    report = report_of(day)
    assert (found(report), noticed(report, "data_gap")) == ({}, [("D2", None)])


def test_a_device_that_sends_nothing_is_silent():
    today = Day(date="2025-06-02")
    del today.current["D3"]
    report = report_of(Day(date="2025-06-01"), today)
    assert (found(report), noticed(report, "device_silent")) == ({}, [("D3", None)])


def test_a_link_that_repeats_its_last_values_invents_no_string_fault():
    day = Day()
    for table in (day.current["D1"], day.voltage["D1"]):
        table[day.during(8, 10)] = table[day.during(8)][0]
    report = report_of(day)
    assert (found(report), noticed(report, "data_gap")) == ({}, [("D1", None)])


def test_a_link_frozen_for_most_of_the_day_is_one_finding():
    day = Day()
    day.current["D1"][day.during(9)] = day.current["D1"][day.during(9)][0]
    assert found(report_of(day)) == {("D1", None): "stuck_sensor"}


@pytest.mark.parametrize(("start", "end"), [(0, 24), (11, 24), (10, 14)])
def test_a_weak_device_is_one_finding(start, end):
    day = Day(devices=6).scale_device("D4", 0.65, start, end)
    assert found(report_of(day)) == {("D4", None): "device_underperforming"}


def test_devices_of_another_size_that_many_share_are_by_design():
    day = Day(devices=10)
    for device in ("D1", "D2", "D3", "D4"):
        day.scale_device(device, 0.75)
    assert found(report_of(day)) == {}


@pytest.mark.parametrize(("start", "end"), [(11, 13), (13, 24)])
def test_a_plant_that_stops_is_one_finding(start, end):
    day = Day()
    for device in day.current:
        day.scale_device(device, 0, start, end)
    assert found(report_of(day)) == {(None, None): "device_outage"}


def test_a_plant_dead_all_day_is_found_from_its_history():
    today = Day(date="2025-06-02", peak=0)
    assert found(report_of(Day(date="2025-06-01"), today)) == {(None, None): "device_outage"}


def limited(day, device, amps, start=0, end=24):
    mean = day.current[device].mean(axis=1)
    return day.scale_device(device, np.minimum(1, amps / np.maximum(mean, 1e-6)), start, end)


@pytest.mark.parametrize("voltage", [True, False])
def test_clipping_is_a_notice_and_hides_no_weak_string(voltage):
    report = report_of(limited(Day(devices=6).scale("D1", 2, 0.8), "D1", 6.5), voltage=voltage)
    assert (set(found(report)), noticed(report, "clipping")) == ({("D1", "2")}, [("D1", None)])


def test_curtailment_of_the_plant_is_one_notice():
    day = Day(devices=6, temperature=30)
    for device in day.current:
        limited(day, device, 4, 12, 15)
    report = report_of(day)
    assert (found(report), noticed(report, "curtailment")) == ({}, [(None, None)])


def test_a_device_whose_plateau_wavers_is_curtailed_with_the_others_and_one_far_below_them_is_not():
    *before, day = days_from(6, devices=16)
    for number in range(1, 7):
        limited(day, f"D{number}", 4, 11, 14)
    day.scale_device("D6", 1 + 0.03 * np.sin(9 * day.hour), 11, 14)
    day.scale_device("D7", 0.2, 11, 14)
    assert found(report_of(*before, day, voltage=False)) == {("D7", None): "device_underperforming"}


def test_curtailment_shed_from_some_mppts_condemns_none_of_them():
    day = Day(devices=6, temperature=30)
    surplus = (day.current["D1"].sum(axis=1) - 55).clip(0) / np.maximum(day.current["D1"][:, :4].sum(axis=1), 1)
    assert found(report_of(day.scale("D1", [1, 2, 3, 4], 1 - surplus))) == {}


@pytest.mark.parametrize("temperature", [-3, None])
def test_patchy_snow_is_one_event(temperature):
    day, rng = Day(temperature=temperature, date="2025-02-10"), np.random.default_rng(0)
    for device in day.current:
        for name in range(3, 9):
            day.scale(device, name, rng.uniform(0, 0.7), end=rng.uniform(13, 20))
    report = report_of(day)
    assert (found(report), noticed(report, "snow")) == ({}, [(None, None)])


def test_an_even_blanket_shows_against_the_weather_station():
    report = report_of(Day(date="2025-01-01", temperature=0), Day(date="2025-01-02", temperature=-2, peak=0))
    assert (found(report), noticed(report, "snow")) == ({}, [(None, None)])


def test_many_faults_on_a_warm_day_are_not_snow():
    day = Day(temperature=35)
    for index, device in enumerate(day.current):
        day.scale(device, [1, 2, 3], 0.6 + index / 25)
    assert len(found(report_of(day))) == 12
