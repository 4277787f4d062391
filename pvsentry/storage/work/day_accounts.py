"""Each day's account as a row of figures, so that a year of them is read without the days' reports."""

from collections.abc import Mapping
from dataclasses import fields
from datetime import date

from psycopg import Connection
from psycopg.rows import dict_row
from psycopg.types.json import Jsonb
from pydantic import TypeAdapter

from pvsentry.model.results.account import Account, LossTerms
from pvsentry.model.results.findings import DayReport

_ACCOUNT = TypeAdapter(Account)
_TERMS = [field.name for field in fields(LossTerms)]
_REVISED = ["expected_kwh", "performance_ratio", "soiling_ratio", "possible_output"]
_FIGURES = [*_REVISED, "availability", "irradiation_kwh_m2", "deliverable", "sunny_hours", "sunny_until"]
_TO_REVISE = "day_accounts JOIN days USING (plant_id, day) WHERE revised IS NULL AND closed"


def insert_account(connection: Connection, plant_id: int, day: date, account: Account, history: bytes) -> None:
    """The day must be stored already, and takes its account with it when it is deleted."""
    row = {name: getattr(account, name) for name in _FIGURES} | vars(account.lost_fraction)
    row |= {"plant_id": plant_id, "day": day, "in_kwh": account.in_kwh, "history": history}
    row["deliverable"] = Jsonb(account.deliverable)
    row["wash_daily_kwh"] = account.soiling and account.soiling.daily_kwh
    values = ", ".join(f"%({name})s" for name in row)
    connection.execute(f"INSERT INTO day_accounts ({', '.join(row)}) VALUES ({values})", row)


def supply_account(connection: Connection, plant_id: int, report: DayReport, history: bytes) -> None:
    """Give this report's account to the stored day, which is from before there were accounts."""
    key = [plant_id, report.date]
    connection.execute("DELETE FROM day_accounts WHERE plant_id = %s AND day = %s", key)
    insert_account(connection, plant_id, report.date, report.account, history)
    update = "UPDATE days SET report = jsonb_set(report, '{account}', %s::jsonb) WHERE plant_id = %s AND day = %s"
    connection.execute(update, [_ACCOUNT.dump_json(report.account).decode(), *key])


def history_until(connection: Connection, plant_id: int, day: date) -> bytes | None:
    """What the account knew at the end of this day, or of the last one before it."""
    query = "SELECT history FROM day_accounts WHERE plant_id = %s AND day <= %s ORDER BY day DESC LIMIT 1"
    return (connection.execute(query, [plant_id, day], binary=True).fetchone() or (None,))[0]


def last_day_with_soiling(connection: Connection, plant_id: int) -> date | None:
    query = "SELECT max(day) FROM day_accounts WHERE plant_id = %s AND soiling_ratio IS NOT NULL"
    return connection.execute(query, [plant_id]).fetchall()[0][0]


def plants_to_revise(connection: Connection) -> list[int]:
    return [plant_id for (plant_id,) in connection.execute(f"SELECT DISTINCT plant_id FROM {_TO_REVISE}")]


def days_to_revise(connection: Connection, plant_id: int) -> tuple[date, date] | None:
    """The first and the last of the closed days that have not yet revised those around them."""
    first, last = connection.execute(
        f"SELECT min(day), max(day) FROM {_TO_REVISE} AND plant_id = %s", [plant_id]
    ).fetchall()[0]
    return None if first is None else (first, last)


def save_revised(connection: Connection, plant_id: int, accounts: Mapping[date, Account]) -> None:
    """Beside each closed day's own figures, on which the alarms rest."""
    rows = [
        (Jsonb({name: getattr(account, name) for name in _REVISED} | vars(account.lost_fraction)), plant_id, day)
        for day, account in accounts.items()
    ]
    connection.cursor().executemany(
        """UPDATE day_accounts a SET revised = %s FROM days d
           WHERE (a.plant_id, a.day) = (%s, %s) AND (d.plant_id, d.day) = (a.plant_id, a.day) AND d.closed""",
        rows,
    )


def account_figures(
    connection: Connection, plant_id: int, first: date, last: date = date.max, *, revised: bool = False
) -> dict[date, Account]:
    """In order of day, and without the rating and the details of soiling. As known on each day, unless `revised`."""
    rows = connection.cursor(row_factory=dict_row).execute(
        f"""SELECT day, in_kwh, revised, {", ".join(_FIGURES + _TERMS)} FROM day_accounts
            WHERE plant_id = %s AND day BETWEEN %s AND %s ORDER BY day""",
        [plant_id, first, last],
    )
    accounts = {}
    for row in rows:
        row.update(row["revised"] if revised and row["revised"] else {})
        shares = LossTerms(**{name: row[name] for name in _TERMS})
        lost = shares.times(row["possible_output"]) if row["in_kwh"] else LossTerms()
        accounts[row["day"]] = Account(lost_kwh=lost, lost_fraction=shares, **{name: row[name] for name in _FIGURES})
    return accounts


def whole_accounts(connection: Connection, plant_id: int, first: date, last: date) -> dict[date, Account]:
    """In order of day."""
    rows = connection.execute(
        """SELECT day, coalesce(report -> 'account', '{}') FROM days
           WHERE plant_id = %s AND day BETWEEN %s AND %s ORDER BY day""",
        [plant_id, first, last],
    )
    return {day: _ACCOUNT.validate_python(account) for day, account in rows}
