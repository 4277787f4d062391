"""`pvsentry train electrical`: the model that reads a finding's voltage and current."""

from pathlib import Path
from typing import Annotated

import typer

from pvsentry.cli.settings import DataDirOption, data_dir
from pvsentry.model.errors import InputError


def electrical(
    plants: Annotated[int, typer.Option(min=8, max=100_000, help="Simulated plants to learn from.")] = 1200,
    rounds: Annotated[int, typer.Option(min=0, max=1000, help="Rounds of the search for settings; 0 skips it.")] = 3,
    steps: Annotated[int, typer.Option(min=20, max=1_000_000, help="Batches of the final training.")] = 10_000,
    seed: Annotated[int, typer.Option(min=0, max=1000, help="The same seed gives the same model.")] = 0,
    out: Annotated[Path | None, typer.Option(help="Folder for the weights.", show_default="the site's models")] = None,
    data: DataDirOption = None,
) -> None:
    """Rebuild the electrical diagnosis (Informer-MSCNet). It needs the train extra, and takes about 10 minutes."""
    from pvsentry.reports.folder import prepare

    try:
        from pvsentry.classifiers.electrical.training import train_electrical
    except ModuleNotFoundError as error:
        raise InputError(f"training Informer-MSCNet needs {error.name}; install pvsentry[train]") from None
    folder = out or data_dir(data) / "models"
    prepare(folder)
    command = f"pvsentry train electrical --plants {plants} --rounds {rounds} --steps {steps} --seed {seed}"
    settings, card = train_electrical(folder, plants=plants, rounds=rounds, steps=steps, seed=seed, command=command)
    scores = ", ".join(f"{name.replace('_', ' ')} {value:.1%}" for name, value in card.scores.items())
    print(f"Trained with {settings}.")
    print(f"Saved in {folder}. On simulated plants that it never saw: {scores}.")


def register(group: typer.Typer) -> None:
    group.command()(electrical)
