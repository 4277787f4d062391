"""What each plant's agents filter scans with: a baseline, its threshold, and the inputs that must travel whole.

A baseline that is learned here serves only the filter. The cloud's verdicts do not rest on it, so the samples can
show where it is wrong.
"""

from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import psycopg
from psycopg import Connection

from pvsentry.curves.baseline import Baseline, input_key
from pvsentry.curves.filter_package import FilterPackage
from pvsentry.curves.learning import learn_baseline
from pvsentry.model.errors import InputError
from pvsentry.pipeline.service.background import log_failure
from pvsentry.pipeline.service.metrics import FAILURES
from pvsentry.storage import scan_filters
from pvsentry.storage.database import Database
from pvsentry.storage.plants import StoredPlant, lock_plant

# New scans are followed at once. Alarms from readings, settings and the site's baseline wait for this.
CHECK_EVERY = timedelta(minutes=10)
LEARNING_DAYS, LEARNING_SCANS = 3, 20
# Every input teaches its own size, and a small plant needs more of each for its model.
LESSONS_AN_INPUT, MOST_LESSONS_AN_INPUT = 3, 20


def refresh_due_filters(database: Database, data_dir: Path | None) -> None:
    """Where a plant's filter cannot be made, its last one stays, and the other plants go on."""
    with database.connection() as connection:
        due = scan_filters.plants_to_refresh(connection, CHECK_EVERY)
    for plant_id in due:
        with database.connection() as connection:
            if (plant := lock_plant(connection, plant_id, wait=False)) is None:
                continue
            scan_filters.note_check(connection, plant_id)
            try:
                with connection.transaction():
                    _refresh(connection, plant, data_dir)
            except psycopg.OperationalError:
                raise
            except Exception as error:
                FAILURES.labels("filters").inc()
                log_failure(f"The edge filter of plant {plant_id}", error)


def _refresh(connection: Connection, plant: StoredPlant, data_dir: Path | None) -> None:
    stored = scan_filters.find_filter(connection, plant.id)
    assert stored is not None
    if (baseline := _site_baseline(plant, data_dir)) is None:
        stored = stored._replace(learned=stored.learned or _learn(connection, plant))
        baseline = None if stored.learned is None else Baseline.from_json(stored.learned)
    if baseline is not None and stored.threshold is not None:
        baseline = replace(baseline, limits=replace(baseline.limits, similarity=stored.threshold))
    watched = frozenset(input_key(*pair) for pair in scan_filters.alarmed_inputs(connection, plant.id))
    package = FilterPackage(plant.name, plant.settings, baseline, watched if baseline else frozenset())
    tally = scan_filters.count_scans(connection, plant.id)
    scan_filters.save_filter(
        connection, plant.id, stored._replace(version=package.version, package=package.encode(), tally=tally)
    )


def _site_baseline(plant: StoredPlant, data_dir: Path | None) -> Baseline | None:
    from pvsentry.readers.scans.baseline_file import SITE_FILE, read_baseline

    if data_dir is None or not (path := data_dir / "models" / SITE_FILE).exists():
        return None
    return read_baseline(path, plant.settings)[0]


def _learn(connection: Connection, plant: StoredPlant) -> str | None:
    scans, days = scan_filters.count_lessons(connection, plant.id)
    if scans >= LEARNING_SCANS and days >= LEARNING_DAYS:
        healthy = scan_filters.lessons(connection, plant.id, LESSONS_AN_INPUT)
        if len(healthy) < LEARNING_SCANS:
            healthy = scan_filters.lessons(connection, plant.id, MOST_LESSONS_AN_INPUT)
        with suppress(InputError):  # None of them is good enough to learn from.
            return learn_baseline(healthy, plant.settings).to_json()
    return None
