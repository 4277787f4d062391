"""Settings that most commands share. A flag overrules its PVSENTRY_* variable."""

import os
from pathlib import Path
from typing import Annotated

import typer

DataDirOption = Annotated[
    Path | None,
    typer.Option(
        "--data-dir",
        envvar="PVSENTRY_DATA_DIR",
        help="Folder of the embedded database and the site's models.",
        show_default="~/.local/share/pvsentry",
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else, to standard output.")]
OutOption = Annotated[Path | None, typer.Option("--out", help="Folder to write the CSV and the HTML report to.")]


def data_dir(flag: Path | None) -> Path:
    """The site's data folder, which need not exist yet."""
    if flag is not None:
        return flag
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share") / "pvsentry"
