"""What an owner is told of one plant and month."""

import calendar
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property
from statistics import median

from pvsentry.model.alarms import ABRUPT, WITHOUT_FINDINGS, Alarm, Subject
from pvsentry.model.errors import InputError
from pvsentry.model.plant import Tariff
from pvsentry.model.results.account import Account
from pvsentry.model.results.findings import DayReport, Finding, NoticeKind, Severity
from pvsentry.model.work import Repair, RepairState, sum_of_known
from pvsentry.reports import wording, work
from pvsentry.reports.account.period import Period
from pvsentry.reports.account.view import AccountView
from pvsentry.reports.findings.cases import Case, Loss, follow

MOST_FAULTS = 10
# A sensor is named if it was doubted on this many days, or on the last.
DOUBTED_DAYS = 3


def parse_month(text: str) -> date:
    """Its first day."""
    if (written := re.fullmatch(r"((?:19|2[0-9])[0-9]{2})-(0?[1-9]|1[0-2])", text.strip())) is None:
        raise InputError(f"{text[:40]!r} is no month; write it as 2025-04")
    return date(int(written[1]), int(written[2]), 1)


def last_day_of(month: date) -> date:
    return month.replace(day=calendar.monthrange(month.year, month.month)[1])


@dataclass(frozen=True)
class MonthsFault:
    """A fault, or those that one repair would end, with its days and losses in the month."""

    subjects: tuple[Subject, ...]
    kind: str
    first_day: date
    last_day: date
    days: int
    loss_kwh: float | None
    loss_ah: float | None
    loss_fraction: float
    """Of its own output on those days."""
    state: str
    """At the month's end: `open`, `repaired` or `ended`."""


@dataclass(frozen=True, kw_only=True)
class MonthSummary:
    name: str
    tariff: Tariff | None
    month: date
    """Its first day."""
    reports: Sequence[DayReport]
    """In order, and at least one."""
    devices: int
    earlier: Mapping[date, Account]
    """Of the eleven months before."""
    alarms: Sequence[Alarm]
    """Those that had not cleared before the month."""
    all_repairs: Sequence[Repair]
    """Each with what it won back in this month."""
    link: str = ""

    @property
    def title(self) -> str:
        return f"{self.month:%B %Y}"

    @cached_property
    def account(self) -> AccountView:
        return AccountView(Period.of({report.date: report.account for report in self.reports}), self.tariff)

    @cached_property
    def months(self) -> dict[date, Period]:
        """This one and those before it that have an account, oldest first."""
        by_month: dict[date, dict[date, Account]] = defaultdict(dict)
        for day, account in self.earlier.items():
            by_month[day.replace(day=1)][day] = account
        periods = {month: Period.of(days) for month, days in by_month.items()} | {self.month: self.account.period}
        return {month: period for month, period in periods.items() if period.accounts}

    @cached_property
    def faults(self) -> list[MonthsFault]:
        """The costliest first. Without a unit, a share is weighed by the part of the plant that it is a share of."""
        jobs: dict[object, list[Case]] = defaultdict(list)
        for number, case in enumerate(follow([*map(_after_limits, self.reports)])):
            jobs[case.latest.group or number].append(case)
        inputs = max(report.inputs_analyzed for report in self.reports)

        def cost(cases: list[Case]) -> tuple[float, float, float]:
            findings = _findings(cases)
            parts = (1 if f.device is None else max(self.devices if f.input is None else inputs, 1) for f in findings)
            loss = Loss.of(findings)
            return loss.kwh or 0, loss.ah, sum(f.loss_fraction / part for f, part in zip(findings, parts, strict=True))

        return [self._fault(cases) for cases in sorted(jobs.values(), key=cost, reverse=True) if any(cost(cases))]

    @cached_property
    def repairs(self) -> list[Repair]:
        """Those that were done in the month."""
        return [repair for repair in self.all_repairs if repair.day.replace(day=1) == self.month]

    @property
    def won_back_kwh(self) -> float | None:
        """In this month, by the repairs of any month."""
        return sum_of_known(repair.won_back_kwh for repair in self.all_repairs)

    @property
    def time_to_repair(self) -> timedelta | None:
        """The median, from a fault's onset to the repair that held."""
        held = [work.time_to_repair(repair) for repair in self.repairs if repair.state is RepairState.CONFIRMED]
        return _median([span for span in held if span is not None])

    @cached_property
    def unmarked(self) -> list[timedelta]:
        """How long each serious fault lasted that ended in the month with no repair noted."""
        ended = (
            alarm.fault
            for alarm in self.alarms
            if (alarm.fault.cleared_on or date.max) <= last_day_of(self.month)
            and not self._repaired(alarm.subject, alarm.fault.first_day)
        )
        serious = [f for f in ended if f.peak_severity is not Severity.MINOR and f.kind not in WITHOUT_FINDINGS]
        # Of a fault that came and went, the time from its first sign to its last says nothing.
        return list(
            {f.group or n: f.seen_at - f.started_at for n, f in enumerate(serious) if not f.reopenings}.values()
        )

    @property
    def repair_sentences(self) -> list[str]:
        held = sum(repair.state is RepairState.CONFIRMED for repair in self.repairs)
        text = [
            f"{wording.count(len(self.repairs), 'job was', 'jobs were')} marked done, and the readings confirm {held}."
        ]
        text = text if self.repairs else ["No job was marked done."]
        if self.time_to_repair is not None:
            text.append(f"The median time from fault to repair was {work.duration(self.time_to_repair)}.")
        if won := self.won_back_kwh:
            worth = f" ({wording.money(won, self.tariff)})" if self.tariff else ""
            text.append(f"Repairs of this and earlier months won back {wording.energy(won)}{worth} in this month.")
        if self.unmarked:
            number, lasted = wording.count(len(self.unmarked), "serious fault"), work.duration(_median(self.unmarked))
            text.append(
                f"{number} ended with no repair noted, after {'a median of ' * (len(self.unmarked) > 1)}{lasted}."
            )
        return text

    @property
    def coverage(self) -> str:
        days, period = last_day_of(self.month).day, self.account.period
        counted = [report for report in self.reports if report.date in period.accounts]
        if not counted:
            return f"{wording.count(len(self.reports), 'day was', 'days were')} analysed, and none has an account."
        measured = wording.percent(sum(report.coverage for report in counted) / len(counted))
        span = f"all {days} days" if len(counted) == days else f"{len(counted)} of {days} days"
        return (
            f"The account covers {span}, with {measured} of their daylight measured. Hours without data are left out."
        )

    @property
    def sensor_notes(self) -> list[str]:
        """The latest word on each doubted sensor."""
        said: dict[str, dict[date, str]] = defaultdict(dict)
        for report in self.reports:
            for message in (notice.message for notice in report.notices if notice.kind == NoticeKind.SENSOR):
                said["".join(message.split('"')[1:2])][report.date] = message
        return [
            f"{days[max(days)]} It was doubted on {wording.count(len(days), 'day')}."
            for days in said.values()
            if len(days) >= DOUBTED_DAYS or self.reports[-1].date in days
        ]

    def _fault(self, cases: list[Case]) -> MonthsFault:
        findings, days = _findings(cases), {day for case in cases for day in case.findings}
        subjects, loss = tuple(Subject(*case.place) for case in cases), Loss.of(findings)
        kinds = [finding.kind for finding in findings]
        kind = max(reversed(kinds), key=kinds.count)
        alarms = [
            fault
            for fault in (alarm.fault for alarm in self.alarms if alarm.subject in subjects)
            if fault.first_day <= max(days) <= fault.last_day
            and (fault.kind == kind or not {fault.kind, kind} & ABRUPT)
        ]
        if any((fault.cleared_on or fault.well_since or date.max) > last_day_of(self.month) for fault in alarms):
            state = "open"
        else:
            state = "repaired" if any(self._repaired(subject, min(days)) for subject in subjects) else "ended"
        share = sum(finding.loss_fraction for finding in findings) / len(findings)
        return MonthsFault(subjects, kind, min(days), max(days), len(days), loss.kwh, loss.ah or None, share, state)

    def _repaired(self, subject: Subject, since: date) -> bool:
        return any(
            subject in it.subjects and it.day >= since and it.state is RepairState.CONFIRMED for it in self.all_repairs
        )


def _after_limits(report: DayReport) -> DayReport:
    """So that the faults add up to what the account books."""

    def cut(finding: Finding) -> Finding:
        share = report.account.after_limits((finding.device, finding.input), finding.kind, 1.0) or 0.0
        kwh, ah = (loss and loss * share for loss in (finding.loss_kwh, finding.loss_ah))
        return replace(finding, loss_kwh=kwh, loss_ah=ah)

    return replace(report, findings=tuple(map(cut, report.findings)))


def _findings(cases: list[Case]) -> list[Finding]:
    return [finding for case in cases for finding in case.findings.values()]


def _median(spans: list[timedelta]) -> timedelta | None:
    return timedelta(seconds=median(span.total_seconds() for span in spans)) if spans else None
