"""`pvsentry mail`: the outbox of reports and alerts, and a test of the way out."""

import json
import sys
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from pvsentry.cli.help import Commands
from pvsentry.cli.mail_settings import AppriseOption, MailFromOption, MailToOption, SmtpOption, WebhookOption
from pvsentry.cli.service_settings import DatabaseOption, chosen_ids, opened, print_table, transaction
from pvsentry.cli.settings import DataDirOption, JsonOption
from pvsentry.model.errors import InputError

if TYPE_CHECKING:
    from pvsentry.storage.notifications.dispatches import Channel, Dispatch

SCHEMA = 1

Ids = Annotated[list[int] | None, typer.Argument(metavar="[ID]...", min=1, max=2**63 - 1, help="Ids from `mail list`.")]
Everything = Annotated[bool, typer.Option("--all", help="All that is not sent.")]


def register(app: typer.Typer) -> None:
    group = typer.Typer(
        cls=Commands,
        help="Send a test mail, or list and retry the reports and alerts that were not delivered.",
        no_args_is_help=True,
    )
    group.command("test")(try_out)
    group.command("list")(list_outbox)
    group.command()(retry)
    group.command()(discard)
    app.add_typer(group, name="mail")


def try_out(
    addresses: Annotated[
        list[str] | None, typer.Argument(metavar="[ADDRESS]...", show_default="--mail-to", help="Who gets the test.")
    ] = None,
    call_webhook: Annotated[bool, typer.Option("--webhook", help="Call the webhook instead.")] = False,
    to_chats: Annotated[bool, typer.Option("--apprise", help="Send it to every Apprise URL instead.")] = False,
    smtp_url: SmtpOption = None,
    mail_from: MailFromOption = None,
    mail_to: MailToOption = None,
    webhook_url: WebhookOption = None,
    apprise_urls: AppriseOption = None,
) -> None:
    """Send a test at once, and print what the server answered."""
    from pvsentry.reports.mail.alerts import TEST_TEXT, trial_email
    from pvsentry.service.notify.chats import chat_body
    from pvsentry.service.notify.failures import UndeliveredError
    from pvsentry.service.notify.settings import CHANNEL_SETTINGS, NotifySettings, recipients_in
    from pvsentry.service.notify.webhook import call_body

    if call_webhook and to_chats:
        raise InputError("give either --webhook or --apprise")
    notify = NotifySettings.parse(
        smtp_url=smtp_url, mail_from=mail_from, mail_to=mail_to, webhook_url=webhook_url, apprise_urls=apprise_urls
    )
    channel: Channel = "webhook" if call_webhook else "apprise" if to_chats else "mail"
    recipients = recipients_in("ADDRESS", addresses or []) or notify.recipients
    if (way := notify.channels.get(channel)) is None:
        raise InputError(f"set {CHANNEL_SETTINGS[channel]} first")
    if call_webhook:
        content, detail = call_body("test", TEST_TEXT), ""
    elif to_chats and notify.chats:
        recipients = tuple(notify.chats.by_label)
        content, detail = chat_body(trial_email().subject, TEST_TEXT, urgent=False), f" to {', '.join(recipients)}"
    elif recipients:
        content = trial_email().as_mime(notify.sender, recipients)
        detail = f", from {notify.sender} to {', '.join(recipients)}"
    else:
        raise InputError("say who gets the test: pvsentry mail test name@example.com")
    try:
        with way.sending(notify.sender, recipients, content):
            print(f"Sent through {way}{detail}.")
    except UndeliveredError as error:
        raise InputError(str(error)) from None


def list_outbox(
    sent: Annotated[bool, typer.Option("--all", help="Also list what was sent in the last 90 days.")] = False,
    limit: Annotated[int, typer.Option(min=1, max=1_000_000, help="List no more than this many.")] = 100,
    as_json: JsonOption = False,
    folder: DataDirOption = None,
    database_url: DatabaseOption = None,
) -> None:
    """List what waits or has failed, with the reason, the newest first."""
    from pydantic_core import to_jsonable_python

    from pvsentry.storage.notifications.dispatches import list_dispatches

    with transaction(database_url, folder) as connection:
        found = list_dispatches(connection, limit, sent=sent)
    if as_json:
        print(json.dumps({"schema": SCHEMA, "dispatches": to_jsonable_python([*map(asdict, found)])}, indent=2))
        return
    headers = ["ID", "Written (UTC)", "State", "Tries", "To", "Subject", "Reason"]
    print_table(headers, [*map(_row, found)], "Nothing has been sent." if sent else "Nothing waits.")


def retry(
    ids: Ids = None,
    everything: Everything = False,
    folder: DataDirOption = None,
    database_url: DatabaseOption = None,
    smtp_url: SmtpOption = None,
    mail_from: MailFromOption = None,
    webhook_url: WebhookOption = None,
    apprise_urls: AppriseOption = None,
) -> None:
    """Try again now. What still cannot be sent from here is left to the running service."""
    from pvsentry.service.notify.delivery import deliver
    from pvsentry.service.notify.settings import NotifySettings
    from pvsentry.storage.notifications.dispatches import requeue

    chosen = chosen_ids(ids, everything, "mail")
    notify = NotifySettings.parse(
        smtp_url=smtp_url, mail_from=mail_from, webhook_url=webhook_url, apprise_urls=apprise_urls
    )
    with opened(database_url, folder) as database:
        with database.connection() as connection:
            queued = _all_found(chosen, requeue(connection, chosen))
        if not notify.channels:
            print(f"Queued {len(queued):,} for the running service.")
            return
        errors = {number: error for number in queued if (error := deliver(database, notify, number))}
    for number, error in errors.items():
        print(f"{number}: {error}", file=sys.stderr)
    print(f"Sent {len(queued) - len(errors):,}; still in the outbox: {len(errors):,}.")
    if errors:
        raise typer.Exit(2)


def discard(
    ids: Ids = None, everything: Everything = False, folder: DataDirOption = None, database_url: DatabaseOption = None
) -> None:
    """Delete what is not sent, for good."""
    from pvsentry.storage.notifications import dispatches

    chosen = chosen_ids(ids, everything, "mail")
    with transaction(database_url, folder) as connection:
        deleted = _all_found(chosen, dispatches.discard(connection, chosen))
    print(f"Discarded {len(deleted):,}.")


def _row(dispatch: "Dispatch") -> tuple[object, ...]:
    to = ", ".join(dispatch.unreached or dispatch.recipients) or dispatch.channel
    written = f"{dispatch.created_at:%Y-%m-%d %H:%M}"
    return dispatch.id, written, dispatch.state, dispatch.attempts, to, dispatch.subject, dispatch.error


def _all_found(chosen: list[int] | None, found: list[int]) -> list[int]:
    if missing := set(chosen or ()) - set(found):
        raise InputError(f"nothing unsent has the id {min(missing)}; see `pvsentry mail list`")
    return found
