"""One plant's day, from stored readings to stored results and alarms. Callers hold the plant's lock."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from psycopg import Connection

from pvsentry.detectors.history import PlantHistory
from pvsentry.model.alarms import ABRUPT, Observation, Subject
from pvsentry.model.readings import Readings, is_measurement
from pvsentry.model.results.evidence import DayResult
from pvsentry.model.results.findings import DayReport, Notice, NoticeKind
from pvsentry.pipeline.strings.days import day_bounds
from pvsentry.service.alarms.alarm_service import update_alarms
from pvsentry.service.alarms.present_state import judge_repairs
from pvsentry.service.metrics.metrics import STAGE_SECONDS
from pvsentry.service.scheduling import silence
from pvsentry.service.scheduling.clocks import clock_notices, present_of
from pvsentry.storage.engine import retention
from pvsentry.storage.measurements import changes
from pvsentry.storage.measurements.readings import as_datetime, load_readings, rows_after
from pvsentry.storage.plants import StoredPlant, lock_alarms
from pvsentry.storage.results import days, observations
from pvsentry.storage.unused_inputs import settings_on
from pvsentry.storage.work import day_accounts
from pvsentry.storage.work.repairs import repairs_to_judge

if TYPE_CHECKING:
    from pvsentry.pipeline.account.history import AccountHistory

# A day that is over is closed when the next begins to arrive, or when nothing has come for this long.
CLOSES_AFTER = timedelta(minutes=20)
# An open input's sensor shows up to this share of its peers' output, once they give this share of clear light.
NEXT_TO_NOTHING, DIM = 0.2, 0.25
# A loss that began within this many rows may be an opening string too, since a row can be a mean that spans the onset.
FEW_ROWS = 3


class _AnalysedDay(NamedTuple):
    result: DayResult
    run: days.DayRun
    silences: dict[str, Observation]
    account_history: bytes


def bounds_of(plant: StoredPlant, day: date) -> tuple[datetime, datetime]:
    """The midnights before and after a day of the plant's clock, in UTC."""
    start, end = day_bounds(day, plant.zone)
    return as_datetime(start), as_datetime(end)


def day_of(plant: StoredPlant, instant: datetime) -> date:
    """The date on the plant's clock. Without a time zone, its days end at midnight UTC."""
    return instant.astimezone(plant.zone or UTC).date()


def changed_days(connection: Connection, plant: StoredPlant, after: date | None = None) -> Iterator[date]:
    """The days with data that the analysis has not seen, in order. Each is looked up only when it is asked for."""
    while first := changes.first_changed_slot(connection, plant.id, bounds_of(plant, after)[1] if after else None):
        yield (after := day_of(plant, first))


def history_for(connection: Connection, plant: StoredPlant, day: date) -> PlantHistory:
    stored = days.history_before(connection, plant.id, day)
    return PlantHistory() if stored is None else PlantHistory.from_bytes(stored)


def account_history_for(connection: Connection, plant: StoredPlant, day: date) -> "AccountHistory":
    # Imported late, as the analysis is.
    from pvsentry.pipeline.account.history import AccountHistory

    stored = day_accounts.history_until(connection, plant.id, day - timedelta(1))
    return AccountHistory() if stored is None else AccountHistory.from_bytes(stored)


def run_day(connection: Connection, plant: StoredPlant, day: date, data_dir: Path | None) -> None:
    """Analyse a day afresh. If that changes what the next day knows of the past, that day is queued in turn."""
    start, end = bounds_of(plant, day)
    changes.take_changes(connection, plant.id, start, end)
    if start < retention.horizon(connection):
        return
    with STAGE_SECONDS.labels("day").time():
        present = present_of(plant)
        ahead = _put_off_rows_ahead(connection, plant, (start, end), present)
        readings = load_readings(connection, plant, start, min(end, present))
        analysed = _analyse(connection, plant, day, readings, ahead, data_dir) if readings.devices else None
        lock_alarms(connection, plant.id)
        old_accounts = day_accounts.history_until(connection, plant.id, day)
        old_history, closed = days.delete_day(connection, plant.id, day)
        if analysed is not None:
            days.insert_day(connection, plant.id, analysed.result, analysed.run, closed=closed)
            account = analysed.result.report.account
            day_accounts.insert_account(connection, plant.id, day, account, analysed.account_history)
        observations.replace_silences(connection, plant.id, day, analysed.silences if analysed else {})
        if (analysed and analysed.run.history) != old_history or (
            analysed and analysed.account_history != old_accounts
        ):
            changes.note_next_day(connection, plant.id, end)
    close_days(connection, plant, CLOSES_AFTER, analysed=day)


def close_days(connection: Connection, plant: StoredPlant, quiet: timedelta, analysed: date | None = None) -> None:
    """Close the days that are over, and update the alarms for those and for the day just `analysed`."""
    lock_alarms(connection, plant.id)
    with STAGE_SECONDS.labels("alarms").time():
        touched = days.close_days(connection, plant.id, quiet) + ([analysed] if analysed else [])
        subjects = {s for day in touched for s in observations.subjects_touched_since(connection, plant.id, day)}
        update_alarms(connection, plant.id, subjects | observations.drop_settled_live_sightings(connection, plant.id))
        judge_repairs(connection, plant.id, repairs_to_judge(connection, plant.id, ()))


def _put_off_rows_ahead(
    connection: Connection, plant: StoredPlant, bounds: tuple[datetime, datetime], present: datetime
) -> dict[str, datetime]:
    """Have a day run again once its rows from after the `present` are due. Returns each such device's newest time."""
    start, end = bounds
    ahead = rows_after(connection, plant.id, max(start, present)) if present < end else {}
    if ahead:
        changes.note_later(connection, plant.id, start, min(end, *(first for first, _ in ahead.values())))
        if present < start:
            # The notice belongs on today's report.
            changes.note_later(connection, plant.id, bounds_of(plant, day_of(plant, present))[0], datetime.now(UTC))
    return {device: last for device, (_, last) in ahead.items() if device is not None}


def _analyse(
    connection: Connection,
    plant: StoredPlant,
    day: date,
    readings: Readings,
    ahead: Mapping[str, datetime],
    data_dir: Path | None,
) -> _AnalysedDay:
    # Imported late: Numba and the models take seconds to load, and intake should not wait for them.
    from pvsentry.classifiers.causes.model import load_causes
    from pvsentry.pipeline.strings.analysis import analyze_day

    settings = settings_on(connection, plant, day)
    history = history_for(connection, plant, day)
    accounts = account_history_for(connection, plant, day)
    analysis = analyze_day(day, readings, settings, history, load_causes(data_dir), data_dir, accounts)
    report = _with_unit_notices(analysis.report, readings)
    notices = [n for n in report.notices if n.kind != NoticeKind.DEVICE_SILENT or n.device not in ahead]
    report = replace(report, notices=(*notices, *clock_notices(plant, ahead)))
    lit = silence.lit_steps(readings)
    run = days.DayRun(
        bounds=bounds_of(plant, day),
        lit=(as_datetime(lit[0]), as_datetime(lit[-1])) if len(lit) else None,
        rows={device.device: len(device.times) for device in readings.devices},
        history=analysis.history.to_bytes(),
        may_be_open=_may_be_open(report, readings),
    )
    absent = [n.device for n in notices if n.kind == NoticeKind.DEVICE_SILENT and n.device is not None]
    silences = silence.silent_devices(day, readings, lit, absent, timedelta(seconds=history.usual_gap))
    return _AnalysedDay(
        DayResult(report, analysis.scores, analysis.traces),
        run,
        {device: seen for device, seen in silences.items() if device not in ahead},
        analysis.account_history.to_bytes(),
    )


def _may_be_open(report: DayReport, readings: Readings) -> set[Subject]:
    """A string that opened a moment ago, or is dead in the first light, looks like shade until it can be told."""
    logs, subjects = {log.device: log for log in readings.devices}, set()
    for finding in report.findings:
        log = logs.get(finding.device or "")
        if finding.kind in ABRUPT or log is None or finding.input not in log.inputs:
            continue
        column = log.inputs.index(finding.input)
        rows = np.flatnonzero(is_measurement(log.output[:, column], log.unit.highest))[-FEW_ROWS:]
        if not len(rows):
            continue
        newest, start = log.output[rows[-1]], finding.start.replace(tzinfo=finding.start.tzinfo or UTC)
        peers = np.nanquantile(newest, 0.75)
        dead = peers > DIM * silence.CLEARLY_LIT[log.unit] and newest[column] < NEXT_TO_NOTHING * peers
        if dead or (finding.ongoing and start >= as_datetime(log.times[rows[0]])):
            subjects.add(Subject(finding.device, finding.input))
    return subjects


def _with_unit_notices(report: DayReport, readings: Readings) -> DayReport:
    """A day is judged in one unit a device, so a device that changed its unit has a gap, and the operator is told."""
    notices = [
        Notice(
            device=device.device,
            input=None,
            kind=NoticeKind.DATA_GAP,
            message=f"It sent {' and '.join(unit.quantity for unit in device.units_left_out)} as well as "
            f"{device.unit.quantity}. These cannot be compared, so only its {device.unit.quantity} was used.",
        )
        for device in readings.devices
        if device.units_left_out
    ]
    return replace(report, notices=(*report.notices, *notices))
