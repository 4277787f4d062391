"""What the device agent tells the plant agent, on the scores topic: see docs/messages.md."""

from enum import StrEnum
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from pvsentry.model.errors import InputError
from pvsentry.model.transport.messages import MAX_INPUTS, MAX_MESSAGE_BYTES, Many, Name, Number, Seconds, first_problem

SLOTS = 60
"""The times in a window. They are a minute apart, or further for a device that logs less often than every 5 minutes."""

Share = Annotated[float, Field(ge=0, le=1)]


class Pattern(StrEnum):
    OPEN = "open"
    """No current, while its peers produce."""
    DROP = "drop"
    """A loss that came at once and has kept its depth."""
    FLICKER = "flicker"
    """Brief drops to nothing, again and again."""


class Sign(BaseModel):
    """What looks like a fault in the newest rows of an input, or with `input` None of a whole device."""

    model_config = ConfigDict(frozen=True, extra="ignore")

    input: Name | None
    pattern: Pattern
    since: Seconds
    sure: bool
    """It has lasted long enough, and nothing that the device itself shows explains it."""
    abrupt: bool
    """Its onset was seen."""
    depth: Share
    lai: Share = 1.0
    expected: Number
    """What it should have given meanwhile, on the scale of `Score.level`."""


class Score(BaseModel):
    """One device's latest window against its inputs' records."""

    model_config = ConfigDict(frozen=True, extra="ignore")

    version: Literal[1] = 1
    type: Literal["score"] = "score"
    plant: Name
    device: Name
    time: Seconds
    """Of the newest row, which is in the window's last slot."""
    heard: Seconds | None = None
    """When the device last sent anything, where that is later because its clock is fast."""
    step: Annotated[int, Field(ge=60, le=3600)] = 60
    """[s] between two slots."""
    level: Annotated[Many[Number | None], Field(max_length=SLOTS)] = []
    """The centre of the normal cluster in each slot, on the scale of one string's current. Empty where the device
    cannot be compared with others."""
    frozen_until: Seconds | None = None
    """The last time in the window at which all its inputs had long repeated their values, as over a frozen link."""
    size: Number = 0
    """The device's whole output as a multiple of `level`."""
    lone: Name | None = None
    """Its input, if that is its only one and no more than a string or two. Only other devices can judge that."""
    amps: Number | None = None
    """What a `level` of 1 stands for, where that is known."""
    watts: Number | None = None
    judged: Annotated[int, Field(ge=0)] = 0
    """The number of inputs whose newest rows could be judged."""
    unjudged: Annotated[Many[Name], Field(max_length=MAX_INPUTS)] = []
    """The other inputs. Left empty where `judged` is 0."""
    losses: dict[Name, Number] = {}
    """The share that each input loses now, unless that is slight."""
    lai: Annotated[Many[Share], Field(max_length=MAX_INPUTS)] = []
    """The local anomaly indices over the window that are not 0."""
    signs: Annotated[Many[Sign], Field(max_length=MAX_INPUTS)] = []

    def encode(self) -> bytes:
        """One that would not fit a message says nothing, and leaves its device to the day's analysis."""
        payload = self.model_dump_json().encode()
        if len(payload) <= MAX_MESSAGE_BYTES:
            return payload
        return Score(plant=self.plant, device=self.device, time=self.time, heard=self.heard).encode()

    @property
    def last_slot(self) -> int:
        return slot_of(self.time, self.step)


def slot_of(seconds: int, step: int) -> int:
    """Slots are counted from the epoch, so that those of all devices coincide."""
    return (seconds + step // 2) // step


def decode_score(payload: bytes) -> Score:
    try:
        return Score.model_validate_json(payload)
    except ValidationError as error:
        raise InputError(f"not a score: {first_problem(error)}") from None
