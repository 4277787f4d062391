"""A plant's month, from what is stored. Only `lock_plant` or a repeatable read gives one version of it."""

from datetime import date, timedelta

from psycopg import Connection

from pvsentry.reports.monthly.summary import MonthSummary, last_day_of
from pvsentry.service.hindsight import with_hindsight
from pvsentry.storage.notifications.daily_reports import device_counts
from pvsentry.storage.plants import StoredPlant
from pvsentry.storage.results import alarms, days
from pvsentry.storage.work import day_accounts, repairs


def analysed_months(connection: Connection, plant: StoredPlant) -> list[date]:
    """Each by its first day, in order."""
    return sorted({day.replace(day=1) for day in days.analysed_days(connection, plant.id)})


def summarize_month(
    connection: Connection, plant: StoredPlant, month: date, console_url: str | None = None
) -> MonthSummary | None:
    """`month` is its first day. None if none of its days has been analysed."""
    last = last_day_of(month)
    dates = [day for day in days.analysed_days(connection, plant.id) if month <= day <= last]
    if not (reports := [report for day in dates if (report := days.load_report(connection, plant.id, day))]):
        return None
    year_before = (last + timedelta(1)).replace(year=(last + timedelta(1)).year - 1)
    return MonthSummary(
        name=plant.name,
        tariff=plant.settings.tariff,
        month=month,
        reports=with_hindsight(connection, plant.id, reports),
        devices=device_counts(connection, plant.id, max(reports, key=lambda report: report.inputs_analyzed).date)[0],
        earlier=day_accounts.account_figures(connection, plant.id, year_before, month - timedelta(1), revised=True),
        alarms=alarms.alarms_since(connection, plant.id, month),
        all_repairs=repairs.list_repairs(connection, plant.id, month, last),
        link=f"{console_url}/plants/{plant.id}/account?month={month:%Y-%m}" if console_url else "",
    )
