"""CSV that a spreadsheet opens right, and in which text never becomes a formula."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from datetime import datetime

_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def as_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    return f"'{text}" if text.startswith(("\t", "\r", "\n")) or text.lstrip().startswith(_FORMULA_STARTS) else text


def to_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    """UTF-8 with the byte order mark that Excel needs.

    Pass numbers as numbers, so that a negative one stays a number. None and NaN become empty cells, and a time is
    written as its own clock shows it, since spreadsheets take one with an offset for text.
    """
    text = io.StringIO()
    # All text is quoted, for a spreadsheet set to split at semicolons or tabs too.
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)
    return text.getvalue().encode("utf-8-sig", errors="backslashreplace")


def _cell(value: object) -> object:
    match value:
        case str():
            return as_text(str(value))
        case bool():
            return "yes" if value else "no"
        case float() if not math.isfinite(value):
            return None
        case datetime():
            return f"{value:%Y-%m-%d %H:%M:%S}"
    return value
