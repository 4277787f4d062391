"""`pvsentry diagnose`: name the faults in I-V scans."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from pvsentry.cli.reading_options import (
    DateOrderOption,
    DecimalOption,
    EncodingOption,
    PlantOption,
    TimezoneOption,
    load_plant,
)
from pvsentry.cli.settings import DataDirOption, JsonOption, OutOption, data_dir

BaselineOption = Annotated[
    Path | None,
    typer.Option(metavar="PATH", help="Scans of healthy strings, or the file that `train scan-baseline` saved."),
]


def diagnose(
    paths: Annotated[list[Path], typer.Argument(metavar="PATH...", help="Files or folders of I-V scans.")],
    plant_file: PlantOption = None,
    baseline: BaselineOption = None,
    method: Annotated[
        str, typer.Option(help="xgboost, siamese, sselm or maxvit. auto is xgboost, which scores best.")
    ] = "auto",
    second_opinions: Annotated[
        bool | None,
        typer.Option(help="Ask the other methods too.", show_default="yes, unless --json comes without --out"),
    ] = None,
    as_json: JsonOption = False,
    out: OutOption = None,
    data: DataDirOption = None,
    date_order: DateOrderOption = None,
    encoding: EncodingOption = None,
    decimal: DecimalOption = None,
    timezone: TimezoneOption = None,
) -> None:
    """Name the faults in I-V scans, with their size and what to do."""
    from pvsentry.classifiers.scans.diagnoser import resolve
    from pvsentry.pipeline.scans.diagnosis import diagnose_scans
    from pvsentry.readers.scans.baseline_file import read_baseline
    from pvsentry.readers.scans.files import ScanFiles, read_scans
    from pvsentry.reports.scans.document import scans_json

    resolve(method)
    plant = load_plant(plant_file, date_order=date_order, encoding=encoding, decimal=decimal, timezone=timezone)
    files = read_scans(paths, plant)
    learned, healthy = (None, ScanFiles([], ())) if baseline is None else read_baseline(baseline, plant)
    ask_all = out is not None or not as_json if second_opinions is None else second_opinions
    models = data_dir(data) / "models"
    verdicts = diagnose_scans(files.scans, plant, learned, healthy.scans, method, models, second_opinions=ask_all)
    sources = (*files.sources, *healthy.sources)
    page = None
    if out is not None:
        from pvsentry.reports.scans.page import write_scan_report

        page = write_scan_report(out, files.scans, verdicts, plant, sources)
    if as_json:
        print(scans_json(verdicts, sources))
    else:
        from pvsentry.reports.scans.terminal import print_scans

        print_scans(verdicts, plant, sources)
    if page is not None:
        print(f"\nReport: {page}", file=sys.stderr if as_json else sys.stdout)


def register(app: typer.Typer) -> None:
    app.command()(diagnose)
