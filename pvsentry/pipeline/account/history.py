"""All that one day's account knows of the days before it, and how that is stored."""

import io
import json
import math
import zlib
from dataclasses import dataclass, field, fields, is_dataclass, replace
from typing import Any

import numpy as np

from pvsentry.model.arrays import Floats
from pvsentry.model.errors import InputError
from pvsentry.pipeline.account.dust.bank import DustFilter
from pvsentry.pipeline.account.light.efficiency import Efficiency
from pvsentry.pipeline.account.light.sensors import SensorRecord

FORMAT = 3


@dataclass(frozen=True)
class DeviceRecords:
    """Arrays are (device,), and NaN where nothing is known."""

    inputs: Floats
    """How many were wired. With another number, the device starts afresh."""
    peak: Floats
    top: Floats
    """With `peak`, as in `Ceilings`."""
    size: Floats
    """The logarithm of its yield over the plant's level, dust and all."""
    variance: Floats
    """Of `size`."""
    clean_size: Floats
    """What `size` is while the whole plant is clean."""
    cleaned_on: Floats
    """The ordinal date on which it last gained on the rest of the plant at a stroke."""
    washable: Floats
    """What a wash wins of its output in a day, over the share that dust takes; a running mean."""
    voltage: Floats
    """The logarithm of its working voltage, corrected for light and heat, in the weather of the plant's first day."""
    harm: Floats
    """How much of its fall from `clean_size` came at a stroke, and so is no dust."""
    creep: Floats
    """How far it has fallen behind the others little by little, since the last cleaning or sudden fall."""
    pace: Floats
    """By how much it falls behind them in a day."""
    unsteadiness: Floats
    """The mean square of its size's change from day to day. A device on a plane of its own moves with the weather."""


@dataclass(frozen=True)
class AccountHistory:
    unit: str | None = None
    """With another unit, everything starts afresh."""
    day: int = 0
    """The ordinal date of the last day."""
    devices: tuple[str, ...] = ()
    records: Floats = field(default_factory=lambda: np.zeros((len(fields(DeviceRecords)), 0), np.float32))
    """(field of `DeviceRecords`, device)"""
    sensors: dict[str, SensorRecord] = field(default_factory=dict)
    efficiency: Efficiency = field(default_factory=Efficiency)
    dust: DustFilter | None = None
    figures: int = 0
    """The days that `dust` has taken in."""
    settled_level: float | None = None
    """The logarithm of the clean plant's level, which a sudden loss does not move."""
    levels: tuple[float, ...] = ()
    """The clean plant's level as it seemed on each of the last few days."""
    tilted_days: int = 0
    """The dull days in a row that showed the sensor at another tilt."""
    best_output: float = 0.0
    """The most that a recent day could have given."""
    dull_days: tuple[int, ...] = ()
    """The ordinal dates of the last few days that were dark enough for rain."""

    def records_of(self, names: tuple[str, ...]) -> DeviceRecords:
        table = self.records
        if names != self.devices:
            columns = {name: column for column, name in enumerate(self.devices)}
            table = np.c_[table, np.full(len(table), np.nan)][:, [columns.get(name, -1) for name in names]]
        return DeviceRecords(*table.astype(float))

    def with_records(self, names: tuple[str, ...], records: DeviceRecords) -> "AccountHistory":
        """Those of other devices are kept."""
        present, table = set(names), np.array(list(vars(records).values()), np.float32)
        absent = {name: column for column, name in enumerate(self.devices) if name not in present}
        table = np.concatenate([table, self.records[:, list(absent.values())]], axis=1)
        return replace(self, devices=(*names, *absent), records=table)

    def to_bytes(self) -> bytes:
        """A line of JSON, in which an array is its type and its shape, and then the bytes of all arrays in turn."""
        arrays: list[bytes] = []

        def plain(value: Any) -> Any:
            if is_dataclass(value):
                return {each.name: getattr(value, each.name) for each in fields(value)}
            arrays.append(value.tobytes())
            return {"dtype": value.dtype.str, "shape": value.shape}

        header = json.dumps(vars(self) | {"format": FORMAT}, default=plain).encode()
        return zlib.compress(b"".join([header, b"\n", *arrays]))

    @classmethod
    def from_bytes(cls, stored: bytes) -> "AccountHistory":
        """One of an older format starts afresh."""
        content = io.BytesIO(zlib.decompress(stored))
        state = json.loads(content.readline())
        if (written_in := state.pop("format")) > FORMAT:
            raise InputError(f"the account's history has format {written_in}, from a newer pvsentry; upgrade")
        if written_in < FORMAT:
            return cls()

        def array(dtype: str, shape: list[int]) -> np.ndarray:
            return np.frombuffer(content.read(np.dtype(dtype).itemsize * math.prod(shape)), dtype).reshape(shape)

        state["records"] = array(**state["records"])
        state["sensors"] = {name: SensorRecord(**record) for name, record in state["sensors"].items()}
        state["efficiency"] = Efficiency(**{name: array(**it) for name, it in state["efficiency"].items()})
        state["dust"] = state["dust"] and DustFilter(**{name: array(**it) for name, it in state["dust"].items()})
        return cls(**state | {name: tuple(state[name]) for name in ("devices", "levels", "dull_days")})
