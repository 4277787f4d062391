"""Small plants that can be checked by eye, and ways to look at what became of them."""

import json
import random
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta, timezone

import numpy as np

from pvsentry.classifiers.causes.model import load_causes
from pvsentry.model.plant import Plant
from pvsentry.model.readings import DeviceReadings, Readings
from pvsentry.model.transport.messages import DEFAULT_PLANT, ReadingsMessage, ScanMessage, messages_of
from pvsentry.pipeline.strings.analysis import analyze
from pvsentry.reports.findings.document import to_json
from pvsentry.service.hindsight import with_hindsight
from pvsentry.service.ingest.intake import Intake
from pvsentry.service.scheduling.scheduler import AnalysisScheduler
from pvsentry.service.settings import configure_plant
from pvsentry.storage import plants
from pvsentry.storage.measurements.dead_letters import RawMessage
from pvsentry.storage.results import alarms, days

JUNE_2 = date(2025, 6, 2)
INPUTS = tuple("12345678")


def sunny_day(day=JUNE_2, *, dead=(), dead_from=0.0, devices="ABC", minutes=5, zone=None):
    """Devices of eight strings, from 06:00 to 18:00. `dead` holds (device, input) pairs; `dead_from` is an hour."""
    hours = np.arange(6 * 60, 18 * 60, minutes) / 60
    midnight = datetime.combine(day, datetime.min.time(), zone or UTC).timestamp()
    times = (midnight + hours * 3600).round().astype("datetime64[s]")
    logs = []
    for device in devices:
        noise = np.random.default_rng([day.toordinal(), *device.encode()]).normal(1, 0.004, (len(hours), len(INPUTS)))
        current = (9 * np.sin((hours[:, None] - 6) / 12 * np.pi) * noise).round(2).astype(np.float32)
        for name in (name for owner, name in dead if owner == device):
            current[hours >= dead_from, INPUTS.index(name)] = 0
        logs.append(DeviceReadings(device, INPUTS, times, current, np.full((len(hours), 1), 600, np.float32)))
    return Readings(tuple(logs), None, zone)


def joined(*parts):
    """Several days of the same devices."""
    fields = ("times", "output", "voltage")
    devices = (
        replace(logs[0], **{name: np.concatenate([getattr(log, name) for log in logs]) for name in fields})
        for logs in zip(*(part.devices for part in parts), strict=True)
    )
    return Readings(tuple(devices), None, parts[0].zone)


def zone_where_it_is(hour):
    """A zone in which the present falls in this hour of the day."""
    return timezone(timedelta(hours=(hour - datetime.now(UTC).hour + 12) % 24 - 12))


def reading(**changes):
    fields = {"plant": DEFAULT_PLANT, "device": "A", "inputs": ["1", "2"], "times": [1_748_858_400]}
    return ReadingsMessage(**fields | {"current": [[5.1, None]]} | changes)


def sweep(day, shaded=(), device="B"):
    """A scan of each of eight inputs. A shaded one gives half its current over the upper third of its voltage."""
    voltage = np.linspace(0, 600, 120)
    healthy = 9 * (1 - np.exp((voltage - 600) / 28))
    stepped = np.maximum(9 * (1 - np.exp((voltage - 410) / 19)), healthy / 2)
    noon = int(datetime(2025, 6, day, 12, tzinfo=UTC).timestamp())
    return [
        ScanMessage(
            plant="default",
            device=device,
            input=name,
            time=noon + 5 * int(name),
            voltage=voltage.tolist(),
            current=(stepped if name in shaded else healthy).tolist(),
        )
        for name in "12345678"
    ]


def replayed(readings, order, *, max_rows=1, plant=DEFAULT_PLANT):
    """A plant's messages `in order`, `shuffled`, or shuffled `with duplicates` that are batched another way."""
    messages = sorted(messages_of(plant, readings, max_rows=max_rows), key=lambda message: message.times[0])
    if order == "with duplicates":
        messages += messages[::3] + list(messages_of(plant, readings, max_rows=37))[::2]
    if order != "in order":
        random.Random(4).shuffle(messages)
    return messages


def push(database, messages):
    return Intake(database).accept(RawMessage(message.encode(), "test") for message in messages)


def store(database, readings):
    """Store readings for the default plant, and return its id."""
    with database.connection() as connection:
        plant = configure_plant(connection, DEFAULT_PLANT, None, readings.zone)
    assert push(database, messages_of(plant.name, readings)) == []
    return plant.id


def ingest(database, readings):
    """Store and analyse readings, and return the days that were analysed."""
    return list(AnalysisScheduler(database, None).settle(store(database, readings)))


def rows(database, query, *parameters):
    with database.connection() as connection:
        return connection.execute(query, parameters or None).fetchall()


def stored_days(database, name=None, *, as_shown=False):
    """`as_shown` revises their dust by the later days, as `analyze` and `report` do."""
    with database.connection() as connection:
        plant = plants.choose_plant(connection, name)
        reports = [days.load_report(connection, plant.id, day) for day in days.analysed_days(connection, plant.id)]
        reports = with_hindsight(connection, plant.id, reports) if as_shown else reports
    return json.loads(to_json(reports))["days"]


def analysed_days(readings, plant=None):
    return json.loads(to_json([day.report for day in analyze(readings, plant or Plant(), load_causes(None))]))["days"]


def stored_alarms(database):
    with database.connection() as connection:
        return alarms.list_alarms(connection, plants.choose_plant(connection, None).id, cleared=True)


def faults(database):
    """The alarms without their ids, which depend on the order of arrival."""
    return sorted(((alarm.subject, alarm.fault) for alarm in stored_alarms(database)), key=repr)


def write_csv(path, readings, suffix=""):
    """In our own layout, with the times as they are in UTC."""
    header = ",".join(["timestamp", "device", *(f"current_{name}" for name in INPUTS), "voltage"])
    lines = [
        ",".join([f"{time}{suffix}", log.device, *(f"{value:g}" for value in (*current, *voltage))])
        for log in readings.devices
        for time, current, voltage in zip(log.times, log.output, log.voltage, strict=True)
    ]
    path.write_text("\n".join([header, *lines]))
    return path


def write_scans_csv(path, scans):
    """In our own layout, with the times as they are in UTC."""
    lines = [
        f"s{number},{volts},{amps},{np.datetime64(scan.time, 's')},{scan.device},{scan.input}"
        for number, scan in enumerate(scans)
        for volts, amps in zip(scan.voltage, scan.current, strict=True)
    ]
    path.write_text("\n".join(["scan,voltage,current,timestamp,device,input", *lines]))
    return path
