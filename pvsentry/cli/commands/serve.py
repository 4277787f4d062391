"""`pvsentry serve`: the console, readings over HTTP and from a folder, and on one machine their analysis too."""

import logging
import threading
from contextlib import suppress
from datetime import timedelta
from pathlib import Path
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
    port: Annotated[
        int, typer.Option(envvar="PVSENTRY_PORT", min=0, max=65535, help="The port; 0 takes a free one.")
    ] = 8080,
    inbox: Annotated[
        Path | None,
        typer.Option(
            envvar="PVSENTRY_INBOX",
            help="Files that are put into this folder are ingested.",
            show_default="DATA_DIR/inbox",
        ),
    ] = None,
    tls_cert: Annotated[
        Path | None, typer.Option(envvar="PVSENTRY_TLS_CERT", help="Serve HTTPS with this PEM certificate.")
    ] = None,
    tls_key: Annotated[
        Path | None, typer.Option(envvar="PVSENTRY_TLS_KEY", help="The certificate's key, if it is in another file.")
    ] = None,
    allowed_host: Annotated[
        list[str] | None,
        typer.Option(
            envvar="PVSENTRY_ALLOWED_HOSTS", metavar="NAME", help="A host name under which the console is reached."
        ),
    ] = None,
    max_upload_mb: Annotated[
        int, typer.Option(envvar="PVSENTRY_MAX_UPLOAD_MB", min=1, help="The largest upload to the console.")
    ] = 100,
    requests_per_minute: Annotated[
        int,
        typer.Option(envvar="PVSENTRY_REQUESTS_PER_MINUTE", min=1, help="Console requests allowed from one address."),
    ] = 600,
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
    """Run the service: the web console, live readings, alarms and mail.

    Readings arrive over HTTP and in the watched folder. With --kafka, the workers analyse them and send the mail.
    """
    from pvsentry.service.agents.stages import Stages
    from pvsentry.service.background import Background
    from pvsentry.service.ingest.inbox import Inbox
    from pvsentry.service.notify.notifier import Notifier
    from pvsentry.service.notify.settings import NotifySettings
    from pvsentry.service.scheduling.scheduler import AnalysisScheduler
    from pvsentry.web.console import with_console
    from pvsentry.web.context import Context
    from pvsentry.web.gate import Gate, names_in
    from pvsentry.web.server import ingest
    from pvsentry.web.server.app import create_app
    from pvsentry.web.server.listener import bind, is_loopback, listening

    if tls_key and not tls_cert:
        raise InputError("--tls-key needs --tls-cert")
    notify = NotifySettings.parse(
        smtp_url=smtp_url,
        mail_from=mail_from,
        mail_to=mail_to,
        webhook_url=webhook_url,
        apprise_urls=apprise_urls,
        console_url=console_url,
    )
    gate = Gate([*(allowed_host or ()), *names_in(notify.console_url)], max_upload_mb, requests_per_minute)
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
            Stages(database, home).start(background, intake)
            AnalysisScheduler(database, home).start(
                background, timedelta(days=retention_days) if retention_days else None
            )
            Notifier(database, notify).start(background)
        context = Context(
            database=database,
            data_dir=home,
            intake=intake,
            health=background.health,
            loopback=is_loopback(listener),
            metrics_token=metrics_token,
            gate=gate,
        )
        with listening(with_console(create_app(context, ingest.router)), listener, tls_cert, tls_key) as url:
            log.info("Listening on %s and watching %s", url, watched.folder)
            threading.Event().wait()
