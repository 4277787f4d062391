"""`pvsentry train scans`, `scan-baseline`, `scan-site` and `scan-fault`: the models that judge I-V scans."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from pvsentry.cli.reading_options import DateOrderOption, DecimalOption, EncodingOption, PlantOption, load_plant
from pvsentry.cli.settings import DataDirOption, data_dir
from pvsentry.model.errors import InputError

SeedOption = Annotated[int, typer.Option(min=0, max=1000, help="The same seed gives the same model.")]
BaselineOption = Annotated[
    Path | None, typer.Option(metavar="PATH", help="The same baseline that you give `diagnose`.")
]


class Method(StrEnum):
    XGBOOST = "xgboost"
    SIAMESE = "siamese"
    SSELM = "sselm"
    MAXVIT = "maxvit"


class Size(StrEnum):
    SMALL = "small"
    PAPER = "paper"


# The stem of each trainer's name, and the sites and steps of its shipped weights.
_RECIPES = {
    Method.XGBOOST: ("xgboost", 2000, 90),
    Method.SIAMESE: ("siamese", 2000, 5000),
    Method.SSELM: ("sselm", 500, 100),
    Method.MAXVIT: ("maxvit", 2000, 3000),
}


def scans(
    method: Annotated[Method, typer.Option(help="siamese and maxvit need the train extra.")] = Method.XGBOOST,
    sites: Annotated[
        int | None, typer.Option(min=8, max=100_000, help="Simulated sites to learn from.", show_default="as shipped")
    ] = None,
    steps: Annotated[
        int | None,
        typer.Option(min=10, help="Trees for xgboost, cycles for sselm, else batches.", show_default="as shipped"),
    ] = None,
    size: Annotated[Size, typer.Option(help="The size of maxvit. The paper's takes weeks on a CPU.")] = Size.SMALL,
    seed: SeedOption = 0,
    out: Annotated[Path | None, typer.Option(help="Folder for the weights.", show_default="the site's models")] = None,
    data: DataDirOption = None,
) -> None:
    """Rebuild a diagnoser of I-V scans from simulated sites. It takes up to a quarter of an hour."""
    from pvsentry.reports.folder import prepare

    if size is not Size.SMALL and method is not Method.MAXVIT:
        raise InputError("--size is for --method maxvit")
    stem, usual_sites, usual_steps = _RECIPES[method]
    try:
        train = getattr(importlib.import_module(f"pvsentry.classifiers.scans.{stem}.training"), f"train_{stem}")
    except ModuleNotFoundError as error:
        raise InputError(f"training {method} needs {error.name}; install pvsentry[train]") from None
    folder = out or data_dir(data) / "models"
    prepare(folder)
    options: dict[str, object] = {"sites": sites or usual_sites, "steps": steps or usual_steps, "seed": seed}
    options |= {} if size is Size.SMALL else {"size": size.value}
    flags = " ".join(f"--{name} {value}" for name, value in options.items())
    card = train(folder, command=f"pvsentry train scans --method {method} {flags}", **options)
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


def scan_site(
    paths: Annotated[list[Path], typer.Argument(metavar="PATH...", help="The site's past scans. They need no labels.")],
    plant_file: PlantOption = None,
    baseline: BaselineOption = None,
    cycles: Annotated[int, typer.Option(min=1, max=10_000, help="Cycles of the search for its weights.")] = 100,
    seed: SeedOption = 0,
    data: DataDirOption = None,
    date_order: DateOrderOption = None,
    encoding: EncodingOption = None,
    decimal: DecimalOption = None,
) -> None:
    """Adapt `diagnose --method sselm` to this site, from its unlabelled scans."""
    from pvsentry.readers.scans.baseline_file import read_baseline
    from pvsentry.readers.scans.files import read_scans
    from pvsentry.training.scan_adaptation import adapt_to_site

    plant = load_plant(plant_file, date_order=date_order, encoding=encoding, decimal=decimal)
    learned = None if baseline is None else read_baseline(baseline, plant)[0]
    folder = data_dir(data) / "models"
    history = read_scans(paths, plant).scans
    with _writing(folder):
        result = adapt_to_site(history, plant, learned, folder, cycles=cycles, seed=seed)
    if result.healthy:
        print(f"Fitted the normalisation to {result.healthy:,} scans that look healthy.")
    else:
        print("Too few healthy scans have irradiance, temperature and a reference, so no normalisation was fitted.")
    print(f"Of all scans, {result.flagged_before:.1%} were called faulty before, and {result.flagged_after:.1%} now.")
    print(f"Of the simulated labels, {result.labels_before:.1%} were right before, and {result.labels_after:.1%} now.")
    print(f"Saved in {folder}." if result.sound else "It has forgotten too many of them, so the model in use stays.")


def scan_fault(
    name: Annotated[str, typer.Argument(help="What to call the fault.")],
    path: Annotated[Path, typer.Argument(help="A file with a scan that shows it.")],
    scan: Annotated[str | None, typer.Option(help="Which scan, where the file has several.")] = None,
    action: Annotated[str, typer.Option(help="What a technician should do about it.")] = "",
    plant_file: PlantOption = None,
    baseline: BaselineOption = None,
    data: DataDirOption = None,
    date_order: DateOrderOption = None,
    encoding: EncodingOption = None,
    decimal: DecimalOption = None,
) -> None:
    """Teach `diagnose` a new fault from one labelled scan."""
    from pvsentry.pipeline.scans.diagnosis import teach_fault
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
        examples = teach_fault(name.strip(), action, chosen, plant, learned, folder)
    print(f"Learned {name.strip()!r}; {folder} now has {examples} labelled scan{'s' * (examples > 1)} of it.")


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{folder}: cannot write there ({error.strerror}); pass another --data-dir") from None


def register(group: typer.Typer) -> None:
    for command in (scans, scan_baseline, scan_site, scan_fault):
        group.command()(command)
