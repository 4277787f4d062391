"""The options of every command that reads a plant's files."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from pvsentry.model.plant import Plant


PlantOption = Annotated[
    Path | None,
    typer.Option("--plant", metavar="FILE", help="A plant.toml. What it does not state is inferred from the data."),
]
DateOrderOption = Annotated[
    str | None,
    typer.Option(
        "--date-order",
        metavar="ORDER",
        help="day-first, month-first or year-first, for dates such as 03/04/2025.",
    ),
]
EncodingOption = Annotated[
    str | None,
    typer.Option(
        "--encoding",
        metavar="NAME",
        help="The encoding of text files that are not Unicode, such as windows-1251 or shift-jis.",
    ),
]
DecimalOption = Annotated[
    str | None,
    typer.Option("--decimal", metavar="MARK", help="point or comma, for numbers such as 1,234."),
]
TimezoneOption = Annotated[
    str | None,
    typer.Option("--timezone", metavar="ZONE", help="The plant's time zone, such as Europe/Madrid."),
]


def load_plant(
    path: Path | None,
    *,
    date_order: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    timezone: str | None = None,
) -> "Plant":
    """The plant file, with each flag that was given in place of what the file says."""
    from pvsentry.readers.plant_file import overrule, read_plant

    return overrule(read_plant(path), date_order=date_order, encoding=encoding, decimal=decimal, timezone=timezone)
