"""`pvsentry report`: read a stored day or month back, or mail it."""

import sys
from dataclasses import replace
from datetime import UTC, date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pvsentry.cli.mail_settings import ConsoleUrlOption, MailFromOption, SmtpOption
from pvsentry.cli.service_settings import DatabaseOption, NameOption, opened
from pvsentry.cli.settings import DataDirOption, JsonOption, OutOption
from pvsentry.model.errors import InputError

if TYPE_CHECKING:
    from psycopg import Connection

    from pvsentry.model.results.evidence import DayResult
    from pvsentry.reports.mail.message import Email
    from pvsentry.service.notify.settings import NotifySettings
    from pvsentry.storage.engine.database import Database
    from pvsentry.storage.plants import StoredPlant

_EARLIEST = date(1970, 1, 1)


def register(app: typer.Typer) -> None:
    app.command()(report)


def report(
    written_date: Annotated[
        str | None, typer.Option("--date", metavar="YYYY-MM-DD", help="The day to show.", show_default="the latest")
    ] = None,
    written_month: Annotated[
        str | None,
        typer.Option("--month", metavar="YYYY-MM", help="A month's account for the owner, instead of a day."),
    ] = None,
    name: NameOption = None,
    as_json: JsonOption = False,
    out: OutOption = None,
    email: Annotated[
        list[str] | None, typer.Option(metavar="ADDRESS", help="Mail the report; repeat for several addresses.")
    ] = None,
    folder: DataDirOption = None,
    database_url: DatabaseOption = None,
    smtp_url: SmtpOption = None,
    mail_from: MailFromOption = None,
    console_url: ConsoleUrlOption = None,
) -> None:
    """Show the findings of a stored day or the account of a month, or mail that report."""
    from pvsentry.reports.findings.document import to_json
    from pvsentry.service.work.jobs import with_present_advice
    from pvsentry.storage.plants import choose_plant

    if written_date is not None and written_month is not None:
        raise InputError("give --date or --month, not both")
    day = None if written_date is None else _parse_date(written_date)
    month = None if written_month is None else _parse_month(written_month)
    notify = _notify_settings(email, smtp_url, mail_from, console_url) if email or out else None
    with opened(database_url, folder) as database:
        if month is not None:
            _report_month(database, name, month, notify, out, as_json=as_json)
            return
        with database.connection() as connection:
            connection.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
            plant = choose_plant(connection, name)
            day, result = _load(connection, plant, day, may_be_empty=bool(email))
            shown = result and with_present_advice(connection, plant, result)
            mail = notify and _daily_mail(connection, plant, day, notify)
        if mail and out:
            _write(out, plant, shown, mail)
        if mail and notify and email:
            _send(database, notify, plant, mail)
    if as_json:
        print(to_json([result.report] if result else []))
    elif shown is None:
        print(f"There are no readings on {day}.")
    else:
        from pvsentry.reports.findings.terminal import print_results

        print_results([shown], plant.settings)


def _report_month(
    database: "Database",
    name: str | None,
    month: date,
    notify: "NotifySettings | None",
    out: Path | None,
    *,
    as_json: bool,
) -> None:
    from pvsentry.reports.folder import prepare, save
    from pvsentry.reports.mail.monthly import monthly_email
    from pvsentry.reports.monthly.document import month_json
    from pvsentry.reports.monthly.page import print_month
    from pvsentry.service.scheduling.day_runs import changed_days
    from pvsentry.service.work.months import analysed_months, summarize_month
    from pvsentry.storage.plants import choose_plant

    with database.connection() as connection:
        connection.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")
        plant = choose_plant(connection, name)
        if any(day.replace(day=1) == month for day in changed_days(connection, plant)):
            print(f"Data for {month:%B %Y} is waiting to be analysed by `pvsentry serve` or a worker.", file=sys.stderr)
        if (summary := summarize_month(connection, plant, month, notify.console_url if notify else None)) is None:
            months = analysed_months(connection, plant)
            span = f"its months run from {months[0]:%Y-%m} to {months[-1]:%Y-%m}" if months else "it has none yet"
            raise InputError(f"plant {plant.name!r} has no analysed day in {month:%B %Y}; {span}")
    mail = notify and monthly_email(summary)
    if mail and out:
        prepare(out)
        for file, content in {**mail.pages, **mail.tables}.items():
            save(out / file, content)
        print(f"Wrote {' and '.join(str(out / file) for file in (*mail.pages, *mail.tables))}", file=sys.stderr)
    if mail and notify and notify.recipients:
        _send(database, notify, plant, mail)
    if as_json:
        print(month_json(summary))
    else:
        print_month(summary)


def _parse_month(text: str) -> date:
    from pvsentry.reports.monthly.summary import parse_month

    try:
        return parse_month(text)
    except InputError as error:
        raise InputError(f"--month: {error}") from None


def _notify_settings(
    email: list[str] | None, smtp_url: str | None, mail_from: str | None, console_url: str | None
) -> "NotifySettings":
    from pvsentry.service.notify.settings import NotifySettings, recipients_in

    if not email:
        return NotifySettings.parse(console_url=console_url)
    if not (recipients := recipients_in("--email", email)):
        raise InputError("--email: give an address, such as name@example.com")
    if not smtp_url:
        raise InputError("--email needs PVSENTRY_SMTP_URL, such as smtp+starttls://user:password@mail.example.com")
    return replace(
        NotifySettings.parse(smtp_url=smtp_url, mail_from=mail_from, console_url=console_url), recipients=recipients
    )


def _daily_mail(connection: "Connection", plant: "StoredPlant", day: date, notify: "NotifySettings") -> "Email":
    from pvsentry.reports.mail.daily import daily_email
    from pvsentry.service.notify.daily_mail import summarize_day

    return daily_email(summarize_day(connection, plant, day, notify.console_url))


def _write(out: Path, plant: "StoredPlant", result: "DayResult | None", mail: "Email") -> None:
    from pvsentry.reports.folder import prepare, save, write_report

    prepare(out)
    pages = [write_report(out, [result], plant.settings, zone=plant.zone)] if result else []
    save(preview := out / "mail.html", mail.as_page().encode())
    save(work_list := out / "work-list.csv", *mail.tables.values())
    print(f"Wrote {' and '.join(map(str, [*pages, preview]))}, and the work list as {work_list}", file=sys.stderr)


def _send(database: "Database", notify: "NotifySettings", plant: "StoredPlant", mail: "Email") -> None:
    from pvsentry.service.notify.delivery import deliver_now

    number, error = deliver_now(database, notify, plant.id, notify.draft("requested", mail, notify.recipients))
    if error is not None:
        later = "" if error.final else "a running service or "
        raise InputError(f"{error}; the report stays in the outbox for {later}`pvsentry mail retry {number}`")
    print(f"Mailed to {', '.join(notify.recipients)}", file=sys.stderr)


def _parse_date(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise InputError(f"--date: {text!r} is no date; write it as 2025-04-04") from None


def _load(
    connection: "Connection", plant: "StoredPlant", day: date | None, *, may_be_empty: bool
) -> tuple[date, "DayResult | None"]:
    from pvsentry.service.hindsight import with_hindsight
    from pvsentry.service.scheduling.day_runs import changed_days, day_of
    from pvsentry.storage.results.days import analysed_days, load_day

    analysed, waiting = analysed_days(connection, plant.id), list(changed_days(connection, plant))
    day = day or max(analysed or waiting, default=None)
    result = None if day is None else load_day(connection, plant.id, day)
    if result is None and day in waiting:
        raise InputError(f"{day} is stored but not analysed yet; run `pvsentry serve` or a worker, or ingest it again")
    if day is None or not (result or (may_be_empty and _EARLIEST <= day <= day_of(plant, datetime.now(UTC)))):
        span = f"its days run from {analysed[0]} to {analysed[-1]}" if analysed else "it has no analysed day yet"
        raise InputError(f"plant {plant.name!r} has no readings{f' on {day}' if day else ''}; {span}")
    if day in waiting:
        print(f"Newer data for {day} is waiting to be analysed.", file=sys.stderr)
    return day, result and replace(result, report=with_hindsight(connection, plant.id, [result.report])[0])
