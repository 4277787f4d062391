"""A table of what faults really were: device, input, kind, and if they did not always hold, first_day and last_day."""

from datetime import date
from pathlib import Path

from pvsentry.model.errors import InputError
from pvsentry.model.findings import Kind
from pvsentry.model.labels import Label
from pvsentry.model.plant import Plant
from pvsentry.readers.formats import open_tables
from pvsentry.readers.text import quoted

NEEDED = ("device", "input", "kind")


def read_labels(path: Path, plant: Plant) -> list[Label]:
    """A `date` column, as in findings.csv, stands for both days: a corrected copy of that file is a labels file."""
    for table in open_tables(path, plant.files):
        columns: list[str] = []
        labels = []
        for line, cells in enumerate(table.rows(), 1):
            names = [_word(cell) for cell in cells]
            if not columns and set(NEEDED) <= set(names):
                columns = names
            elif columns and any(cells) and names != columns:
                labels.append(_label(dict(zip(columns, cells, strict=False)), table.at(line)))
        if columns:
            return labels
    raise InputError(f"{path}: no row names the columns {', '.join(NEEDED)}")


def _word(cell: str) -> str:
    return "_".join(cell.lower().replace("-", " ").split())


def _label(row: dict[str, str], place: str) -> Label:
    kind = _word(row.get("kind", ""))
    if kind not in set(Kind):
        raise InputError(f"{place}: {quoted(row.get('kind', ''))} is no kind; use one of {', '.join(Kind)}")
    first, last = (_day(row.get(name) or row.get("date", ""), place) for name in ("first_day", "last_day"))
    if first and last and last < first:
        raise InputError(f"{place}: last_day is before first_day")
    # A workbook stores input 8 as 8.0, and our own CSV guards a name that looks like a formula with a quote.
    device, name = row.get("device", "").removeprefix("'"), row.get("input", "").removeprefix("'").removesuffix(".0")
    return Label(device, name, Kind(kind), first, last)


def _day(text: str, place: str) -> date | None:
    try:
        return date.fromisoformat(text[:10].replace("/", "-")) if text else None
    except ValueError:
        raise InputError(f"{place}: {quoted(text)} is not a date; write it as 2025-04-30") from None
