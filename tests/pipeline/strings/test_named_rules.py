"""Trackers, derating, loose contacts and limits: each rule on a plant that is damaged by hand."""

import numpy as np
import pytest

from tests.support.days import Day, days_from, found, noticed, report_of, reports_of


def tracking(day):
    """Turn the day's arc into a tracker's broad one. Returns what a plane at an angle gets, as a share of that."""
    across = (day.hour - 12) / 12 * np.pi
    backtracked = across - np.sign(across) * np.arccos((np.cos(across) / 0.35).clip(0, 1))
    beam = np.sqrt(day.sun.clip(0, 0.3) / 0.3)

    def light(angle):
        return 0.87 * beam * np.cos(across - angle).clip(0) + 0.13 * np.sqrt(day.sun)

    tracked = light(backtracked.clip(-0.96, 0.96))
    for device in day.current:
        day.scale_device(device, tracked / np.maximum(day.sun, 1e-6))
    return lambda degrees: light(np.radians(degrees)) / np.maximum(tracked, 1e-6)


@pytest.mark.parametrize("angle", [-40, 0, 30])
def test_a_stalled_row_is_one_group_with_its_angle_and_stays_listed(angle):
    days = days_from(12, inputs=12, step=15)
    for number, day in enumerate(days):
        standing = tracking(day)
        day.scale("D2", [4, 5, 6], standing(angle) if number >= 5 else 1)
    for report in reports_of(*days)[5:]:
        assert found(report) == {("D2", name): "tracker_fault" for name in "456"}
        assert {it.group for it in report.findings} == {"D2, tracker row of inputs 4 to 6"}
        assert noticed(report, "shared_shade") == noticed(report, "orientation") == []
    told = report.findings[0].evidence
    side = "about flat" if not angle else "to the west" if angle > 0 else "to the east"
    assert side in told and (not angle or abs(int(told.split("about ")[1].split()[0]) - abs(angle)) <= 10)


def test_stow_that_a_zone_shares_is_a_notice_and_leaves_nothing_behind():
    days = days_from(8, devices=8, step=15)
    standing = [tracking(day) for day in days]
    for device in ("D1", "D2", "D3"):
        days[5].scale_device(device, standing[5](-30), 13, 17)
    reports = reports_of(*days)
    assert [found(report) for report in reports] == [{}] * 8
    assert [bool(noticed(report, "stow")) for report in reports] == [False] * 5 + [True, False, False]


def capped(day, device, amperes):
    kept = np.minimum(1, amperes / np.maximum(day.current[device].mean(axis=1), 1e-6))
    day.voltage[device] *= (1 + 0.15 * (1 - kept))[:, None]
    return day.scale_device(device, kept / (1 + 0.15 * (1 - kept)))


def test_a_device_held_below_what_it_used_to_reach_is_derating():
    days = days_from(8, devices=6)
    for day in days[5:]:
        capped(day, "D3", 6)
    assert [found(report) for report in reports_of(*days)[4:]] == [{}] + [{("D3", None): "derating"}] * 3


def test_a_device_that_has_always_clipped_there_is_not():
    days = [capped(day, "D3", 7.5) for day in days_from(6, devices=6)]
    reports = reports_of(*days)
    assert ([found(report) for report in reports], noticed(reports[-1], "clipping")) == ([{}] * 6, [("D3", None)])


def test_brief_drops_again_and_again_are_a_loose_contact_and_at_least_major():
    day = Day(step=1)
    for start in (9, 10.5, 13, 14.2):
        day.scale("D1", 3, 0, start, start + 0.05)
    (finding,) = report_of(day).findings
    assert (finding.input, finding.kind, finding.severity) == ("3", "intermittent_string", "major")


def test_zeros_that_a_logger_writes_on_many_inputs_are_no_loose_contacts():
    day = Day(step=1)
    for name in range(1, 7):
        for start in (9, 10.5, 13):
            day.scale("D1", name, 0, start + name / 7, start + name / 7 + 0.03)
    assert found(report_of(day)) == {}


def test_weeds_that_gust_over_a_string_do_not_open_it():
    days, rng = days_from(6), np.random.default_rng(0)
    for number, day in enumerate(days):
        gusts = np.interp(day.hour, np.arange(4, 21, 0.4), rng.uniform(0.5, 1.5, 43))
        day.scale("D1", 3, (1 - (0.3 + 0.12 * number) * (1.3 - 0.6 * day.sun) * gusts).clip(0))
    assert {kind for report in reports_of(*days) for kind in found(report).values()} == {"vegetation"}


def test_an_mppts_current_limit_is_no_hot_spot():
    day = Day(devices=1, inputs=2, peak=14)
    day.current["D1"][:, 1] = day.current["D1"][:, 1].clip(max=11)
    assert found(report_of(day)) == {}


def test_snow_needs_cold_or_a_season_for_it():
    day, rng = Day(date="2025-05-12"), np.random.default_rng(0)
    for device in day.current:
        for name in range(5, 9):
            day.scale(device, name, rng.uniform(0.3, 0.7))
    report = report_of(day)
    assert (len(report.findings) >= 10, noticed(report, "snow")) == (True, [])


def test_an_input_that_shows_an_unsigned_minus_all_day_is_invalid_and_no_measure_of_its_peer():
    day = Day(devices=1, inputs=2)
    day.current["D1"][:, 1] = 655.31
    report = report_of(day)
    assert (found(report), noticed(report, "invalid_values")) == ({}, [("D1", None)])


def test_readings_two_hours_apart_are_not_judged():
    report = report_of(Day(step=120).scale("D1", 1, 0.5))
    assert (found(report), noticed(report, "not_judged")) == ({}, [(None, None)])


def test_an_mppts_limit_is_known_in_coarse_readings_that_seldom_repeat():
    day, rng = Day(devices=6, step=15), np.random.default_rng(0)
    day.current["D1"][:, 1] = day.current["D1"][:, 1].clip(max=7.45) + rng.normal(0, 0.04, len(day.hour))
    for device, current in day.current.items():
        day.current[device] = current.clip(0).round(1)
    assert found(report_of(day)) == {}


def test_an_inverter_that_wakes_late_on_a_dark_day_has_no_outage():
    day = Day(peak=2.8).scale_device("D2", 0, end=7.4).scale_device("D2", 0, start=16.6)
    assert found(report_of(day)) == {}


def test_a_link_that_freezes_in_the_first_light_is_no_weak_device():
    days = days_from(5, step=1)
    frozen = days[-1].during(6.15, 8)
    days[-1].current["D2"][frozen] = days[-1].current["D2"][frozen][0]
    assert found(report_of(*days, voltage=False)) == {}


def test_a_sensor_that_is_stuck_through_the_night_does_not_make_the_sleeping_devices_stopped():
    before, day = days_from(2, devices=8, step=1)
    day.current["D1"][:, 2] = 5.0
    for device in day.current:
        day.current[device][~day.during(5.5, 6.3)] = np.nan
    assert "device_outage" not in found(report_of(before, day)).values()


def test_a_level_step_on_a_box_among_trackers_is_no_tracker_fault():
    days, rng = days_from(12, devices=3, step=60), np.random.default_rng(0)
    strings = rng.integers(12, 25, (3, 8))
    for number, day in enumerate(days):
        standing = tracking(day)
        for device, own in zip(day.current, strings, strict=True):
            day.current[device] *= own
        day.scale("D1", 1, 0.95 if number >= 6 else 1).scale("D2", 1, 0.7 + 0.3 * standing(0) if number >= 6 else 1)
    assert found(report_of(*days, voltage=False)) == {("D1", "1"): "open_string", ("D2", "1"): "tracker_fault"}


def test_sensors_that_are_stuck_through_the_night_do_not_open_their_neighbours_at_dawn():
    before, day = days_from(2, inputs=6, step=1)
    day.current["D1"][:, 2:5] = 6.5
    for device in day.current:
        day.current[device][~day.during(5.6, 6.4)] = np.nan
    assert set(found(report_of(before, day)).values()) <= {"stuck_sensor"}
