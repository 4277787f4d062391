"""The public Python API. What is listed here keeps working in later releases; all other modules may change."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path

from pvsentry.model.errors import InputError
from pvsentry.model.results.findings import DayReport, Finding, Kind, Notice, NoticeKind, Severity
from pvsentry.model.scans import FaultSizes, ScanFault, ScanStatus, ScanVerdict

__all__ = [
    "DayReport",
    "FaultSizes",
    "Finding",
    "InputError",
    "Kind",
    "Notice",
    "NoticeKind",
    "ScanFault",
    "ScanStatus",
    "ScanVerdict",
    "Severity",
    "analyze",
    "diagnose",
]

_Path = str | PathLike[str]


def analyze(
    paths: _Path | Iterable[_Path], *, plant: _Path | None = None, data_dir: _Path | None = None
) -> list[DayReport]:
    """What `pvsentry analyze` finds in files or folders, day by day.

    `plant` names a plant.toml, and `data_dir` the folder with a site's own models. Bad input raises InputError.
    """
    from pvsentry.classifiers.causes.model import load_causes
    from pvsentry.pipeline.account.dust.hindsight import reports_in_hindsight
    from pvsentry.pipeline.strings import analysis
    from pvsentry.readers.exports import read_exports
    from pvsentry.readers.plant_file import read_plant

    stated = read_plant(_optional(plant))
    readings = read_exports(_several(paths), stated).readings
    folder = _optional(data_dir)
    return reports_in_hindsight([day.report for day in analysis.analyze(readings, stated, load_causes(folder), folder)])


def diagnose(
    paths: _Path | Iterable[_Path],
    *,
    plant: _Path | None = None,
    baseline: _Path | None = None,
    method: str = "auto",
    data_dir: _Path | None = None,
) -> list[ScanVerdict]:
    """What `pvsentry diagnose` says of each I-V scan in files or folders.

    `baseline` names scans of healthy strings, or a saved baseline. The rest is as for `analyze`.
    """
    from pvsentry.pipeline.scans.diagnosis import diagnose_scans
    from pvsentry.readers.plant_file import read_plant
    from pvsentry.readers.scans.baseline_file import read_baseline
    from pvsentry.readers.scans.files import ScanFiles, read_scans

    stated = read_plant(_optional(plant))
    scans = read_scans(_several(paths), stated).scans
    learned, healthy = (None, ScanFiles([], ())) if baseline is None else read_baseline(Path(baseline), stated)
    models = None if data_dir is None else Path(data_dir) / "models"
    return diagnose_scans(scans, stated, learned, healthy.scans, method, models)


def _several(paths: _Path | Iterable[_Path]) -> list[Path]:
    return [Path(paths)] if isinstance(paths, str | PathLike) else [Path(path) for path in paths]


def _optional(path: _Path | None) -> Path | None:
    return None if path is None else Path(path)
