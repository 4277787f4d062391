"""Each plant's edge filter, and what it has let through."""

import math
from dataclasses import asdict, dataclass
from datetime import timedelta
from typing import NamedTuple

from psycopg import Connection
from psycopg.types.json import Jsonb

from pvsentry.model.scans import Scan
from pvsentry.storage.scans import SCAN_COLUMNS, scan_from

TALLY_SPAN = timedelta(days=30)
_ONE_SIDED_95 = 1.645
_LESSONS = """FROM scans s JOIN scan_filters f USING (plant_id) WHERE plant_id = %s AND time >= f.learn_from
    AND selection = 'unfiltered' AND status = 'normal' AND voltage <> '{}'"""


@dataclass(frozen=True)
class Tally:
    """The scans of the TALLY_SPAN up to a plant's newest."""

    unfiltered: int = 0
    suspects: int = 0
    faulty_suspects: int = 0
    passed: int = 0
    """Judged normal at the edge, the samples included."""
    samples: int = 0
    """Those that the cloud could judge."""
    faulty_samples: int = 0

    @property
    def miss_rate(self) -> float | None:
        """The share of the passed scans in which the cloud would have found a fault."""
        return self.faulty_samples / self.samples if self.samples else None

    @property
    def highest_miss_rate(self) -> float | None:
        """Wilson's upper bound on it, at 95 %."""
        if (rate := self.miss_rate) is None:
            return None
        doubt = _ONE_SIDED_95**2 / self.samples
        return min((rate + doubt / 2 + math.sqrt(doubt * rate * (1 - rate) + doubt**2 / 4)) / (1 + doubt), 1.0)


class StoredFilter(NamedTuple):
    learned: str | None
    """The baseline that was learned from the plant's own scans, as JSON."""
    threshold: float | None
    """The operator's, in place of the baseline's."""
    version: str | None
    package: bytes | None
    tally: Tally


def find_filter(connection: Connection, plant_id: int) -> StoredFilter | None:
    query = "SELECT learned, threshold, version, package, tally FROM scan_filters WHERE plant_id = %s"
    if (row := connection.execute(query, [plant_id]).fetchone()) is None:
        return None
    return StoredFilter(row[0], row[1], row[2], row[3], Tally(**row[4]))


def tallies(connection: Connection) -> dict[str, Tally]:
    """By the plant's name."""
    rows = connection.execute("SELECT name, tally FROM scan_filters JOIN plants ON id = plant_id ORDER BY id")
    return {name: Tally(**tally) for name, tally in rows}


def note_change(connection: Connection, plant_id: int) -> None:
    connection.execute(
        "INSERT INTO scan_filters (plant_id) VALUES (%s) ON CONFLICT (plant_id) DO UPDATE SET checked_at = NULL",
        [plant_id],
    )


def plants_to_refresh(connection: Connection, every: timedelta) -> list[int]:
    """Those with a change or an old check, and no scans that wait for their verdict."""
    rows = connection.execute(
        """SELECT plant_id FROM scan_filters f WHERE (checked_at IS NULL OR checked_at < now() - %s)
           AND NOT EXISTS (SELECT FROM scans WHERE plant_id = f.plant_id AND status IS NULL)""",
        [every],
    )
    return [plant_id for (plant_id,) in rows]


def note_check(connection: Connection, plant_id: int) -> None:
    connection.execute("UPDATE scan_filters SET checked_at = now() WHERE plant_id = %s", [plant_id])


def set_threshold(connection: Connection, plant_id: int, threshold: float | None) -> None:
    connection.execute("UPDATE scan_filters SET threshold = %s WHERE plant_id = %s", [threshold, plant_id])


def unlearn(connection: Connection, plant_id: int) -> None:
    """The next baseline is learned from scans that are newer than all that are stored."""
    connection.execute(
        """UPDATE scan_filters f SET learned = NULL, learn_from = coalesce(
               (SELECT max(time) + interval '1 second' FROM scans WHERE plant_id = f.plant_id), learn_from)
           WHERE plant_id = %s""",
        [plant_id],
    )


def count_lessons(connection: Connection, plant_id: int) -> tuple[int, int]:
    """How many scans could teach a baseline, and on how many days they were made."""
    query = f"SELECT count(*), count(DISTINCT date_trunc('day', time)) {_LESSONS}"
    return connection.execute(query, [plant_id]).fetchall()[0]


def lessons(connection: Connection, plant_id: int, each: int) -> list[Scan]:
    """Every input's first few scans that no filter chose and that were judged normal."""
    rows = connection.execute(
        f"""SELECT {SCAN_COLUMNS} FROM (
                SELECT s.*, row_number() OVER (PARTITION BY device, input ORDER BY time) AS nth {_LESSONS}) s
            WHERE nth <= %s ORDER BY time, device, input""",
        [plant_id, each],
        binary=True,
    )
    return [scan_from(*row) for row in rows]


def alarmed_inputs(connection: Connection, plant_id: int) -> list[tuple[str, str]]:
    query = "SELECT device, input FROM alarms WHERE plant_id = %s AND cleared_on IS NULL AND input IS NOT NULL"
    return connection.execute(query, [plant_id]).fetchall()


def count_scans(connection: Connection, plant_id: int) -> Tally:
    """A scan without a curve, as of an unused input, is in no count."""
    rows = connection.execute(
        """SELECT count(*) FILTER (WHERE selection = 'unfiltered'),
                  count(*) FILTER (WHERE selection = 'suspect'),
                  count(*) FILTER (WHERE selection = 'suspect' AND status = 'fault'),
                  count(*) FILTER (WHERE selection IN ('normal', 'sample')),
                  count(*) FILTER (WHERE selection = 'sample'),
                  count(*) FILTER (WHERE selection = 'sample' AND status = 'fault')
           FROM scans WHERE plant_id = %(plant)s AND status IN ('normal', 'fault')
           AND time > (SELECT max(time) FROM scans WHERE plant_id = %(plant)s) - %(span)s""",
        {"plant": plant_id, "span": TALLY_SPAN},
    )
    return Tally(*rows.fetchall()[0])


def save_filter(connection: Connection, plant_id: int, new: StoredFilter) -> None:
    connection.execute(
        """UPDATE scan_filters SET learned = %(learned)s, version = %(version)s, package = %(package)s,
               tally = %(tally)s, published_at = CASE WHEN version = %(version)s THEN published_at END
           WHERE plant_id = %(plant)s""",
        new._asdict() | {"plant": plant_id, "tally": Jsonb(asdict(new.tally))},
    )


def take_unpublished(connection: Connection, again_after: timedelta) -> list[tuple[str, bytes]]:
    """Plants' names and packages. They are marked, so roll back if the sending fails."""
    return connection.execute(
        """UPDATE scan_filters f SET published_at = now() FROM plants p
           WHERE p.id = f.plant_id AND f.plant_id IN (
               SELECT plant_id FROM scan_filters WHERE package IS NOT NULL
               AND (published_at IS NULL OR published_at < now() - %s) FOR UPDATE SKIP LOCKED)
           RETURNING p.name, f.package""",
        [again_after],
    ).fetchall()
