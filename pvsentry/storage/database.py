"""The way in to the database, embedded or not."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psycopg
from psycopg import Connection
from psycopg.conninfo import conninfo_to_dict, make_conninfo
from psycopg_pool import ConnectionPool

from pvsentry.model.errors import InputError
from pvsentry.storage.schema import migrate

Database = ConnectionPool[Connection]
"""`with database.connection() as connection:` is one transaction."""

MAX_CONNECTIONS = 8
WAIT_FOR_CONNECTION_SECONDS = 10
# Without keepalives, a server that vanishes leaves a query waiting for hours.
CONNECTION_DEFAULTS = {"application_name": "pvsentry", "connect_timeout": 10, "keepalives_idle": 30}
# Each is set where the server has it.
SESSION = {
    "TimeZone": "UTC",
    # Compiling a query costs more than any of ours takes.
    "jit": "off",
    "extra_float_digits": "1",
    # A commit must be on disk before it is acknowledged. A stricter setting is left as it is.
    "synchronous_commit": "on",
    # Frees the plant's lock of a worker whose machine has vanished.
    "tcp_keepalives_idle": "30",
    "tcp_keepalives_interval": "10",
    # Else a backfill into compressed days would fail for ever.
    "timescaledb.max_tuples_decompressed_per_dml_transaction": "0",
}


@contextmanager
def open_database(url: str | None, data_dir: Path) -> Iterator[Database]:
    """The migrated database at `url`, or the embedded one in `data_dir` where there is no URL."""
    with ExitStack() as stack:
        if not url:
            from pvsentry.storage.embedded import embedded_server

            url = stack.enter_context(embedded_server(data_dir))
        conninfo = _complete(url)
        _prepare(conninfo)
        # The pool logs each failed attempt to reconnect; those who use it say so once.
        logging.getLogger("psycopg.pool").setLevel(logging.ERROR)
        pool: Database = ConnectionPool(
            conninfo,
            min_size=1,
            max_size=MAX_CONNECTIONS,
            timeout=WAIT_FOR_CONNECTION_SECONDS,
            reconnect_timeout=WAIT_FOR_CONNECTION_SECONDS,
            configure=_configure,
            check=ConnectionPool.check_connection,
            open=False,
        )
        yield stack.enter_context(pool)


def describe(error: psycopg.Error) -> str:
    return " ".join(str(error).split())[:300]


def _complete(url: str) -> str:
    # libpq's complaints quote the part that they could not read, which may be the password.
    malformed = InputError(
        "PVSENTRY_DATABASE_URL must look like postgresql://user:password@host:5432/database,"
        " with any @, /, % or space in the password percent-encoded"
    )
    try:
        stated = conninfo_to_dict(url)
    except psycopg.ProgrammingError:
        raise malformed from None
    misplaced = "@" in f"{stated.get('host')}{stated.get('dbname')}"
    if misplaced or not all(port.isdigit() for port in str(stated.get("port") or 0).split(",")):
        raise malformed
    return make_conninfo("", **(CONNECTION_DEFAULTS | stated))  # type: ignore[arg-type]


def _prepare(conninfo: str) -> None:
    try:
        with psycopg.connect(conninfo) as connection:
            migrate(connection)
    except (psycopg.OperationalError, psycopg.errors.InsufficientPrivilege, psycopg.errors.DuplicateTable) as error:
        raise InputError(f"cannot use the database: {describe(error)}") from None


def _configure(connection: Connection) -> None:
    connection.execute(
        """SELECT set_config(name, wanted, false) FROM pg_settings
           JOIN unnest(%s::text[], %s::text[]) AS session (name, wanted) USING (name)
           WHERE name <> 'synchronous_commit' OR setting IN ('off')""",
        [list(SESSION), list(SESSION.values())],
    )
    connection.commit()
