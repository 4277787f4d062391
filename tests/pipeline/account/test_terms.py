import json
from dataclasses import asdict, replace

import numpy as np
import pytest
from pytest import approx

from pvsentry.model.plant import Plant
from pvsentry.pipeline.account.history import AccountHistory
from pvsentry.pipeline.strings.analysis import analyze
from pvsentry.readers.exports import read_exports
from pvsentry.reports.account.period import Period
from pvsentry.reports.findings.document import day_entry
from tests.support.dusty import HOUR, RATING_KW, Field, during, without_voltage


def test_each_loss_is_booked_once_under_its_cause_and_the_terms_add_up():
    plant = Field(days=6, limit=0.85)
    steps = [plant.kwh()[5]]
    plant.allowed[5, :, during(13, 15)] = 0.4
    steps.append(plant.kwh()[5])
    plant.health[5, 1, during(8, 11)] = 0
    steps.append(plant.kwh()[5])
    plant.health[5, 2, :, 3] = 0
    steps.append(plant.kwh()[5])

    report = plant.reports()[5]
    account, lost = report.account, report.account.lost_kwh

    assert account.expected_kwh == approx(plant.expected_kwh[5], rel=0.015)
    assert lost.clipping == approx(plant.expected_kwh[5] - steps[0], rel=0.2)
    assert [lost.curtailment, lost.outages, lost.faults] == approx(-np.diff(steps), rel=0.1)
    assert [lost.soiling, lost.shade, lost.snow, lost.unexplained] == approx([0] * 4, abs=0.01 * account.expected_kwh)
    assert account.expected_kwh - lost.total == approx(report.energy_kwh, rel=1e-4)
    assert account.availability == approx(1 - (steps[1] - steps[2]) / steps[1], abs=0.005)


def test_a_finding_is_worth_only_what_its_own_inverter_could_have_delivered():
    plant = Field(4)
    plant.allowed = np.full((4, 4, len(HOUR), 1), np.inf)
    plant.allowed[:, 0] = 0.8
    worth = []
    for device in (0, 1):
        before = plant.kwh()[3]
        plant.health[3, device, :, 0] = 0
        worth.append(before - plant.kwh()[3])
    findings = sorted(day_entry(plant.reports()[3])["findings"], key=lambda entry: entry["device"])
    assert worth[0] < 0.7 * findings[0]["loss_kwh"]
    assert [entry["recoverable_kwh"] for entry in findings] == approx(worth, rel=0.1)


def test_a_loss_of_the_whole_plant_that_has_no_known_cause_is_unexplained():
    plant = Field(days=17)
    plant.health[16] = 0.9
    account = plant.accounts()[16]
    assert account.lost_fraction.unexplained == approx(0.1, abs=0.015)
    assert account.soiling_ratio > 0.99


def test_a_stated_rating_gives_the_performance_ratio_and_on_request_the_expected_energy():
    plant, rating = Field(), {"rating_kw": RATING_KW / 0.9}
    own = plant.accounts(account=rating)[2]
    rated = plant.accounts(account=rating | {"expected_from": "rating"})[2]
    assert own.performance_ratio == rated.performance_ratio == approx(0.9 / 1.02, abs=0.005)
    assert (own.lost_fraction.unexplained, rated.lost_fraction.unexplained) == approx((0, 1 - 0.9 / 1.02), abs=0.02)


def test_without_a_sensor_peers_and_the_arc_of_a_clear_day_show_what_they_can():
    plant = Field(limit=0.85)
    plant.sensors = {}
    clipped = plant.expected_kwh[2] - plant.kwh()[2]
    plant.health[2, 0, during(7, 9)] = 0
    account = plant.accounts()[2]
    lost = account.lost_kwh
    assert {account.expected_kwh, account.performance_ratio, account.soiling_ratio, lost.soiling, lost.unexplained} == {
        None
    }
    assert lost.outages == approx(plant.kwh()[1] - plant.kwh()[2], rel=0.1)
    assert lost.clipping == approx(clipped, rel=0.1)


def test_without_a_voltage_the_account_is_in_shares():
    plant = Field()
    plant.health[2, 0, :, 0] = 0
    account = plant.accounts(without_voltage)[2]
    assert (account.expected_kwh, account.lost_kwh.faults) == (None, None)
    assert account.lost_fraction.faults == approx(1 / 16, abs=0.003)


def test_hours_without_data_are_neither_expected_nor_lost():
    def with_gap(readings):
        readings.devices[0].output[2 * len(HOUR) :][during(9, 15)] = np.nan
        return readings

    account = Field().accounts(with_gap)[2]
    assert (account.availability, account.lost_fraction.total) == approx((1, 0), abs=0.01)


def test_the_history_comes_back_exactly_and_a_newer_one_is_refused(monkeypatch):
    history = list(analyze(Field().readings(), Plant()))[-1].account_history
    assert AccountHistory.from_bytes(history.to_bytes()).to_bytes() == history.to_bytes()
    with monkeypatch.context() as later:
        later.setattr("pvsentry.pipeline.account.history.FORMAT", 99)
        stored = replace(history).to_bytes()
    with pytest.raises(Exception, match="newer pvsentry"):
        AccountHistory.from_bytes(stored)


def test_the_snow_of_a_real_plant_is_booked_as_snow(field_data):
    readings = read_exports([field_data / "snow-combiners"], Plant()).readings
    accounts = {day.report.date: day.report.account for day in analyze(readings, Plant())}
    before, after = (
        Period.of({day: it for day, it in accounts.items() if (day.day >= 7) == snowy}) for snowy in (0, 1)
    )
    assert before.lost.snow == 0
    assert after.share(after.lost.snow) > 0.4
    assert after.lost.snow > 0.95 * after.lost.total


def test_a_whole_plant_that_stands_still_in_the_sun_has_lost_its_day_to_an_outage():
    plant = Field(4)
    plant.health[2] = 0
    stopped, after = plant.accounts()[2:]
    assert (stopped.availability, stopped.performance_ratio) == approx((0, 0), abs=0.01)
    assert stopped.lost_kwh.outages == approx(plant.expected_kwh[2], rel=0.03)
    assert after.lost_fraction.total == approx(0, abs=0.01)


@pytest.mark.parametrize("seed", range(15))
def test_any_mess_gives_an_account_that_is_valid_json_and_adds_up(seed):
    rng, readings = np.random.default_rng(seed), Field(4, limit=0.9).gather_dust(0.01).readings()
    readings = replace(readings, devices=readings.devices[: rng.integers(1, 5)])
    tables = [it for device in readings.devices for it in (device.output, device.voltage)]
    for _ in range(6):
        table = (*tables, *[readings.weather.irradiance] * 3, readings.weather.temperature)[
            rng.integers(len(tables) + 4)
        ]
        start = rng.integers(len(table))
        table[start : start + rng.choice([3, 30, 200])] = rng.choice([np.nan, 0, -3, 0.001, 100, 1500])
    tariff = {"price_per_kwh": 0.1, "cleaning_cost_per_string": 1}
    for day in analyze(readings, Plant(tariff=tariff)):
        account = day.report.account
        json.dumps(asdict(account), default=str, allow_nan=False)
        if account.expected_kwh is not None:
            assert account.expected_kwh - account.lost_kwh.total == approx(day.report.energy_kwh, abs=0.1)
        assert 0 <= (account.availability or 0) <= 1 and 0 < (account.soiling_ratio or 1) <= 1


def test_the_shade_of_the_next_row_is_booked_though_no_string_is_listed_for_it():
    plant = Field(5)
    plant.health[:, :, during(6, 7.5) | during(16.5, 18), 1:] = 0.3
    report = plant.reports()[4]
    assert report.findings == ()
    assert report.account.lost_kwh.shade == approx(plant.expected_kwh[4] - plant.kwh()[4], rel=0.15)


def test_a_shadow_on_several_strings_is_booked_without_a_sensor_but_another_plane_is_not():
    shaded, turned = Field(), Field()
    shaded.sensors = turned.sensors = {}
    shaded.health[:, 0, during(8, 11), :2] = 0.3
    turned.health[:, 0, :, :2] = (1 + 0.5 * np.clip((HOUR - 12) / 5, -1, 1))[:, None]
    assert shaded.accounts()[2].lost_kwh.shade == approx(shaded.expected_kwh[2] - shaded.kwh()[2], rel=0.1)
    assert turned.accounts()[2].lost_kwh.shade == 0


def test_a_device_that_has_been_out_since_the_first_day_is_an_outage():
    plant = Field(2)
    plant.health[:, 1] = 0
    account = plant.accounts()[1]
    assert account.availability == approx(0.75, abs=0.01)
    assert account.expected_kwh == approx(plant.expected_kwh[1], rel=0.015)


def test_an_order_too_brief_for_a_notice_is_booked_as_curtailment():
    plant = Field(4)
    plant.allowed[3, :, during(11, 11.3)] = 0.5
    report = plant.reports(without_voltage)[3]
    charges = plant.readings().devices[0].output.reshape(4, -1).sum(axis=1)
    assert report.notices == ()
    assert report.account.lost_fraction.curtailment == approx(1 - charges[3] / charges[2], rel=0.05)
