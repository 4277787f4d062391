"""From stored readings to results and alarms."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import permutations
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from infra.services.program import wait_until
from pvsentry.classifiers.causes.model import load_causes, site_model_path
from pvsentry.model.plant import Plant
from pvsentry.model.readings import Readings
from pvsentry.model.transport.messages import ScanSummary
from pvsentry.pipeline.strings import analysis
from pvsentry.readers.exports import read_exports
from pvsentry.service.agents.stages import Stages
from pvsentry.service.alarms import alarm_service
from pvsentry.service.background import Background, Health
from pvsentry.service.scheduling import silence
from pvsentry.service.scheduling.scan_checks import check_scans
from pvsentry.service.scheduling.scheduler import AnalysisScheduler
from pvsentry.service.settings import configure_plant
from pvsentry.simulation.plants.simulate import simulate
from pvsentry.simulation.plants.spec import PlantSpec
from pvsentry.storage.plants import choose_plant
from pvsentry.storage.results.alarms import scans_of
from tests.support.plants import (
    JUNE_2,
    analysed_days,
    faults,
    ingest,
    joined,
    push,
    replayed,
    rows,
    store,
    stored_alarms,
    stored_days,
    sunny_day,
    sweep,
    zone_where_it_is,
)

B3 = [("B", "3")]


def june(day, **options):
    return sunny_day(JUNE_2.replace(day=day), **options)


def states(database):
    return [(*alarm.subject, alarm.fault.kind, alarm.state) for alarm in stored_alarms(database)]


def configure(database, **settings):
    with database.connection() as connection:
        plant = configure_plant(connection, "default", Plant.model_validate(settings))
    return list(AnalysisScheduler(database, None).settle(plant.id))


@pytest.mark.parametrize("order", ["in order", "shuffled", "with duplicates"])
def test_a_replay_of_the_roof_gives_the_findings_of_analyze(postgres, roof, order):
    readings = read_exports([roof], Plant()).readings
    messages = replayed(readings, order, max_rows=2)
    for half in (messages[: len(messages) // 2], messages[len(messages) // 2 :]):
        push(postgres, half)
        list(AnalysisScheduler(postgres, None).settle(rows(postgres, "SELECT id FROM plants")[0][0]))
    assert stored_days(postgres) == analysed_days(readings)


def test_a_simulated_plant_across_a_change_of_the_clocks_gives_the_findings_of_analyze(database):
    spec = PlantSpec(strings=64, days=3, start=JUNE_2.replace(month=3, day=29), site="andalusia", step_minutes=5)
    readings = simulate(spec).readings
    ingest(database, readings)
    assert stored_days(database) == analysed_days(readings)
    assert rows(database, "SELECT ends_at - starts_at FROM days WHERE day = '2025-03-30'") == [(timedelta(hours=23),)]


def test_the_sites_own_cause_model_names_the_causes(postgres, tmp_path):
    readings = june(2)
    readings.devices[1].output[:, 4] *= 0.7
    # At this temperature no cause is likelier than another.
    replace(load_causes(None), temperature=1e9).save(site_model_path(tmp_path))
    list(AnalysisScheduler(postgres, tmp_path).settle(store(postgres, readings)))

    assert [finding["kind"] for finding in analysed_days(readings)[0]["findings"]] == ["constant_deficit"]
    assert states(postgres) == [("B", "5", "unclassified", "open")]


def test_days_in_any_order_give_the_same_results_and_tell_a_dead_string_from_an_unwired_input(postgres):
    days = [june(2, dead=[("A", "8")]), june(3, dead=[("A", "8"), *B3]), june(9, dead=[("A", "8"), *B3])]
    outcomes = []
    for order in list(permutations(days))[::2]:
        with postgres.connection() as connection:
            connection.execute("TRUNCATE plants, readings, changes CASCADE")
        for day in order:
            ingest(postgres, day)
        outcomes.append((stored_days(postgres), faults(postgres)))

    assert outcomes == [(analysed_days(joined(*days)), faults(postgres))] * 3
    (alarm,) = stored_alarms(postgres)
    assert (alarm.subject, alarm.fault.days, alarm.state) == (("B", "3"), 2, "open")
    assert alarm.fault.loss_kwh == pytest.approx(rows(postgres, "SELECT sum(loss_kwh) FROM findings")[0][0])
    assert rows(postgres, "SELECT FROM alarm_events WHERE notify") == []


def test_an_alarm_is_acknowledged_cleared_reopened_snoozed_and_woken(postgres):
    ingest(postgres, june(2, dead=B3, dead_from=10))
    (alarm,) = stored_alarms(postgres)
    with postgres.connection() as connection:
        alarm_service.acknowledge(connection, alarm.id, "ana")
    ingest(postgres, june(3, dead=B3))
    assert states(postgres) == [("B", "3", "open_string", "acknowledged")]
    ingest(postgres, june(4))
    ingest(postgres, june(5, dead=B3))
    with postgres.connection() as connection:
        alarm_service.snooze(connection, alarm.id, datetime.now(UTC) - timedelta(seconds=1))
    AnalysisScheduler(postgres, None).keep_up(None)

    changes = ["opened", "acknowledged", "cleared", "reopened", "snoozed", "woke"]
    assert rows(postgres, "SELECT alarm_id, change FROM alarm_events ORDER BY id") == [(alarm.id, c) for c in changes]


def test_marking_an_input_unused_takes_its_alarm_away_and_a_tariff_recomputes_nothing(postgres):
    ingest(postgres, joined(june(2), june(3, dead=B3)))
    assert configure(postgres, tariff={"price_per_kwh": 0.1}) == []
    assert len(stored_alarms(postgres)) == 1
    assert len(configure(postgres, devices={"B": {"unused": ["3"]}})) == 2
    assert stored_alarms(postgres) == []


def test_a_zone_that_is_set_later_cuts_the_days_anew(postgres):
    readings = june(2, dead=B3, dead_from=10, zone=ZoneInfo("Australia/Brisbane"))
    ingest(postgres, Readings(readings.devices))
    assert len(stored_days(postgres)) == 2
    configure(postgres, timezone="Australia/Brisbane")
    assert stored_days(postgres) == analysed_days(readings)


def test_a_device_that_falls_silent_has_one_alarm_until_it_is_back(postgres):
    first = june(2)
    noon, dusk = (np.datetime64(f"2025-06-02T{hour}") for hour in ("12:00", "17:30"))
    asleep_early, cut_off = (
        log.between(log.times[0], end) for log, end in zip(first.devices[1:], (dusk, noon), strict=True)
    )
    ingest(postgres, Readings((first.devices[0], asleep_early, cut_off)))
    ingest(postgres, june(3, devices="AB"))
    assert states(postgres) == [("C", None, "device_silent", "open")]
    assert stored_alarms(postgres)[0].fault.days == 2
    ingest(postgres, june(4))
    assert states(postgres) == [("C", None, "device_silent", "cleared")]


@pytest.mark.parametrize(("days_with_gaps", "silent"), [(2, "BC"), (3, "C")])
def test_a_gap_such_as_the_plants_links_often_come_back_from_is_no_silence(postgres, days_with_gaps, silent):
    def without(log, start, end):
        hour = (log.times - log.times.astype("datetime64[D]")) / np.timedelta64(1, "h")
        kept = (hour < start) | (hour >= end)
        return replace(log, times=log.times[kept], output=log.output[kept], voltage=None)

    for number in range(1, 4):
        first, *others = june(number).devices
        ingest(postgres, Readings((without(first, 10, 12 if number <= days_with_gaps else 10), *others)))
    ingest(postgres, Readings(tuple(map(without, june(4).devices, (14, 12.5, 11), (24, 24, 24)))))

    assert sorted(states(postgres)) == [(device, None, "device_silent", "open") for device in silent]


def test_a_night_is_no_silence_of_the_plant_but_a_morning_is():
    def at(day, hour):
        return datetime(2025, 6, day, hour, tzinfo=UTC)

    light = (at(1, 7), at(1, 17))
    assert silence.silent_plant(at(2, 17), at(3, 8), light, None) is None
    assert "since 2025-06-02 17:00" in silence.silent_plant(at(2, 17), at(3, 9), light, None).evidence


def test_a_live_plant_that_stops_sending_has_an_alarm_until_it_is_back(postgres):
    zone = zone_where_it_is(14)
    today = datetime.now(zone).date()
    readings = sunny_day(today, zone=zone)
    times = readings.devices[0].times
    ingest(postgres, joined(sunny_day(today - timedelta(1), zone=zone), readings.between(times[0], times[48])))
    scheduler = AnalysisScheduler(postgres, None)
    scheduler.watch_plants()
    assert states(postgres) == [], "files are no live feed"

    rows(postgres, "UPDATE devices SET heard_at = last_seen RETURNING id")
    scheduler.watch_plants()
    assert states(postgres) == [(None, None, "device_silent", "open")]
    ingest(postgres, readings.between(times[48], times[96]))
    scheduler.watch_plants()
    assert states(postgres) == [(None, None, "device_silent", "cleared")]


def test_a_live_alarm_keeps_its_id_when_the_days_analysis_takes_over(postgres):
    readings = june(2, dead=B3, dead_from=11, minutes=1)
    times = readings.devices[0].times
    store(postgres, readings.between(times[0], times[308]))
    Stages(postgres, None).catch_up()
    (live,) = stored_alarms(postgres)
    ingest(postgres, readings)
    (final,) = stored_alarms(postgres)

    assert (final.id, final.state) == (live.id, "open")
    assert final.fault.loss_kwh > 10 * live.fault.loss_kwh
    assert rows(postgres, "SELECT change FROM alarm_events") == [("opened",)]
    assert rows(postgres, "SELECT FROM sightings") == []


def test_a_day_that_trips_the_analysis_stays_queued_and_holds_up_no_other(postgres, monkeypatch):
    real = analysis.analyze_day
    monkeypatch.setattr(analysis, "analyze_day", lambda day, *rest: 1 / 0 if day == JUNE_2 else real(day, *rest))
    store(postgres, joined(june(2), june(3)))
    rows(postgres, "UPDATE changes SET noted_at = now() - interval '1 minute' RETURNING id")
    scheduler = AnalysisScheduler(postgres, None)
    while scheduler.step():
        pass
    assert [day["date"] for day in stored_days(postgres)] == ["2025-06-03"]
    assert rows(postgres, "SELECT DISTINCT slot::date FROM changes") == [(JUNE_2,)]


def test_a_job_that_only_fails_is_unhealthy_though_alive():
    with Background() as background:
        background.health = Health(stalled_after=0.2)
        background.repeat("failing", lambda: 1 / 0, pause=0.01)
        background.repeat("idle", lambda: None, pause=0.01)
        wait_until(lambda: background.health.stalled() == ["failing"], pause=0.02)


def diagnose(database, scans):
    assert push(database, scans) == []
    with database.connection() as connection:
        check_scans(connection, choose_plant(connection, None), None)


def test_a_faulty_scan_raises_an_alarm_and_a_normal_summary_clears_it(database):
    diagnose(database, sweep(2, shaded="5") * 2)
    assert rows(database, "SELECT status, count(*) FROM scans GROUP BY 1 ORDER BY 1") == [("fault", 1), ("normal", 7)]
    assert states(database) == [("B", "5", "scan_fault", "open")]

    points = {"voltage": [], "current": [], "summary": ScanSummary(isc=9, voc=600, imp=8.5, vmp=510)}
    diagnose(database, [scan.model_copy(update=points | {"selection": "normal"}) for scan in sweep(3)])
    assert states(database) == [("B", "5", "scan_fault", "cleared")]


def test_a_scans_verdict_joins_the_alarm_on_its_input(postgres):
    readings = june(2)
    readings.devices[1].output[:, 4] *= 0.7
    diagnose(postgres, sweep(2, shaded="5"))
    ingest(postgres, readings)
    (alarm,) = stored_alarms(postgres)
    with postgres.connection() as connection:
        verdict = scans_of(connection, [alarm])[alarm.id]
    assert alarm.subject == ("B", "5")
    assert alarm.fault.loss_kwh > 0
    assert "shading" in verdict["faults"]
