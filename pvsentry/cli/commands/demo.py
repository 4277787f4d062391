"""`pvsentry demo`: the running product, on a simulated plant."""

import logging
import math
import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from pvsentry.cli.service_settings import start_logging
from pvsentry.model.errors import InputError

CONSOLE_PORT = 8080


def register(app: typer.Typer) -> None:
    app.command()(demo)


def demo(
    out: Annotated[Path, typer.Option(help="Folder for its database and its report.")] = Path("demo-output"),
    seconds: Annotated[
        int | None,
        typer.Option(
            min=0,
            max=10**9,
            help="Serve the console for this long, and then finish.",
            show_default="until Ctrl-C in a terminal, else 0",
        ),
    ] = None,
    port: Annotated[
        int | None,
        typer.Option(
            min=0, max=65535, help="The console's port, on loopback.", show_default=f"{CONSOLE_PORT}, or a free one"
        ),
    ] = None,
) -> None:
    """Run the service on a simulated plant: a week of history, live data, scans, jobs and the account."""
    print("Starting the service on a simulated plant.", file=sys.stderr)
    from pvsentry.cli.demo.warm_up import warming_up
    from pvsentry.web.server.listener import bind

    serve_for = seconds if seconds is not None else math.inf if sys.stdin.isatty() and sys.stdout.isatty() else 0
    try:
        listener = bind("127.0.0.1", port if port is not None else CONSOLE_PORT if serve_for else 0)
    except InputError:
        if port is not None:
            raise
        listener = bind("127.0.0.1", 0)
    start_logging()
    logging.getLogger("pvsentry").setLevel(logging.WARNING)
    # It warns that real inverters' scan registers are unconfirmed, and the demo's inverter is simulated.
    logging.getLogger("pvsentry.edge_agent.sources.modbus.device").setLevel(logging.ERROR)
    with listener, suppress(KeyboardInterrupt), warming_up() as compiler:
        from pvsentry.cli.demo.show import run_demo

        run_demo(out, listener, serve_for, compiler.wait)
