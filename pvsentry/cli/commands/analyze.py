"""`pvsentry analyze`: from a plant's exports to its ranked findings."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pvsentry.cli import settings
from pvsentry.cli.reading_options import (
    DateOrderOption,
    DecimalOption,
    EncodingOption,
    PlantOption,
    TimezoneOption,
    load_plant,
)
from pvsentry.cli.settings import DataDirOption, JsonOption, OutOption

if TYPE_CHECKING:
    from pvsentry.model.plant import Plant
    from pvsentry.model.readings import Readings
    from pvsentry.model.results.evidence import DayResult
    from pvsentry.model.results.findings import DayReport
    from pvsentry.readers.exports import Exports


def register(app: typer.Typer) -> None:
    app.command()(analyze)


def analyze(
    paths: Annotated[
        list[Path],
        typer.Argument(metavar="PATH", help="Files or folders of one plant's exports, and of its weather if any."),
    ],
    plant_file: PlantOption = None,
    as_json: JsonOption = False,
    out: OutOption = None,
    data_dir: DataDirOption = None,
    date_order: DateOrderOption = None,
    encoding: EncodingOption = None,
    decimal: DecimalOption = None,
    timezone: TimezoneOption = None,
) -> None:
    """Find the strings that lose energy in a plant's exports: why, how much, and what to do."""
    plant = load_plant(plant_file, date_order=date_order, encoding=encoding, decimal=decimal, timezone=timezone)
    exports = _read(paths, plant)
    if plant_file is None:
        _mention_plant_file(exports)
    days = _analyzed(exports.readings, plant, settings.data_dir(data_dir))
    if out is None:
        _print(*_reports(days), plant, exports, as_json=as_json)
        return
    reports, not_judged, page = _write(out, days, plant, exports)
    _print(reports, not_judged, plant, exports, as_json=as_json)
    _point_to(page, as_json=as_json)


def _read(paths: Sequence[Path], plant: "Plant") -> "Exports":
    from pvsentry.cli.progress import Progress
    from pvsentry.readers.exports import read_exports

    with Progress("Reading files") as progress:
        return read_exports(paths, plant, on_file=lambda _: progress.advance())


def _mention_plant_file(exports: "Exports") -> None:
    from pvsentry.reports.wording import printable

    if unused := next((each.path for each in exports.sources if Path(each.path).name == "plant.toml"), None):
        print(f"pvsentry: {printable(unused)} is not used unless you pass it with --plant", file=sys.stderr)


def _analyzed(readings: "Readings", plant: "Plant", data_dir: Path) -> "Iterator[DayResult]":
    """Each day without the memory that it hands to the next, which is large and of no use to a report."""
    from pvsentry.classifiers.causes.model import load_causes
    from pvsentry.cli.progress import track
    from pvsentry.model.results.evidence import DayResult
    from pvsentry.pipeline.strings import analysis
    from pvsentry.pipeline.strings.days import days_of

    for day in track(
        analysis.analyze(readings, plant, load_causes(data_dir), data_dir), len(days_of(readings)), "Analysing days"
    ):
        yield DayResult(day.report, day.scores, day.traces)


def _reports(days: Iterable["DayResult"]) -> tuple[list["DayReport"], set[date]]:
    """Only the reports are kept, with their dust revised by later days, and the dates on which no input was judged."""
    from pvsentry.pipeline.account.dust.hindsight import reports_in_hindsight

    kept = [(day.report, day.judged) for day in days]
    return reports_in_hindsight([report for report, _ in kept]), {report.date for report, judged in kept if not judged}


def _write(
    out: Path, days: "Iterator[DayResult]", plant: "Plant", exports: "Exports"
) -> tuple[list["DayReport"], set[date], Path]:
    from pvsentry.cli.progress import Progress
    from pvsentry.reports.folder import prepare, write_report

    prepare(out)
    reports, not_judged = _reports(results := list(days))
    results = [replace(result, report=report) for result, report in zip(results, reports, strict=True)]
    with Progress("Writing the report"):
        page = write_report(out, results, plant, exports.sources, exports.readings.zone)
    return reports, not_judged, page


def _print(
    reports: Sequence["DayReport"], not_judged: set[date], plant: "Plant", exports: "Exports", *, as_json: bool
) -> None:
    if as_json:
        from pvsentry.reports.findings.document import to_json

        print(to_json(reports, exports.sources))
    else:
        from pvsentry.reports.findings.terminal import print_days

        print_days(reports, plant, exports.sources, not_judged)


def _point_to(page: Path, *, as_json: bool) -> None:
    from pvsentry.reports.wording import encodable

    stream, gap = (sys.stderr, "") if as_json else (sys.stdout, "\n")
    print(gap + encodable(f"Wrote {page} and {page.with_name('findings.csv')}", stream.encoding), file=stream)
