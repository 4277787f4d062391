"""`pvsentry alarms`: list, acknowledge, snooze and accept."""

import json
from datetime import UTC, datetime, timedelta
from typing import Annotated

import typer

from pvsentry.cli.help import Commands
from pvsentry.cli.service_settings import DatabaseOption, NameOption, print_table, transaction
from pvsentry.cli.settings import DataDirOption, JsonOption
from pvsentry.model.errors import InputError

SCHEMA = 1

AlarmIds = Annotated[
    list[int], typer.Argument(metavar="ID...", min=1, max=2**63 - 1, help="Ids from `pvsentry alarms list`.")
]


def register(app: typer.Typer) -> None:
    group = typer.Typer(cls=Commands, help="List, acknowledge, snooze or accept alarms.", no_args_is_help=True)
    group.command("list")(list_alarms)
    group.command()(acknowledge)
    group.command()(snooze)
    group.command()(accept)
    app.add_typer(group, name="alarms")


def list_alarms(
    cleared: Annotated[bool, typer.Option("--all", help="Also list cleared alarms.")] = False,
    name: NameOption = None,
    as_json: JsonOption = False,
    folder: DataDirOption = None,
    database_url: DatabaseOption = None,
) -> None:
    """List a plant's alarms, the most urgent first."""
    from pvsentry.reports import wording
    from pvsentry.storage.plants import choose_plant
    from pvsentry.storage.results import alarms

    with transaction(database_url, folder) as connection:
        found = alarms.list_alarms(connection, choose_plant(connection, name).id, cleared=cleared)
        scans = alarms.scans_of(connection, found)
    if as_json:
        entries = [alarms.alarm_entry(alarm) | {"scan": scans.get(alarm.id)} for alarm in found]
        print(json.dumps({"schema": SCHEMA, "alarms": entries}, indent=2))
        return
    rows = [
        (
            *(
                alarm.id,
                "ended" if alarm.fault.well_since else "provisional" if alarm.fault.provisional else alarm.state,
            ),
            *(alarm.fault.severity, wording.place(*alarm.subject)),
            *(wording.title(alarm.fault.kind), alarm.fault.first_day, alarm.fault.days),
            wording.lost_so_far(alarm.fault),
            (", ".join(scan["faults"]) or scan["status"]) if (scan := scans.get(alarm.id)) else None,
        )
        for alarm in found
    ]
    print_table(["ID", "State", "Severity", "Where", "Cause", "Since", "Days", "Lost", "Scan"], rows, "No alarms.")


def acknowledge(
    ids: AlarmIds,
    by: Annotated[str, typer.Option(envvar="USER", help="Who has seen it.")] = "operator",
    folder: DataDirOption = None,
    database_url: DatabaseOption = None,
) -> None:
    """Keep alarms quiet until they get worse or their cause changes."""
    from pvsentry.service.alarms import alarm_service

    with transaction(database_url, folder) as connection:
        for alarm_id in sorted(set(ids)):
            alarm_service.acknowledge(connection, alarm_id, by)
    print("Acknowledged.")


def snooze(
    ids: AlarmIds,
    days: Annotated[int, typer.Option(min=1, max=366, help="How long to stay quiet.")] = 7,
    folder: DataDirOption = None,
    database_url: DatabaseOption = None,
) -> None:
    """Keep alarms quiet for some days, unless they get worse."""
    from pvsentry.service.alarms import alarm_service

    until = datetime.now(UTC) + timedelta(days=days)
    with transaction(database_url, folder) as connection:
        for alarm_id in sorted(set(ids)):
            alarm_service.snooze(connection, alarm_id, until)
    print(f"Snoozed until {until:%Y-%m-%d %H:%M} UTC.")


def accept(
    ids: AlarmIds,
    undo: Annotated[bool, typer.Option("--undo", help="Take the acceptance back.")] = False,
    by: Annotated[str, typer.Option(envvar="USER", help="Who accepts it.")] = "operator",
    folder: DataDirOption = None,
    database_url: DatabaseOption = None,
) -> None:
    """Accept a lasting change, such as a shortened string, as the new normal. This clears its alarm."""
    from pvsentry.service import overrides
    from pvsentry.storage.plants import get_plant
    from pvsentry.storage.results.alarms import find_alarm

    with transaction(database_url, folder) as connection:
        for alarm_id in sorted(set(ids)):
            if (found := find_alarm(connection, alarm_id)) is None:
                raise InputError(f"there is no alarm {alarm_id}; `pvsentry alarms list` shows them")
            if undo:
                overrides.undo_accept(connection, get_plant(connection, found[0]), alarm_id)
            else:
                overrides.accept(connection, get_plant(connection, found[0]), alarm_id, by)
    print("They are held against their old records again." if undo else "Accepted as the new normal.")
