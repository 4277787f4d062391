"""The agents on a real database, as `serve` runs them."""

import io
import json
from dataclasses import replace
from datetime import datetime, timedelta
from string import ascii_uppercase

import numpy as np
import pytest

from pvsentry.detectors.history import PlantHistory
from pvsentry.model.readings import Readings
from pvsentry.model.transport.messages import messages_of
from pvsentry.pipeline.live import device_stage
from pvsentry.service.agents import device_agent
from pvsentry.service.agents.stages import Stages
from pvsentry.service.ingest.intake import Intake
from pvsentry.service.scheduling import records_rebuild
from pvsentry.service.scheduling.scheduler import AnalysisScheduler
from pvsentry.storage.measurements.dead_letters import RawMessage
from pvsentry.storage.results.observations import drop_settled_live_sightings
from tests.support.plants import (
    JUNE_2,
    analysed_days,
    ingest,
    joined,
    push,
    reading,
    rows,
    stored_alarms,
    stored_days,
    sunny_day,
    zone_where_it_is,
)

EVENTS = "SELECT change, notify, alarm->>'device', alarm->>'input', alarm->>'kind' FROM alarm_events ORDER BY id"
NOON = 360


class Site:
    """A plant with three days of history, on which it is past 15:00. Rows are numbered by the minute from 06:00."""

    def __init__(self, database, days_ago=0):
        self.database, self.zone = database, zone_where_it_is(15)
        self.date = datetime.now(self.zone).date() - timedelta(days_ago)
        ingest(database, joined(*(sunny_day(self.date - timedelta(days), zone=self.zone) for days in (3, 2, 1))))
        self.today = sunny_day(self.date, minutes=1, zone=self.zone)
        self.a, self.b, self.c = self.today.devices
        self.restart()

    def restart(self):
        self.stages, self.intake = Stages(self.database, None), Intake(self.database)
        self.intake.on_stored = self.stages.devices.note

    def store(self, first, last, devices=None):
        span = Readings(devices or self.today.devices).between(self.a.times[first], self.a.times[last] + 1)
        assert self.intake.accept(RawMessage(it.encode(), "test") for it in messages_of("default", span)) == []

    def send(self, first, last, devices=None):
        self.store(first, last, devices)
        self.stages.catch_up()
        return rows(self.database, EVENTS)

    def analyse(self):
        list(AnalysisScheduler(self.database, None).settle(1))
        return rows(self.database, EVENTS)


@pytest.fixture
def site(postgres):
    return Site(postgres)


def test_a_sudden_loss_is_provisional_then_notifies_once_and_outlives_a_restart(site):
    site.b.output[NOON:, 2] *= 0.7
    assert site.send(0, NOON + 8) == []
    assert all(not notify for _, notify, *_ in site.analyse())
    site.restart()
    assert [event[1:4] for event in site.send(NOON + 9, NOON + 14) if event[1]] == [(True, "B", "3")]
    site.restart()
    site.send(NOON + 15, NOON + 150)

    assert sum(notify for _, notify, *_ in site.analyse()) == 1
    (alarm,) = stored_alarms(site.database)
    assert (alarm.fault.severity, alarm.fault.provisional) == ("major", False)
    assert alarm.fault.loss_ah == pytest.approx(0.3 * 8.4 * 2.5, rel=0.1)


def test_a_sudden_loss_that_deepens_and_eases_tells_of_both(site):
    site.b.output[NOON:, 2] *= 0.75
    site.b.output[NOON + 30 : NOON + 60, 2] *= 0.5
    site.send(0, NOON - 1)
    for minute in range(NOON, NOON + 75, 5):
        events = site.send(minute, minute + 4)
    assert [event[:2] for event in events] == [("opened", True), ("escalated", True), ("eased", False)]


def test_an_opening_string_is_never_called_anything_else_and_clears_when_it_is_back(site):
    site.b.output[NOON : NOON + 40, 2] = 0
    site.send(0, NOON - 1)
    for minute in range(NOON, NOON + 6):
        site.send(minute, minute)
        site.analyse()
    assert site.send(NOON + 6, NOON + 39) == [("opened", True, "B", "3", "open_string")]
    assert [change for change, *_ in site.send(NOON + 40, NOON + 44)] == ["opened", "cleared"]


def test_a_string_that_opens_within_a_mean_of_a_quarter_of_an_hour_is_not_called_shade(site):
    slow = [replace(log, times=log.times[::15], output=log.output[::15].copy()) for log in site.today.devices]
    slow[1].output[8, 2] *= 0.35
    site.store(0, 8 * 15, slow)
    assert site.analyse() == []
    assert [(it["device"], it["input"]) for it in stored_days(site.database)[-1]["findings"]] == [("B", "3")]


def test_the_first_light_does_not_clear_a_string_that_has_never_given_current(postgres):
    zone = zone_where_it_is(15)
    today = datetime.now(zone).date()
    yesterday, morning = (
        sunny_day(day, dead=[("B", "3")], devices=ascii_uppercase, zone=zone) for day in (today - timedelta(1), today)
    )
    ingest(postgres, yesterday)
    times = morning.devices[0].times
    ingest(postgres, morning.between(times[0], times[6]))
    assert [(*alarm.subject, alarm.state) for alarm in stored_alarms(postgres)] == [("B", "3", "open")]


def test_a_brief_open_that_was_told_outlives_its_day_as_a_cleared_alarm(site):
    site.b.output[NOON : NOON + 6, 2] = 0
    site.send(0, NOON + 5)
    site.send(NOON + 6, NOON + 60)
    site.analyse()
    with site.database.connection() as connection:
        connection.execute("UPDATE days SET closed = true")
        assert drop_settled_live_sightings(connection, 1) == set()
        connection.execute("UPDATE alarm_events SET notify = false")
        assert drop_settled_live_sightings(connection, 1) == {("B", "3")}


@pytest.mark.parametrize("returns", [True, False])
def test_the_next_day_decides_on_a_drop_that_was_told_and_ended(postgres, monkeypatch, returns):
    monkeypatch.setattr("pvsentry.pipeline.alarms.NEWS_FOR", timedelta.max)
    site = Site(postgres, days_ago=2)
    site.b.output[NOON : NOON + 20, 2] *= 0.8
    for first, last in ((0, NOON + 15), (NOON + 16, NOON + 40), (NOON + 41, len(site.a.times) - 1)):
        site.send(first, last)
    assert site.analyse() == [("opened", True, "B", "3", "unclassified")]

    tomorrow = sunny_day(site.date + timedelta(1), minutes=1, zone=site.zone)
    tomorrow.devices[1].output[NOON - 120 : NOON + 120, 2] *= 0.7 if returns else 1
    ingest(postgres, tomorrow)
    changes = [change for change, *_ in site.analyse()]
    assert (changes.count("opened"), "withdrawn" in changes) == (1, not returns)


def test_a_silence_that_ends_is_cleared_and_one_that_late_rows_fill_is_withdrawn(site):
    site.store(0, NOON - 1)
    site.store(NOON, NOON + 90, (site.a,))
    site.analyse()
    site.store(NOON + 91, NOON + 100)
    site.store(NOON, NOON + 90, (site.c,))
    assert [(device, change) for change, _, device, *_ in site.analyse()[2:]] == [("B", "cleared"), ("C", "withdrawn")]


def test_a_dark_cloud_does_not_mend_an_open_string_that_shows_a_phantom_current(site):
    for log in site.today.devices:
        log.output[NOON + 20 :] *= 0.08
    site.b.output[NOON:, 2] = 0.45
    opened = site.send(0, NOON + 10)
    assert site.send(NOON + 11, NOON + 30) == opened == [("opened", True, "B", "3", "open_string")]


def test_a_new_row_costs_one_row_from_the_database_and_late_rows_reach_the_window(site, monkeypatch):
    real, loaded = device_agent.load_spans, []

    def counting(connection, spans):
        logs = real(connection, spans)
        loaded.extend(len(log.times) for log in logs.values())
        return logs

    site.send(0, NOON - 20)
    site.send(NOON - 10, NOON - 1)
    monkeypatch.setattr(device_agent, "load_spans", counting)
    site.send(NOON, NOON)
    assert loaded == [1, 1, 1]

    site.store(NOON - 19, NOON - 11)
    from_cache = site.stages.devices.score()
    site.restart()
    site.store(NOON, NOON)
    assert site.stages.devices.score() == from_cache
    assert None not in from_cache[0].level


def test_a_row_from_the_future_clears_nothing_and_a_fast_clock_is_no_outage(site):
    site.b.output[NOON:, 2] = 0
    opened = site.send(0, NOON + 10)
    now = int(datetime.now().timestamp())
    push(site.database, [reading(device="B", inputs=list("12345678"), times=[now + 7200], current=[[5.0] * 8])])
    # By its own clock, C is at dusk when the others are in the afternoon sun.
    fast = replace(site.c, times=site.c.times + (np.datetime64(now + 3900, "s") - site.c.times[-1]))
    push(site.database, messages_of("default", Readings((fast,)).between(site.c.times[NOON + 11], fast.times[-1])))
    site.stages.catch_up()
    present = np.searchsorted(site.a.times, np.datetime64(now, "s")) - 1

    assert site.send(NOON + 11, present, (site.a, site.b)) == opened == [("opened", True, "B", "3", "open_string")]
    assert [event for event in site.analyse() if event[1] or event[2] != "C"] == opened
    notices = stored_days(site.database)[-1]["notices"]
    assert {it["device"] for it in notices if it["kind"] == "wrong_clock"} == {"B", "C"}
    assert site.stages.devices.score() == []
    site.stages.devices.note_overlooked(timedelta())
    assert site.stages.devices.score() == [], "no device waits for ever"


def test_rows_that_trip_the_scoring_and_a_bad_score_harm_nothing_else(site, monkeypatch):
    real = device_stage.score_devices
    monkeypatch.setattr(
        device_stage,
        "score_devices",
        lambda plant, logs, past: 1 / 0 if logs[0].device == "A" else real(plant, logs, past),
    )
    site.b.output[NOON:, 2] = 0
    site.store(0, NOON + 5)
    scores = [score.encode() for score in site.stages.devices.score()]
    site.stages.plants.accept(RawMessage(payload, "scores/0") for payload in (b'{"type": "score"}', *scores, *scores))

    assert rows(site.database, EVENTS) == [("opened", True, "B", "3", "open_string")]
    assert rows(site.database, "SELECT reason FROM dead_letters") == [("not a score: plant: Field required",)]


def without_records(stored):
    """A history as the first release wrote it."""
    arrays = dict(np.load(io.BytesIO(stored)))
    header = json.loads(arrays["header"].tobytes()) | {"format": 1}
    kept = {name: values for name, values in arrays.items() if "." not in name}
    np.savez(buffer := io.BytesIO(), **kept | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)})
    return buffer.getvalue()


def test_records_are_rebuilt_from_the_last_days_readings_and_old_reports_stay(postgres, monkeypatch):
    monkeypatch.setattr(records_rebuild, "REPLAYED", timedelta(days=4))
    days = [sunny_day(JUNE_2 + timedelta(number)) for number in range(7)]
    days[-1].devices[1].output[:, 2] *= 0.965
    ingest(postgres, joined(*days[:-1]))
    for day, stored in rows(postgres, "SELECT day, memory FROM days"):
        rows(postgres, "UPDATE days SET memory = %s WHERE day = %s RETURNING day", without_records(stored), day)
    analysed = rows(postgres, "SELECT day, analysed_at, report -> 'findings' FROM days ORDER BY day")

    assert ingest(postgres, days[-1]) == [JUNE_2 + timedelta(6)]
    histories = [PlantHistory.from_bytes(it) for (it,) in rows(postgres, "SELECT memory FROM days ORDER BY day")]
    assert [history.format for history in histories] == [1, 1, 2, 2, 2, 2, 2]
    assert histories[-2].output.days.min() > 3.5
    assert rows(postgres, "SELECT day, analysed_at, report -> 'findings' FROM days ORDER BY day")[:-1] == analysed
    assert analysed_days(days[-1])[0]["findings"] == [], "so slight a step shows only against a record"
    assert [(it["device"], it["input"]) for it in stored_days(postgres)[-1]["findings"]] == [("B", "3")]
