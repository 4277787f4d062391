"""A plant's daily report, from what is stored."""

from datetime import date

from psycopg import Connection

from pvsentry.reports.findings_page import findings_page
from pvsentry.storage.days import load_day
from pvsentry.storage.plants import StoredPlant


def preview_html(connection: Connection, plant: StoredPlant, day: date) -> str:
    """The day's report as one page that needs no other file."""
    result = load_day(connection, plant.id, day)
    if result is None:
        return f"<!doctype html><title>No data</title><p>No data on {day}.</p>"
    return findings_page([result], plant.settings, (), plant.zone)
