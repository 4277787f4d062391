"""An alarm is a fault followed over days, together with what the operator has said about it."""

from dataclasses import dataclass
from datetime import date, datetime
from enum import StrEnum
from typing import NamedTuple

from pvsentry.model.results.findings import Kind, Severity

# The two kinds of alarm that no day's finding has.
DEVICE_SILENT = "device_silent"
SCAN_FAULT = "scan_fault"
WITHOUT_FINDINGS = (DEVICE_SILENT, SCAN_FAULT)
# These are plainly there or not. All other kinds are guesses at the cause of one partial loss.
ABRUPT = frozenset({Kind.OPEN_STRING, Kind.STUCK_SENSOR, Kind.DEVICE_OUTAGE, DEVICE_SILENT, SCAN_FAULT})
# These show at some hours only, so a part of a day says nothing of them.
COMES_AND_GOES = frozenset(
    {Kind.FIXED_SHADING, Kind.VEGETATION, Kind.HOT_SPOT, Kind.TRACKER_FAULT, Kind.DERATING, Kind.INTERMITTENT_STRING}
)


def well_days_to_clear(kind: str) -> int:
    """Judged days in a row without a fault, after which it is over. A partial loss can hide through a dull spell."""
    return 1 if kind in ABRUPT else 3


class Subject(NamedTuple):
    """An input, a device (`input` is None) or the plant (`device` is None too)."""

    device: str | None
    input: str | None


class AlarmState(StrEnum):
    OPEN = "open"
    ACKNOWLEDGED = "acknowledged"
    SNOOZED = "snoozed"
    CLEARED = "cleared"
    REOPENED = "reopened"


class Change(StrEnum):
    OPENED = "opened"
    CONFIRMED = "confirmed"
    """It was provisional, and is now sure."""
    ESCALATED = "escalated"
    """It is more severe than it ever was."""
    WORSENED = "worsened"
    """Its severity has risen, to where it was before."""
    EASED = "eased"
    """Its severity has fallen."""
    CHANGED = "changed"
    """Its cause is now thought to be another."""
    UPDATED = "updated"
    """It belongs to another job or is provisional again, or what is known of it has changed since it cleared."""
    ACKNOWLEDGED = "acknowledged"
    SNOOZED = "snoozed"
    WOKE = "woke"
    CLEARED = "cleared"
    REOPENED = "reopened"
    WITHDRAWN = "withdrawn"
    """Later data showed that there was no such fault, or that it was part of another alarm."""


@dataclass(frozen=True, kw_only=True)
class Observation:
    """One day's sign of a fault: a finding, a silence or a faulty scan."""

    day: date
    kind: str
    """A Kind, DEVICE_SILENT or SCAN_FAULT."""
    severity: Severity
    confidence: float
    started_at: datetime
    seen_at: datetime
    ongoing: bool
    loss_kwh: float | None
    loss_ah: float | None
    evidence: str
    action: str
    loss_fraction: float | None = None
    """Share of the day's expected output. None for a silence and a scan."""
    group: str | None = None
    rule: str | None = None


@dataclass(frozen=True, kw_only=True)
class SubjectHistory:
    """All that the data says about one subject."""

    observations: tuple[Observation, ...] = ()
    live: tuple[Observation, ...] = ()
    """What the plant agent is sure of, on days that the analysis has not had its last word on."""
    judged: frozenset[date] = frozenset()
    """Days on which the lack of a finding means that the subject is well."""
    unfinished: frozenset[date] = frozenset()
    """Days that are not closed."""
    heard: frozenset[date] = frozenset()
    """Days on which its device sent readings."""
    scanned_well: frozenset[date] = frozenset()
    scanned_well_at: datetime | None = None
    """The time of the latest such scan."""


@dataclass(frozen=True, kw_only=True)
class Fault:
    """The part of an alarm that follows from the data alone."""

    kind: str
    severity: Severity
    peak_severity: Severity
    confidence: float
    first_day: date
    last_day: date
    cleared_on: date | None
    started_at: datetime
    seen_at: datetime
    days: int
    """On which it was observed."""
    reopenings: int
    loss_kwh: float | None
    loss_ah: float | None
    evidence: str
    action: str
    loss_fraction: float | None = None
    """On its last day. It is all that is known of the loss where the output has no stated unit."""
    group: str | None = None
    """The same text on the faults that one repair would end, as of its last day."""
    provisional: bool = False
    """The rest of the day or a straying sensor may still explain it, so nobody is notified."""
    well_since: date | None = None
    """A partial loss has not shown from this day on, and has yet to clear. Meanwhile it is minor."""
    daily_kwh: float | None = None
    """What it costs on a day of the recent weather, as it is now. None once it has ended."""
    daily_ah: float | None = None
    monthly_kwh: float | None = None
    """What leaving it for 30 days would cost."""


@dataclass(frozen=True, kw_only=True)
class Alarm:
    id: int | None = None
    """None until it is stored."""
    subject: Subject
    fault: Fault
    acknowledged_by: str | None = None
    snoozed_until: datetime | None = None

    @property
    def state(self) -> AlarmState:
        if self.fault.cleared_on is not None:
            return AlarmState.CLEARED
        if self.snoozed_until is not None:
            return AlarmState.SNOOZED
        if self.acknowledged_by is not None:
            return AlarmState.ACKNOWLEDGED
        return AlarmState.REOPENED if self.fault.reopenings else AlarmState.OPEN


@dataclass(frozen=True)
class Transition:
    alarm: Alarm
    """As it is after the change."""
    change: Change | None
    """None where only its figures moved."""
    notify: bool = False
    """Somebody should hear of it now."""
