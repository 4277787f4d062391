"""The one interface of all scan diagnosers, and their registry."""

import importlib
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from pvsentry.curves.comparison import Comparison
from pvsentry.model.arrays import Floats, Mask
from pvsentry.model.errors import InputError
from pvsentry.model.scans import ScanFault

FAULTS = tuple(ScanFault)
SHIPPED = Path(__file__).parent / "weights"

METHODS = {
    "xgboost": "pvsentry.classifiers.scans.boosted",
    "siamese": "pvsentry.classifiers.scans.siamese",
}
"""Each module has `load(site_models: Path | None) -> Diagnoser`, and is imported only when it is asked for."""
AUTO = "xgboost"
"""The method that measures best in benchmarks/scans.py."""


@dataclass(frozen=True)
class Opinion:
    faults: Mask
    """(scan, fault), in the order of FAULTS."""
    confidence: Floats
    """That the set of faults is exactly right."""


class Diagnoser(Protocol):
    def diagnose(self, comparison: Comparison) -> Opinion: ...


def resolve(method: str) -> str:
    if method != "auto" and method not in METHODS:
        raise InputError(f"--method {method!r} is not one of auto, {', '.join(METHODS)}")
    return AUTO if method == "auto" else method


def load_diagnoser(method: str, site_models: Path | None = None) -> Diagnoser:
    """With the weights in the folder `site_models` where it has any, else with the shipped ones."""
    diagnoser: Diagnoser = importlib.import_module(METHODS[resolve(method)]).load(site_models)
    return diagnoser


def weights_file(name: str, site_models: Path | None) -> Path:
    return site_models / name if site_models is not None and (site_models / name).is_file() else SHIPPED / name
