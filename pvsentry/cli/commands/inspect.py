"""`pvsentry inspect`: what is understood of a plant's files, before anything is analysed."""

import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pvsentry.cli.reading_options import (
    DateOrderOption,
    DecimalOption,
    EncodingOption,
    PlantOption,
    TimezoneOption,
    load_plant,
)
from pvsentry.cli.settings import JsonOption
from pvsentry.model.errors import InputError

if TYPE_CHECKING:
    from pvsentry.model.plant import Plant
    from pvsentry.model.readings import Readings
    from pvsentry.model.sources import Source


def register(app: typer.Typer) -> None:
    app.command()(inspect)


def inspect(
    paths: Annotated[list[Path], typer.Argument(metavar="PATH...", help="Files or folders of one plant's exports.")],
    as_json: JsonOption = False,
    write_plant: Annotated[
        Path | None,
        typer.Option("--write-plant", metavar="FILE", help="Write a plant.toml with comments, for you to correct."),
    ] = None,
    plant_file: PlantOption = None,
    date_order: DateOrderOption = None,
    encoding: EncodingOption = None,
    decimal: DecimalOption = None,
    timezone: TimezoneOption = None,
) -> None:
    """Show what is understood of each file: its time, devices, inputs and units, and what is passed over."""
    from pvsentry.readers.exports import RefusedError
    from pvsentry.reports.inspection.document import inspection_json
    from pvsentry.reports.inspection.plant_draft import draft_plant
    from pvsentry.reports.inspection.terminal import print_inspection

    plant = load_plant(plant_file, date_order=date_order, encoding=encoding, decimal=decimal, timezone=timezone)
    if write_plant is not None and write_plant.exists():
        raise InputError(f"{write_plant}: is there already, and would be lost; give --write-plant another name")
    sources, readings, refusal = _read(paths, plant)
    mapping = refusal.mapping if isinstance(refusal, RefusedError) else ""
    if as_json:
        print(inspection_json(sources, readings, None if refusal is None else str(refusal), mapping))
    else:
        print_inspection(sources, readings)
    if write_plant is not None:
        _write(write_plant, draft_plant(plant, sources, readings, mapping, _text_of(plant_file)))
    if refusal is not None:
        sys.stdout.flush()
        raise refusal


def _read(paths: Sequence[Path], plant: "Plant") -> "tuple[Sequence[Source], Readings | None, InputError | None]":
    """As `analyze` reads them. Files that hold only weather or I-V scans are no refusal here."""
    from pvsentry.cli.progress import Progress
    from pvsentry.readers.exports import RefusedError, read_exports
    from pvsentry.readers.scans.files import read_scans

    try:
        with Progress("Reading files") as progress:
            exports = read_exports(paths, plant, on_file=lambda _: progress.advance(), describe=True)
        return exports.sources, exports.readings, None
    except InputError as error:
        refusal, sources = error, error.sources if isinstance(error, RefusedError) else ()
    layouts = {source.layout for source in sources} - {None}
    if layouts == {"weather"} and isinstance(refusal, RefusedError) and not refusal.mapping:
        return sources, None, None
    with suppress(InputError):
        if not layouts and (scans := read_scans(paths, plant, need_scans=False)).scans:
            return scans.sources, None, None
    return sources, None, refusal


def _text_of(plant_file: Path | None) -> str:
    from pvsentry.readers.formats.text import read_text
    from pvsentry.readers.limits import MAX_PLANT_FILE_BYTES

    return "" if plant_file is None else read_text(plant_file, limit=MAX_PLANT_FILE_BYTES)


def _write(path: Path, text: str) -> None:
    from pvsentry.reports.wording import printable

    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"{path}: {(error.strerror or 'cannot be written').lower()}") from None
    sys.stdout.flush()
    print(f"Wrote {printable(str(path))}", file=sys.stderr)
