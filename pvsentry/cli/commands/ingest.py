"""`pvsentry ingest`: store a plant's files."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pvsentry.cli.reading_options import (
    DateOrderOption,
    DecimalOption,
    EncodingOption,
    PlantOption,
    TimezoneOption,
    load_plant,
)
from pvsentry.cli.service_settings import DatabaseOption, KafkaOption, NameOption, intake_of, opened
from pvsentry.cli.settings import DataDirOption, data_dir
from pvsentry.model.errors import InputError

if TYPE_CHECKING:
    from pvsentry.service.ingest.backfill import Backfill
    from pvsentry.storage.engine.database import Database


def register(app: typer.Typer) -> None:
    app.command()(ingest)


def ingest(
    paths: Annotated[
        list[Path], typer.Argument(metavar="PATH...", help="Files or folders of readings, weather and scans.")
    ],
    plant_file: PlantOption = None,
    name: NameOption = None,
    date_order: DateOrderOption = None,
    encoding: EncodingOption = None,
    decimal: DecimalOption = None,
    timezone: TimezoneOption = None,
    folder: DataDirOption = None,
    database_url: DatabaseOption = None,
    kafka: KafkaOption = None,
) -> None:
    """Store a plant's files and analyse their days, which updates its alarms and jobs.

    It needs no setup, and files may overlap. With --kafka, it hands them to the workers and returns.
    """
    from pvsentry.cli.progress import Progress
    from pvsentry.readers.plant_file import overrule
    from pvsentry.service.ingest.backfill import backfill, stored_settings
    from pvsentry.storage.plants import choose_name

    flags = {"date_order": date_order, "encoding": encoding, "decimal": decimal, "timezone": timezone}
    stated = load_plant(plant_file, timezone=timezone)
    with opened(database_url, folder) as database, intake_of(database, kafka) as intake:
        with database.connection() as connection:
            name = choose_name(connection, name or stated.name)
        # --timezone is a fact about the plant and is kept. The other flags describe these files only.
        settings = stated if plant_file else overrule(stored_settings(database, name), timezone=timezone)
        with Progress("Storing"):
            done = backfill(database, intake, paths, name, settings=settings, read_as=overrule(settings, **flags))
        _print_outcome(done, "Sent to Kafka" if kafka else "Stored")
        if not kafka:
            _analyse(database, done, data_dir(folder))
    if done.refusals:
        raise InputError(
            f"{paths[0]}: part of the data was refused: {done.refusals[0].reason}. See `pvsentry dead-letters list`"
        )


def _print_outcome(done: "Backfill", verb: str) -> None:
    from pvsentry.reports.findings.files import assumptions
    from pvsentry.reports.wording import count, printable, troubles

    read = [source for source in done.sources if source.layout]
    what = f"{count(sum(source.rows for source in read), 'row')} from {count(len(read), 'file')}"
    trouble = troubles(done.sources)
    print(
        printable(
            f"{'Read' if done.refusals else verb} {what} for plant {done.plant.name!r}{trouble and '; '}{trouble}."
        )
    )
    for source in done.sources:
        if source.layout is None or source.bad_rows or source.bad_values:
            print(printable(f"{source.path}: {'; '.join(source.notes)}"), file=sys.stderr)
    for line in assumptions(done.sources):
        print(printable(line), file=sys.stderr)


def _analyse(database: "Database", done: "Backfill", folder: Path) -> None:
    from pvsentry.cli.progress import Progress
    from pvsentry.reports.wording import count
    from pvsentry.service.scheduling.scheduler import AnalysisScheduler

    with Progress("Analysing"):
        days = list(AnalysisScheduler(database, folder).settle(done.plant.id))
    if days:
        print(f"Analysed {count(len(days), 'day')}; see `pvsentry report`.")
    if done.scans:
        print(f"Diagnosed {count(done.scans, 'scan')}; faulty ones are in `pvsentry alarms list`.")
    elif not days:
        print("No day had anything new.")
