"""Verdicts as the JSON of `diagnose --json`, and as CSV."""

import json
from collections.abc import Sequence
from dataclasses import asdict, fields
from typing import Any

from pvsentry.model.scans import FaultSizes, ScanVerdict
from pvsentry.model.sources import Source
from pvsentry.reports.spreadsheet import to_csv

SCHEMA = 1


def scan_entry(verdict: ScanVerdict) -> dict[str, Any]:
    entry = {name: value for name, value in vars(verdict).items() if name != "expected_curve"}
    timestamp = None if verdict.timestamp is None else verdict.timestamp.isoformat(timespec="seconds")
    return entry | {"timestamp": timestamp, "sizes": dict(vars(verdict.sizes))}


def scans_json(verdicts: Sequence[ScanVerdict], sources: Sequence[Source] = ()) -> str:
    """A line a scan: readable, and several times quicker to write than indented JSON."""
    scans = ",\n".join(json.dumps(scan_entry(verdict), allow_nan=False) for verdict in verdicts)
    return f'{{"schema": {SCHEMA}, "scans": [\n{scans}\n], "sources": {json.dumps(list(map(asdict, sources)))}}}'


def scans_csv(verdicts: Sequence[ScanVerdict]) -> bytes:
    """The JSON's fields, with each size in a column of its own and the faults joined by "+"."""
    plain = [field.name for field in fields(ScanVerdict) if field.name not in ("sizes", "expected_curve")]
    sizes = [field.name for field in fields(FaultSizes)]
    return to_csv(plain + sizes, ([row[name] for name in plain + sizes] for row in map(_cells, verdicts)))


def _cells(verdict: ScanVerdict) -> dict[str, Any]:
    seconds = (
        f"{method}: {'+'.join(faults) or 'normal'}" for method, faults in (verdict.second_opinions or {}).items()
    )
    return (
        vars(verdict)
        | vars(verdict.sizes)
        | {"faults": "+".join(verdict.faults), "second_opinions": "; ".join(seconds)}
    )
