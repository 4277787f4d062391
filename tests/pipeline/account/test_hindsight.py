from datetime import date, timedelta

import numpy as np
import pytest
from pytest import approx

from pvsentry.pipeline.account.dust.hindsight import (
    days_revised_by,
    days_that_bear_on,
    in_hindsight,
    reports_in_hindsight,
)
from tests.support.dusty import Field


@pytest.fixture(scope="module")
def dusty_from_the_start():
    plant = Field(days=16, limit=0.85)
    plant.dust[0] = 0.96
    plant.gather_dust(0.003, cleaned=(10,))
    return plant, plant.reports()


def test_a_wash_shows_the_dust_that_was_there_on_the_first_day(dusty_from_the_start):
    plant, reports = dusty_from_the_start
    accounts = [report.account for report in reports_in_hindsight(reports)]
    assert reports[0].account.soiling_ratio > 0.995
    assert [it.soiling_ratio for it in accounts] == approx(plant.dust[:, 0], abs=0.008)
    assert sum(it.lost_kwh.soiling for it in accounts) == approx(sum(plant.kwh(washed=True) - plant.kwh()), rel=0.15)
    assert sum(it.expected_kwh for it in accounts) == approx(plant.expected_kwh.sum(), rel=0.01)


def test_revised_accounts_add_up_and_the_newest_stays_as_it_is(dusty_from_the_start):
    revised = reports_in_hindsight(reports := dusty_from_the_start[1])
    for day in revised:
        assert day.account.expected_kwh - day.account.lost_kwh.total == approx(day.energy_kwh, rel=1e-4)
        assert day.account.lost_fraction.total == approx(day.account.lost_kwh.total / day.account.expected_kwh)
    assert revised[-1] == reports[-1]


def test_a_day_is_revised_alike_whichever_days_are_asked_for(dusty_from_the_start):
    accounts = {report.date: report.account for report in dusty_from_the_start[1]}
    day = sorted(accounts)[4]
    assert in_hindsight(accounts, day, day) == {day: in_hindsight(accounts)[day]}


def test_a_day_revises_exactly_the_days_on_which_it_bears():
    days = [date(2025, 1, 1) + timedelta(number) for number in range(200)]
    since, until = np.array([days_that_bear_on(day, day) for day in days]).T
    for day in days[60:130]:
        revised = np.array(days)[(since <= day) & (day <= until)]
        assert days_revised_by(day, day) == (revised[0], revised[-1])
