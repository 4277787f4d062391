"""What became of each file that was given: the part of a report that says how the data was read."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Source:
    path: str
    layout: str | None
    """The layout that was recognised, in words; None for a file that was passed over."""
    rows: int
    """Rows that were used."""
    bad_rows: int = 0
    """Rows left out: no readable time, no device, or broken."""
    bad_values: int = 0
    """Cells that held neither a number nor a known mark for "no data"."""
    duplicate_rows: int = 0
    notes: tuple[str, ...] = ()
    """What was assumed, why the file was passed over, and the place and cause of its first bad rows."""
