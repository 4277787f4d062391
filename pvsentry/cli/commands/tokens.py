"""`pvsentry tokens`: who may push readings over HTTP."""

import sys
from typing import Annotated

import typer

from pvsentry.cli.help import Commands
from pvsentry.cli.service_settings import DatabaseOption, NameOption, print_table, transaction
from pvsentry.cli.settings import DataDirOption
from pvsentry.model.errors import InputError

Agent = Annotated[str, typer.Argument(help="A name for the gateway or program that will push.")]


def register(app: typer.Typer) -> None:
    group = typer.Typer(cls=Commands, help="Manage the tokens with which agents push over HTTP.", no_args_is_help=True)
    group.command()(add)
    group.command("list")(list_tokens)
    group.command()(revoke)
    app.add_typer(group, name="tokens")


def add(
    agent: Agent, name: NameOption = None, folder: DataDirOption = None, database_url: DatabaseOption = None
) -> None:
    """Print a new token for one agent of one plant. Any earlier token of that agent stops working."""
    from pvsentry.storage.accounts.tokens import issue_token
    from pvsentry.storage.plants import choose_name, ensure_plant

    if not 0 < len(agent) <= 200 or not agent.isprintable():
        raise InputError("an agent's name must have 1 to 200 printable characters")
    with transaction(database_url, folder) as connection:
        plant = ensure_plant(connection, choose_name(connection, name))
        token = issue_token(connection, plant.id, agent)
    print(f"The token of {agent!r}, for messages of plant {plant.name!r}. It is shown only now:", file=sys.stderr)
    print(token)
    if plant.zone is None:
        print(
            "The plant has no time zone, so its days end at midnight UTC: see `pvsentry plants set`.", file=sys.stderr
        )


def list_tokens(folder: DataDirOption = None, database_url: DatabaseOption = None) -> None:
    """List the agents that have a token."""
    from pvsentry.storage.accounts.tokens import list_senders

    with transaction(database_url, folder) as connection:
        rows = [(sender.plant, sender.agent, sender.created_at.date()) for sender in list_senders(connection)]
    print_table(["Plant", "Agent", "Issued"], rows, "No tokens yet.")


def revoke(
    agent: Agent, name: NameOption = None, folder: DataDirOption = None, database_url: DatabaseOption = None
) -> None:
    """Stop an agent's token from working, at once."""
    from pvsentry.storage.accounts.tokens import revoke_token
    from pvsentry.storage.plants import choose_plant

    with transaction(database_url, folder) as connection:
        plant = choose_plant(connection, name)
        if not revoke_token(connection, plant.id, agent):
            raise InputError(f"plant {plant.name!r} has no agent {agent!r}; see `pvsentry tokens list`")
    print(f"Revoked the token of {agent!r}.")
