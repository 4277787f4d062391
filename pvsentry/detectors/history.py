"""All that one day's analysis knows of the days before it, and how that is stored."""

import io
import json
from collections.abc import Iterator, Mapping
from dataclasses import Field, asdict, dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from pvsentry.model.arrays import Floats, Ints, Mask
from pvsentry.model.errors import InputError
from pvsentry.model.results.findings import CAUSES, Kind

# Format 1 had no records. It still opens, and the service rebuilds them from the stored readings.
FORMAT = 2
# Earlier days whose losses are kept, and the parts of the daylight that each is kept in.
HISTORY_DAYS = 10
DAY_PARTS = 16
# The states of the sky that a record is kept by: direct sun in each half-hour of the day, and three depths of cloud.
HALF_HOURS, DULL_STATES = 48, 3
SKY_STATES = HALF_HOURS + DULL_STATES
# Until a record has this many days, any of them may have been odd, so it takes up whatever the next ones show.
YOUNG_DAYS = 3

Key = tuple[str, str]
"""Device and input."""


def _column(unknown: Any, dtype: type, *shape: int) -> Any:
    return field(default_factory=lambda: np.full((0, *shape), unknown, dtype), metadata={"unknown": unknown})


def _unknown_rows(column: Field, like: np.ndarray, count: int) -> np.ndarray:
    return np.full((count, *like.shape[1:]), column.metadata["unknown"], like.dtype)


def _part(kind: type) -> Any:
    return field(default_factory=kind, metadata={"part": kind})


@dataclass(frozen=True)
class _Table:
    """Arrays with a row for each input or each device, some of them gathered into parts."""

    def take(self, rows: Ints) -> Self:
        """The given rows, where -1 stands for one of which nothing is known."""
        taken, found = {}, rows >= 0
        sources = rows[found]
        for item in fields(self):
            known = getattr(self, item.name)
            if "part" in item.metadata:
                taken[item.name] = known.take(rows)
            elif "unknown" in item.metadata:
                taken[item.name] = _unknown_rows(item, known, len(rows))
                taken[item.name][found] = known[sources]
        return replace(self, **taken)

    def forget(self, rows: Mask) -> Self:
        return self.take(np.where(rows, -1, np.arange(len(rows)))) if rows.any() else self

    def but_for(self, rows: Mask, other: Self) -> Self:
        """This table with the given rows of `other`. Its parts stay as they are."""
        if not rows.any():
            return self
        mixed: dict[str, Any] = {
            name: np.where(rows.reshape(-1, *[1] * (value.ndim - 1)), getattr(other, name), value)
            for name, value in vars(self).items()
            if isinstance(value, np.ndarray)
        }
        return replace(self, **mixed)

    def _arrays(self, prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
        for item in fields(self):
            value = getattr(self, item.name)
            if isinstance(value, _Table):
                yield from value._arrays(f"{prefix}{item.name}.")
            elif isinstance(value, np.ndarray):
                yield prefix + item.name, value

    @classmethod
    def _restored(cls, arrays: Mapping[str, np.ndarray], count: int, prefix: str = "") -> Self:
        """What an older format did not have is unknown."""
        stored: dict[str, Any] = {}
        for item in fields(cls):
            if "part" in item.metadata:
                stored[item.name] = item.metadata["part"]._restored(arrays, count, f"{prefix}{item.name}.")
            elif prefix + item.name in arrays:
                stored[item.name] = arrays[prefix + item.name]
            elif "unknown" in item.metadata:
                stored[item.name] = _unknown_rows(item, getattr(cls(), item.name), count)
        return cls(**stored)


@dataclass(frozen=True)
class Run(_Table):
    """The state of the sequential test: the days in a row on which a row was off its record, to one side."""

    evidence: Floats = _column(0, np.float32)
    """The sum of each day's loss over its variance; negative for a rise."""
    weight: Floats = _column(0, np.float32)
    """The sum of the inverse variances."""
    days: Ints = _column(0, np.int16)
    since: Ints = _column(0, np.int32)
    """The ordinal date of the first."""
    first_depth: Floats = _column(0, np.float32)
    """By how much the loss grew on that day. A fuse blows at full depth, while dust builds up."""
    latest: Floats = _column(0, np.float32)
    """The loss on the latest day that could be judged, in a run or not."""
    explained_days: Ints = _column(0, np.int16)
    """Days in a row on which something that passes, such as stow, explained its loss."""
    confirmed: Mask = _column(False, np.bool_)
    """It has been listed, and has not been seen to end."""
    well_days: Floats = _column(0, np.float32)
    """Days since then that showed no loss, with dull ones counting for less."""

    @property
    def depth(self) -> Floats:
        return self.evidence / np.maximum(self.weight, np.float32(1e-9))


@dataclass(frozen=True)
class Record(_Table):
    """What each row gives, while it is well, as a multiple of the level of its peers."""

    size: Floats = _column(np.nan, np.float32)
    shape: Floats = _column(1, np.float16, SKY_STATES)
    """What the size is multiplied by in each state of the sky."""
    scatter: Floats = _column(0, np.float16, SKY_STATES)
    """The standard deviation of one block's readings about that, beyond what the weather does to all rows."""
    error: Floats = _column(1, np.float16, SKY_STATES)
    """That of the shape itself. It is large for a state that was never seen, or only under restless clouds."""
    days: Floats = _column(0, np.float32)
    season: Floats = _column(0, np.float32)
    """The sun's declination at which the shape holds, from -1 in December to 1 in June."""
    day_scatter: Floats = _column(1, np.float32)
    """How far its whole days stray, as a multiple of what the scatter of its blocks would give."""
    run: Run = _part(Run)


@dataclass(frozen=True)
class DeviceHistory(_Table):
    """A row for each device, and a last one for the plant, whose records are those of its weather station."""

    unit: Ints = _column(-1, np.int8)
    """Its place in Unit."""
    scale: Floats = _column(np.nan, np.float32)
    """See `Grid.scale`."""
    clear_sky: Floats = _column(np.nan, np.float16, HALF_HOURS)
    """The most that a typical input has lately given in each half-hour [A]."""
    limit: Floats = _column(np.nan, np.float32)
    """The output at which it clips: in A times V, or in A where it logs no voltage."""
    top: Floats = _column(np.nan, np.float32)
    """The most that it has lately given, in the same unit."""
    derated_to: Floats = _column(np.nan, np.float32)
    """The lower limit at which it was last found held, until it passes that again."""
    listed: Ints = _column(0, np.uint16)
    """As for an input."""
    output: Record = _part(Record)
    voltage: Record = _part(Record)


@dataclass(frozen=True)
class LightHistory:
    peak: float = 0.0
    """A string's usual current at the top of a sunny day [A]."""
    half_day_charge: float = 0.0
    """A string's charge in a sunny half-day [Ah]."""
    amps_per_sun: float = 0.0
    """A string's current at 1,000 W/m2 on the weather station."""
    daylight: tuple[int, int] | None = None
    """First and last light of the latest whole day, in seconds since the epoch."""
    snow_days: int = 0
    """Days in a row, up to the last one, with snow."""
    noon: float | None = None
    """When the sun is highest, in seconds of the day."""
    day_length: float = 0.0
    """The longest recent daylight [s]."""
    clock_shift: int = 0
    """How far the logger's clock has jumped since the records began, as it does for daylight saving [s]."""


@dataclass(frozen=True)
class PlantHistory(_Table):
    """Arrays have a row for each key. Histories have HISTORY_DAYS columns, the latest last, and NaN for unknown."""

    keys: tuple[Key, ...] = ()
    """Device after device."""
    plant: LightHistory = LightHistory()
    devices: DeviceHistory = field(default_factory=lambda: DeviceHistory().take(np.array([-1])))
    format: int = FORMAT
    days: Ints = field(default_factory=lambda: np.zeros(HISTORY_DAYS, np.int32))
    """The ordinal date of each column of the histories."""
    light: Floats = field(default_factory=lambda: np.full((HISTORY_DAYS, DAY_PARTS), np.nan, np.float32))
    """A healthy string's current [A] in each part of those days."""
    gaps: Floats = field(default_factory=lambda: np.zeros(HISTORY_DAYS, np.float32))
    """The longest time [s] for which a device sent nothing on each of those days, and then came back."""

    wired: Mask = _column(False, np.bool_)
    """It has carried a string's current."""
    idle: Mask = _column(False, np.bool_)
    """It was taken for unused on a day bright enough to tell."""
    open_days: Ints = _column(0, np.int16)
    """Days in a row at whose end it was open."""
    silent_days: Ints = _column(0, np.int16)
    strings: Floats = _column(np.nan, np.float32)
    """Its current as a multiple of one string's."""
    sized: Mask = _column(False, np.bool_)
    """Its size is by design, whatever that of its peers."""
    facing: Ints = _column(0, np.int16)
    """Its peer group within its device, on the latest day that was sunny enough to tell."""
    apart: Mask = _column(False, np.bool_)
    """On that day its group faced another way than most of the plant."""
    ceiling: Floats = _column(np.nan, np.float32)
    """The current [A] to which its MPPT has been seen to hold it."""
    plane: Ints = _column(-1, np.int16)
    """Where it is also held against the inputs on its own plane, the place of their first in the device; else -1."""
    output: Record = _part(Record)
    in_plane: Record = _part(Record)
    voltage: Record = _part(Record)

    listed: Ints = _column(0, np.uint16)
    """A bit for each of the last 16 days, the lowest for the latest: it was listed as lower than its peers."""
    kind: Ints = _column(-1, np.int8)
    """The place in Kind of its latest finding, while that fault may still be there."""
    kind_day: Ints = _column(0, np.int32)
    """The ordinal date of that finding."""
    votes: Floats = _column(0, np.float16, len(CAUSES))
    """The chances of each cause, added up over the days of its present loss."""
    loss: Floats = _column(np.nan, np.float16, HISTORY_DAYS)
    """Against its peers, less what it shared with them."""
    record_loss: Floats = _column(np.nan, np.float16, HISTORY_DAYS)
    """Against its own record."""
    group_loss: Floats = _column(np.nan, np.float16, HISTORY_DAYS)
    """Its peer group's loss against other devices."""
    waver: Floats = _column(np.nan, np.float16, HISTORY_DAYS)
    """How much its loss changed from one reading to the next; kept only for days with a loss."""
    profile: Floats = _column(np.nan, np.float16, HISTORY_DAYS, DAY_PARTS)
    """Its loss in each part of the day; kept only for days with a loss."""

    @cached_property
    def device_row(self) -> dict[str, int]:
        return _device_rows(self.keys)

    @cached_property
    def _row_of(self) -> dict[Key, int]:
        return {key: row for row, key in enumerate(self.keys)}

    @property
    def usual_gap(self) -> float:
        """A gap [s] that the plant's links have come back from on three of the last days."""
        return float(np.sort(self.gaps)[-3])

    def was(self, kind: Kind) -> Mask:
        """The inputs whose latest finding was of this kind."""
        return self.kind == list(Kind).index(kind)

    def of(self, keys: tuple[Key, ...]) -> "PlantHistory":
        """The same knowledge with a row for each of `keys`, in that order, and for each of their devices."""
        if keys == self.keys:
            return self
        devices = [*(self.device_row.get(name, -1) for name in _device_rows(keys)), len(self.device_row)]
        inputs = self.take(np.array([self._row_of.get(key, -1) for key in keys], int))
        return replace(inputs, keys=keys, devices=self.devices.take(np.array(devices)))

    def to_bytes(self) -> bytes:
        """An npz file of a header, and of all arrays end to end, since each member of the file costs a fixed time."""
        arrays = dict(self._arrays())
        layout = {name: (array.dtype.str, array.shape) for name, array in arrays.items()}
        header = json.dumps({"format": FORMAT, "keys": self.keys, "plant": asdict(self.plant), "layout": layout})
        flat = b"".join(array.tobytes() for array in arrays.values())
        buffer = io.BytesIO()
        np.savez_compressed(buffer, header=np.frombuffer(header.encode(), np.uint8), flat=np.frombuffer(flat, np.uint8))
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, stored: bytes) -> "PlantHistory":
        arrays = dict(np.load(io.BytesIO(stored), allow_pickle=False))
        header = json.loads(arrays.pop("header").tobytes())
        if header["format"] > FORMAT:
            raise InputError(f"the stored history has format {header['format']}, from a newer pvsentry; upgrade")
        if "layout" in header:
            arrays = _cut_apart(arrays["flat"], header["layout"])
        daylight, keys = header["plant"].pop("daylight"), tuple(map(tuple, header["keys"]))
        return replace(
            cls._restored(arrays, len(keys)),
            keys=keys,
            plant=LightHistory(**header["plant"], daylight=daylight and tuple(daylight)),
            devices=DeviceHistory._restored(arrays, len(_device_rows(keys)) + 1, "devices."),
            format=header["format"],
        )


def _cut_apart(flat: Ints, layout: Mapping[str, tuple[str, list[int]]]) -> dict[str, np.ndarray]:
    """`layout` has the type and the shape of each array in the bytes of `flat`, in order."""
    arrays, start = {}, 0
    for name, (dtype, shape) in layout.items():
        arrays[name] = np.ndarray(shape, dtype, flat, start).copy()
        start += arrays[name].nbytes
    return arrays


def format_of(stored: bytes) -> int:
    """The format of a stored history, without unpacking its tables."""
    return int(json.loads(np.load(io.BytesIO(stored), allow_pickle=False)["header"].tobytes())["format"])


def _device_rows(keys: tuple[Key, ...]) -> dict[str, int]:
    return {name: row for row, name in enumerate(dict.fromkeys(device for device, _ in keys))}
