"""`pvsentry worker`: store and analyse what arrives through Kafka."""

import logging
import socket
from contextlib import suppress
from datetime import timedelta
from typing import Annotated

import typer

from pvsentry.cli.mail_settings import (
    AppriseOption,
    ConsoleUrlOption,
    MailFromOption,
    MailToOption,
    SmtpOption,
    WebhookOption,
)
from pvsentry.cli.service_settings import (
    DatabaseOption,
    HostOption,
    KafkaOption,
    MetricsTokenOption,
    RetentionOption,
    opened,
    start_logging,
)
from pvsentry.cli.settings import DataDirOption, data_dir
from pvsentry.model.errors import InputError

log = logging.getLogger(__name__)

METRICS_PORT = 9464


def register(app: typer.Typer) -> None:
    app.command()(worker)


def worker(
    host: HostOption = "127.0.0.1",
    port: Annotated[
        int | None,
        typer.Option(
            envvar="PVSENTRY_WORKER_PORT",
            min=0,
            max=65535,
            help="The port of /health and /metrics.",
            show_default=f"{METRICS_PORT}, or a free one",
        ),
    ] = None,
    session_timeout: Annotated[
        int, typer.Option(min=1, max=300, help="Seconds after which the others take over from a worker that died.")
    ] = 30,
    folder: DataDirOption = None,
    database_url: DatabaseOption = None,
    kafka: KafkaOption = None,
    retention_days: RetentionOption = None,
    metrics_token: MetricsTokenOption = None,
    smtp_url: SmtpOption = None,
    mail_from: MailFromOption = None,
    mail_to: MailToOption = None,
    webhook_url: WebhookOption = None,
    apprise_urls: AppriseOption = None,
    console_url: ConsoleUrlOption = None,
) -> None:
    """Store and analyse what arrives through Kafka. Run as many as you need."""
    from pvsentry.model.transport.kafka_cluster import parse_cluster
    from pvsentry.service.background import Background
    from pvsentry.service.ingest.intake import Intake
    from pvsentry.service.notify.notifier import Notifier
    from pvsentry.service.notify.settings import NotifySettings
    from pvsentry.service.scheduling.scheduler import AnalysisScheduler
    from pvsentry.streams.topics import create_topics
    from pvsentry.streams.worker import Worker, WorkerError
    from pvsentry.web.context import Context
    from pvsentry.web.server.app import create_app
    from pvsentry.web.server.listener import is_loopback, listening

    if not kafka:
        raise InputError("a worker needs PVSENTRY_KAFKA or --kafka; on one machine, `pvsentry serve` does its work")
    cluster, home = parse_cluster(kafka), data_dir(folder)
    notify = NotifySettings.parse(
        smtp_url=smtp_url,
        mail_from=mail_from,
        mail_to=mail_to,
        webhook_url=webhook_url,
        apprise_urls=apprise_urls,
        console_url=console_url,
    )
    start_logging()
    with (
        suppress(KeyboardInterrupt),
        _listener(host, port) as listener,
        opened(database_url, folder) as database,
        Background() as background,
    ):
        create_topics(cluster)
        AnalysisScheduler(database, home).start(background, timedelta(days=retention_days) if retention_days else None)
        Notifier(database, notify).start(background)
        context = Context(
            database=database,
            data_dir=home,
            intake=Intake(database),
            health=background.health,
            loopback=is_loopback(listener),
            metrics_token=metrics_token,
        )
        with listening(create_app(context), listener) as url:
            log.info("Listening on %s for /health and /metrics", url)
            try:
                Worker(database, cluster, background, session_timeout, home).run()
            except WorkerError as error:
                log.error("Stopping: %s", error, exc_info=error.__cause__)
                raise typer.Exit(1) from None


def _listener(host: str, port: int | None) -> socket.socket:
    """A second worker on one machine needs no flag."""
    from pvsentry.web.server.listener import bind

    if port is None:
        with suppress(InputError):
            return bind(host, METRICS_PORT)
    return bind(host, port or 0)
