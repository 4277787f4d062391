"""`pvsentry train scans`, `scan-baseline` and `scan-fault`: the models that judge I-V scans."""

from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from pvsentry.cli.reading_options import DateOrderOption, DecimalOption, EncodingOption, PlantOption, load_plant
from pvsentry.cli.settings import DataDirOption, data_dir
from pvsentry.model.errors import InputError


class Method(StrEnum):
    XGBOOST = "xgboost"
    SIAMESE = "siamese"


def scans(
    method: Annotated[Method, typer.Option(help="siamese needs the train extra.")] = Method.XGBOOST,
    sites: Annotated[int, typer.Option(min=8, max=100_000, help="Simulated sites to learn from.")] = 2000,
    steps: Annotated[
        int | None, typer.Option(min=10, help="Trees a fault, or batches.", show_default="90 or 5000")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, max=1000)] = 0,
    out: Annotated[Path | None, typer.Option(help="Folder for the weights.", show_default="the site's models")] = None,
    data: DataDirOption = None,
) -> None:
    """Rebuild a diagnoser of I-V scans from simulated sites. It takes a few minutes."""
    from pvsentry.reports.folder import prepare

    folder = out or data_dir(data) / "models"
    prepare(folder)
    steps = steps or (90 if method is Method.XGBOOST else 5000)
    command = f"pvsentry train scans --method {method} --sites {sites} --steps {steps} --seed {seed}"
    if method is Method.XGBOOST:
        from pvsentry.classifiers.scans.boosted_training import train_boosted

        card = train_boosted(folder, sites=sites, rounds=steps, seed=seed, command=command)
    else:
        try:
            from pvsentry.classifiers.scans.siamese_training import train_siamese
        except ModuleNotFoundError as error:
            raise InputError(f"training the Siamese network needs {error.name}; install pvsentry[train]") from None
        card = train_siamese(folder, sites=sites, steps=steps, seed=seed, command=command)
    scores = ", ".join(f"{name.replace('_', ' ')} {value:.1%}" for name, value in card.scores.items())
    print(f"Saved in {folder}. On simulated sites that it never saw: {scores}.")


def scan_baseline(
    path: Annotated[Path, typer.Argument(help="A file or folder of scans of healthy strings.")],
    plant_file: PlantOption = None,
    out: Annotated[
        Path | None, typer.Option(help="A .json file to write.", show_default="in the site's models")
    ] = None,
    data: DataDirOption = None,
    date_order: DateOrderOption = None,
    encoding: EncodingOption = None,
    decimal: DecimalOption = None,
) -> None:
    """Learn the site's healthy I-V curve and the edge filter's limits, and save them."""
    from pvsentry.readers.scans.baseline_file import SITE_FILE, read_baseline
    from pvsentry.reports.folder import prepare, save

    if out is not None and out.suffix.lower() != ".json":
        raise InputError(f"{out}: give --out a file name that ends in .json")
    plant = load_plant(plant_file, date_order=date_order, encoding=encoding, decimal=decimal)
    baseline, files = read_baseline(path, plant)
    target = out or data_dir(data) / "models" / SITE_FILE
    prepare(target.parent)
    save(target, baseline.to_json().encode())
    given = len(files.scans) or baseline.scans
    print(f"Saved baseline {baseline.version} as {target}, from {baseline.scans:,} of {given:,} scans.")


def scan_fault(
    name: Annotated[str, typer.Argument(help="What to call the fault.")],
    path: Annotated[Path, typer.Argument(help="A file with a scan that shows it.")],
    scan: Annotated[str | None, typer.Option(help="Which scan, where the file has several.")] = None,
    action: Annotated[str, typer.Option(help="What a technician should do about it.")] = "",
    plant_file: PlantOption = None,
    baseline: Annotated[Path | None, typer.Option(metavar="PATH", help="The one that `diagnose` is given.")] = None,
    data: DataDirOption = None,
    date_order: DateOrderOption = None,
    encoding: EncodingOption = None,
    decimal: DecimalOption = None,
) -> None:
    """Teach `diagnose` a new fault from one labelled scan."""
    from pvsentry.pipeline.diagnosis import teach_fault
    from pvsentry.readers.scans.baseline_file import read_baseline
    from pvsentry.readers.scans.files import read_scans

    if not 0 < len(name.strip()) <= 60 or not name.isprintable():
        raise InputError("the fault's name must be 1 to 60 printable characters")
    plant = load_plant(plant_file, date_order=date_order, encoding=encoding, decimal=decimal)
    found = read_scans([path], plant).scans
    chosen = [each for each in found if scan in (None, each.name)]
    if len(chosen) != 1:
        problem = f"{len(chosen)} scans" + ("" if scan is None else f" named {scan!r}")
        raise InputError(f"{path}: holds {problem}; pick one with --scan, such as {found[0].name!r}")
    learned = None if baseline is None else read_baseline(baseline, plant)[0]
    folder = data_dir(data) / "models"
    with _writing(folder):
        lessons = teach_fault(name.strip(), action, chosen, plant, learned, folder)
    print(f"Learned {name.strip()!r}; {folder} now has {lessons} labelled scan{'s' * (lessons > 1)} of it.")


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{folder}: cannot write there ({error.strerror}); pass another --data-dir") from None


def register(group: typer.Typer) -> None:
    for command in (scans, scan_baseline, scan_fault):
        group.command()(command)
