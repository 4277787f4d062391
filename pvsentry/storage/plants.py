"""The plants of a deployment, and their settings."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import UTC, datetime, timezone, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

from psycopg import Connection
from psycopg.types.json import Jsonb

from pvsentry.model.errors import InputError
from pvsentry.model.plant import Plant
from pvsentry.model.transport.messages import DEFAULT_PLANT

PLANT_LOCKS, ALARM_LOCKS = 0x7076, 0x7061  # "pv", "pa"
_SELECT = "SELECT id, name, settings, timezone, wall_clock_until FROM plants"
# What Python's str.strip removes. The last of them is the ideographic space.
_SPACES = "".join(filter(str.isspace, map(chr, range(0x3001))))
# The plant that `given` means: by its name, by a former one, or by either with other spaces at its ends. Earlier
# versions stored "A" and "A " as two plants, and each of those keeps its exact name.
_MEANT = """coalesce((SELECT id FROM plants WHERE name = given), (
    SELECT id FROM (SELECT id, name FROM plants UNION ALL SELECT plant_id, name FROM former_names) known
    WHERE btrim(name, %(spaces)s) = btrim(given, %(spaces)s) ORDER BY name <> given, length(name), id LIMIT 1))"""


@dataclass(frozen=True)
class StoredPlant:
    id: int
    name: str
    settings: Plant
    zone: tzinfo | None
    """From the settings, or else as its files stated it."""
    wall_clock_until: datetime | None
    """Times up to this came from files without a zone, and stand in for UTC."""


def ensure_plant(connection: Connection, name: str) -> StoredPlant:
    """The plant of this name, which is added with default settings if it is new."""
    if (plant := find_plant(connection, name)) is not None:
        return plant
    name = name.strip() or name
    connection.execute("INSERT INTO plants (name) VALUES (%s) ON CONFLICT DO NOTHING", [name])
    return _plant(*connection.execute(f"{_SELECT} WHERE name = %s", [name]).fetchall()[0])


def find_plant(connection: Connection, name: str) -> StoredPlant | None:
    """The plant that has or had this name. Spaces at the ends of a name do not count."""
    plant_id = plant_ids(connection, [name]).get(name)
    return None if plant_id is None else _find_by_id(connection, plant_id)


def plant_ids(connection: Connection, names: Collection[str], *, hold: bool = False) -> dict[str, int]:
    """The ids of those names that `find_plant` knows. With `hold`, none is renamed or removed in this transaction."""
    query = f"SELECT given, p.id FROM unnest(%(names)s::text[]) AS given JOIN plants p ON p.id = {_MEANT}"
    lock = " FOR KEY SHARE OF p" if hold else ""
    return dict(connection.execute(query + lock, {"names": list(names), "spaces": _SPACES}).fetchall())


def get_plant(connection: Connection, plant_id: int) -> StoredPlant:
    return _plant(*connection.execute(f"{_SELECT} WHERE id = %s", [plant_id]).fetchall()[0])


def list_plants(connection: Connection) -> list[StoredPlant]:
    return [_plant(*row) for row in connection.execute(f"{_SELECT} ORDER BY name")]


def checked_name(name: str) -> str:
    if not name.strip() or len(name) > 200 or "\0" in name:
        raise InputError("a plant's name must have 1 to 200 characters")
    return name


def choose_name(connection: Connection, name: str | None) -> str:
    """The stored name of the plant that was named, or else that of the only plant, or else the default one's."""
    if name is not None:
        known = None if "\0" in name else find_plant(connection, name)
        return checked_name(name).strip() if known is None else known.name
    names = [name for (name,) in connection.execute("SELECT name FROM plants ORDER BY name")]
    if len(names) > 1:
        raise InputError(f"there are several plants; choose one with --name: {', '.join(map(repr, names))}")
    return names[0] if names else DEFAULT_PLANT


def choose_plant(connection: Connection, name: str | None) -> StoredPlant:
    """An existing plant, by `choose_name`."""
    plant = find_plant(connection, choose_name(connection, name))
    if plant is None:
        known = ", ".join(repr(plant.name) for plant in list_plants(connection))
        if not known:
            raise InputError("nothing has been ingested yet; store your files with `pvsentry ingest`")
        raise InputError(f"no plant is named {name!r}; there is {known}")
    return plant


def update_plant(connection: Connection, plant: StoredPlant) -> None:
    settings = Jsonb(plant.settings.model_dump(mode="json", exclude_unset=True))
    connection.execute(
        "UPDATE plants SET settings = %s, timezone = %s, wall_clock_until = %s WHERE id = %s",
        [settings, zone_name(plant.zone), plant.wall_clock_until, plant.id],
    )


def lock_plant(connection: Connection, plant_id: int, *, wait: bool) -> StoredPlant | None:
    """Become the only writer of a plant's results until the transaction ends.

    Returns the plant as it is once the lock is held. Returns None if it has been removed, or if another process
    holds the lock and `wait` is false.
    """
    function = "pg_advisory_xact_lock" if wait else "pg_try_advisory_xact_lock"
    refused = connection.execute(f"SELECT {function}(%s, %s)", [PLANT_LOCKS, plant_id]).fetchone() == (False,)
    return None if refused else _find_by_id(connection, plant_id)


def lock_alarms(connection: Connection, plant_id: int, *, wait: bool = True) -> StoredPlant | None:
    """Become the only writer of a plant's alarms and sightings until the transaction ends. Returns as `lock_plant`.

    It is held only briefly, so that a long analysis holds up no alarm. Whoever needs `lock_plant` too takes that first.
    """
    function = "pg_advisory_xact_lock" if wait else "pg_try_advisory_xact_lock"
    refused = connection.execute(f"SELECT {function}(%s, %s)", [ALARM_LOCKS, plant_id]).fetchone() == (False,)
    return None if refused else _find_by_id(connection, plant_id)


def zone_name(zone: tzinfo | None) -> str | None:
    if zone is None:
        return None
    if isinstance(zone, ZoneInfo):
        return zone.key
    return datetime.now(UTC).astimezone(zone).isoformat()[-6:]


def _find_by_id(connection: Connection, plant_id: int) -> StoredPlant | None:
    row = connection.execute(f"{_SELECT} WHERE id = %s", [plant_id]).fetchone()
    return None if row is None else _plant(*row)


def _zone(name: str | None) -> tzinfo | None:
    if name is None:
        return None
    if name[0] not in "+-":
        return ZoneInfo(name)
    return timezone(datetime.strptime(name, "%z").utcoffset())  # type: ignore[arg-type]


def _plant(plant_id: int, name: str, settings: dict[str, Any], zone: str | None, until: datetime | None) -> StoredPlant:
    return StoredPlant(plant_id, name, Plant.model_validate(settings), _zone(zone), until)
