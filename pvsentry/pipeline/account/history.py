"""All that one day's account knows of the days before it, and how that is stored."""

import json
import zlib
from base64 import b64decode, b64encode
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any

import numpy as np

from pvsentry.model.arrays import Floats
from pvsentry.model.errors import InputError
from pvsentry.pipeline.account.dust.bank import DustFilter
from pvsentry.pipeline.account.efficiency import Efficiency
from pvsentry.pipeline.account.sensors import SensorRecord

FORMAT = 1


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
    unsteadiness: Floats
    """The mean square of its size's change from day to day. A device on a plane of its own moves with the weather."""


@dataclass(frozen=True)
class AccountHistory:
    unit: str | None = None
    """With another unit, everything starts afresh."""
    day: int = 0
    """The ordinal date of the last day."""
    devices: dict[str, list[float]] = field(default_factory=dict)
    """The fields of `DeviceRecords` for each device."""
    sensors: dict[str, SensorRecord] = field(default_factory=dict)
    efficiency: Efficiency = field(default_factory=Efficiency)
    dust: DustFilter | None = None
    figures: int = 0
    """The days that `dust` has taken in."""
    clean_level: float | None = None
    """The logarithm of the clean plant's level."""
    best_output: float = 0.0
    """The most that a recent day could have given."""
    dull_days: tuple[int, ...] = ()
    """The ordinal dates of the last few days that were dark enough for rain."""

    def records_of(self, names: tuple[str, ...]) -> DeviceRecords:
        unknown = [np.nan] * len(fields(DeviceRecords))
        return DeviceRecords(*np.array([self.devices.get(name, unknown) for name in names]).T)

    def to_bytes(self) -> bytes:
        return zlib.compress(json.dumps(vars(self) | {"format": FORMAT}, default=_plain).encode())

    @classmethod
    def from_bytes(cls, stored: bytes) -> "AccountHistory":
        state = json.loads(zlib.decompress(stored))
        if (written_in := state.pop("format")) > FORMAT:
            raise InputError(f"the account's history has format {written_in}, from a newer pvsentry; upgrade")
        state["sensors"] = {name: SensorRecord(**record) for name, record in state["sensors"].items()}
        state["efficiency"] = Efficiency(**_arrays(state["efficiency"]))
        state["dust"] = state["dust"] and DustFilter(**_arrays(state["dust"]))
        return cls(**state | {"dull_days": tuple(state["dull_days"])})


def _plain(value: Any) -> Any:
    """An array is its type, its shape and its bytes, so it comes back exactly."""
    if is_dataclass(value):
        return {each.name: getattr(value, each.name) for each in fields(value)}
    return [value.dtype.str, value.shape, b64encode(value.tobytes()).decode()]


def _arrays(stored: dict[str, Any]) -> dict[str, Any]:
    return {name: np.frombuffer(b64decode(text), kind).reshape(shape) for name, (kind, shape, text) in stored.items()}
