"""The events of alarms that may call for an alert, and what became of them."""

from collections.abc import Collection
from datetime import datetime, timedelta
from typing import NamedTuple

from psycopg import Connection

from pvsentry.model.alarms import Subject
from pvsentry.storage.devices import LIVE_WITHIN

_UNDECIDED = "notify AND alerted IS NULL"


class Event(NamedTuple):
    id: int
    alarm_id: int
    severity: str
    age: timedelta
    seen_at: datetime
    """The time of the reading that raised it."""


def plants_with_undecided_events(connection: Connection) -> list[int]:
    rows = connection.execute(f"SELECT DISTINCT plant_id FROM alarm_events WHERE {_UNDECIDED}")
    return [plant_id for (plant_id,) in rows]


def undecided_events(connection: Connection, plant_id: int) -> list[Event]:
    rows = connection.execute(
        f"""SELECT id, alarm_id, alarm ->> 'severity', now() - at, (alarm ->> 'seen_at')::timestamptz
            FROM alarm_events WHERE {_UNDECIDED} AND plant_id = %s ORDER BY id""",
        [plant_id],
    )
    return [Event(*row) for row in rows]


def decide(connection: Connection, events: Collection[Event], *, alerted: bool) -> None:
    ids = [event.id for event in events]
    connection.execute("UPDATE alarm_events SET alerted = %s WHERE id = ANY (%s::bigint[])", [alerted, ids])


def alerted_subjects(connection: Connection, plant_id: int, within: timedelta) -> set[Subject]:
    rows = connection.execute(
        "SELECT alarm ->> 'device', alarm ->> 'input' FROM alarm_events WHERE plant_id = %s AND at > now() - %s"
        " AND alerted",
        [plant_id, within],
    )
    return {Subject(*row) for row in rows}


def was_alerted(connection: Connection, plant_id: int, within: timedelta) -> bool:
    query = "SELECT FROM dispatches WHERE plant_id = %s AND kind = 'critical' AND created_at > now() - %s LIMIT 1"
    return connection.execute(query, [plant_id, within]).fetchone() is not None


def devices_lag_behind(connection: Connection, plant_id: int, time: datetime) -> bool:
    """Whether a device that sent until shortly before `time` has not been checked up to it."""
    row = connection.execute(
        """SELECT FROM devices d LEFT JOIN live_checks c ON c.device_id = d.id
           WHERE plant_id = %(plant)s AND last_seen > %(time)s - %(live)s
             AND coalesce(checked_until, '-infinity') < %(time)s LIMIT 1""",
        {"plant": plant_id, "time": time, "live": LIVE_WITHIN},
    )
    return row.fetchone() is not None
