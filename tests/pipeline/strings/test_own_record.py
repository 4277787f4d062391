"""Inputs and devices against their own records."""

from datetime import date, timedelta

import numpy as np
import pytest

from pvsentry.model.plant import Plant
from pvsentry.pipeline.strings.analysis import analyze
from tests.support.days import Day, days_from, found, noticed, readings_of, report_of, reports_of


def listed(reports, key):
    return "".join("#" if key in found(report) else "." for report in reports)


def test_a_step_of_three_percent_is_found_within_days_and_is_never_learnt():
    days = days_from(30, step=15)
    for day in days[6:]:
        day.scale("D1", 3, 0.97)
    reports = reports_of(*days)
    assert listed(reports, ("D1", "3")) in ("." * 6 + "#" * 24, "." * 7 + "#" * 23)
    assert {key for report in reports for key in found(report)} == {("D1", "3")}
    assert (reports[-1].findings[0].rule, reports[-1].findings[0].kind) == ("below_own_record", "constant_deficit")


@pytest.mark.parametrize("hour", [9, 12, 15.5])
def test_a_sudden_fifth_is_a_finding_on_its_day_with_its_onset(hour):
    days = days_from(5)
    (finding,) = report_of(*days[:-1], days[-1].scale("D2", 5, 0.8, start=hour)).findings
    assert (finding.device, finding.input, finding.ongoing) == ("D2", "5", True)
    assert abs(finding.start.hour + finding.start.minute / 60 - hour) <= 0.25


def test_a_mended_string_leaves_the_list_at_once():
    days = days_from(12, step=15)
    for day in days[5:9]:
        day.scale("D1", 3, 0.9)
    assert listed(reports_of(*days), ("D1", "3")) == ".....####..."


def test_a_rise_is_a_repair_after_which_the_higher_level_is_the_record():
    days = days_from(16, step=15)
    for day in days[:5] + days[14:]:
        day.scale("D1", 3, 0.968)
    assert listed(reports_of(*days), ("D1", "3"))[5:] in (".........##", "..........#")


def test_one_wild_first_day_starts_no_false_run():
    days, rng = days_from(10, step=15), np.random.default_rng(0)
    for device in days[0].current:
        days[0].current[device] *= rng.uniform(0.75, 1.25, days[0].current[device].shape)
    assert [found(report) for report in reports_of(*days)[1:]] == [{}] * 9


def test_a_stated_min_loss_holds_for_changes_too():
    days = days_from(9, step=15)
    for day in days[5:]:
        day.scale("D1", 3, 0.965)
    assert set(found(report_of(*days))) == {("D1", "3")}
    assert found(report_of(*days, plant={"detection": {"min_loss": 0.05}})) == {}


def test_a_higher_sensitivity_lists_more_of_a_wide_spread():
    day, rng = Day(devices=20, inputs=16, step=15), np.random.default_rng(3)
    for device in day.current:
        day.current[device] *= rng.normal(1, 0.02, 16)
    for number, kept in enumerate(np.linspace(0.9, 0.95, 12)):
        day.scale(f"D{number + 1}", 1, kept)
    counts = [
        len(report_of(day, plant={"detection": {"sensitivity": it}}).findings) for it in ("low", "normal", "high")
    ]
    assert counts[0] < counts[1] < counts[2]


def test_a_change_that_is_accepted_becomes_the_record():
    days = days_from(16, step=15)
    for day in days[5:]:
        day.scale("D1", 3, 0.85)
    for day in days[14:]:
        day.scale("D1", 3, 0.9)
    plant = {"devices": {"D1": {"inputs": {"3": {"new_normal": days[8].date}}}}}
    assert listed(reports_of(*days, plant=plant), ("D1", "3")) == ".....###......##"


@pytest.mark.parametrize("inputs", [1, 2])
def test_a_plant_of_one_or_two_strings_is_watched_against_its_pyranometer(inputs):
    days = days_from(9, devices=1, inputs=inputs, step=15, temperature=30)
    for day in days[6:]:
        day.scale_device("D1", 0.88)
    assert [len(report.findings) for report in reports_of(*days)] == [0] * 6 + [1] * 3


def test_a_device_that_falls_by_six_percent_is_one_finding():
    days = days_from(9, devices=6, step=15)
    for day in days[6:]:
        day.scale_device("D2", 0.94)
    (finding,) = report_of(*days).findings
    assert (finding.device, finding.input, finding.kind) == ("D2", None, "device_underperforming")
    assert finding.loss_fraction == pytest.approx(0.06, abs=0.01)


def test_a_fault_on_another_plane_is_found_without_a_peer_on_that_plane():
    days = [day.turn("D1", [1], -2.5) for day in days_from(9, step=15)]
    for day in days[6:]:
        day.scale("D1", 1, 0.75)
    assert listed(reports_of(*days), ("D1", "1")) == "......###"


def test_records_start_afresh_after_months_without_data():
    later = days_from(3, start=date(2025, 6, 2) + timedelta(90), step=15)
    for day in later:
        day.voltage["D1"][:, 2] *= 0.9
    assert [found(report) for report in reports_of(*days_from(5, step=15), *later)] == [{}] * 8


def test_shade_that_shows_only_in_voltage_is_shade():
    days = days_from(7)
    for day in days[5:]:
        day.voltage["D1"][day.during(9, 11.5), 2] *= 0.8
    (finding,) = report_of(*days).findings
    assert (finding.input, finding.kind, finding.rule) == ("3", "fixed_shading", "voltage_dip_in_sun")


def test_a_short_on_a_shared_mppt_is_one_finding_on_the_weaker_string():
    days = days_from(7)
    for day in days[5:]:
        day.voltage["D1"][:, 2:4] *= 0.94
        day.scale("D1", 4, 0.95)
    assert found(report_of(*days)) == {("D1", "4"): "low_voltage"}


def test_two_open_strings_of_one_mppt_are_one_group():
    day = Day().scale("D1", [3, 4], 0, start=11)
    day.voltage["D1"][:, 3] = day.voltage["D1"][:, 2]
    assert [it.group for it in report_of(day).findings] == ["D1, MPPT of inputs 3 to 4"] * 2


def boxes(count):
    days = days_from(count, devices=3, step=15)
    strings = np.random.default_rng(0).integers(12, 25, (3, 8))
    strings[0, 0] = 24
    for day in days:
        for device, own in zip(day.current, strings, strict=True):
            day.current[device] *= own
    return days


def test_boxes_of_many_sizes_are_one_notice_and_one_lost_string_of_24_is_counted():
    days = boxes(9)
    for day in days[6:]:
        day.scale("D1", 1, 23 / 24)
    reports = reports_of(*days, voltage=False)
    assert [found(report) for report in reports[:6]] == [{}] * 6
    assert noticed(reports[0], "input_sizes") == [(None, None)]
    (finding,) = reports[-1].findings
    assert (finding.input, finding.kind, finding.strings_lost) == ("1", "open_string", 1)


def test_the_papers_method_lists_by_lai_alone():
    day = Day().scale("D1", 1, 0.85).scale("D2", 2, 0, start=13).scale_device("D3", 0.7)
    report = report_of(day, plant={"detection": {"method": "zhao"}})
    assert [(it.device, it.input, it.rule) for it in report.findings] == [
        ("D1", "1", "lai_above_threshold"),
        ("D2", "2", "lai_above_threshold"),
    ]
    assert report.findings[0].lai > report.findings[1].lai >= report.threshold


def test_a_fault_that_the_sky_hides_is_not_judged_well():
    days = days_from(8, step=15)
    for day in days[5:7]:
        day.scale("D1", 3, 0.4, 9, 12)
    for device in days[7].current:
        days[7].scale_device(device, 0.25)
    *_, dull = analyze(readings_of(*days), Plant())
    states = dict(zip(zip(dull.scores.devices, dull.scores.inputs, strict=True), dull.scores.state, strict=True))
    assert (dull.report.findings, states["D1", "3"] != states["D1", "4"]) == ((), True)


def test_a_dark_first_day_does_not_make_small_boxes_faulty_strings():
    (day,) = boxes(1)
    for device in day.current:
        day.scale_device(device, 0.08)
    report = report_of(day, voltage=False)
    assert (found(report), noticed(report, "input_sizes")) == ({}, [(None, None)])


def test_a_fuse_that_blows_in_the_afternoon_is_no_dust():
    days = boxes(10)
    days[6].scale("D1", 1, 23 / 24, start=13.5)
    for day in days[7:]:
        day.scale("D1", 1, 23 / 24)
    assert found(report_of(*days, voltage=False)) == {("D1", "1"): "open_string"}


def test_a_small_step_on_an_east_and_west_roof_is_found_against_its_own_plane():
    days, rng = days_from(12, step=15), np.random.default_rng(0)
    for number, day in enumerate(days):
        haze = rng.uniform(1.8, 2.8)
        for device in day.current:
            day.turn(device, [1, 2, 3, 4], -haze).turn(device, [5, 6, 7, 8], haze)
        day.scale("D1", 2, 0.96 if number >= 8 else 1)
    reports = reports_of(*days)
    assert {key for report in reports for key in found(report)} == {("D1", "2")}
    assert listed(reports, ("D1", "2"))[9:] == "###"


def under_passing_clouds(count, late):
    """Clouds reach each of twelve devices `late(number)` readings after the first."""
    days = days_from(count, devices=12, inputs=2)
    for day in days[4:]:
        cover = np.random.default_rng(day.seed).choice([0.3, 1], len(day.hour) // 5 + 1).repeat(5)[: len(day.hour)]
        for number, device in enumerate(day.current):
            day.scale_device(device, np.roll(cover, late(number)))
    return days


def test_a_weak_device_is_found_under_clouds_that_reach_the_devices_in_turn():
    days = under_passing_clouds(10, lambda number: number // 4)
    for day in days[7:]:
        day.scale_device("D1", 0.93)
    reports = reports_of(*days)
    assert {key for report in reports for key in found(report)} == {("D1", None)}
    assert ("D1", None) in found(reports[-1])


@pytest.mark.parametrize("from_day", [0, 6])
def test_a_device_whose_clock_is_an_hour_off_is_not_weak(from_day):
    days = under_passing_clouds(12, lambda number: 0)
    for day in days[from_day:]:
        for table in (day.current, day.voltage):
            table["D1"] = np.roll(table["D1"], 13, axis=0)
    assert [found(report) for report in reports_of(*days)] == [{}] * 12


def test_a_weak_inverter_is_found_though_a_noisy_meter_hides_that_all_clip():
    days, rng = days_from(9, devices=8, inputs=1, step=15), np.random.default_rng(0)
    for number, day in enumerate(days):
        day.scale_device("D2", 0.93 if number >= 6 else 1)
        for device, current in day.current.items():
            day.current[device] = current.clip(max=6.5) * rng.normal(1, 0.015, current.shape)
    assert listed(reports_of(*days), ("D2", "1"))[:6] == "......"
    assert {device for device, _ in found(report_of(*days))} == {"D2"}


def test_a_first_days_short_is_found_though_a_limit_lifts_every_voltage_after_it():
    day = Day()
    day.voltage["D1"][day.during(10.5), 2] *= 0.955
    for device in day.voltage:
        day.voltage[device][day.during(12, 13.5)] *= 1.1
    assert found(report_of(day)) == {("D1", "3"): "low_voltage"}


def test_devices_that_clip_between_clouds_of_their_own_are_not_weak():
    days, rng = days_from(10, devices=12, inputs=2), np.random.default_rng(0)
    for number, day in enumerate(days):
        cover = rng.choice([0.35, 1], (6, len(day.hour) // 2), p=[0.3, 0.7]).repeat(2, axis=1)
        for place, device in enumerate(day.current):
            day.scale_device(device, cover[place // 2] if number >= 5 else 1)
        for device in ("D1", "D2"):
            surplus = np.maximum(day.current[device].mean(axis=1, keepdims=True) / 6.5, 1)
            day.voltage[device] *= surplus**0.2
            day.current[device] /= surplus**1.2
    assert [it.evidence for day in reports_of(*days) for it in day.findings if it.device in ("D1", "D2")] == []


def test_a_sensor_that_reads_high_on_the_first_dark_days_is_not_low_in_the_next_sun():
    days = days_from(9, step=15)
    for number, day in enumerate(days):
        for device in day.current if number in (2, 3, 4) else ():
            day.scale_device(device, 0.14)
        day.current["D1"][:, 1] += 0.25 * (day.sun > 0)
    assert [found(report) for report in reports_of(*days)] == [{}] * 9
