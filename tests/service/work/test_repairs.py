from datetime import datetime, time, timedelta

import pytest
from pytest import approx

from pvsentry.model.errors import InputError
from pvsentry.service import overrides
from pvsentry.service.scheduling.scheduler import AnalysisScheduler
from pvsentry.service.work import jobs
from pvsentry.storage.results.days import load_day
from tests.support.dusty import SUN, Field, day, during
from tests.support.mail import configure
from tests.support.plants import analysed_days, rows, stored_alarms, stored_days

STRING_KWH = Field().expected_kwh[0] / 16


def with_fault(days, left, first, mended=None):
    """Input 2 of device B keeps a share of its current from ten on one day, until noon on another."""
    plant = Field(days)
    plant.health[first, 1, during(10, 24), 1] = plant.health[first + 1 :, 1, :, 1] = left
    if mended is not None:
        plant.health[mended, 1, during(12, 24), 1] = plant.health[mended + 1 :, 1, :, 1] = 1
    return plant


def test_a_fault_costs_a_whole_usual_day_though_it_began_late_on_a_dull_one(site):
    plant = with_fault(4, 0, first=3)
    plant.light[3] *= 0.5
    site.until(plant, 3)
    (job,) = site.jobs
    assert (job.kind, job.state, job.subjects) == ("open_string", "open", (("B", "2"),))
    assert (job.daily_kwh, job.monthly_kwh) == approx((STRING_KWH * 3.5 / 4, 30 * STRING_KWH * 3.5 / 4), rel=0.05)


def test_a_job_costs_only_what_its_inverter_could_have_delivered(site):
    plant, healthy = Field(4, limit=0.7), Field(4, limit=0.7)
    plant.health[1:, 1, :, 1] = 0
    site.until(plant, 3)
    assert site.jobs[0].daily_kwh == approx(healthy.kwh()[3] - plant.kwh()[3], rel=0.1)


@pytest.mark.parametrize("left", [0, 0.75])
def test_a_repair_is_confirmed_by_the_same_afternoon_and_wins_energy_back(site, left):
    plant = with_fault(8, left, first=4, mended=6)
    site.until(plant, 5)
    assert site.done(6, 12).state == "waiting"
    assert [job.state for job in site.jobs] == ["done"]

    site.until(plant, 6)
    assert (site.repairs[0].state, site.repairs[0].settled_on, site.jobs) == ("confirmed", day(6), [])
    site.until(plant, 7)
    assert site.repairs[0].won_back_kwh == approx(1.5 * (1 - left) * STRING_KWH, rel=0.12)


@pytest.mark.parametrize("left", [0, 0.75])
def test_a_repair_that_changed_nothing_is_reopened_and_can_be_done_again(site, postgres, left):
    plant = with_fault(8, left, first=4, mended=7)
    site.until(plant, 5)
    site.done(6, 9)
    site.until(plant, 6)
    (job,) = site.jobs
    assert (job.state, job.repair.note, job.repair.won_back_kwh) == ("reopened", "New fuse", None)
    assert rows(postgres, "SELECT change FROM alarm_events ORDER BY id DESC LIMIT 1") == [("reopened",)]

    site.done(7, 12)
    site.until(plant, 7)
    assert [repair.state for repair in site.repairs] == ["reopened", "confirmed"]


def test_the_night_settles_nothing_and_a_fault_that_returns_reopens_its_repair(site):
    plant = with_fault(5, 0, first=1)
    plant.health[2:4] = 1
    site.until(plant, 1)
    site.done(1, 20)
    assert site.done(1, 21).state == "waiting" and len(site.repairs) == 1
    site.until(plant, 4)
    (repair,) = site.repairs
    assert (repair.state, repair.settled_on, site.jobs[0].state) == ("reopened", day(4), "reopened")
    assert repair.won_back_kwh == approx(2 * STRING_KWH, rel=0.05)


def test_a_dull_day_does_not_confirm_that_a_shadow_is_gone(site):
    field = Field(6)
    field.health[1:4, 1, during(9, 12), 1] = 0.3
    field.light[4] *= 0.25
    site.until(field, 3)
    site.done(3, 20)
    site.until(field, 4)
    assert site.repairs[0].state == "waiting"
    site.until(field, 5)
    assert (site.repairs[0].state, site.repairs[0].settled_on) == ("confirmed", day(5))


def test_a_fault_that_has_ended_sends_nobody_and_its_repair_can_be_noted_afterwards(site, postgres):
    plant = with_fault(7, 0.75, first=4)
    plant.health[6] = 1
    site.until(plant, 6)
    (job,), (alarm,) = site.jobs, stored_alarms(postgres)
    assert (job.state, job.to_do, job.daily_kwh) == ("ended", False, None)
    assert (alarm.fault.cleared_on, alarm.fault.severity, alarm.fault.action) == (None, "minor", job.action)
    with postgres.connection() as connection:
        earlier = load_day(connection, 1, day(5))
    assert earlier.report.findings[0].action != job.action
    assert site.call(jobs.with_present_advice, earlier).report.findings[0].action == job.action
    assert site.call(jobs.mark_done, job.id, "ana").state == "confirmed"


def test_a_mark_needs_a_possible_time_and_can_be_taken_back(site):
    site.until(with_fault(2, 0, first=1), 1)
    with pytest.raises(InputError, match="before its fault began, on 2025-06-02 at 10:00"):
        site.done(1, 8)
    with pytest.raises(InputError, match="still to come"):
        site.call(jobs.mark_done, 1, "ana", "", datetime.now() + timedelta(2))
    site.done(1, 20)
    assert [site.call(jobs.undo_done, 1) for _ in range(2)] == [True, False]
    assert (site.jobs[0].state, site.repairs) == ("open", [])


@pytest.mark.parametrize(("cleaned", "state"), [((13,), "confirmed"), ((), "reopened")])
def test_a_wash_is_listed_once_it_pays_and_judged_by_the_soiling_after_it(site, postgres, cleaned, state):
    plant = Field(17).gather_dust(0.004, cleaned)
    site.until(plant, 12)
    assert [job.severity for job in site.jobs] == ["minor"]
    for cost, listed in ((200, 0), (80, 1)):
        configure(postgres, tariff={"price_per_kwh": 0.1, "cleaning_cost": cost})
        assert (len(list(AnalysisScheduler(postgres, None).settle(1))), len(site.jobs)) == (2, listed)
    (job,) = site.jobs
    assert (job.kind, job.subjects, job.severity) == ("wash", ((None, None),), "major")
    assert job.daily_kwh == approx(0.048 * plant.expected_kwh[0], rel=0.15)

    site.call(jobs.mark_washed, "ana", "", datetime.combine(day(12) + timedelta(1), time(5)))
    site.until(plant, 16)
    assert site.repairs[0].state == state
    assert [job.state for job in site.jobs] == ([] if cleaned else ["reopened"])
    assert site.repairs[0].won_back_kwh == (approx(4 * job.daily_kwh, rel=0.05) if cleaned else None)


def test_an_accepted_change_is_listed_no_more_but_a_further_one_is(site, postgres):
    plant = with_fault(14, 0.85, first=4)
    plant.health[13, 1, :, 1] = 0.6
    site.until(plant, 6)
    assert site.call(overrides.accept, 1, "ana").state == "cleared"
    configure(postgres, modules_per_string=20)
    site.until(plant, 12)
    assert ([len(each["findings"]) for each in stored_days(postgres)[4:]], site.jobs) == ([1, 1] + [0] * 7, [])
    site.until(plant, 13)
    assert [(job.subjects, round(job.loss_fraction, 1)) for job in site.jobs] == [((("B", "2"),), 0.3)]


def test_an_acceptance_can_be_taken_back_and_a_dead_string_cannot_be_accepted(site, postgres):
    plant = with_fault(7, 0.85, first=4)
    plant.health[6, 2, :, 0] = 0
    site.until(plant, 6)
    before = stored_days(postgres)
    with pytest.raises(InputError, match="mark it as unused"):
        site.call(overrides.accept, 2, "ana")
    for step, findings in ((lambda *given: overrides.accept(*given, "ana"), 1), (overrides.undo_accept, 2)):
        site.call(step, 1)
        list(AnalysisScheduler(postgres, None).settle(1))
        assert len(stored_days(postgres)[6]["findings"]) == len(site.jobs) == findings
    assert stored_days(postgres) == before


def test_the_stored_account_is_that_of_the_files_with_several_sensors_and_late_data(site, postgres):
    plant = Field(5)
    plant.sensors |= {
        "east": plant.sensors["POA"] * (1 + 0.5 * during(6, 11) * SUN),
        "west": plant.sensors["POA"] * 0.97,
    }
    readings, site._sent = plant.readings(), plant.readings().devices[0].times[100]
    site.until(plant, 4)
    site._sent = readings.devices[0].times[0]
    site.until(plant, 1)
    assert stored_days(postgres) == analysed_days(readings)
