"""A day's results: the report, a summary a device, the findings with their traces, and the history."""

import json
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from datetime import UTC, date, datetime, timedelta
from itertools import groupby
from typing import Any

import numpy as np
from psycopg import Connection
from pydantic import TypeAdapter

from pvsentry.model.alarms import Observation
from pvsentry.model.results.evidence import DayResult, InputScores, InputState, Trace
from pvsentry.model.results.findings import DayReport, Finding
from pvsentry.storage.results.observations import OBSERVATION_COLUMNS, observation_values

_REPORT = TypeAdapter(DayReport)
_SCORES = ("state", "loss_fraction", "lai", "charge_ah", "coverage")
_CURVES = ("measured", "filled", "expected", "peer_low", "peer_high")


@dataclass(frozen=True, kw_only=True)
class DayRun:
    """What is kept of an analysis besides its result."""

    bounds: tuple[datetime, datetime]
    lit: tuple[datetime, datetime] | None
    rows: Mapping[str, int]
    """Of each device."""
    history: bytes
    may_be_open: Collection[tuple[str | None, str | None]] = ()
    """Inputs with a partial loss that has only just begun, or that gave nothing in their newest row."""


def observation_of(day: date, finding: Finding) -> Observation:
    start, end = (time if time.tzinfo else time.replace(tzinfo=UTC) for time in (finding.start, finding.end))
    return Observation(
        day=day,
        kind=finding.kind,
        severity=finding.severity,
        confidence=float(finding.confidence),
        started_at=start,
        seen_at=end,
        ongoing=bool(finding.ongoing),
        loss_kwh=None if finding.loss_kwh is None else float(finding.loss_kwh),
        loss_ah=None if finding.loss_ah is None else float(finding.loss_ah),
        evidence=finding.evidence,
        action=finding.action,
        loss_fraction=float(finding.loss_fraction),
        group=finding.group,
        rule=finding.rule,
    )


def delete_day(connection: Connection, plant_id: int, day: date) -> tuple[bytes | None, bool]:
    """Remove a day's results. Returns the history that it had, and whether it was closed."""
    query = "DELETE FROM days WHERE plant_id = %s AND day = %s RETURNING memory, closed"
    history, closed = connection.execute(query, [plant_id, day], binary=True).fetchone() or (None, False)
    return history, closed


def insert_day(connection: Connection, plant_id: int, result: DayResult, run: DayRun, *, closed: bool) -> None:
    """Store a day's report, each device's scores, the findings and their traces. `delete_day` must come first.

    `closed` says that the day is over; late data still recomputes it.
    """
    report = result.report
    row = {
        "plant_id": plant_id,
        "day": report.date,
        "starts_at": run.bounds[0],
        "ends_at": run.bounds[1],
        "lit_from": run.lit and run.lit[0],
        "lit_until": run.lit and run.lit[1],
        "inputs_analyzed": report.inputs_analyzed,
        "coverage": report.coverage,
        "energy_kwh": report.energy_kwh,
        "loss_kwh": _total_loss(report.findings),
        "findings": len(report.findings),
        "report": json.dumps(asdict(report), default=_plain),
        "memory": run.history,
        "closed": closed,
    }
    _copy(connection, f"days ({', '.join(row)})", [row.values()])
    key = (plant_id, report.date)
    _copy(connection, "device_days", ((*key, *row) for row in _device_rows(result, run.rows)))
    _copy(
        connection,
        f"findings (plant_id, rank, device, input, lai, strings_lost, may_be_open, {OBSERVATION_COLUMNS})",
        (
            (
                plant_id,
                rank,
                f.device,
                f.input,
                f.lai,
                f.strings_lost,
                (f.device, f.input) in run.may_be_open,
                *observation_values(observation_of(key[1], f)),
            )
            for rank, f in enumerate(report.findings, 1)
        ),
    )
    _copy(connection, "traces", ((*key, *subject, *_trace_row(trace)) for subject, trace in result.traces.items()))


def load_day(connection: Connection, plant_id: int, day: date) -> DayResult | None:
    """All three queries see one version of the day only under `lock_plant` or in a repeatable read."""
    report = load_report(connection, plant_id, day)
    if report is None:
        return None
    return DayResult(report, load_scores(connection, plant_id, day), load_traces(connection, plant_id, day))


def load_report(connection: Connection, plant_id: int, day: date) -> DayReport | None:
    row = connection.execute("SELECT report FROM days WHERE plant_id = %s AND day = %s", [plant_id, day]).fetchone()
    return None if row is None else _REPORT.validate_python(row[0])


def load_scores(connection: Connection, plant_id: int, day: date) -> InputScores:
    query = f"SELECT device, inputs, {', '.join(_SCORES)} FROM device_days WHERE plant_id = %s AND day = %s"
    rows = connection.execute(f"{query} ORDER BY position", [plant_id, day], binary=True).fetchall()
    inputs, state, *figures = ([value for row in rows for value in row[column]] for column in range(1, 7))
    devices = tuple(device for device, names, *_ in rows for _ in names)
    return InputScores(devices, tuple(inputs), np.array(state, np.int8), *np.array(figures, np.float32))


def load_traces(connection: Connection, plant_id: int, day: date) -> dict[tuple[str | None, str | None], Trace]:
    query = f"SELECT device, input, unit, seconds, {', '.join(_CURVES)} FROM traces WHERE plant_id = %s AND day = %s"
    return {
        (device, name): Trace(
            times=np.array(seconds, "datetime64[s]"),
            unit=unit,
            **dict(zip(_CURVES, np.array(curves, np.float32), strict=True)),
        )
        for device, name, unit, seconds, *curves in connection.execute(query, [plant_id, day], binary=True)
    }


def analysed_days(connection: Connection, plant_id: int) -> list[date]:
    return [day for (day,) in connection.execute("SELECT day FROM days WHERE plant_id = %s ORDER BY day", [plant_id])]


def history_before(connection: Connection, plant_id: int, day: date) -> bytes | None:
    return (day_and_history_before(connection, plant_id, day) or (None, None))[1]


def day_and_history_before(connection: Connection, plant_id: int, day: date) -> tuple[date, bytes | None] | None:
    query = "SELECT day, memory FROM days WHERE plant_id = %s AND day < %s ORDER BY day DESC LIMIT 1"
    return connection.execute(query, [plant_id, day], binary=True).fetchone()


def history_version(connection: Connection, plant_id: int, day: date) -> tuple[Any, ...] | None:
    """It changes whenever what `history_before` gives does, and costs far less to ask for."""
    query = """SELECT day, analysed_at, pg_column_size(memory) FROM days
               WHERE plant_id = %s AND day < %s ORDER BY day DESC LIMIT 1"""
    return connection.execute(query, [plant_id, day]).fetchone()


def replace_history(connection: Connection, plant_id: int, day: date, history: bytes) -> None:
    connection.execute("UPDATE days SET memory = %b WHERE plant_id = %s AND day = %s", [history, plant_id, day])


def closed_days(connection: Connection, plant_id: int, since: date) -> set[date]:
    query = "SELECT day FROM days WHERE plant_id = %s AND day >= %s AND closed"
    return {day for (day,) in connection.execute(query, [plant_id, since])}


def last_run(connection: Connection, plant_id: int, day: date) -> tuple[timedelta, int] | None:
    """How long ago a day was analysed, and how many inputs it had."""
    query = "SELECT now() - analysed_at, inputs_analyzed FROM days WHERE plant_id = %s AND day = %s"
    return connection.execute(query, [plant_id, day]).fetchone()


_CAN_CLOSE = """NOT closed AND ends_at <= now()
    AND NOT EXISTS (SELECT FROM changes WHERE plant_id = d.plant_id AND slot >= starts_at AND slot < ends_at)
    AND NOT EXISTS (SELECT FROM later_changes WHERE plant_id = d.plant_id AND slot >= starts_at AND slot < ends_at)
    AND (analysed_at <= now() - %(quiet)s OR EXISTS (SELECT FROM days WHERE plant_id = d.plant_id AND day > d.day))"""


def plants_with_days_to_close(connection: Connection, quiet: timedelta) -> list[int]:
    rows = connection.execute(f"SELECT DISTINCT plant_id FROM days d WHERE {_CAN_CLOSE}", {"quiet": quiet})
    return [plant_id for (plant_id,) in rows]


def close_days(connection: Connection, plant_id: int, quiet: timedelta) -> list[date]:
    """Close the days that are over and fully analysed, once a later day has begun or they have been `quiet`."""
    rows = connection.execute(
        f"UPDATE days d SET closed = true, published = false WHERE plant_id = %(plant)s AND {_CAN_CLOSE} RETURNING day",
        {"plant": plant_id, "quiet": quiet},
    )
    return [day for (day,) in rows]


def _copy(connection: Connection, target: str, rows: Iterable[Iterable[Any]]) -> None:
    with connection.cursor().copy(f"COPY {target} FROM STDIN") as copy:
        for row in rows:
            copy.write_row([value.item() if isinstance(value, np.generic) else value for value in row])


def _plain(value: date | np.generic) -> object:
    return value.isoformat() if isinstance(value, date) else value.item()


def _total_loss(findings: Sequence[Finding]) -> float | None:
    """None where there are findings, and none of them knows its loss."""
    known = [finding.loss_kwh for finding in findings if finding.loss_kwh is not None]
    return None if findings and not known else float(sum(known))


def _array(values: np.ndarray) -> str:
    """An array literal, several times faster than psycopg writes a list."""
    numbers = values.astype(np.float32) if values.dtype.kind == "f" else values
    return "{" + str(numbers.tolist())[1:-1] + "}"


def _device_rows(result: DayResult, rows: Mapping[str, int]) -> Iterable[tuple[Any, ...]]:
    scores, findings = result.scores, defaultdict(list)
    for finding in result.report.findings:
        findings[finding.device].append(finding)
    end = 0
    for position, (device, names) in enumerate(groupby(scores.devices)):
        own = slice(end, end := end + len(list(names)))
        judged = scores.loss_fraction[own][scores.state[own] == InputState.JUDGED]
        worst = np.fmax.reduce(judged, initial=-np.inf)
        summary = (len(judged), worst if np.isfinite(worst) else None, len(findings[device]))
        arrays = (_array(getattr(scores, name)[own]) for name in _SCORES)
        loss = _total_loss(findings[device])
        yield (device, position, rows.get(device, 0), *summary, loss, list(scores.inputs[own]), *arrays)


def _trace_row(trace: Trace) -> tuple[str, ...]:
    seconds = trace.times.astype("datetime64[s]").astype(np.int64)
    return (trace.unit, _array(seconds), *(_array(getattr(trace, name)) for name in _CURVES))
