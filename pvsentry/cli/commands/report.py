"""`pvsentry report`: read a stored day back."""

import sys
from datetime import date
from typing import TYPE_CHECKING, Annotated

import typer

from pvsentry.cli.service_settings import DatabaseOption, NameOption, transaction
from pvsentry.cli.settings import DataDirOption, JsonOption, OutOption
from pvsentry.model.errors import InputError

if TYPE_CHECKING:
    from psycopg import Connection

    from pvsentry.model.evidence import DayResult
    from pvsentry.storage.plants import StoredPlant


def register(app: typer.Typer) -> None:
    app.command()(report)


def report(
    written_date: Annotated[
        str | None, typer.Option("--date", metavar="YYYY-MM-DD", help="The day.", show_default="the latest")
    ] = None,
    name: NameOption = None,
    as_json: JsonOption = False,
    out: OutOption = None,
    folder: DataDirOption = None,
    database_url: DatabaseOption = None,
) -> None:
    """Show the findings of a stored day."""
    from pvsentry.reports.document import to_json
    from pvsentry.storage.plants import choose_plant

    day = None if written_date is None else _parse_date(written_date)
    with transaction(database_url, folder) as connection:
        connection.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
        plant = choose_plant(connection, name)
        result = _load(connection, plant, day)
    if out is not None:
        from pvsentry.reports.folder import write_report

        page = write_report(out, [result], plant.settings, zone=plant.zone)
        print(f"Wrote {page}", file=sys.stderr)
    if as_json:
        print(to_json([result.report]))
    else:
        from pvsentry.reports.terminal import print_days

        print_days([result.report], plant.settings)


def _parse_date(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise InputError(f"--date: {text!r} is no date; write it as 2025-04-04") from None


def _load(connection: "Connection", plant: "StoredPlant", day: date | None) -> "DayResult":
    from pvsentry.pipeline.service.day_runs import changed_days
    from pvsentry.storage.days import analysed_days, load_day

    analysed, waiting = analysed_days(connection, plant.id), changed_days(connection, plant)
    day = day or max(analysed or waiting, default=None)
    result = None if day is None else load_day(connection, plant.id, day)
    if result is None and day in waiting:
        raise InputError(f"{day} is stored but not analysed yet; run `pvsentry serve` or a worker, or ingest it again")
    if result is None:
        span = f"its days run from {analysed[0]} to {analysed[-1]}" if analysed else "it has no analysed day yet"
        raise InputError(f"plant {plant.name!r} has no readings{f' on {day}' if day else ''}; {span}")
    if day in waiting:
        print(f"Newer data for {day} is waiting to be analysed.", file=sys.stderr)
    return result
