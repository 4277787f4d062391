"""Storing messages. Every write is keyed by source and event time, and gives the same rows in any order."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np
from psycopg import Connection
from psycopg.types.json import Jsonb

from pvsentry.model.arrays import Floats, Ints
from pvsentry.model.readings import HIGHEST, Unit, combine
from pvsentry.model.transport.messages import TIME_LIMIT, HeartbeatMessage, ReadingsMessage, WeatherMessage
from pvsentry.storage.measurements import binary_rows
from pvsentry.storage.measurements.catalog import InputLayout
from pvsentry.storage.measurements.devices import CLOCK_SLACK

# Every time zone's midnight falls on a quarter hour, so a slot belongs to one day wherever the plant is.
SLOT = "date_bin('15 minutes', time, '2000-01-01 00:00+00')"
HIGHEST_OF_LAYOUT = "CASE l.unit " + " ".join(f"WHEN '{unit}' THEN {unit.highest}" for unit in Unit) + " END"


def write_readings(connection: Connection, messages: Sequence[tuple[InputLayout, ReadingsMessage]]) -> None:
    """Store each message's rows under its layout, and queue the quarter hours in which anything really changed.

    A row is one device at one time, with an array of its inputs' values. A row that is stored already is merged with
    the new one value by value, so repeats and the order of arrival change nothing. The caller commits.
    """
    by_shape: dict[tuple[int, int, Unit], list[tuple[InputLayout, ReadingsMessage]]] = defaultdict(list)
    for layout, message in messages:
        voltages = len(message.voltage[0]) if message.voltage else 0
        by_shape[len(message.inputs), voltages, message.unit].append((layout, message))
    connection.execute("CREATE TEMPORARY TABLE IF NOT EXISTS arriving (LIKE readings) ON COMMIT DELETE ROWS")
    with connection.cursor().copy("COPY arriving FROM STDIN (FORMAT binary)") as copy:
        copy.write(binary_rows.COPY_HEADER)
        for group in by_shape.values():
            copy.write(_pack(group))
        copy.write(binary_rows.COPY_TRAILER)
    connection.execute(
        f"""WITH changed AS (
                INSERT INTO readings AS r SELECT * FROM arriving ORDER BY layout_id, time
                ON CONFLICT (layout_id, time) DO UPDATE
                SET current = merge_values(r.current, excluded.current,
                                           (SELECT {HIGHEST_OF_LAYOUT} FROM layouts l WHERE l.id = r.layout_id)),
                    voltage = merge_values(r.voltage, excluded.voltage, {HIGHEST["voltage"]})
                WHERE (r.current, r.voltage) IS DISTINCT FROM (excluded.current, excluded.voltage)
                RETURNING layout_id, time)
            INSERT INTO changes (plant_id, slot)
            SELECT DISTINCT d.plant_id, {SLOT}
            FROM changed JOIN layouts l ON l.id = layout_id JOIN devices d ON d.id = l.device_id"""
    )
    _note_newest(connection, messages)


def _pack(messages: Sequence[tuple[InputLayout, ReadingsMessage]]) -> bytes:
    """Messages of one shape and unit as COPY data."""
    quantity = messages[0][1].unit.quantity
    layout_ids, seconds, columns = _distinct_rows(
        [(layout.id, message.times) for layout, message in messages],
        voltage=[row for _, message in messages for row in message.voltage or ()],
        **{quantity: [row for _, message in messages for row in message.values]},
    )
    return binary_rows.pack(layout_ids, seconds, columns[quantity], columns.get("voltage"))


def _distinct_rows(keys: Sequence[tuple[int, list[int]]], **columns: list[Any]) -> tuple[Ints, Ints, dict[str, Floats]]:
    """Ids, times and the columns that are not empty. Rows that share a key are merged as `merge_value` would."""
    ids = np.repeat([source for source, _ in keys], [len(times) for _, times in keys])
    seconds = np.fromiter(chain.from_iterable(times for _, times in keys), np.int64)
    arrays = {name: np.array(rows, np.float32) for name, rows in columns.items() if rows}
    distinct, firsts, positions = np.unique(ids * TIME_LIMIT + seconds, return_index=True, return_inverse=True)
    if len(distinct) == len(seconds):
        return ids, seconds, arrays
    merged = {name: combine(values, positions, len(distinct), HIGHEST[name]) for name, values in arrays.items()}
    return ids[firsts], seconds[firsts], merged


def _note_newest(connection: Connection, messages: Sequence[tuple[InputLayout, ReadingsMessage]]) -> None:
    newest: dict[int, int] = {}
    for layout, message in messages:
        newest[layout.device_id] = max(newest.get(layout.device_id, 0), *message.times)
    connection.execute(
        # A row that is dated after now shows only that its device is alive now.
        """WITH arrived AS (
               SELECT d.id, CASE WHEN time > greatest(now(), p.wall_clock_until) + %s THEN now() ELSE time END AS time
               FROM unnest(%b::integer[], %b::bigint[]) AS given (id, seconds), to_timestamp(seconds) AS time,
                    devices d JOIN plants p ON p.id = d.plant_id
               WHERE d.id = given.id),
           newer AS (
               SELECT d.id, time FROM arrived JOIN devices d USING (id)
               WHERE d.last_seen IS NULL OR d.last_seen < time ORDER BY d.id FOR NO KEY UPDATE OF d)
           UPDATE devices SET last_seen = time, heard_at = now() FROM newer WHERE devices.id = newer.id""",
        [CLOCK_SLACK, list(newest), list(newest.values())],
    )


def write_weather(connection: Connection, messages: Sequence[tuple[int, WeatherMessage]]) -> None:
    plant_ids, seconds, columns = _distinct_rows(
        [(plant_id, message.times) for plant_id, message in messages],
        irradiance=[value for _, message in messages for value in message.irradiance],
        temperature=[value for _, message in messages for value in message.temperature or [None] * len(message.times)],
    )
    sensors = _sensors_by_row(messages)
    connection.execute(
        f"""WITH changed AS (
                INSERT INTO weather AS w
                SELECT to_timestamp(seconds), plant_id, nullif(irradiance, 'NaN'), nullif(temperature, 'NaN'),
                       CASE WHEN sensors IS NOT NULL THEN merge_sensors(sensors, NULL, {HIGHEST["irradiance"]}) END
                FROM unnest(%b::integer[], %b::bigint[], %b::real[], %b::real[], %s::jsonb[])
                    AS arriving (plant_id, seconds, irradiance, temperature, sensors)
                ORDER BY plant_id, seconds
                ON CONFLICT (plant_id, time) DO UPDATE
                SET irradiance = merge_value(w.irradiance, excluded.irradiance, {HIGHEST["irradiance"]}),
                    temperature = merge_value(w.temperature, excluded.temperature, {HIGHEST["temperature"]}),
                    sensors = merge_sensors(w.sensors, excluded.sensors, {HIGHEST["irradiance"]})
                WHERE (w.irradiance, w.temperature, w.sensors)
                    IS DISTINCT FROM (excluded.irradiance, excluded.temperature, excluded.sensors)
                RETURNING plant_id, time)
            INSERT INTO changes (plant_id, slot) SELECT DISTINCT plant_id, {SLOT} FROM changed""",
        [
            *(values.tolist() for values in (plant_ids, seconds, *columns.values())),
            [sensors.get(row) for row in zip(plant_ids.tolist(), seconds.tolist(), strict=True)],
        ],
    )


def _sensors_by_row(messages: Sequence[tuple[int, WeatherMessage]]) -> dict[tuple[int, int], Jsonb]:
    """By plant and second. Values that share a place are merged as `merge_value` would."""
    by_name = defaultdict(list)
    for plant_id, message in messages:
        for name, values in (message.sensors or {}).items():
            by_name[name].append(((plant_id, message.times), values))
    rows: dict[tuple[int, int], dict[str, float]] = defaultdict(dict)
    for name, parts in by_name.items():
        shown = [value for _, values in parts for value in values]
        plant_ids, seconds, columns = _distinct_rows([key for key, _ in parts], irradiance=shown)
        known = np.isfinite(columns["irradiance"])
        for plant_id, second, value in zip(
            *(a[known].tolist() for a in (plant_ids, seconds, *columns.values())), strict=True
        ):
            rows[plant_id, second][name] = value
    return {row: Jsonb(values) for row, values in rows.items()}


def write_heartbeats(connection: Connection, messages: Sequence[tuple[int, HeartbeatMessage]]) -> None:
    connection.cursor().executemany(
        """INSERT INTO agents AS a (plant_id, name, time, heartbeat)
           -- The agent may know its plant by a former name.
           SELECT id, %s, to_timestamp(%s), %s || jsonb_build_object('plant', name) FROM plants WHERE id = %s
           ON CONFLICT (plant_id, name) DO UPDATE
           SET time = excluded.time, heard_at = now(), heartbeat = excluded.heartbeat
           -- One from a clock that was ahead must not hide those that follow its correction.
           WHERE a.time <= excluded.time OR a.time > a.heard_at + interval '30 seconds'""",
        [(message.agent, message.time, Jsonb(message.model_dump()), plant_id) for plant_id, message in messages],
    )
