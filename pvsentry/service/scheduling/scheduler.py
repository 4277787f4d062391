"""What is due, and when. Any number of schedulers can share a database: a lock gives each plant one at a time."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import TypeVar

from psycopg import Connection

from pvsentry.model.alarms import Subject
from pvsentry.service.alarms import alarm_service
from pvsentry.service.alarms.unheard_devices import watch_unheard_devices
from pvsentry.service.background import Background, log_failure
from pvsentry.service.hindsight import store_hindsight
from pvsentry.service.metrics.metrics import FAILURES
from pvsentry.service.scheduling import day_runs, silence
from pvsentry.service.scheduling.records_rebuild import rebuild_a_day
from pvsentry.service.scheduling.scan_checks import check_scans
from pvsentry.service.scheduling.scan_filters import refresh_due_filters
from pvsentry.storage.engine import retention
from pvsentry.storage.engine.database import OUTAGES, Database
from pvsentry.storage.measurements import changes, devices
from pvsentry.storage.plants import StoredPlant, lock_plant
from pvsentry.storage.results import days, observations
from pvsentry.storage.work import day_accounts

T = TypeVar("T")

# A plant rests between two analyses of today for a time that grows with its inputs, so that a large plant takes a
# small share of one core.
DAY_REST_AN_INPUT, SHORTEST_DAY_REST, LONGEST_DAY_REST = 0.1, 30.0, 900.0
# A backfill is analysed once it pauses, or at the latest when it has waited this long.
BACKFILL_PAUSE, LONGEST_BACKFILL_WAIT = timedelta(seconds=2), timedelta(minutes=5)
# After a start, a plant's silence may be no more than a backlog.
WATCHDOG_GRACE_SECONDS = 600.0
RETRY_FAILED_SECONDS = 300.0


class AnalysisScheduler:
    """Runs the days' analyses on whatever the database holds unanalysed.

    `start` does so in the background, and `settle` at once for one plant. `data_dir` may hold the site's own models.
    """

    def __init__(self, database: Database, data_dir: Path | None) -> None:
        self._database, self._data_dir = database, data_dir
        self._started = time.monotonic()
        self._resting_until: dict[tuple[object, ...], float] = {}

    def start(self, background: Background, keep: timedelta | None) -> None:
        """Work in the background. Readings older than `keep` are dropped."""
        background.repeat("analysis", self.step, pause=0.5)
        background.repeat("upkeep", lambda: self.keep_up(keep), pause=30)
        background.repeat("filters", lambda: refresh_due_filters(self._database, self._data_dir), pause=2)

    def step(self) -> bool:
        """Do the next piece of work of one plant after another. Returns whether there may be more at once."""
        self._resting_until = {key: until for key, until in self._resting_until.items() if until > time.monotonic()}
        for plant_id in self._ask(changes.plants_with_changes):
            if self._run_due_day(plant_id):
                return True
        for plant_id in self._ask(lambda connection: days.plants_with_days_to_close(connection, day_runs.CLOSES_AFTER)):
            with self._locked(plant_id, wait=False) as (connection, plant):
                if plant is not None:
                    day_runs.close_days(connection, plant, day_runs.CLOSES_AFTER)
        return False

    def settle(self, plant_id: int) -> Iterator[date]:
        """Analyse all that a plant has waiting, now: its days, each yielded as it is done, and then its scans."""
        done: date | None = None
        while True:
            with self._locked(plant_id, wait=True) as (connection, plant):
                assert plant is not None
                day = next(day_runs.changed_days(connection, plant, after=done), None)
                if day is None:
                    day_runs.close_days(connection, plant, timedelta())
                    store_hindsight(connection, plant_id)
                    break
                if not self._work_on(connection, plant, day):
                    continue
            yield (done := day)
        while True:
            with self._locked(plant_id, wait=True) as (connection, plant):
                if plant is None or not check_scans(connection, plant, self._data_dir):
                    return

    def keep_up(self, keep: timedelta | None) -> None:
        self._ask(alarm_service.end_snoozes)
        self._ask(changes.queue_due_changes)
        watch_unheard_devices(self._database)
        for plant_id in self._ask(day_accounts.plants_to_revise):
            with self._locked(plant_id, wait=False) as (connection, plant):
                if plant is not None:
                    store_hindsight(connection, plant_id)
        if time.monotonic() - self._started > WATCHDOG_GRACE_SECONDS:
            self.watch_plants()
        if keep is not None:
            self._ask(lambda connection: retention.apply_retention(connection, keep))

    def watch_plants(self) -> None:
        """Raise and end the alarms of whole plants that have stopped sending."""
        now, whole_plant = datetime.now(UTC), Subject(None, None)
        for quiet in self._ask(lambda connection: devices.quiet_live_plants(connection, silence.PLANT_SILENT_AFTER)):
            with self._locked(quiet.id, wait=True) as (connection, plant):
                assert plant is not None
                if seen := silence.silent_plant(quiet.last_seen, now, (quiet.lit_from, quiet.lit_until), plant.zone):
                    observations.save_sightings(connection, plant.id, "watchdog", [(whole_plant, seen)])
                    alarm_service.update_alarms(connection, plant.id, [whole_plant])
        for plant_id in self._ask(devices.plants_heard_again):
            with self._locked(plant_id, wait=True) as (connection, _):
                devices.end_silence(connection, plant_id, None)
                alarm_service.update_alarms(connection, plant_id, [whole_plant])

    def _run_due_day(self, plant_id: int) -> bool:
        with self._locked(plant_id, wait=False) as (connection, plant):
            if plant is None:
                return False
            for day in day_runs.changed_days(connection, plant):
                if (key := ("day", plant_id, day)) not in self._resting_until and _is_due(connection, plant, day):
                    with self._shielded(key), connection.transaction():
                        self._work_on(connection, plant, day)
                    return True
        return False

    def _work_on(self, connection: Connection, plant: StoredPlant, day: date) -> bool:
        """Analyse a day and return True, or first rebuild one more day of the records that it needs."""
        if rebuild_a_day(connection, plant, day, self._data_dir):
            return False
        day_runs.run_day(connection, plant, day, self._data_dir)
        return True

    def _ask(self, question: Callable[[Connection], T]) -> T:
        with self._database.connection() as connection:
            return question(connection)

    @contextmanager
    def _locked(self, plant_id: int, *, wait: bool) -> Iterator[tuple[Connection, StoredPlant | None]]:
        with self._database.connection() as connection:
            yield connection, lock_plant(connection, plant_id, wait=wait)

    @contextmanager
    def _shielded(self, key: tuple[object, ...]) -> Iterator[None]:
        """Data that trips the analysis stays queued and is put aside for a while, so that it holds up nothing else."""
        try:
            yield
        except OUTAGES:
            raise
        except Exception as error:
            FAILURES.labels("analysis").inc()
            log_failure("The {} analysis of plant {}".format(key[0], ", ".join(map(str, key[1:]))), error)
            self._rest(key, RETRY_FAILED_SECONDS)

    def _rest(self, key: tuple[object, ...], seconds: float) -> None:
        self._resting_until[key] = time.monotonic() + seconds


def _is_due(connection: Connection, plant: StoredPlant, day: date) -> bool:
    if day < day_runs.day_of(plant, datetime.now(UTC)):
        slots = changes.changed_slots(connection, plant.id, *day_runs.bounds_of(plant, day))
        paused = min(slot.quiet for slot in slots) >= BACKFILL_PAUSE
        return paused or max(slot.waiting for slot in slots) >= LONGEST_BACKFILL_WAIT
    ago, inputs = days.last_run(connection, plant.id, day) or (timedelta.max, 0)
    return ago.total_seconds() >= min(SHORTEST_DAY_REST + DAY_REST_AN_INPUT * inputs, LONGEST_DAY_REST)
