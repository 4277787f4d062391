"""Signs of faults, and each subject's history of them."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import fields
from datetime import date
from typing import Any, Literal

from psycopg import Connection

from pvsentry.model.alarms import Observation, Subject, SubjectHistory
from pvsentry.model.results.evidence import InputState
from pvsentry.model.results.findings import Severity

Origin = Literal["live", "silence", "watchdog", "scan"]

_FIELDS = [field.name for field in fields(Observation)]
OBSERVATION_COLUMNS = ", ".join(f'"{name}"' for name in _FIELDS)
# Names are never empty, so '' can stand for null in a join.
SUBJECTS = "unnest(%(devices)s::text[], %(inputs)s::text[]) AS subject (device, input)"


def is_subject(table: str) -> str:
    return f"(coalesce({table}.device, ''), coalesce({table}.input, '')) = (subject.device, subject.input)"


# Whether an event has notified of the subject of the sighting `s`, on its day.
_TOLD = """EXISTS (SELECT FROM alarms a JOIN alarm_events e ON e.alarm_id = a.id
                   WHERE (a.plant_id, a.device) = (s.plant_id, s.device) AND a.input IS NOT DISTINCT FROM s.input
                     AND notify AND (alarm ->> 'last_day')::date = s.day)"""


def subject_parameters(plant_id: int, subjects: Collection[Subject]) -> dict[str, Any]:
    devices, inputs = [subject.device or "" for subject in subjects], [subject.input or "" for subject in subjects]
    return {"plant": plant_id, "devices": devices, "inputs": inputs}


def observation_values(observation: Observation) -> list[Any]:
    return [getattr(observation, name) for name in _FIELDS]


def save_sightings(
    connection: Connection, plant_id: int, origin: Origin, sightings: Iterable[tuple[Subject, Observation]]
) -> None:
    """A subject has one sighting a day and origin: the last."""
    updates = ", ".join(f'"{name}" = excluded."{name}"' for name in _FIELDS)
    connection.cursor().executemany(
        f"""INSERT INTO sightings AS s (plant_id, origin, device, input, {OBSERVATION_COLUMNS})
            VALUES ({", ".join(["%s"] * (4 + len(_FIELDS)))})
            ON CONFLICT (plant_id, device, input, day, origin) DO UPDATE SET {updates}
            WHERE excluded.seen_at >= s.seen_at""",
        [(plant_id, origin, *subject, *observation_values(observation)) for subject, observation in sightings],
    )


def replace_silences(connection: Connection, plant_id: int, day: date, silences: Mapping[str, Observation]) -> None:
    """A silence that someone was told of did happen, unless late rows have filled it. It stays, as one that ended."""
    of_the_day = "s.plant_id = %(plant)s AND origin = 'silence' AND day = %(day)s"
    parameters = {"plant": plant_id, "day": day, "silent": list(silences)}
    connection.execute(
        f"""DELETE FROM sightings s WHERE {of_the_day} AND (device = ANY (%(silent)s) OR NOT {_TOLD} OR EXISTS (
                SELECT FROM devices d JOIN layouts l ON l.device_id = d.id
                WHERE (d.plant_id, d.name) = (s.plant_id, s.device) AND (
                    SELECT true FROM readings
                    WHERE layout_id = l.id AND time BETWEEN s.started_at AND s.seen_at LIMIT 1)))""",
        parameters,
    )
    connection.execute(f"UPDATE sightings s SET ongoing = false WHERE {of_the_day}", parameters)
    save_sightings(connection, plant_id, "silence", ((Subject(name, None), seen) for name, seen in silences.items()))


def live_sightings(
    connection: Connection, plant_id: int, devices: Collection[str], since: date
) -> dict[Subject, Observation]:
    """The latest of what the plant agent has seen on each of these devices and their inputs."""
    rows = connection.execute(
        f"""SELECT device, input, {OBSERVATION_COLUMNS} FROM sightings
            WHERE plant_id = %s AND origin = 'live' AND day >= %s AND device = ANY (%s) ORDER BY day""",
        [plant_id, since, list(devices)],
    )
    return {Subject(device, name): _observation(values) for device, name, *values in rows}


def drop_settled_live_sightings(connection: Connection, plant_id: int) -> set[Subject]:
    """A closed day's analysis overrules the plant agent. Returns the subjects of what it dropped.

    A fault that began last evening may have been too short for that day's findings, so the next day decides on it.
    So it does on a drop that someone was told of and that ended, as a new shadow's or hot spot's does under a cloud.
    A stop that someone was told of did happen, though it ended too soon to be a finding. It stays, as one that ended.
    """
    found = """SELECT FROM findings f WHERE (f.plant_id, f.day, f.device) = (s.plant_id, s.day, s.device)
               AND f.input IS NOT DISTINCT FROM s.input"""
    rows = connection.execute(
        f"""DELETE FROM sightings s USING days d
           WHERE s.plant_id = %s AND origin = 'live' AND (d.plant_id, d.day) = (s.plant_id, s.day) AND d.closed
             AND CASE
                 WHEN EXISTS ({found} AND f.kind IN (s.kind, 'intermittent_string', 'stuck_sensor')) THEN true
                 WHEN ongoing OR (kind = 'unclassified' AND {_TOLD}) THEN EXISTS ({found})
                      OR EXISTS (SELECT FROM days WHERE plant_id = s.plant_id AND day > s.day AND closed)
                      OR (d.ends_at < now() - interval '2 days' AND NOT {_TOLD})
                 ELSE NOT (kind IN ('open_string', 'device_outage') AND rule IS NULL AND {_TOLD}) END
           RETURNING device, input""",
        [plant_id],
    )
    return {Subject(*row) for row in rows}


def subjects_touched_since(connection: Connection, plant_id: int, day: date) -> set[Subject]:
    """The subjects whose alarms can change when this day does."""
    rows = connection.execute(
        """SELECT device, input FROM findings WHERE plant_id = %(plant)s AND day = %(day)s
           UNION SELECT device, input FROM sightings WHERE plant_id = %(plant)s AND day = %(day)s
           UNION SELECT device, input FROM alarms
                 WHERE plant_id = %(plant)s AND (cleared_on IS NULL OR cleared_on >= %(day)s)""",
        {"plant": plant_id, "day": day},
    )
    return {Subject(*row) for row in rows}


def load_histories(
    connection: Connection, plant_id: int, subjects: Collection[Subject]
) -> dict[Subject, SubjectHistory]:
    """All that has been seen of each input, device or plant: its findings and sightings, and the days it was judged.

    A sighting is a sign of a fault that is not a day's finding: a silence, a scan, or what the plant agent saw.
    `pipeline.alarms.faults_of` turns such a history into faults.
    """
    parameters = subject_parameters(plant_id, subjects)
    observed, live, scanned_well = defaultdict(list), defaultdict(list), defaultdict(set)
    first_days: dict[Subject, date] = {}
    for subject, origin, observation in _load_observations(connection, parameters):
        first_days.setdefault(subject, observation.day)
        if origin == "scan" and not observation.ongoing:
            scanned_well[subject].add(observation)
        elif origin != "live":
            observed[subject].append(observation)
        else:
            live[subject].append(observation)
    days = _load_days(connection, plant_id, first_days)
    unclosed = connection.execute("SELECT day FROM days WHERE plant_id = %s AND NOT closed", [plant_id])
    unfinished = frozenset(day for (day,) in unclosed)
    return {
        subject: SubjectHistory(
            observations=tuple(observed[subject]),
            live=tuple(live[subject]),
            judged=days[subject][0],
            heard=days[subject][1],
            unfinished=unfinished,
            scanned_well=frozenset(scan.day for scan in scanned_well[subject]),
            scanned_well_at=max((scan.seen_at for scan in scanned_well[subject]), default=None),
        )
        for subject in subjects
    }


def _load_observations(
    connection: Connection, parameters: dict[str, Any]
) -> Iterable[tuple[Subject, str, Observation]]:
    """In order of day, with a day's finding before its sightings."""
    rows = connection.execute(
        f"""SELECT o.* FROM (
                SELECT device, input, 'day' AS origin, {OBSERVATION_COLUMNS} FROM findings f
                WHERE plant_id = %(plant)s AND (device = ANY (%(devices)s) OR device IS NULL)
                  AND (NOT may_be_open OR (SELECT closed FROM days WHERE (plant_id, day) = (f.plant_id, f.day)))
                UNION ALL
                SELECT device, input, origin, {OBSERVATION_COLUMNS} FROM sightings
                WHERE plant_id = %(plant)s AND (device = ANY (%(devices)s) OR device IS NULL)) o
            JOIN {SUBJECTS} ON {is_subject("o")} ORDER BY day, origin""",
        parameters,
        binary=True,
        prepare=False,
    )
    for device, name, origin, *values in rows:
        yield Subject(device, name), origin, _observation(values)


def _observation(values: Iterable[Any]) -> Observation:
    stated: dict[str, Any] = dict(zip(_FIELDS, values, strict=True))
    stated["severity"] = Severity(stated["severity"])
    return Observation(**stated)


def _load_days(
    connection: Connection, plant_id: int, first_days: Mapping[Subject, date]
) -> dict[Subject, tuple[frozenset[date], frozenset[date]]]:
    """Each subject's judged days and heard days.

    An input that a closed day found to be unused has no fault either. In the first light, every dead one seems so.
    """
    rows = connection.execute(
        f"""SELECT subject.device, subject.input,
                   array_agg(day) FILTER (WHERE judged), array_agg(day) FILTER (WHERE heard)
            FROM unnest(%(devices)s::text[], %(inputs)s::text[], %(since)s::date[]) AS subject (device, input, since)
            CROSS JOIN LATERAL (
                SELECT day, rows > 0 AS heard,
                       CASE WHEN subject.input = '' THEN inputs_judged > 0
                            ELSE CASE state[array_position(inputs, subject.input)]
                                 WHEN {InputState.JUDGED:d} THEN true
                                 WHEN {InputState.UNUSED:d}
                                 THEN (SELECT closed FROM days WHERE (plant_id, day) = (own.plant_id, own.day)) END
                       END AS judged
                FROM device_days own WHERE plant_id = %(plant)s AND device = subject.device AND day >= since
                UNION ALL
                SELECT day, true, bool_or(inputs_judged > 0) FROM device_days
                WHERE plant_id = %(plant)s AND subject.device = '' AND day >= since GROUP BY day) d
            GROUP BY 1, 2""",
        subject_parameters(plant_id, first_days) | {"since": list(first_days.values())},
        binary=True,
        prepare=False,
    )
    found = {
        Subject(device or None, name or None): (frozenset(a or ()), frozenset(b or ())) for device, name, a, b in rows
    }
    return defaultdict(lambda: (frozenset(), frozenset()), found)
