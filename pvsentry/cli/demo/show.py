"""The demo from start to end: the service, a week of history, the findings, and then live data."""

import socket
import time
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from pvsentry.cli.demo import plant
from pvsentry.cli.demo.feed import AGENT, OPENING_INPUT, Feed, feeding
from pvsentry.cli.demo.folder import fresh_data_dir
from pvsentry.cli.demo.tour import print_tour
from pvsentry.cli.progress import Progress, track
from pvsentry.cli.service_settings import opened
from pvsentry.reports.findings.terminal import print_results
from pvsentry.reports.folder import save, write_report
from pvsentry.reports.wording import place
from pvsentry.service.agents.stages import Stages
from pvsentry.service.background import Background
from pvsentry.service.hindsight import with_hindsight
from pvsentry.service.ingest.intake import Intake
from pvsentry.service.notify.daily_mail import preview_html
from pvsentry.service.scheduling.scan_checks import check_scans
from pvsentry.service.scheduling.scheduler import AnalysisScheduler
from pvsentry.service.settings import configure_plant
from pvsentry.service.work.jobs import list_jobs, with_present_advice
from pvsentry.storage.accounts.tokens import issue_token
from pvsentry.storage.engine.database import Database
from pvsentry.storage.plants import StoredPlant, lock_plant
from pvsentry.storage.results.days import analysed_days, load_day
from pvsentry.web.console import with_console
from pvsentry.web.context import Context
from pvsentry.web.server import ingest
from pvsentry.web.server.app import create_app
from pvsentry.web.server.listener import listening

FEED_PAUSE_SECONDS = 2.0


def run_demo(out: Path, listener: socket.socket, seconds: float, wait_for_compiler: Callable[[], object]) -> None:
    """Serves for `seconds` after the findings are printed. No PVSENTRY_* setting reaches it."""
    now = datetime.now(UTC)
    with fresh_data_dir(out) as home, opened(None, home) as database, Background() as background:
        with database.connection() as connection:
            stored = configure_plant(connection, plant.NAME, plant.settings_at(now))
            token = issue_token(connection, stored.id, AGENT)
        intake, scheduler = Intake(database), AnalysisScheduler(database, home)
        context = Context(database=database, data_dir=home, intake=intake, health=background.health, loopback=True)
        with (
            listening(with_console(create_app(context, ingest.router)), listener) as url,
            feeding(now, intake, url, token, home / "edge") as feed,
        ):
            with Progress("Sending a week of readings and scans"):
                feed.catch_up(now.timestamp())
            with Progress("Compiling the analysis"):
                wait_for_compiler()
            list(track(scheduler.settle(stored.id), plant.PAST_DAYS + 1, "Analysing days"))
            with database.connection() as connection:
                lock_plant(connection, stored.id, wait=True)
                check_scans(connection, stored, home)
            _report(database, stored, out)
            if not seconds:
                print("Run it from a terminal, or with --seconds, to open the console.")
                return
            scheduler.start(background, None)
            Stages(database, home).start(background, intake)
            print(f"Console: {url}/plants/{stored.id}")
            print("Its Jobs tab has the work list, and its Account tab shows where the energy went.")
            print(f"Readings keep arriving. {place(plant.EDGE_INVERTER, str(OPENING_INPUT))} has just failed, and its")
            print("alarm will follow within about ten minutes. Ctrl-C ends the demo.", flush=True)
            _stay_live(feed, seconds)


def _report(database: Database, stored: StoredPlant, out: Path) -> None:
    with database.connection() as connection:
        dates = analysed_days(connection, stored.id)
        days = [
            with_present_advice(connection, stored, it) for day in dates if (it := load_day(connection, stored.id, day))
        ]
        revised = with_hindsight(connection, stored.id, [day.report for day in days])
        days = [replace(day, report=report) for day, report in zip(days, revised, strict=True)]
        mail = preview_html(connection, stored, dates[-2])
        jobs = list_jobs(connection, stored)
    page = write_report(out / "report", days, stored.settings, zone=stored.zone)
    save(letter := page.with_name("mail.html"), mail.encode())
    print_results(days, stored.settings)
    print_tour([day.report for day in days], jobs)
    print(f"\nReport:  {page}\nMail:    {letter}")


def _stay_live(feed: Feed, seconds: float) -> None:
    end = time.monotonic() + seconds
    while (left := end - time.monotonic()) > 0:
        feed.catch_up(time.time())
        time.sleep(min(left, FEED_PAUSE_SECONDS))
