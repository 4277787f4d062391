"""`pvsentry train`: one subcommand a model."""

import typer

from pvsentry.cli import train
from pvsentry.cli.discovery import register_all
from pvsentry.cli.help import Commands


def register(app: typer.Typer) -> None:
    group = typer.Typer(
        cls=Commands, no_args_is_help=True, help="Teach a model your site's labels, or rebuild a shipped one."
    )
    register_all(train, group)
    app.add_typer(group, name="train")
