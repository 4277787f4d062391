"""What the days since a fault say of it, for those who price it, advise on it and judge its repair."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, date, datetime

import numpy as np

from pvsentry.detectors.numerics import statistics as stats
from pvsentry.model.alarms import ABRUPT, COMES_AND_GOES, Observation, Subject, SubjectHistory
from pvsentry.model.results.account import Account
from pvsentry.model.results.evidence import Trace
from pvsentry.model.results.findings import Kind
from pvsentry.pipeline.alarm_tracks import observations_of, track_of
from pvsentry.pipeline.alarms import well_days

# The sunny hours that it takes to show that a fault is gone: a dead input, and a partial loss.
SUN_FOR_ABRUPT, SUN_FOR_PARTIAL = 0.5, 2.0


@dataclass(frozen=True)
class PlantDays:
    account: Callable[[date], Account]
    """An empty one for a day without."""
    trace: Callable[[Subject, date], Trace | None]
    """That of a subject's finding on a day."""

    def output(self, day: date) -> float | None:
        return self.account(day).possible_output

    def sunny_hours(self, day: date, since: datetime | None = None) -> float:
        account = self.account(day)
        if since is None or account.sunny_until is None:
            return account.sunny_hours
        return float(np.clip((account.sunny_until - since).total_seconds() / 3600, 0, account.sunny_hours))

    def depth(self, subject: Subject, day: date, since: datetime, until: datetime | None = None) -> float:
        """The share of its expected output that a subject with a finding lost in that time; NaN if unknown."""
        if (trace := self.trace(subject, day)) is None:
            return np.nan
        span = (trace.times >= _instant(since)) & (until is None or trace.times < _instant(until))
        return float(stats.share_lost(trace.measured[span], trace.expected[span]))


def sun_needed(kind: str) -> float:
    return SUN_FOR_ABRUPT if kind in ABRUPT else np.inf if kind in COMES_AND_GOES else SUN_FOR_PARTIAL


def sightings_of(kind: str, history: SubjectHistory) -> dict[date, Observation]:
    """A subject's signs of this fault, in order of day."""
    own = {seen.day: seen for seen in observations_of(history) if track_of(seen.kind) == track_of(kind)}
    return dict(sorted(own.items()))


def days_without(kind: str, history: SubjectHistory, days: PlantDays) -> list[date]:
    """The days that would have shown this fault, and did not. One that is not over must have had sun enough."""
    whole = well_days(track_of(kind), history)
    if kind not in ABRUPT:
        begun = well_days(Kind.OPEN_STRING, history) & history.unfinished
        whole |= {day for day in begun if days.sunny_hours(day) >= sun_needed(kind)}
    return sorted(whole - sightings_of(kind, history).keys())


def _instant(time: datetime) -> np.datetime64:
    return np.datetime64(time.astimezone(UTC).replace(tzinfo=None), "s")
