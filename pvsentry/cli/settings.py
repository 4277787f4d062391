"""Settings that most commands share. A flag overrules its PVSENTRY_* variable."""

import os
from pathlib import Path
from typing import Annotated, Any

import typer


def data_dir_option(meaning: str) -> Any:
    return typer.Option("--data-dir", envvar="PVSENTRY_DATA_DIR", help=meaning, show_default="~/.local/share/pvsentry")


DataDirOption = Annotated[Path | None, data_dir_option("Folder of the embedded database and the site's models.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else, to standard output.")]
OutOption = Annotated[Path | None, typer.Option("--out", help="Write the report into this folder, as HTML and CSV.")]


def data_dir(flag: Path | None) -> Path:
    """The site's data folder, which need not exist yet."""
    if flag is not None:
        return flag
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share") / "pvsentry"
