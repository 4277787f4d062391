"""Workers on real Kafka and real TimescaleDB."""

import json
import random
import signal
import subprocess
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime

import httpx
import numpy as np
import pytest
from aiokafka.partitioner import DefaultPartitioner
from kafka import KafkaConsumer, KafkaProducer, TopicPartition
from kafka.structs import OffsetAndMetadata

from infra.services.process import require
from infra.services.program import wait_until
from infra.services.prometheus import Prometheus
from pvsentry.model.plant import Plant
from pvsentry.model.transport.messages import key_of
from pvsentry.model.transport.scores import decode_score
from pvsentry.readers.exports import read_exports
from pvsentry.service.scheduling.scheduler import AnalysisScheduler
from pvsentry.service.settings import configure_plant
from pvsentry.storage.measurements.readings import load_readings
from pvsentry.storage.plants import choose_plant
from pvsentry.streams.offsets import OffsetTracker, Record
from pvsentry.streams.topics import TOPICS, admin_client
from tests.support import plants
from tests.support.plants import faults, reading, replayed, rows, stored_days

pytestmark = pytest.mark.services

BAD_MESSAGES = {
    b"\xff\xfe\x00garbage": "Invalid JSON",
    b'{"type": "readings", "plant": "default", "dev': "Invalid JSON",
    b'{"type": "readings", "version": 2}': "version",
    b'{"type": "invoice"}': "invoice",
    b"[1, 2, 3]": "object",
    None: "Invalid JSON",
    reading().encode().replace(b"5.1,", b""): "current must have",
    reading(times=[978_307_200]).encode(): "2001-01-01",
}


@pytest.fixture(scope="module")
def roof_readings(roof):
    return read_exports([roof], Plant()).readings


@pytest.mark.parametrize("workers", [1, 3])
def test_a_replay_in_any_order_gives_the_findings_of_analyze(fleet, roof_readings, roof_days, workers):
    started = [fleet.start_worker() for _ in range(workers)]
    orders = ("in order", "shuffled", "with duplicates")
    replays = [replayed(roof_readings, order, max_rows=2, plant=order) for order in orders]
    fleet.wait_for_members(workers)
    # In two halves, so that there are results from part of the data which the rest must overturn.
    for half in (0, 1):
        for messages in replays:
            middle = len(messages) // 2
            fleet.send(messages[middle:] if half else messages[:middle])
        fleet.wait_until_analysed()

    shown = {order: stored_days(fleet.database, order, as_shown=True) for order in orders}
    assert shown == dict.fromkeys(orders, roof_days)
    assert ("readings",) in rows(fleet.database, "SELECT hypertable_name FROM timescaledb_information.hypertables")
    assert [worker.stop() for worker in started] == [0] * workers


def test_nothing_is_lost_or_doubled_by_kills_restarts_and_garbage(
    fleet, kafka, timescale, postgres, roof_readings, roof_days
):
    messages, chance = replayed(roof_readings, "with duplicates"), random.Random(20)
    options, kills = ["--session-timeout=2"], 20
    workers = [fleet.start_worker(*options) for _ in range(2)]
    fleet.wait_for_members(2)
    stored_before_kills, failed_starts = set(), []

    def stored_more():
        # A worker that cannot reach a server as it starts ends, and a supervisor starts another.
        for position, worker in enumerate(workers):
            if worker.process.poll() is not None:
                failed_starts.append(worker.process.returncode)
                workers[position] = fleet.start_worker(*options)
        return count_readings(fleet) > max(stored_before_kills)

    def kill_the_oldest():
        status = workers.pop(0).stop(signal.SIGKILL)
        workers.append(fleet.start_worker(*options))
        if status != -signal.SIGKILL:
            failed_starts.append(status)
            kill_the_oldest()

    for turn in range(kills):
        share = messages[turn::kills]
        fleet.producer.send((fleet.cluster.topic("readings"), chance.randbytes(4), bad) for bad in BAD_MESSAGES)
        with ThreadPoolExecutor() as pool:
            sending = pool.submit(trickle, fleet, share)
            if server := {6: timescale, 13: kafka}.get(turn):
                server.stop()
                server.start()
            # Every other kill comes just after a commit to the database, before the offsets can follow.
            if turn % 2:
                wait_until(stored_more, pause=0.02)
            time.sleep(chance.uniform(0, 0.3 if turn % 2 else 1.5))
            stored_before_kills.add(count_readings(fleet))
            kill_the_oldest()
            sending.result()
    fleet.wait_until_analysed()

    assert len(failed_starts) <= 4, "at most both workers were starting in each outage"
    assert len(stored_before_kills) >= kills // 2, "the kills were to hit workers at work"
    with fleet.database.connection() as connection:
        plant = choose_plant(connection, None)
        stored = load_readings(connection, plant, datetime(2000, 1, 1, tzinfo=UTC), datetime.now(UTC))
    assert count_readings(fleet) == sum(len(device.times) for device in roof_readings.devices)
    sent_and_stored = zip(
        (*roof_readings.devices, roof_readings.weather), (*stored.devices, stored.weather), strict=True
    )
    for sent, kept in sent_and_stored:
        np.testing.assert_equal(vars(kept), vars(sent))
    assert stored_days(fleet.database, as_shown=True) == roof_days

    assert list(AnalysisScheduler(fleet.database, None).settle(plant.id)) == []
    plants.ingest(postgres, roof_readings)
    assert faults(fleet.database) == faults(postgres)
    openings = rows(fleet.database, "SELECT alarm_id FROM alarm_events WHERE change = 'opened'")
    assert len(openings) == len(set(openings))

    letters = rows(fleet.database, "SELECT payload, reason FROM dead_letters")
    assert Counter(payload or None for payload, _ in letters) == dict.fromkeys(BAD_MESSAGES, kills)
    assert all(BAD_MESSAGES[payload or None] in reason for payload, reason in letters)


def test_a_worker_waits_out_a_restart_of_the_database_and_of_the_broker(fleet, kafka, timescale, monkeypatch):
    worker, messages = fleet.start_worker(), [reading(times=[1_748_858_400 + minute * 60]) for minute in range(3)]
    monkeypatch.setattr("pvsentry.streams.producer.DELIVERY_SECONDS", 11)
    fleet.send(messages[:1])
    fleet.wait_until_stored()

    timescale.stop()
    try:
        fleet.send(messages[1:2])
        assert httpx.get(f"{worker.url}/health", timeout=60).status_code == 503
    finally:
        timescale.start()
    kafka.stop()
    try:
        with pytest.raises(ConnectionError, match="cannot use Kafka"):
            fleet.send(messages[2:])
    finally:
        kafka.start()
    trickle(fleet, messages[2:])
    fleet.wait_until_analysed()

    assert count_readings(fleet) == 3
    assert worker.stop() == 0


def test_a_worker_takes_up_partitions_that_were_unknown_when_it_joined(fleet):
    """As all are, if the broker was just starting."""
    fleet.start_worker()
    fleet.wait_for_members(1)
    topic, added = fleet.cluster.topic("readings"), TOPICS["readings"].partitions
    with closing(admin_client(fleet.cluster)) as admin:
        admin.create_partitions({topic: added + 1})
    with closing(KafkaProducer(**fleet.cluster.client_options())) as producer:
        producer.send(topic, reading().encode(), partition=added).get(timeout=60)

    assert wait_until(lambda: count_readings(fleet), 60) == 1


def trickle(fleet, messages):
    """Send over a second or so, and like an edge agent send again whatever was not acknowledged."""
    for start in range(0, len(messages), 50):
        for _ in range(10):
            try:
                fleet.send(messages[start : start + 50])
                break
            except ConnectionError:
                pass
        time.sleep(0.1)


def count_readings(fleet):
    return rows(fleet.database, "SELECT count(*) FROM readings")[0][0]


def test_an_opening_string_is_an_alarm_within_five_minutes_and_a_cloud_is_none(fleet):
    zone = plants.zone_where_it_is(12)
    today = datetime.now(zone).date()
    readings = plants.sunny_day(today, dead=[("B", "3")], dead_from=11.5, minutes=1, zone=zone)
    # From 11:00 a cloud's edge crosses the strings one after another, and takes 80 % of the light for 12 minutes.
    for position, device in enumerate(readings.devices):
        for column in range(8):
            arrives = 5 * 60 + 2 * position + column // 2
            device.output[arrives : arrives + 12, column] *= 0.2
    times = readings.devices[0].times
    with fleet.database.connection() as connection:
        configure_plant(connection, "default", None, zone)
    fleet.start_worker()

    def events_after(first, last):
        fleet.send(replayed(readings.between(times[first], times[last]), "in order", max_rows=60))
        checked = "SELECT count(*) FROM live_checks WHERE checked_until = to_timestamp(%s)"
        wait_until(lambda: rows(fleet.database, checked, int(times[last - 1].astype(int))) == [(3,)], pause=0.05)
        return rows(fleet.database, "SELECT change, notify, alarm->>'device', alarm->>'input' FROM alarm_events")

    assert events_after(0, 300) == []
    for minute in range(300, 330, 3):
        assert events_after(minute, minute + 3) == []
    minutes = next((passed for passed in range(5) if events_after(330 + passed, 331 + passed)), None)

    assert minutes is not None
    print(f"The alarm came {minutes} minutes after the string opened.")
    assert events_after(330, 332 + minutes) == [("opened", True, "B", "3")]
    event = json.loads(wait_until(lambda: fleet.published("alarms"))[0].value)
    assert (event["plant"], event["change"], event["alarm"]["kind"]) == ("default", "opened", "open_string")
    assert {(score.key, decode_score(score.value).device) for score in fleet.published("scores")} == {
        (b"default", device) for device in "ABC"
    }


def test_a_fleet_without_the_scores_topic_goes_on_from_its_offsets_and_diagnoses_scans(fleet):
    """As the first release leaves one. The first row counts as stored, and its device as not scored."""
    first, second = (reading(times=[1_748_858_400 + minute * 60]) for minute in range(2))
    fleet.send([first, second, *plants.sweep(2, shaded="5")])
    plants.push(fleet.database, [reading(device="unscored")])
    partition = TopicPartition(fleet.cluster.topic("readings"), fleet.published("readings")[0].partition)
    with closing(KafkaConsumer(**fleet.cluster.client_options(), group_id=fleet.cluster.prefix)) as consumer:
        consumer.assign([partition])
        consumer.commit({partition: OffsetAndMetadata(1, "", -1)})
    with closing(admin_client(fleet.cluster)) as admin:
        admin.delete_topics([fleet.cluster.topic("scores")])
        wait_until(lambda: fleet.cluster.topic("scores") not in admin.list_topics())
    rows(fleet.database, "UPDATE devices SET heard_at = now() - interval '1 minute' RETURNING id")
    fleet.start_worker()

    wait_until(lambda: rows(fleet.database, "SELECT count(*) FROM live_checks") == [(2,)])
    wait_until(lambda: rows(fleet.database, "SELECT input FROM alarms WHERE kind = 'scan_fault'") == [("5",)])
    assert count_readings(fleet) == 2


def test_a_hole_in_what_faust_delivers_is_filled_before_the_offset_passes_it(fleet):
    fleet.send(reading(times=[1_748_858_400 + minute * 60]) for minute in range(10))
    records = [Record(r.topic, r.partition, r.offset, r.value) for r in fleet.published("readings")]
    offsets, partition = OffsetTracker(fleet.cluster), TopicPartition(*records[0][:2])

    def taken(batch):
        return sorted(int(raw.source.rpartition("/")[2]) for raw in offsets.without_holes(batch)), offsets.done(batch)

    assert taken(records[2:4]) == ([0, 1, 2, 3], {partition: 4})
    assert taken([records[4], records[8]]) == ([4, 5, 6, 7, 8], {partition: 9})
    assert taken(records[:2]) == ([0, 1], {partition: 9})


def test_topics_are_as_stated_and_both_kafka_clients_agree_on_a_keys_partition(fleet):
    fleet.send(reading(device=f"INV-{number}") for number in range(40))
    partitions = list(range(TOPICS["readings"].partitions))
    records = fleet.published("readings")

    assert {record.key for record in records} == {key_of(reading(device=f"INV-{number}")) for number in range(40)}
    assert all(DefaultPartitioner()(record.key, partitions, partitions) == record.partition for record in records)
    with closing(admin_client(fleet.cluster)) as admin:
        described = admin.describe_topics([fleet.cluster.topic(name) for name in TOPICS])
    assert {topic["name"]: len(topic["partitions"]) for topic in described} == {
        fleet.cluster.topic(name): topic.partitions for name, topic in TOPICS.items()
    }


def test_files_and_pushes_reach_a_worker_over_sasl_and_tls_and_prometheus_sees_it(
    fleet, kafka, pvsentry, available, tmp_path
):
    settings = fleet.settings | {"PVSENTRY_KAFKA": f"{kafka.secure_url}&prefix={fleet.cluster.prefix}"}
    programs = {command: fleet.launch(command, settings) for command in ("serve", "worker")}
    readings = plants.sunny_day(dead=[("B", "3")], dead_from=10)
    day = plants.write_csv(tmp_path / "day.csv", readings)
    assert "Sent to Kafka" in pvsentry("ingest", day, env=settings).stdout
    token = pvsentry("tokens", "add", "gateway", env=settings).stdout.strip()
    body = b"\n".join([replayed(readings, "in order")[0].encode(), b"garbage"])
    push = httpx.post(
        f"{programs['serve'].url}/api/v1/messages",
        content=body,
        headers={"Authorization": f"Bearer {token}"},
        timeout=60,
    )
    assert push.json()["accepted"] == 1
    fleet.wait_until_analysed()
    assert stored_days(fleet.database) == plants.analysed_days(readings)
    findings = json.loads(wait_until(lambda: fleet.published("findings"))[-1].value)
    assert (findings["type"], findings["date"]) == ("findings", "2025-06-02")

    targets = {command: [program.url.removeprefix("http://")] for command, program in programs.items()}
    prometheus = available(Prometheus, tmp_path, targets)
    prometheus.start()
    try:
        wait_until(lambda: len(prometheus.query("up == 1")) == 2)
        for expression in (
            'pvsentry_messages_total{job="serve", to="kafka"} == 1',
            'pvsentry_messages_total{job="worker", to="database"} == 4',
            'pvsentry_consumer_lag_messages{topic="readings"} == 0',
            'pvsentry_stage_seconds_count{stage="day"} > 0',
            "pvsentry_dead_letters == 1",
            'pvsentry_data_age_seconds{plant="default"} > 0',
            'pvsentry_open_alarms{severity="critical"} == 1',
            "pvsentry_lost_energy_joules > 0",
        ):
            wait_until(lambda: prometheus.query(expression), 30)  # noqa: B023
    finally:
        prometheus.stop()
    for program in programs.values():
        check = [require("promtool", "prometheus"), "check", "metrics"]
        subprocess.run(check, input=httpx.get(f"{program.url}/metrics", timeout=60).content, check=True)
        assert httpx.get(f"{program.url}/health", timeout=60).json() == {"healthy": True, "failing": []}


def test_a_wrong_password_is_refused_without_being_shown(fleet, kafka, pvsentry):
    address = kafka.secure_url.partition("@")[2]
    done = pvsentry("worker", env=fleet.settings | {"PVSENTRY_KAFKA": f"kafka+ssl://pvsentry:hunter2@{address}"})

    assert done.returncode == 2
    assert "cannot use Kafka" in done.stderr
    assert "hunter2" not in done.stderr
    assert "Traceback" not in done.stderr


def test_the_shipped_prometheus_config_is_valid(available, pytestconfig):
    config = pytestconfig.rootpath / "infra/prometheus/prometheus.yml"
    subprocess.run(
        [available(require, "promtool", "prometheus"), "check", "config", "--syntax-only", config], check=True
    )
