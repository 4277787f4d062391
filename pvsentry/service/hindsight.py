"""Stored accounts as they are shown: with their dust revised by the days around them."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

from psycopg import Connection

from pvsentry.model.results.account import Account
from pvsentry.model.results.findings import DayReport
from pvsentry.pipeline.account.dust.hindsight import days_revised_by, days_that_bear_on, in_hindsight
from pvsentry.storage.work import day_accounts


def with_hindsight(connection: Connection, plant_id: int, reports: Sequence[DayReport]) -> list[DayReport]:
    """These stored days as `pvsentry analyze` would show them for all of the plant's readings."""
    dates = [report.date for report in reports]
    accounts = _revised(connection, plant_id, min(dates), max(dates)) if dates else {}
    return [replace(report, account=accounts.get(report.date, report.account)) for report in reports]


def store_hindsight(connection: Connection, plant_id: int) -> None:
    """Revise the rows of figures by the days that have closed since the last time, under the plant's lock."""
    if new := day_accounts.days_to_revise(connection, plant_id):
        day_accounts.save_revised(connection, plant_id, _revised(connection, plant_id, *days_revised_by(*new)))


def _revised(connection: Connection, plant_id: int, first: date, last: date) -> dict[date, Account]:
    return in_hindsight(day_accounts.whole_accounts(connection, plant_id, *days_that_bear_on(first, last)), first, last)
