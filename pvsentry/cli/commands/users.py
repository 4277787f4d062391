"""`pvsentry users`: who may log in to the console and call its API."""

import getpass
import sys
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import typer

from pvsentry.cli.help import Commands
from pvsentry.cli.service_settings import DatabaseOption, print_table, transaction
from pvsentry.cli.settings import DataDirOption
from pvsentry.model.errors import InputError

if TYPE_CHECKING:
    from psycopg import Connection

    from pvsentry.storage.accounts.rights import User

LONGEST_USER_NAME = 100


def _checked(name: str) -> str:
    if not 0 < len(name) <= LONGEST_USER_NAME or not name.isprintable() or name != name.strip():
        raise InputError(
            f"a name or label must have 1 to {LONGEST_USER_NAME} printable characters, and no space at its ends"
        )
    return name


UserName = Annotated[str, typer.Argument(metavar="NAME", callback=_checked, help="The user's login.")]
TokenLabel = Annotated[str, typer.Argument(metavar="LABEL", callback=_checked, help="What the token is for.")]
Plants = Annotated[list[str] | None, typer.Option("--plant", metavar="NAME", help="This plant; repeat for several.")]
AllPlants = Annotated[bool, typer.Option("--all-plants", help="Every plant, also those that are added later.")]
ReadOnly = Annotated[bool, typer.Option("--read-only", help="As a viewer, who may look but change nothing.")]


def register(app: typer.Typer) -> None:
    group = typer.Typer(
        cls=Commands, help="Manage the console's users, their plants and their API tokens.", no_args_is_help=True
    )
    group.command()(add)
    group.command("list")(list_all)
    for command in (grant, deny, password, remove, token, revoke):
        group.command()(command)
    app.add_typer(group, name="users")


def add(
    name: UserName,
    plants: Plants = None,
    read_only: ReadOnly = False,
    folder: DataDirOption = None,
    database_url: DatabaseOption = None,
) -> None:
    """Add a user of all plants, or of those named. The password is asked for, or read from standard input."""
    from pvsentry.storage.accounts.rights import Role, User
    from pvsentry.storage.accounts.users import add_user

    secret, role = _ask_password(), Role.of(read_only=read_only)
    with transaction(database_url, folder) as connection:
        user = User(name, Role.NONE, dict.fromkeys(_chosen(connection, plants), role)) if plants else User(name, role)
        add_user(connection, user, secret)
        rights = _rights(user, _plant_names(connection))
    print(f"Added {name!r}, who may {rights}. The console asks everyone to log in, on this machine too.")
    _mention_metrics(user)


def list_all(folder: DataDirOption = None, database_url: DatabaseOption = None) -> None:
    """List the users with their rights, and their tokens with any rights that differ."""
    from pvsentry.storage.accounts.rights import Role
    from pvsentry.storage.accounts.users import list_users

    with transaction(database_url, folder) as connection:
        users, names = list_users(connection), _plant_names(connection)
    rows = []
    for user, tokens in users:
        rights = _rights(user, names)
        own = {t.label: _rights(user.narrowed(Role.of(read_only=t.read_only), t.only_plants), names) for t in tokens}
        labels = (label if text == rights else f"{label} ({text})" for label, text in own.items())
        rows.append((user.name, rights, ", ".join(labels) or None))
    print_table(["User", "May", "Tokens"], rows, "No users yet.")


def grant(
    name: UserName,
    plants: Plants = None,
    all_plants: AllPlants = False,
    read_only: ReadOnly = False,
    folder: DataDirOption = None,
    database_url: DatabaseOption = None,
) -> None:
    """Make a user an operator of plants, or with --read-only a viewer. Their other plants stay as they are."""
    from pvsentry.storage.accounts.rights import Role, User
    from pvsentry.storage.accounts.users import lock_user

    _require_either(plants, all_plants)
    role = Role.of(read_only=read_only)
    with transaction(database_url, folder) as connection:
        user = lock_user(connection, name)
        if plants and user.everywhere >= role:
            raise _has_all_plants(user)
        granted = {**user.plants, **dict.fromkeys(_chosen(connection, plants), role)}
        _store(connection, User(name, role) if all_plants else replace(user, plants=granted))


def deny(
    name: UserName,
    plants: Plants = None,
    all_plants: AllPlants = False,
    folder: DataDirOption = None,
    database_url: DatabaseOption = None,
) -> None:
    """Take plants away from a user and from their tokens, at once."""
    from pvsentry.storage.accounts.rights import Role, User
    from pvsentry.storage.accounts.users import lock_user

    _require_either(plants, all_plants)
    with transaction(database_url, folder) as connection:
        user = lock_user(connection, name)
        if plants and user.everywhere:
            raise _has_all_plants(user)
        denied = _chosen(connection, plants) if plants else user.plants
        _store(connection, User(name, Role.NONE, {key: role for key, role in user.plants.items() if key not in denied}))


def password(name: UserName, folder: DataDirOption = None, database_url: DatabaseOption = None) -> None:
    """Set a new password, and log the user out everywhere."""
    from pvsentry.storage.accounts.users import set_password

    secret = _ask_password()
    with transaction(database_url, folder) as connection:
        set_password(connection, name, secret)
    print(f"Set the password of {name!r}.")


def remove(name: UserName, folder: DataDirOption = None, database_url: DatabaseOption = None) -> None:
    """Remove a user, with their sessions and tokens."""
    from pvsentry.storage.accounts.users import remove_user

    with transaction(database_url, folder) as connection:
        remove_user(connection, name)
    print(f"Removed {name!r}.")


def token(
    name: UserName,
    label: TokenLabel,
    plants: Plants = None,
    read_only: ReadOnly = False,
    folder: DataDirOption = None,
    database_url: DatabaseOption = None,
) -> None:
    """Print a new API token with a user's rights, or fewer. Any earlier one with that label stops working."""
    from pvsentry.storage.accounts.rights import Role
    from pvsentry.storage.accounts.users import issue_api_token, lock_user

    with transaction(database_url, folder) as connection:
        user, only = lock_user(connection, name), _chosen(connection, plants) or None
        for plant_id, plant in (only or {}).items():
            if not user.role_at(plant_id):
                raise InputError(f"{name!r} may not see {plant!r}; `pvsentry users grant` allows it")
        issued = issue_api_token(connection, name, label, read_only=read_only, only_plants=only)
    _mention_metrics(user.narrowed(Role.OPERATOR, only))
    print(f"The token {label!r} of {name!r}. It is shown only now:", file=sys.stderr)
    print(issued)


def revoke(
    name: UserName, label: TokenLabel, folder: DataDirOption = None, database_url: DatabaseOption = None
) -> None:
    """Stop an API token from working, at once."""
    from pvsentry.storage.accounts.users import revoke_api_token

    with transaction(database_url, folder) as connection:
        revoke_api_token(connection, name, label)
    print(f"Revoked the token {label!r} of {name!r}.")


def _require_either(plants: list[str] | None, all_plants: bool) -> None:
    if bool(plants) == all_plants:
        raise InputError("give either --plant NAME or --all-plants")


def _has_all_plants(user: "User") -> InputError:
    return InputError(
        f"{user.name!r} has every plant. To limit them, run `pvsentry users deny` with --all-plants, then grant some"
    )


def _chosen(connection: "Connection", names: list[str] | None) -> dict[int, str]:
    from pvsentry.storage.plants import choose_plant

    return {plant.id: plant.name for plant in (choose_plant(connection, name) for name in names or ())}


def _plant_names(connection: "Connection") -> dict[int, str]:
    from pvsentry.storage.plants import list_plants

    return {plant.id: plant.name for plant in list_plants(connection)}


def _store(connection: "Connection", user: "User") -> None:
    from pvsentry.storage.accounts.users import set_rights

    set_rights(connection, user)
    connection.commit()
    print(f"{user.name!r} may now {_rights(user, _plant_names(connection))}.")
    _mention_metrics(user)


def _rights(user: "User", names: Mapping[int, str]) -> str:
    """Such as "change 'A'; look at all plants"."""
    from pvsentry.storage.accounts.rights import Role

    parts = []
    for role, verb in ((Role.OPERATOR, "change"), (Role.VIEWER, "look at")):
        own = [repr(name) for plant_id, name in names.items() if user.role_at(plant_id) is role]
        if own or user.everywhere is role:
            parts.append(f"{verb} {'all plants' if user.everywhere is role else ', '.join(own)}")
    return "; ".join(parts) or "see no plant"


def _mention_metrics(user: "User") -> None:
    if not user.everywhere:
        print("While anyone is limited to plants, /metrics needs a token on this machine too.", file=sys.stderr)


def _ask_password() -> str:
    """It has no flag, which every user of the machine could read."""
    if not sys.stdin.isatty():
        return sys.stdin.readline().rstrip("\r\n")
    if (secret := getpass.getpass()) != getpass.getpass("Again: "):
        raise InputError("the two passwords differ")
    return secret
