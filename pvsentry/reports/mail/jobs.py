"""Alarms gathered into jobs, so that eighty open strings are one entry with one instruction."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from pvsentry.model.alarms import AlarmState
from pvsentry.model.results.findings import Kind, Severity
from pvsentry.model.work import sum_of_known
from pvsentry.reports import wording
from pvsentry.reports.findings.cases import Loss
from pvsentry.reports.mail.day_summary import ListedAlarm, News, PlantHeading

# The rest is in the work list. Gmail cuts a message off at 102 kB.
MOST_JOBS, MOST_BRIEF_JOBS, MOST_VISITS = 5, 8, 4
LONGEST_SHOWN = 80


@dataclass(frozen=True)
class DeviceVisit:
    """One device on a job's round."""

    items: tuple[ListedAlarm, ...]

    @property
    def where(self) -> str:
        device, first = self.items[0].alarm.subject
        if device is None or first is None or len(self.items) == 1:
            return clipped(wording.place(device, first))
        inputs = wording.runs(item.alarm.subject.input or "" for item in self.items)
        return f"{clipped(wording.place(device))} inputs {clipped(inputs)}"

    @property
    def total(self) -> Loss | None:
        loss = Loss.of(item.alarm.fault for item in self.items)
        return loss if loss.kwh or loss.ah else None

    @property
    def share(self) -> str:
        """What an input loses, where its output has no stated unit and so there is no `total`."""
        faults = [item.alarm.fault for item in self.items]
        shares = [fault.loss_fraction for fault in faults if fault.loss_ah is None and fault.loss_fraction is not None]
        return f"{wording.percent(sum(shares) / len(shares))} a day" if shares else ""

    @property
    def evidence(self) -> str:
        item = self.items[0]
        which = f"Input {item.alarm.subject.input}: " if len(self.items) > 1 else ""
        scan = f" Its I-V scan shows {item.scan}." if item.scan else ""
        return clipped(f"{which}{item.alarm.fault.evidence}{scan}", 300)

    def outlook(self, site: PlantHeading) -> str:
        """What it costs from now on; empty where that is not known."""
        faults = [item.alarm.fault for item in self.items]
        daily, monthly = sum_of_known(it.daily_kwh for it in faults), sum_of_known(it.monthly_kwh for it in faults)
        if not daily:
            return ""
        month = wording.money(monthly, site.tariff) or wording.energy(monthly)
        return f"Costs {wording.energy(daily)} a day now, and {month} if left for a month."

    def history(self, site: PlantHeading, day: date) -> str:
        """Such as "Worse, since 3 Jun" or "Since 28 May, acknowledged by Ana"."""
        item, faults = self.items[0], [item.alarm.fault for item in self.items]
        first, last = min(fault.first_day for fault in faults), max(fault.last_day for fault in faults)
        start, end = site.clock(min(f.started_at for f in faults)), site.clock(max(f.seen_at for f in faults))
        if item.alarm.state is AlarmState.CLEARED:
            return f"From {start:%H:%M} to {end:%H:%M}" if first == day else wording.period(first, last)
        since = f"{start:%H:%M}" if start.date() == day else wording.short_day(first, day)
        lead = {News.WORSE: "Worse; first seen", News.BACK: "Back again; first seen"}
        parts = [f"{lead.get(item.news or News.NEW, 'Since')} {since}"]
        if last < day:
            parts.append(f"last seen {wording.short_day(last, day)}")
        elif first < day and (findings := [item.finding for item in self.items if item.finding]):
            lost = Loss.of(findings)
            parts += [f"{lost} on this day"] if lost.kwh or lost.ah else []
        if item.alarm.snoozed_until is not None:
            parts.append(f"snoozed until {wording.short_day(site.clock(item.alarm.snoozed_until).date(), day)}")
        elif item.alarm.acknowledged_by is not None:
            parts.append(f"acknowledged by {clipped(item.alarm.acknowledged_by)}")
        return ", ".join(parts)


@dataclass(frozen=True)
class Job:
    """Alarms of one cause, urgency and state."""

    items: tuple[ListedAlarm, ...]

    @property
    def title(self) -> str:
        return wording.title(self.items[0].alarm.fault.kind)

    @property
    def level(self) -> str:
        """A severity; or `good` for what is over and `plain` for what is in hand."""
        item = self.items[0]
        return "good" if item.has_ended else "plain" if item.in_hand else item.alarm.fault.severity

    @property
    def label(self) -> str:
        alarm = self.items[0].alarm
        if alarm.fault.well_since is not None:
            return "Ended"
        return (wording.URGENCY[alarm.fault.severity] if self.calls_out else alarm.state).capitalize()

    @property
    def calls_out(self) -> bool:
        return self.level in tuple(Severity)

    @property
    def is_brief(self) -> bool:
        """It is no news and sends no one out, so one line will do."""
        return self.level not in (Severity.CRITICAL, Severity.MAJOR) and not self.items[0].news

    @property
    def needs_evidence(self) -> bool:
        """What to do about shade depends on its hours."""
        return bool(self.items[0].news) or self.items[0].alarm.fault.kind == Kind.FIXED_SHADING

    @property
    def whole(self) -> DeviceVisit:
        return DeviceVisit(self.items)

    @property
    def action(self) -> str:
        return self.items[0].alarm.fault.action

    @property
    def extent(self) -> str:
        """Empty for a single alarm."""
        subjects = [item.alarm.subject for item in self.items]
        devices = len({subject.device for subject in subjects})
        if len(subjects) == 1:
            return ""
        if subjects[0].input is None:
            return wording.count(devices, "device")
        return wording.count(len(subjects), "input") + (f" on {devices:,} devices" if devices > 1 else "")

    @property
    def visits(self) -> list[DeviceVisit]:
        by_device = defaultdict(list)
        for item in self.items:
            by_device[item.alarm.subject.device, item.news, item.alarm.acknowledged_by].append(item)
        return [DeviceVisit(tuple(items)) for items in by_device.values()][:MOST_VISITS]

    def summary(self, site: PlantHeading, day: date) -> str:
        """Its places, and its history where they have one in common."""
        visits = self.visits
        places = "; ".join(visit.where for visit in visits) + (f" and {self.left_out:,} more" if self.left_out else "")
        histories = {visit.history(site, day) for visit in visits}
        return f"{places}. {histories.pop()}" if len(histories) == 1 else places

    @property
    def left_out(self) -> int:
        return len(self.items) - sum(len(visit.items) for visit in self.visits)


@dataclass(frozen=True)
class Section:
    jobs: list[Job]
    """Shown in full."""
    brief: list[Job]
    """A line each: those that need no more, and those for which no card is left."""
    size: int
    """In alarms, as is `left_out`."""
    left_out: int

    @classmethod
    def of(cls, items: Sequence[ListedAlarm]) -> "Section":
        """Jobs and their visits keep the order of `items`."""
        alike = defaultdict(list)
        for item in items:
            job, alarm = Job((item,)), item.alarm
            alike[job.label, alarm.fault.kind, alarm.subject.device is None, alarm.subject.input is None].append(item)
        jobs = [Job(tuple(group)) for group in alike.values()]
        full = [job for job in jobs if not job.is_brief][:MOST_JOBS]
        brief = [job for job in jobs if job not in full][:MOST_BRIEF_JOBS]
        return cls(full, brief, len(items), len(items) - sum(len(job.items) for job in full + brief))


def clipped(text: str, most: int = LONGEST_SHOWN) -> str:
    text = wording.printable(text)
    return text if len(text) <= most else f"{text[: most - 1]}…"
