"""`pvsentry jobs`: the work list, and marking a job done."""

import json
from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import typer

from pvsentry.cli.help import Commands
from pvsentry.cli.service_settings import DatabaseOption, NameOption, print_table, transaction
from pvsentry.cli.settings import DataDirOption, JsonOption
from pvsentry.model.errors import InputError

if TYPE_CHECKING:
    from psycopg import Connection

    from pvsentry.storage.plants import StoredPlant

SCHEMA = 1

JobArgument = Annotated[str, typer.Argument(metavar="JOB", help="The id of a job or of any of its alarms, or `wash`.")]


def register(app: typer.Typer) -> None:
    group = typer.Typer(
        cls=Commands, help="Show the work list, mark jobs done, and see what repairs won back.", no_args_is_help=True
    )
    group.command("list")(list_jobs)
    group.command()(done)
    group.command()(undo)
    group.command()(repairs)
    app.add_typer(group, name="jobs")


def list_jobs(
    name: NameOption = None,
    as_json: JsonOption = False,
    folder: DataDirOption = None,
    database_url: DatabaseOption = None,
) -> None:
    """List a plant's jobs, one for each repair, with what each costs."""
    from pvsentry.reports import wording, work
    from pvsentry.reports.monthly.document import work_entry
    from pvsentry.service.work import jobs
    from pvsentry.storage.plants import choose_plant

    with transaction(database_url, folder) as connection:
        found = jobs.list_jobs(connection, choose_plant(connection, name))
    if as_json:
        print(json.dumps({"schema": SCHEMA, "jobs": [*map(work_entry, found)]}, indent=2))
        return
    rows = [
        (
            *(job.id or job.kind, job.state, job.severity if job.to_do else None, work.where(job.subjects)),
            *(wording.title(job.kind), work.daily_cost(job), wording.energy(job.monthly_kwh)),
            job.action if job.to_do else job.repair and work.verdict(job.repair),
        )
        for job in found
    ]
    print_table(["ID", "State", "Severity", "Where", "Cause", "A day", "A month", "What to do"], rows, "No jobs.")


def done(
    job: JobArgument,
    note: Annotated[str, typer.Option(help="What was done.")] = "",
    at: Annotated[
        str | None, typer.Option(metavar='"YYYY-MM-DD HH:MM"', help="When, on the plant's clock.", show_default="now")
    ] = None,
    by: Annotated[str, typer.Option(envvar="USER", help="Who did it.")] = "operator",
    name: NameOption = None,
    folder: DataDirOption = None,
    database_url: DatabaseOption = None,
) -> None:
    """Mark a job as done. The next sunny hours confirm or reopen it."""
    from pvsentry.reports import work
    from pvsentry.service.work import jobs

    try:
        when = None if at is None else datetime.fromisoformat(at)
    except ValueError:
        raise InputError(f'--at: {at!r} is no time; write it as "2025-04-04 14:30"') from None
    with transaction(database_url, folder) as connection:
        plant, alarm_id = _find(connection, job, name)
        if alarm_id is None:
            repair = jobs.mark_washed(connection, plant, by, note, when)
        else:
            repair = jobs.mark_done(connection, plant, alarm_id, by, note, when)
    print(f"Marked as done: {work.where(repair.subjects)}. {work.verdict(repair)}.")


def undo(
    job: JobArgument, name: NameOption = None, folder: DataDirOption = None, database_url: DatabaseOption = None
) -> None:
    """Undo marking a job as done."""
    from pvsentry.service.work import jobs

    with transaction(database_url, folder) as connection:
        undone = jobs.undo_done(connection, *_find(connection, job, name))
    print("The mark is taken back." if undone else "It was not marked as done.")


def repairs(
    name: NameOption = None,
    as_json: JsonOption = False,
    folder: DataDirOption = None,
    database_url: DatabaseOption = None,
) -> None:
    """List the jobs that were marked done, with their results and the energy won back."""
    from pvsentry.reports import wording, work
    from pvsentry.reports.monthly.document import work_entry
    from pvsentry.storage.plants import choose_plant
    from pvsentry.storage.work.repairs import list_repairs

    with transaction(database_url, folder) as connection:
        found = list_repairs(connection, (plant := choose_plant(connection, name)).id)
    if as_json:
        print(json.dumps({"schema": SCHEMA, "repairs": [*map(work_entry, found)]}, indent=2))
        return
    rows = [
        (
            *(repair.day, work.where(repair.subjects), wording.title(repair.kind), work.verdict(repair)),
            *(work.won_back(repair, plant.settings.tariff) or None, repair.done_by, repair.note),
        )
        for repair in found
    ]
    print_table(["Done", "Where", "Cause", "Result", "Won back", "By", "Note"], rows, "No job was marked done.")


def _find(connection: "Connection", job: str, name: str | None) -> tuple["StoredPlant", int | None]:
    """The plant, and the alarm's id or None for a wash."""
    from pvsentry.model.work import WASH
    from pvsentry.storage.plants import choose_plant, get_plant
    from pvsentry.storage.results.alarms import find_alarm

    if job == WASH:
        return choose_plant(connection, name), None
    found = find_alarm(connection, int(job)) if job.isascii() and job.isdigit() and len(job) < 19 else None
    if found is None or (name is not None and choose_plant(connection, name).id != found[0]):
        raise InputError(f"there is no job {job!r}; `pvsentry jobs list` shows them")
    return get_plant(connection, found[0]), int(job)
