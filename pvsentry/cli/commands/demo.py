"""`pvsentry demo`: simulate a plant, analyse it, and say where the report is."""

from pathlib import Path
from typing import Annotated

import typer


def register(app: typer.Typer) -> None:
    app.command()(demo)


def demo(
    out: Annotated[Path, typer.Option(help="Folder for the simulated files and the report.")] = Path("demo-output"),
) -> None:
    """Simulate a week of a plant with known faults, analyse its files, and write the report."""
    from pvsentry.cli.commands.analyze import analyze
    from pvsentry.cli.commands.simulate import simulate

    plant = out / "plant"
    simulate(out=plant, strings=480, days=7, step=5, faults=12, input_voltage=True, seed=3)
    analyze([plant / "readings.csv", plant / "weather.csv"], plant_file=plant / "plant.toml", out=out / "report")
