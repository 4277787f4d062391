"""The `pvsentry` program: gathers the commands and turns bad input into exit 2."""

import atexit
import gc
import os
import sys
from typing import Annotated

import typer

from pvsentry import __version__
from pvsentry.cli import commands
from pvsentry.cli.discovery import register_all
from pvsentry.cli.help import Program
from pvsentry.model.errors import InputError


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"pvsentry {__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version and exit.")
    ] = False,
) -> None:
    """Find the strings of a solar plant that lose energy: why, how much, and what to do.

    Start with `pvsentry analyze` and a folder of your portal's exports. Without a plant, try `pvsentry demo`.
    """


def build_app(called: str | None = None) -> typer.Typer:
    # Help is plain text: in 80 columns, Rich's tables cut off the names of variables.
    app = typer.Typer(
        cls=Program,
        rich_markup_mode=None,
        callback=_options,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    register_all(commands, app, called)
    return app


def main() -> None:
    # Our matrices are small and the kernels bring their own threads: BLAS's would only spin beside them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make a million objects that never die. Scanning them again and again is a tenth of a short run.
    gc.set_threshold(50_000, 20, 20)
    atexit.register(gc.freeze)
    try:
        build_app(*sys.argv[1:2])(prog_name="pvsentry")
    except InputError as error:
        print(f"pvsentry: {error}", file=sys.stderr)
        sys.exit(2)
    except ModuleNotFoundError as error:
        print(f"pvsentry: {error}. A light install runs only `pvsentry edge`; pip install it whole", file=sys.stderr)
        sys.exit(2)
