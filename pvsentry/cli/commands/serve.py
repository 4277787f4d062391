"""`pvsentry serve`: take readings over HTTP and from a folder, and on one machine analyse them too."""

import logging
import threading
from contextlib import suppress
from datetime import timedelta
from pathlib import Path
from typing import Annotated

import typer

from pvsentry.cli.service_settings import (
    DatabaseOption,
    HostOption,
    KafkaOption,
    MetricsTokenOption,
    RetentionOption,
    intake_of,
    opened,
    start_logging,
)
from pvsentry.cli.settings import DataDirOption, data_dir
from pvsentry.model.errors import InputError

log = logging.getLogger(__name__)

INBOX_SECONDS = 2


def register(app: typer.Typer) -> None:
    app.command()(serve)


def serve(
    host: HostOption = "127.0.0.1",
    port: Annotated[int, typer.Option(envvar="PVSENTRY_PORT", min=0, max=65535, help="0 takes a free one.")] = 8080,
    inbox: Annotated[
        Path | None, typer.Option(envvar="PVSENTRY_INBOX", help="The watched folder.", show_default="DATA_DIR/inbox")
    ] = None,
    tls_cert: Annotated[
        Path | None, typer.Option(envvar="PVSENTRY_TLS_CERT", help="Serve HTTPS with this PEM certificate.")
    ] = None,
    tls_key: Annotated[
        Path | None, typer.Option(envvar="PVSENTRY_TLS_KEY", help="Its key, if in another file.")
    ] = None,
    folder: DataDirOption = None,
    database_url: DatabaseOption = None,
    kafka: KafkaOption = None,
    retention_days: RetentionOption = None,
    metrics_token: MetricsTokenOption = None,
) -> None:
    """Take readings over HTTP and from a watched folder. Analyse them, or with Kafka set, feed the workers."""
    from pvsentry.pipeline.service.analyst import Analyst
    from pvsentry.pipeline.service.background import Background
    from pvsentry.pipeline.service.inbox import Inbox
    from pvsentry.web import ingest
    from pvsentry.web.app import create_app
    from pvsentry.web.context import Context
    from pvsentry.web.listener import bind, is_loopback, listening

    if tls_key and not tls_cert:
        raise InputError("--tls-key needs --tls-cert")
    start_logging()
    home = data_dir(folder)
    with (
        suppress(KeyboardInterrupt),
        bind(host, port) as listener,
        opened(database_url, folder) as database,
        intake_of(database, kafka) as intake,
        Background() as background,
    ):
        watched = Inbox(database, intake, inbox or home / "inbox")
        background.repeat("inbox", watched.step, pause=INBOX_SECONDS)
        if not kafka:
            Analyst(database, home).start(background, timedelta(days=retention_days) if retention_days else None)
        context = Context(
            database=database,
            data_dir=home,
            intake=intake,
            health=background.health,
            loopback=is_loopback(listener),
            metrics_token=metrics_token,
        )
        with listening(create_app(context, ingest.router), listener, tls_cert, tls_key) as url:
            log.info("Listening on %s and watching %s", url, watched.folder)
            threading.Event().wait()
