"""The events of alarms that may call for an alert, and what became of them."""

from collections.abc import Collection
from datetime import datetime, timedelta
from typing import NamedTuple

from psycopg import Connection

from pvsentry.model.alarms import DEVICE_SILENT, Subject
from pvsentry.model.results.findings import Severity
from pvsentry.storage.measurements.devices import LIVE_WITHIN

_UNDECIDED = """notify AND at > now() - %(within)s
    AND alarm ->> 'severity' IN (
        'critical', (SELECT settings #>> '{mail,alert_from}' FROM plants WHERE id = e.plant_id))
    AND NOT EXISTS (SELECT FROM alert_decisions WHERE event_id = e.id)"""


class UndecidedEvent(NamedTuple):
    id: int
    alarm_id: int
    age: timedelta
    of_silence: bool
    onset: datetime
    """The time of the reading that raised it, or if the fault began shortly before, of its first."""


class Stragglers(NamedTuple):
    """Counts of a plant's devices, around the onset of an event."""

    sending: int
    unchecked: int
    """Of those: their rows from after the onset have not been judged yet."""
    suspect: int
    """Of those: their rows hint at a fault with the same onset."""


def plants_with_undecided_events(connection: Connection, within: timedelta) -> list[int]:
    rows = connection.execute(f"SELECT DISTINCT plant_id FROM alarm_events e WHERE {_UNDECIDED}", {"within": within})
    return [plant_id for (plant_id,) in rows]


def undecided_events(connection: Connection, plant_id: int, within: timedelta) -> list[UndecidedEvent]:
    """The oldest first."""
    rows = connection.execute(
        f"""SELECT id, alarm_id, clock_timestamp() - at, alarm ->> 'kind' = %(silent)s,
                   greatest((alarm ->> 'started_at')::timestamptz, (alarm ->> 'seen_at')::timestamptz - %(live)s)
            FROM alarm_events e WHERE {_UNDECIDED} AND plant_id = %(plant)s ORDER BY id""",
        {"plant": plant_id, "within": within, "live": LIVE_WITHIN, "silent": DEVICE_SILENT},
    )
    return [UndecidedEvent(*row) for row in rows]


def heard_since(connection: Connection, plant_id: int, device: str, time: datetime) -> bool:
    query = "SELECT FROM devices WHERE plant_id = %s AND name = %s AND last_seen > %s"
    return bool(connection.execute(query, [plant_id, device, time]).fetchall())


def decide(connection: Connection, events: Collection[UndecidedEvent], *, alerted: bool) -> None:
    query = "INSERT INTO alert_decisions (event_id, alerted) SELECT unnest(%s::bigint[]), %s"
    connection.execute(query, [[event.id for event in events], alerted])


def forget_decisions(connection: Connection, keep: timedelta) -> None:
    connection.execute("DELETE FROM alert_decisions WHERE at < now() - %s", [keep])


def alerted_subjects(connection: Connection, plant_id: int, within: timedelta) -> set[tuple[Subject, Severity]]:
    rows = connection.execute(
        """SELECT alarm ->> 'device', alarm ->> 'input', alarm ->> 'severity'
           FROM alert_decisions d JOIN alarm_events e ON e.id = event_id
           WHERE plant_id = %s AND d.at > now() - %s AND alerted""",
        [plant_id, within],
    )
    return {(Subject(device, name), Severity(severity)) for device, name, severity in rows}


def alert_ages(connection: Connection, plant_id: int, within: timedelta) -> list[timedelta]:
    """How long ago each of the plant's recent alerts was written, the newest first."""
    rows = connection.execute(
        """SELECT DISTINCT now() - created_at FROM dispatches
           WHERE plant_id = %s AND kind = 'critical' AND created_at > now() - %s ORDER BY 1""",
        [plant_id, within],
    )
    return [age for (age,) in rows]


def stragglers(connection: Connection, plant_id: int, onset: datetime, alike: timedelta) -> Stragglers:
    """Only the devices that sent until shortly before `onset` count. Onsets within `alike` of it are the same."""
    row = connection.execute(
        """SELECT count(*), count(*) FILTER (WHERE coalesce(checked_until, '-infinity') < %(onset)s),
                  count(*) FILTER (WHERE suspect_since BETWEEN %(onset)s - %(alike)s AND %(onset)s + %(alike)s)
           FROM devices d LEFT JOIN live_checks c ON c.device_id = d.id
           WHERE plant_id = %(plant)s AND last_seen > %(onset)s - %(live)s""",
        {"plant": plant_id, "onset": onset, "alike": alike, "live": LIVE_WITHIN},
    )
    return Stragglers(*row.fetchall()[0])
