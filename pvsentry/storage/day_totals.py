"""A plant's days in brief, read without their reports, so that a long history costs nothing."""

from dataclasses import dataclass
from datetime import date

from psycopg import Connection
from psycopg.rows import class_row


@dataclass(frozen=True)
class DayTotals:
    day: date
    inputs_analyzed: int
    coverage: float
    energy_kwh: float | None
    loss_kwh: float | None
    """None where there are findings, and no voltage is known."""
    findings: int
    closed: bool


def day_totals(connection: Connection, plant_id: int, until: date, most: int) -> list[DayTotals]:
    """The last analysed days up to `until`, oldest first."""
    query = """SELECT day, inputs_analyzed, coverage, energy_kwh, loss_kwh, findings, closed FROM days
               WHERE plant_id = %s AND day <= %s ORDER BY day DESC LIMIT %s"""
    return connection.cursor(row_factory=class_row(DayTotals)).execute(query, [plant_id, until, most]).fetchall()[::-1]


def leading_day(connection: Connection, plant_id: int, until: date = date.max) -> date | None:
    """The latest day, or the one before where the latest has only its night or dawn so far."""
    row = connection.execute(
        """SELECT day FROM (SELECT * FROM days WHERE plant_id = %s AND day <= %s ORDER BY day DESC LIMIT 2) d
           ORDER BY findings > 0 OR EXISTS (
               SELECT FROM device_days WHERE (plant_id, day) = (d.plant_id, d.day) AND inputs_judged > 0
           ) DESC, day DESC""",
        [plant_id, until],
    ).fetchone()
    return None if row is None else row[0]


def neighbouring_days(connection: Connection, plant_id: int, day: date) -> tuple[date | None, date | None]:
    """The analysed days before and after it."""
    return connection.execute(
        """SELECT (SELECT max(day) FROM days WHERE plant_id = %(plant)s AND day < %(day)s),
                  (SELECT min(day) FROM days WHERE plant_id = %(plant)s AND day > %(day)s)""",
        {"plant": plant_id, "day": day},
    ).fetchall()[0]
