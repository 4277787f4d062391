"""`pvsentry dead-letters`: what could not be used, and why."""

import sys
from typing import Annotated

import typer

from pvsentry.cli.help import Commands
from pvsentry.cli.service_settings import (
    DatabaseOption,
    KafkaOption,
    chosen_ids,
    intake_of,
    opened,
    print_table,
    transaction,
)
from pvsentry.cli.settings import DataDirOption
from pvsentry.model.errors import InputError

Ids = Annotated[list[int] | None, typer.Argument(metavar="[ID]...", help="From `dead-letters list`.")]
Everything = Annotated[bool, typer.Option("--all", help="Every dead letter.")]


def register(app: typer.Typer) -> None:
    group = typer.Typer(
        cls=Commands, help="List, replay or discard the messages and files that were refused.", no_args_is_help=True
    )
    group.command("list")(list_letters)
    for command in (show, replay, discard):
        group.command()(command)
    app.add_typer(group, name="dead-letters")


def list_letters(
    limit: Annotated[int, typer.Option(min=1, max=1_000_000, help="List no more than this many.")] = 100,
    folder: DataDirOption = None,
    database_url: DatabaseOption = None,
) -> None:
    """List dead letters with their reasons, the oldest first."""
    from pvsentry.storage.measurements.dead_letters import count_dead_letters, list_reasons

    with transaction(database_url, folder) as connection:
        letters, total = list_reasons(connection, limit), count_dead_letters(connection)
    rows = [(number, f"{at:%Y-%m-%d %H:%M}", source, reason) for number, at, source, reason in letters]
    print_table(["ID", "Received (UTC)", "From", "Reason"], rows, "No dead letters.")
    if total > limit:
        print(f"... and {total - limit:,} more: raise --limit.")


def show(
    letter_id: Annotated[int, typer.Argument(metavar="ID", help="From `dead-letters list`.")],
    folder: DataDirOption = None,
    database_url: DatabaseOption = None,
) -> None:
    """Print a message as it arrived: byte for byte into a file or pipe, and escaped on a terminal."""
    from pvsentry.reports.wording import printable
    from pvsentry.storage.measurements.dead_letters import list_dead_letters

    with transaction(database_url, folder) as connection:
        letters = list_dead_letters(connection, limit=1, ids=[letter_id])
    if not letters:
        raise InputError(f"there is no dead letter {letter_id}; see `pvsentry dead-letters list`")
    if letters[0].payload is None:
        print(printable(f"It is the file {letters[0].source}"))
    elif sys.stdout.isatty():
        print(printable(letters[0].payload.decode(errors="backslashreplace")))
    else:
        sys.stdout.buffer.write(letters[0].payload)


def replay(
    ids: Ids = None,
    everything: Everything = False,
    folder: DataDirOption = None,
    database_url: DatabaseOption = None,
    kafka: KafkaOption = None,
) -> None:
    """Try dead letters again, as after an upgrade. Files are read again by the server that watches them."""
    chosen = chosen_ids(ids, everything, "dead-letters")
    with opened(database_url, folder) as database, intake_of(database, kafka) as intake:
        passed, failed = intake.replay(chosen)
    print(f"Replayed {passed:,}; still refused: {failed:,}.")


def discard(
    ids: Ids = None, everything: Everything = False, folder: DataDirOption = None, database_url: DatabaseOption = None
) -> None:
    """Delete dead letters for good."""
    from pvsentry.storage.measurements.dead_letters import delete_dead_letters

    chosen = chosen_ids(ids, everything, "dead-letters")
    with transaction(database_url, folder) as connection:
        deleted = delete_dead_letters(connection, chosen)
    print(f"Discarded {deleted:,}.")
