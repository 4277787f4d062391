"""The life of an alarm. Faults are a function of a subject's whole history, so the order of arrival cannot matter."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import date, datetime, timedelta

from pvsentry.model.alarms import (
    ABRUPT,
    DEVICE_SILENT,
    SCAN_FAULT,
    WITHOUT_FINDINGS,
    Alarm,
    AlarmState,
    Change,
    Fault,
    Observation,
    Subject,
    SubjectHistory,
    Transition,
    well_days_to_clear,
)
from pvsentry.model.errors import InputError
from pvsentry.model.results.findings import Kind, Severity
from pvsentry.model.work import sum_of_known
from pvsentry.pipeline.alarm_tracks import PARTIAL_LOSS, REOPENS_WITHIN, track_of, track_of_seen, tracks_of

DAYS_THAT_NAME_THE_CAUSE = 7
# Nobody is called about a fault that was last seen longer ago than this.
NEWS_FOR = timedelta(hours=24)
# By these rules, which hold it against its own record, a healthy input or device may seem to lose up to this share.
# A current sensor strays for weeks, and one end of a large plant can have more cloud than the other.
STRAYS_BY_RULE = {"below_own_record": 0.05, "device_below_record": 0.08}
# A device that has lost this share of its day so far has yet to start. After this long, it is not merely late.
NOT_STARTED, LATE_START = 0.6, timedelta(hours=3)
# A string gives less than this [A] in the first light, and this charge [Ah] within minutes of good light.
FIRST_LIGHT, LEAST_CHARGE = 2.5, 0.5
RANK = {Severity.MINOR: 0, Severity.MAJOR: 1, Severity.CRITICAL: 2}


def faults_of(history: SubjectHistory) -> list[Fault]:
    """Every fault that one subject has had, oldest first.

    Each abrupt kind is followed by itself, and all partial losses together. A fault clears after enough judged days
    without it, and is reopened if it returns within REOPENS_WITHIN. Its losses are the sums over its days.
    It is provisional as long as all that shows it is in doubt.
    """
    tracks = tracks_of(history)
    partly_seen = history.unfinished - {seen.day for seen in history.live}
    faults = [
        fault
        for track, days in tracks.items()
        for fault in _follow(track, days, well_days(track, history), partly_seen)
    ]
    return sorted(_without_joined_scans(faults), key=lambda fault: (fault.first_day, fault.kind))


def reconcile(subject: Subject, alarms: Sequence[Alarm], faults: Sequence[Fault], now: datetime) -> list[Transition]:
    """The changes that bring a subject's alarms in line with its faults.

    `alarms` are the stored ones, and `faults` come from `faults_of`. An alarm keeps its id with its fault, and one
    whose fault is gone is withdrawn. `now` decides which changes are recent enough to notify anyone of.
    """
    unmatched = sorted(alarms, key=lambda alarm: alarm.id or 0)
    transitions, new = [], []
    for fault in reversed(faults):
        # A corrected cause can make two faults of one subject look alike.
        others = {(other.kind, other.first_day) for other in faults if other is not fault}
        alike = (alarm for alarm in unmatched if _same_fault(alarm.fault, fault))
        alarm = min(alike, key=lambda alarm: (alarm.fault.kind, alarm.fault.first_day) in others, default=None)
        # Of two alarms that turn out to be one fault, the one that someone was told of lives on.
        if alarm is None or (alarm.fault.provisional and any(_told_as(it.fault, fault, faults) for it in unmatched)):
            new.append(fault)
            continue
        unmatched.remove(alarm)
        if alarm.fault != fault:
            transitions.append(_advance(alarm, fault, now))
    for fault in new:
        renamed = (alarm for alarm in unmatched if _renamed(alarm.fault, fault))
        alarm = min(renamed, key=lambda alarm: alarm.fault.provisional, default=None)
        if alarm is None:
            transitions.append(_transition(Alarm(subject=subject, fault=fault), Change.OPENED, now))
        else:
            unmatched.remove(alarm)
            transitions.append(_advance(alarm, fault, now))
    transitions.sort(key=lambda transition: (transition.alarm.fault.first_day, transition.alarm.fault.kind))
    return [Transition(alarm, Change.WITHDRAWN) for alarm in unmatched] + transitions


def acknowledge(alarm: Alarm, by: str) -> Transition:
    """Keep an alarm quiet until it gets worse or its cause changes."""
    _require_uncleared(alarm)
    return Transition(replace(alarm, acknowledged_by=by, snoozed_until=None), Change.ACKNOWLEDGED)


def snooze(alarm: Alarm, until: datetime) -> Transition:
    """Keep an alarm quiet for a time, unless it gets worse."""
    _require_uncleared(alarm)
    return Transition(replace(alarm, acknowledged_by=None, snoozed_until=until), Change.SNOOZED)


def wake(alarm: Alarm, now: datetime) -> Transition:
    """End a snooze."""
    woken = replace(alarm, snoozed_until=None)
    return _transition(woken, None if woken.state is AlarmState.CLEARED else Change.WOKE, now)


def _require_uncleared(alarm: Alarm) -> None:
    if alarm.state is AlarmState.CLEARED:
        raise InputError(f"alarm {alarm.id} cleared on {alarm.fault.cleared_on}, so there is nothing to silence")


def well_days(track: str, history: SubjectHistory) -> frozenset[date]:
    """The days that speak against a fault of this track, unless it was observed on them."""
    if track == DEVICE_SILENT:
        return history.heard
    if track == SCAN_FAULT:
        return history.scanned_well
    # An open string or a frozen sensor hides whatever else is wrong with the input.
    hiding = ABRUPT - {DEVICE_SILENT, SCAN_FAULT}
    judged = history.judged - {seen.day for seen in history.observations if track_of_seen(seen) in hiding}
    # A morning without loss says nothing about the shade of the afternoon.
    return judged - history.unfinished if track == PARTIAL_LOSS else judged


def _follow(
    track: str, observed: dict[date, Observation], well: frozenset[date], partly_seen: frozenset[date]
) -> Iterator[Fault]:
    needed, unsure = well_days_to_clear(track), partly_seen if track == PARTIAL_LOSS else frozenset()
    run: list[Observation] = []
    cleared_on: date | None = None
    reopenings = well_in_a_row = 0
    provisional = True
    for day in sorted(observed.keys() | well):
        observation = observed.get(day)
        if observation is None:
            well_in_a_row += 1
            if run and cleared_on is None and well_in_a_row >= needed:
                cleared_on = day
            continue
        if cleared_on is not None and day - cleared_on > REOPENS_WITHIN:
            yield _sum_up(run, unsure, cleared_on, reopenings, provisional=provisional)
            run, reopenings = [], 0
        elif cleared_on is not None:
            reopenings += 1
        strays = _may_stray(observation, run[-1] if run and not well_in_a_row else None)
        in_doubt = day in unsure or strays or (day in partly_seen and _may_start_late(observation))
        provisional = in_doubt and (provisional or cleared_on is not None)
        run.append(observation)
        well_in_a_row = 0
        cleared_on = day if track != PARTIAL_LOSS and not observation.ongoing else None
    if run:
        yield _sum_up(run, unsure, cleared_on, reopenings, provisional=provisional)


def _may_stray(seen: Observation, before: Observation | None) -> bool:
    """So slight a loss is worth listing but not a call, since among thousands of healthy strings a few show it.

    For a single day they show even more, so the judged day `before` must bear it out.
    """
    least = min(seen.loss_fraction or 0, (before.loss_fraction or 0) if before else 0)
    return seen.severity is Severity.MINOR and least < STRAYS_BY_RULE.get(seen.rule or "", 0)


def _may_start_late(seen: Observation) -> bool:
    """In the first light an inverter may still sleep, and one stuck sensor passes for the light of a whole device."""
    span = seen.seen_at - seen.started_at
    if span >= LATE_START:
        return False
    if seen.rule == "no_current":
        return seen.loss_ah is not None and seen.loss_ah < max(LEAST_CHARGE, FIRST_LIGHT * span.seconds / 3600)
    return seen.rule == "most_inputs_open" or (
        seen.rule == "device_stopped" and (seen.loss_fraction or 0) >= NOT_STARTED
    )


def _sum_up(
    run: Sequence[Observation], unsure: frozenset[date], cleared_on: date | None, reopenings: int, *, provisional: bool
) -> Fault:
    """A day that is `unsure` adds its loss. It has a say in cause and severity only while there is no other."""
    telling = [observation for observation in run if observation.day not in unsure] or run
    kind = _prevailing_kind(telling[-DAYS_THAT_NAME_THE_CAUSE:])
    latest = next(observation for observation in reversed(run) if observation.kind == kind)
    return Fault(
        kind=kind,
        severity=telling[-1].severity,
        peak_severity=max((observation.severity for observation in telling), key=RANK.__getitem__),
        confidence=latest.confidence,
        first_day=run[0].day,
        last_day=run[-1].day,
        cleared_on=cleared_on,
        started_at=run[0].started_at,
        seen_at=run[-1].seen_at,
        days=len(run),
        reopenings=reopenings,
        loss_kwh=sum_of_known(observation.loss_kwh for observation in run),
        loss_ah=sum_of_known(observation.loss_ah for observation in run),
        evidence=latest.evidence,
        action=latest.action,
        loss_fraction=run[-1].loss_fraction,
        group=run[-1].group,
        provisional=provisional,
    )


def _prevailing_kind(recent: Iterable[Observation]) -> str:
    votes: Counter[str] = Counter()
    for observation in recent:
        if observation.kind != Kind.UNCLASSIFIED:
            votes.update({observation.kind: observation.confidence})
    return max(votes, key=votes.__getitem__, default=Kind.UNCLASSIFIED)


def _without_joined_scans(faults: Sequence[Fault]) -> list[Fault]:
    """A faulty scan is an alarm of its own only where the readings show no fault that it belongs to."""
    from_readings = [fault for fault in faults if fault.kind != SCAN_FAULT]

    def belongs(scan: Fault, other: Fault) -> bool:
        ends_in_time = other.cleared_on is None or other.cleared_on >= scan.last_day
        return ends_in_time and other.first_day <= (scan.cleared_on or date.max)

    scans = (fault for fault in faults if fault.kind == SCAN_FAULT)
    return from_readings + [scan for scan in scans if not any(belongs(scan, other) for other in from_readings)]


def _same_fault(old: Fault, new: Fault) -> bool:
    return track_of(old.kind) == track_of(new.kind) and old.first_day <= new.last_day and new.first_day <= old.last_day


def _renamed(old: Fault, new: Fault) -> bool:
    """Whether what was told as one fault has turned out to be another, such as a sudden loss that is a blown fuse."""
    of_output = not {old.kind, new.kind} & set(WITHOUT_FINDINGS)
    return of_output and (new.provisional or not old.provisional) and old.first_day == new.first_day


def _told_as(old: Fault, new: Fault, faults: Sequence[Fault]) -> bool:
    return not old.provisional and _renamed(old, new) and not any(_same_fault(old, other) for other in faults)


def _advance(alarm: Alarm, fault: Fault, now: datetime) -> Transition:
    old, moved = alarm.fault, replace(alarm, fault=fault)
    if fault.cleared_on is not None:
        return Transition(moved, Change.CLEARED if old.cleared_on is None else _lesser_change(old, fault))
    worse = RANK[fault.peak_severity] > RANK[old.peak_severity] and not fault.provisional
    # Shade that returns with the sun is known already; a string that opens again is news.
    is_news = old.kind not in (fault.kind, Kind.UNCLASSIFIED) or (old.cleared_on is not None and fault.kind in ABRUPT)
    if worse:
        moved = replace(moved, acknowledged_by=None, snoozed_until=None)
    elif is_news and not fault.provisional:
        moved = replace(moved, acknowledged_by=None)
    if old.cleared_on is not None:
        return _transition(moved, Change.REOPENED, now)
    if old.provisional and not fault.provisional:
        return _transition(moved, Change.CONFIRMED, now)
    if worse or old.kind != fault.kind:
        return _transition(moved, Change.ESCALATED if worse else Change.CHANGED, now)
    return Transition(moved, _lesser_change(old, fault))


def _lesser_change(old: Fault, new: Fault) -> Change | None:
    """What is published, and calls no one. None where only the running figures moved."""
    if new.severity != old.severity:
        return Change.EASED if RANK[new.severity] < RANK[old.severity] else Change.WORSENED
    told = [(fault.kind, fault.provisional, fault.group, fault.cleared_on) for fault in (old, new)]
    return Change.UPDATED if told[0] != told[1] else None


def _transition(alarm: Alarm, change: Change | None, now: datetime) -> Transition:
    """Severity has no say here. Whoever reads the events chooses from which one to alert."""
    is_news = not alarm.fault.provisional and now - alarm.fault.seen_at < NEWS_FOR
    return Transition(alarm, change, notify=is_news and alarm.state in (AlarmState.OPEN, AlarmState.REOPENED))
