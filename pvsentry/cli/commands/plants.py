"""`pvsentry plants`: list, rename and remove the plants, and give one its plant.toml."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from pvsentry.cli.help import Commands
from pvsentry.cli.service_settings import DatabaseOption, NameOption, opened, print_table, transaction
from pvsentry.cli.settings import DataDirOption, data_dir
from pvsentry.model.errors import InputError

PlantName = Annotated[str, typer.Argument(metavar="NAME", help="As in `pvsentry plants list`.")]


def register(app: typer.Typer) -> None:
    group = typer.Typer(
        cls=Commands, help="List, rename or remove the stored plants, or set one's plant.toml.", no_args_is_help=True
    )
    group.command("list")(list_plants)
    group.command("set")(set_plant)
    group.command()(rename)
    group.command()(forget_name)
    group.command()(remove)
    app.add_typer(group, name="plants")


def list_plants(folder: DataDirOption = None, database_url: DatabaseOption = None) -> None:
    """List the plants, with their newest data and open alarms."""
    from pvsentry.storage.plant_changes import former_names
    from pvsentry.storage.results.figures import plant_figures

    with transaction(database_url, folder) as connection:
        plants, former = plant_figures(connection), former_names(connection)
    rows = [(p.name, p.timezone or "unknown", p.devices, p.last_day, sum(p.open_alarms.values())) for p in plants]
    print_table(["Plant", "Time zone", "Devices", "Latest day", "Open alarms"], rows, "No plants yet.")
    for name, earlier in former.items():
        print(f"{name!r} is also reached as {', '.join(map(repr, earlier))}.")


def set_plant(
    plant_file: Annotated[Path, typer.Argument(metavar="PLANT.TOML", help="The plant's settings.")],
    name: NameOption = None,
    folder: DataDirOption = None,
    database_url: DatabaseOption = None,
) -> None:
    """Add a plant or replace its settings, and analyse again the days that this changes."""
    from pvsentry.cli.progress import Progress
    from pvsentry.readers.plant_file import read_plant
    from pvsentry.reports.wording import count
    from pvsentry.service.scheduling.scheduler import AnalysisScheduler
    from pvsentry.service.settings import configure_plant
    from pvsentry.storage.plants import choose_name

    settings = read_plant(plant_file)
    with opened(database_url, folder) as database:
        with database.connection() as connection:
            plant = configure_plant(connection, choose_name(connection, name or settings.name), settings)
        with Progress("Analysing"):
            days = list(AnalysisScheduler(database, data_dir(folder)).settle(plant.id))
    print(f"Set plant {plant.name!r}" + (f", and analysed {count(len(days), 'day')} again." if days else "."))


def rename(
    name: PlantName,
    new_name: Annotated[str, typer.Argument(metavar="NEW_NAME", help="What it is to be called.")],
    folder: DataDirOption = None,
    database_url: DatabaseOption = None,
) -> None:
    """Give a plant another name. Its data, users and tokens stay, and its old name still works."""
    from pvsentry.storage.plant_changes import rename_plant
    from pvsentry.storage.plants import choose_plant

    with transaction(database_url, folder) as connection:
        plant = choose_plant(connection, name)
        stored = rename_plant(connection, plant, new_name)
    print(f"Renamed {plant.name!r} to {stored!r}. Agents and folders that use the old name still reach it.")


def forget_name(name: PlantName, folder: DataDirOption = None, database_url: DatabaseOption = None) -> None:
    """Free a plant's former name, so that another plant can have it."""
    from pvsentry.storage.plant_changes import forget_former_name

    with transaction(database_url, folder) as connection:
        forget_former_name(connection, name)
    print(f"The name {name!r} is free.")


def remove(
    name: PlantName,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask.")] = False,
    folder: DataDirOption = None,
    database_url: DatabaseOption = None,
) -> None:
    """Delete a plant for good, with its readings, findings, alarms and tokens. Stop its agents first."""
    from pvsentry.cli.progress import Progress
    from pvsentry.storage.plant_changes import remove_plant
    from pvsentry.storage.plants import choose_plant

    with opened(database_url, folder) as database:
        with database.connection() as connection:
            plant = choose_plant(connection, name)
        if plant.name != name:
            raise InputError(f"{name!r} leads to plant {plant.name!r}; to remove that, give its name exactly")
        if not yes and not (sys.stdin.isatty() and typer.confirm(f"Delete all that is stored of {name!r}, for good?")):
            raise InputError(f"nothing was removed; --yes deletes all that is stored of {name!r}, for good")
        with Progress("Removing"), database.connection() as connection:
            remove_plant(connection, plant)
    print(f"Removed {name!r}.")
