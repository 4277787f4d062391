"""`pvsentry train causes` teaches the cause model a site's labels; `train shipped-causes` rebuilds the shipped one."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pvsentry.cli import settings
from pvsentry.cli.reading_options import DateOrderOption, PlantOption, load_plant
from pvsentry.cli.service_settings import DatabaseOption, NameOption, transaction
from pvsentry.model.errors import InputError

if TYPE_CHECKING:
    from pvsentry.model.results.labels import Label
    from pvsentry.training.causes import LabelledSuspects

SeedOption = Annotated[int, typer.Option(min=0, help="The same seed gives the same model.")]


def register(group: typer.Typer) -> None:
    group.command()(causes)
    group.command()(shipped_causes)


def causes(
    paths: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[PATH]...", help="Exports that cover the labelled days.", show_default="stored readings"
        ),
    ] = None,
    labels: Annotated[
        Path | None, typer.Option(help="A table of device, input and kind; first_day and last_day if needed.")
    ] = None,
    plant_file: PlantOption = None,
    name: NameOption = None,
    database_url: DatabaseOption = None,
    data_dir: settings.DataDirOption = None,
    date_order: DateOrderOption = None,
    seed: SeedOption = 0,
) -> None:
    """Teach the cause model this site's labels. The new model is kept only if it does better on held-out inputs.

    Without PATH it learns from the stored readings, and the causes that were confirmed or corrected in the console.
    """
    from pvsentry.cli.progress import track
    from pvsentry.pipeline.strings.analysis import analyze
    from pvsentry.pipeline.strings.days import days_of
    from pvsentry.readers.exports import read_exports
    from pvsentry.readers.labels import read_labels
    from pvsentry.training.causes import teach_site

    plant = load_plant(plant_file, date_order=date_order)
    known = [] if labels is None else read_labels(labels, plant)
    if not paths:
        _tell(_from_stored(known, name, database_url, data_dir, seed))
        return
    if labels is None:
        raise InputError("exports need --labels; leave them out to learn from the console's corrections")
    readings = read_exports(paths, plant).readings
    days = track(analyze(readings, plant), len(days_of(readings)), "Analysing days")
    _tell(teach_site(days, known, settings.data_dir(data_dir), seed))


def _from_stored(
    known: list["Label"], name: str | None, url: str | None, folder: Path | None, seed: int
) -> "LabelledSuspects":
    from pvsentry.cli.progress import track
    from pvsentry.service.labelled_days import analyse_again, labelled_dates, stored_labels
    from pvsentry.storage.plants import choose_plant
    from pvsentry.training.causes import teach_site

    with transaction(url, folder) as connection:
        plant = choose_plant(connection, name)
        labels = [*known, *stored_labels(connection, plant.id)]
        dates = labelled_dates(connection, plant.id, labels)
        days = track(analyse_again(connection, plant, dates), len(dates), "Analysing days")
        return teach_site(days, labels, settings.data_dir(folder), seed)


def _tell(outcome: "LabelledSuspects") -> None:
    print(f"Learnt from {outcome.examples} days of {outcome.inputs} labelled inputs.")
    if not outcome.held_out_inputs:
        print("The model in use was taught all of these inputs, so none is left to test on. It stays.")
        return
    print(
        f"On {outcome.held_out_inputs} held-out inputs: {outcome.before:.0%} right before, {outcome.after:.0%} after."
    )
    print(f"Saved to {outcome.saved_to}" if outcome.saved_to else "That is no better, so the model in use stays.")


def shipped_causes(
    out: Annotated[Path | None, typer.Option(help="Where to write it.", show_default="over the shipped one")] = None,
    plants: Annotated[int, typer.Option(min=5, help="Simulated plants to learn from.")] = 240,
    seed: SeedOption = 0,
    real: Annotated[
        list[Path] | None, typer.Option(help="The export of a real plant's months to put faults into. Repeat for more.")
    ] = None,
    rounds: Annotated[int, typer.Option(min=1, help="How often each real plant gets new faults.")] = 150,
) -> None:
    """Rebuild the shipped cause model from simulated plants and faults in real ones. It takes 15 minutes."""
    from pvsentry.classifiers.causes.model import SHIPPED
    from pvsentry.classifiers.causes.training import train
    from pvsentry.cli.progress import track
    from pvsentry.model.plant import Plant
    from pvsentry.readers.exports import read_exports
    from pvsentry.training.causes import joined, real_examples, simulated_examples, training_plant

    exports = [read_exports([path], Plant()).readings for path in real or ()]
    specs = track((training_plant(seed + number) for number in range(plants)), plants, "Simulating plants")
    examples = list(simulated_examples(specs))
    for number, readings in enumerate(track(exports, len(exports), "Putting faults into real plants")):
        examples += real_examples(readings, rounds, seed + number)
    command = f"pvsentry train shipped-causes --plants {plants} --seed {seed}"
    command += "".join(f" --real {path.name}" for path in real or ()) + (f" --rounds {rounds}" if real else "")
    model = train(joined(examples), command, seed)
    model.save(out or SHIPPED)
    for name, score in model.card.scores.items():
        print(f"{name}: {score:.3f}")
    print(f"Saved the best, with {len(model.features)} features, to {out or SHIPPED}")
