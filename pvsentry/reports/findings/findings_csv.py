"""Days of findings as a table for a spreadsheet."""

from collections.abc import Sequence

from pvsentry.model.plant import Plant, Tariff
from pvsentry.model.results.findings import DayReport, Finding
from pvsentry.reports.findings.document import SCHEMA, finding_entry, rounded
from pvsentry.reports.spreadsheet import to_csv

COLUMNS = (
    "date",
    "rank",
    "device",
    "input",
    "kind",
    "severity",
    "start",
    "end",
    "ongoing",
    "loss_fraction",
    "loss_kwh",
    "loss_ah",
    "loss_money",
    "currency",
    "confidence",
    "lai",
    "evidence",
    "action",
    "schema",
    "strings_lost",
    "rule",
    "group",
    "recoverable_kwh",
)


def findings_csv(days: Sequence[DayReport], plant: Plant) -> bytes:
    """A row a finding, by date and then most urgent first, with the figures of the JSON."""
    rows = (_row(day, rank, finding, plant.tariff) for day in days for rank, finding in enumerate(day.findings, 1))
    return to_csv(COLUMNS, rows)


def _row(day: DayReport, rank: int, finding: Finding, tariff: Tariff | None) -> list[object]:
    cells = finding_entry(finding, day.account)
    cells |= {"date": day.date, "rank": rank, "start": finding.start, "end": finding.end, "schema": SCHEMA}
    if tariff is not None and finding.loss_kwh is not None:
        cells |= {"loss_money": rounded(finding.loss_kwh * tariff.price_per_kwh, 2), "currency": tariff.currency}
    return [cells.get(column) for column in COLUMNS]
