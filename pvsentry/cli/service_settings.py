"""The settings of the commands that use the database or Kafka, and how those commands start and stop."""

import logging
import signal
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pvsentry.cli.settings import data_dir
from pvsentry.model.errors import InputError

if TYPE_CHECKING:
    from psycopg import Connection

    from pvsentry.service.ingest.intake import Intake
    from pvsentry.storage.engine.database import Database


DatabaseOption = Annotated[
    str | None,
    typer.Option(
        "--database-url",
        envvar="PVSENTRY_DATABASE_URL",
        metavar="URL",
        help="The URL of your own TimescaleDB or PostgreSQL.",
        show_default="embedded",
    ),
]
KafkaOption = Annotated[
    str | None,
    typer.Option(
        "--kafka",
        envvar="PVSENTRY_KAFKA",
        metavar="URL",
        help="For a fleet: host:9092, or kafka+ssl://user:password@host:9093.",
    ),
]
NameOption = Annotated[
    str | None,
    typer.Option("--name", envvar="PVSENTRY_PLANT_NAME", help="The plant's name; needed only where there are several."),
]
HostOption = Annotated[str, typer.Option("--host", envvar="PVSENTRY_HOST", help="The address to listen on.")]
MetricsTokenOption = Annotated[
    str | None,
    typer.Option(
        "--metrics-token",
        envvar="PVSENTRY_METRICS_TOKEN",
        help="The bearer token that other machines need to read /metrics.",
    ),
]
RetentionOption = Annotated[
    int | None,
    typer.Option(
        "--retention-days",
        envvar="PVSENTRY_RETENTION_DAYS",
        min=3,
        max=36_500,
        help="Drop readings older than this. Findings and alarms are kept.",
        show_default="keep all",
    ),
]


def unwind_on_signals() -> None:
    """SIGTERM unwinds like Ctrl-C, so that the embedded server stops."""
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, signal.default_int_handler)


@contextmanager
def opened(url: str | None, folder: Path | None) -> Iterator["Database"]:
    """The database for the length of a command."""
    import psycopg

    from pvsentry.storage.engine.database import OUTAGES, describe, open_database

    unwind_on_signals()
    try:
        with open_database(url, data_dir(folder)) as database:
            yield database
    except (*OUTAGES, psycopg.errors.InsufficientPrivilege) as error:
        raise InputError(f"the database failed: {describe(error)}; it is safe to run this again") from None
    except BrokenPipeError:
        raise
    except ConnectionError as error:
        raise InputError(f"{error}; it is safe to run this again") from None


@contextmanager
def transaction(url: str | None, folder: Path | None) -> Iterator["Connection"]:
    with opened(url, folder) as database, database.connection() as connection:
        yield connection


@contextmanager
def intake_of(database: "Database", kafka: str | None) -> Iterator["Intake"]:
    """The way in: through Kafka where that is set, else straight to the database."""
    from pvsentry.service.ingest.intake import Intake

    if not kafka:
        yield Intake(database)
        return
    from pvsentry.model.transport.kafka_cluster import parse_cluster
    from pvsentry.streams.producer import Producer
    from pvsentry.streams.topics import create_topics

    cluster = parse_cluster(kafka)
    quieten_clients()
    create_topics(cluster)
    with closing(Producer(cluster)) as producer:
        yield Intake(database, producer.forward)


def start_logging() -> None:
    logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(levelname)s %(name)s: %(message)s")
    logging.getLogger("pvsentry").setLevel(logging.INFO)
    quieten_clients()


def quieten_clients() -> None:
    """Kafka's clients log every attempt to reconnect. Where an outage matters, we say so once."""
    for name, level in {"kafka": logging.CRITICAL, "aiokafka": logging.CRITICAL, "faust": logging.ERROR}.items():
        logging.getLogger(name).setLevel(level)


def chosen_ids(ids: list[int] | None, everything: bool, group: str) -> list[int] | None:
    """None for all."""
    if bool(ids) == everything:
        raise InputError(f"give either ids from `pvsentry {group} list` or --all")
    return ids or None


def print_table(headers: Sequence[str], rows: Sequence[Sequence[object]], empty: str) -> None:
    """Plain columns, a row a line, with nothing that a terminal would obey."""
    from pvsentry.reports.wording import printable

    cells = [[printable("-" if cell is None else str(cell)) for cell in row] for row in (headers, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
    print("\n".join(lines) if rows else empty)
