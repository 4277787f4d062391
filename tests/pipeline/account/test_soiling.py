import numpy as np
import pytest
from pytest import approx

from pvsentry.model.plant import Tariff
from pvsentry.model.results.account import Cleaner
from pvsentry.pipeline.account.soiling import cleaning_pays_from
from tests.support.dusty import Field, day


def test_dust_on_a_plant_that_clips_is_followed_through_a_rain_and_a_wash():
    plant = Field(days=30, limit=0.8).gather_dust(0.003, cleaned=(13, 24))
    plant.light[12] *= 0.2
    accounts = plant.accounts()

    assert [it.soiling_ratio for it in accounts[7:]] == approx(plant.dust[7:, 0], abs=0.01)
    assert sum(it.lost_kwh.soiling for it in accounts) == approx(sum(plant.kwh(washed=True) - plant.kwh()), rel=0.2)
    assert accounts[22].soiling.rate_per_day == approx(0.003, abs=0.0005)
    seen = [(accounts[n].soiling.cleaned_on, accounts[n].soiling.cleaned_by) for n in (20, 29)]
    assert seen == [(day(13), Cleaner.RAIN), (day(24), Cleaner.WASH)]


def test_a_clean_plant_shows_no_dust_though_its_sensor_errs_from_day_to_day():
    plant = Field(days=20, limit=0.8)
    plant.sensors["POA"] *= np.random.default_rng(1).normal(1, 0.005, (20, 1))
    assert np.mean([it.soiling_ratio for it in plant.accounts()]) > 0.997


def test_each_device_has_its_own_dust_and_its_own_wash():
    plant = Field(days=16).gather_dust(np.array([0.002, 0.002, 0.002, 0.0035]))
    plant.dust[14:, 0] += 1 - plant.dust[14, 0]
    washed = {it.device: it for it in plant.accounts()[14].device_soiling}
    assert [washed[name].ratio for name in "ABCD"] == approx(plant.dust[14], abs=0.008)
    assert [washed[name].cleaned_on for name in "AB"] == [day(14), None]


def test_on_a_clean_plant_a_device_that_falls_behind_by_degrees_is_dusty_and_one_that_does_at_once_is_faulty():
    plant = Field(days=20).gather_dust(np.array([0, 0, 0, 0.004]))
    plant.health[12:, 0] = 0.92
    account = plant.accounts()[19]
    (dusty,) = account.device_soiling
    assert (dusty.device, dusty.ratio, dusty.rate_per_day) == ("D", approx(0.924, abs=0.008), approx(0.004, abs=0.001))
    assert (account.lost_fraction.soiling, account.lost_fraction.faults) == approx((0.076 / 4, 0.08 / 4), rel=0.15)


def test_cleaning_pays_later_where_clipping_takes_what_it_would_win():
    tariff = {"price_per_kwh": 0.1, "cleaning_cost": 110}
    free, clipped = (Field(12, limit).gather_dust(0.003).accounts(tariff=tariff)[11].soiling for limit in (9, 0.7))
    # 733 kWh a day for 30 days are worth 2,200, so it pays from 5 % of dust.
    assert abs((free.cleaning_pays_from - day(17)).days) <= 2
    assert (clipped.cleaning_pays_from - free.cleaning_pays_from).days > 20


@pytest.mark.parametrize(("dust", "rate", "wait"), [(0.06, 0.002, 0), (0.041, 0.002, 5), (0.041, 0, None)])
def test_a_wash_pays_once_it_wins_its_cost_within_the_days_that_it_lasts(dust, rate, wait):
    pays = cleaning_pays_from(day(0), dust, rate, 1000, 150, Tariff(price_per_kwh=0.1))
    assert pays == (None if wait is None else day(wait))
