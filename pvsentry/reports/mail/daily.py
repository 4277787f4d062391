"""The daily report as an email."""

from collections import Counter
from datetime import date
from typing import NamedTuple

import numpy as np

from pvsentry.model.results.findings import NoticeKind, Severity
from pvsentry.model.work import JobState, Repair
from pvsentry.reports import wording, work
from pvsentry.reports.account.period import Period
from pvsentry.reports.account.sentences import balance, dust
from pvsentry.reports.findings.notices import group_notices, suspensions
from pvsentry.reports.mail.day_summary import DaySummary, ListedAlarm
from pvsentry.reports.mail.jobs import Section, clipped
from pvsentry.reports.mail.message import Email, fill
from pvsentry.reports.mail.work_list import work_list

MOST_TRACES, FEWEST_DAYS_TO_CHART, MOST_REPAIRS, MOST_SENSORS = 3, 3, 10, 3
# The other notices are about how the plant is built, and would be the same every day.
_OF_THE_DAY = (
    NoticeKind.SNOW,
    NoticeKind.LOW_LIGHT,
    NoticeKind.NOT_JUDGED,
    NoticeKind.STOW,
    NoticeKind.DEVICE_SILENT,
    NoticeKind.WRONG_CLOCK,
    NoticeKind.DATA_GAP,
    NoticeKind.INVALID_VALUES,
    NoticeKind.CURTAILMENT,
    NoticeKind.REWIRED,
    NoticeKind.SENSOR,
)


class Tile(NamedTuple):
    label: str
    value: str
    note: str


def daily_email(summary: DaySummary) -> Email:
    site, items = summary.site, summary.items
    new, ongoing = Section.of(summary.new), Section.of(summary.ongoing)
    images = _trace_images(summary, new) | _loss_image(summary)
    subject = f"{clipped(site.name)}, {wording.short_day(summary.day)}: {_subject_line(summary)}"
    context = {
        "summary": summary,
        "site": site,
        "day": summary.day,
        "subject": subject,
        "headline": _headline(summary),
        "warnings": _warnings(summary),
        "tiles": _tiles(summary),
        "new": new,
        "ongoing": ongoing,
        "cleared": Section.of(summary.cleared),
        "loss": _loss(summary),
        "repairs": [_repair(summary, repair) for repair in summary.repairs[:MOST_REPAIRS]],
        "cleaning": _cleaning(summary),
        "data": _data(summary),
        "images": images,
    }
    return Email(
        subject=subject,
        text=fill("daily.txt", **context),
        html=fill("daily.html", **context),
        images=images,
        tables={f"work-list-{summary.day}.csv": work_list(site, items, summary.cleaning)},
    )


def _to_visit(summary: DaySummary) -> Counter[Severity]:
    """The alarms of one group count as one, by the most severe."""
    needy = [item.alarm for item in reversed(summary.open) if not item.in_hand]
    return Counter({alarm.fault.group or id(alarm): alarm.fault.severity for alarm in needy}.values())


def _why_not_judged(summary: DaySummary) -> str:
    """Why the day says nothing of the strings; empty where it does."""
    if summary.report is None:
        return "not analysed yet" if summary.coverage.waiting else "no data"
    return "nothing could be judged" if summary.loss is None else ""


def _subject_line(summary: DaySummary) -> str:
    critical, loss = _to_visit(summary)[Severity.CRITICAL], summary.loss
    if summary.new:
        state = wording.count(len(summary.new), "new fault")
    else:
        state = f"nothing new, {len(summary.open):,} ongoing" if summary.open else "no open faults"
    parts = [
        _why_not_judged(summary),
        state if loss or summary.new else "",
        f"{critical:,} critical" if critical else "",
        f"{loss} lost" if loss and (loss.kwh or loss.ah) else "",
        "not all judged" if loss and summary.report and suspensions(summary.report) else "",
        "data incomplete" if loss and summary.coverage.last_reading else "",
    ]
    return ", ".join(filter(None, parts))


def _headline(summary: DaySummary) -> tuple[str, str]:
    """The verdict, and the sentence under it."""
    critical, major, minor = (_to_visit(summary)[severity] for severity in Severity)
    if critical:
        verdict = f"{wording.count(critical, 'fault needs', 'faults need')} a visit today"
        more = f"Plan a visit for {major:,} more." if major else ""
    elif major:
        verdict, more = f"Plan a visit for {wording.count(major, 'fault')}", "Nothing is urgent."
    elif summary.wash and summary.wash.to_do and summary.wash.severity is not Severity.MINOR:
        verdict, more = "Plan a wash", "It pays from now on, and no fault needs a visit."
    elif minor:
        verdict, more = "Nothing needs a visit", f"Keep an eye on {wording.count(minor, 'minor fault')}."
    elif summary.open:
        verdict, more = "Nothing new", f"{wording.count(len(summary.open), 'fault is', 'faults are')} in hand."
    else:
        verdict, more = "No open faults", f"{wording.count(summary.coverage.inputs_judged, 'input')} judged."
    if not_judged := _why_not_judged(summary):
        last_seen = f" As last seen: {wording.mid_sentence(verdict)}." if critical or major else ""
        return not_judged.capitalize(), f"This day says nothing about the strings.{last_seen}"
    first = next((item for item in summary.open if not item.in_hand), None)
    if first is None or not (critical or major):
        return verdict, more
    lead, cause = "Start at" if (critical or major) > 1 else "Go to", wording.title(first.alarm.fault.kind).lower()
    where = (
        "It concerns the whole plant"
        if first.alarm.subject.device is None
        else f"{lead} {clipped(wording.place(*first.alarm.subject))}"
    )
    return verdict, f"{where}: {cause}. {more}".strip()


def _warnings(summary: DaySummary) -> list[str]:
    """What has to be read together with the verdict."""
    coverage, warnings = summary.coverage, []
    if coverage.last_reading is not None:
        last = summary.site.clock(coverage.last_reading)
        if last.date() == summary.day:
            warnings.append(f"The readings end at {last:%H:%M}, so this is not the whole day.")
        else:
            when = f"{wording.short_day(last.date(), summary.day)}, {last:%H:%M}"
            warnings.append(f"The last reading is from {when}. Check the gateway and its link, or the export.")
    elif summary.report is None and not coverage.waiting:
        warnings.append("No readings arrived for this day. Check the gateway and its link, or the export.")
    if coverage.waiting:
        warnings.append("Some of the day's readings are stored but not analysed yet.")
    suspended = suspensions(summary.report) if summary.report else []
    return warnings + [clipped(notice.message, 300) for notice in suspended]


def _tiles(summary: DaySummary) -> list[Tile]:
    report, loss, coverage = summary.report, summary.loss, summary.coverage
    if report is None:
        return []
    worth = wording.money(loss.kwh, summary.site.tariff) or _share(summary) if loss and loss.known else "Not known"
    return [
        Tile("New", f"{len(summary.new):,}", f"{len(summary.ongoing):,} ongoing"),
        Tile(
            "Lost", wording.energy(loss.kwh, loss.ah) if loss and loss.known else wording.UNKNOWN, worth or "To faults"
        ),
        Tile(
            "Data",
            wording.percent(report.coverage if report.inputs_analyzed else None),
            f"{coverage.devices_heard:,} of {wording.count(coverage.devices, 'device')}",
        ),
    ]


def _share(summary: DaySummary) -> str:
    lost, made = summary.loss and summary.loss.kwh, summary.report and summary.report.energy_kwh
    return f"{wording.percent(lost / (lost + made))} of output" if lost and made else ""


def _loss(summary: DaySummary) -> list[str]:
    known = [loss for loss in summary.losses.values() if loss]
    tariff, loss, sentences = summary.site.tariff, summary.loss, []
    if loss and (loss.kwh or loss.ah):
        worth = f" ({money})" if (money := wording.money(loss.kwh, tariff)) else ""
        share = f", or {_share(summary)}" if _share(summary) else ""
        sentences.append(f"Faults cost {loss}{worth} on this day{share}.")
    elif loss and loss.known:
        sentences.append("Faults cost nothing on this day.")
    if loss and loss.shares_only:
        faults = wording.count(loss.shares_only, "fault")
        sentences.append(f"The loss of {faults} is known only as a share, since the readings state no unit.")
    total = sum(loss.kwh or 0 for loss in known)
    if len(known) > 1 and total:
        worth = f" ({wording.money(total, tariff)})" if tariff else ""
        sentences.append(f"The last {len(summary.losses)} days cost {wording.energy(total)}{worth}.")
    if summary.report and summary.report.account.expected_kwh:
        account = balance(Period.of({summary.day: summary.report.account}))
        sentences.append(f"On this day {wording.mid_sentence(account)}")
        if loss and loss.kwh and summary.report.account.lost_fraction.clipping:
            sentences.append("These shares count a loss only where the inverters would not have clipped it anyway.")
    if total and tariff is None:
        sentences.append("State a [tariff] in plant.toml to see this in money.")
    return sentences


def _repair(summary: DaySummary, repair: Repair) -> str:
    job, won = (
        f"{wording.title(repair.kind)}, {clipped(work.where(repair.subjects))}",
        work.won_back(repair, summary.site.tariff),
    )
    marked = f"marked done on {wording.short_day(repair.day, summary.day)} by {clipped(repair.done_by)}"
    return f"{job}: {marked}. {work.verdict(repair, summary.day)}." + (f" It has won back {won} so far." if won else "")


def _cleaning(summary: DaySummary) -> list[tuple[str, str]]:
    """A verdict and its reason for the whole plant, and for the strings that are dirtier than the rest."""
    soiling, strings, wash = summary.report and summary.report.account.soiling, summary.cleaning, summary.wash
    lines = []
    if wash and wash.state is JobState.DONE:
        lines.append(("", "A wash is marked as done, and the next sunny days will show what it won."))
    elif soiling:
        pays = wash is not None and wash.severity is not Severity.MINOR
        whole = dust(soiling, summary.day, summary.site.tariff)
        if wash and pays and wash.subjects[0].device:
            lines += [("Yes, on some devices:", f"{clipped(work.where(wash.subjects))}."), ("", whole)]
        else:
            lines.append(("Yes." if pays else "", whole))
    if strings:
        lines.append((strings.verdict, strings.reason))
    elif summary.loss:
        lines.append(("", "No string stands out as soiled."))
    if lines and not soiling:
        lines.append(("", "Dirt that lies evenly on the whole plant shows only against an irradiance sensor."))
    return lines


def _data(summary: DaySummary) -> list[str]:
    report, coverage = summary.report, summary.coverage
    if report is None:
        return []
    made = f" They made {wording.energy(report.energy_kwh)}." if report.energy_kwh else ""
    lines = [
        f"{coverage.devices_heard:,} of {wording.count(coverage.devices, 'device')} sent readings."
        + (
            f" {wording.percent(report.coverage)} of their daylight was measured,"
            f" and {coverage.inputs_judged:,} of {wording.count(report.inputs_analyzed, 'input')} could be judged."
            if report.inputs_analyzed
            else ""
        )
        + made
    ]
    for group in group_notices([report]):
        first = group.merged[0]
        if group.kind not in _OF_THE_DAY or clipped(first.message, 300) in _warnings(summary):
            continue
        places = wording.some([clipped(place) for place in group.places], 4, "; ")
        if group.kind is NoticeKind.SENSOR:
            lines += [clipped(notice.message, 300) for notice in report.notices if notice.kind is group.kind][
                :MOST_SENSORS
            ]
        elif len(group.merged) > 1:
            lines.append(f"{wording.title(group.kind)}: {places}.")
        else:
            lines.append(f"{places + ': ' if first.device else ''}{clipped(first.message, 300)}")
    return lines


def _trace_images(summary: DaySummary, new: Section) -> dict[str, bytes]:
    """The worst alarm of each of the first new jobs. A minor one is drawn only where there is no other."""
    # Imported late: matplotlib takes a second to load, and a service should not start slower for it.
    from pvsentry.reports.mail import charts

    def is_drawable(item: ListedAlarm) -> bool:
        trace = summary.traces.get(item.alarm.subject)
        return item.finding is not None and trace is not None and np.isfinite(trace.expected).sum() > 1

    drawable = [job.items[0].alarm for job in new.jobs if is_drawable(job.items[0])]
    shown = [alarm for alarm in drawable if alarm.fault.severity is not Severity.MINOR][:MOST_TRACES] or drawable[:1]
    return {f"alarm-{a.id}": charts.trace_png(summary.traces[a.subject], summary.site.zone) for a in shown}


def _loss_image(summary: DaySummary) -> dict[str, bytes]:
    from pvsentry.reports.mail import charts

    known = [loss for loss in summary.losses.values() if loss]
    if len(summary.losses) < FEWEST_DAYS_TO_CHART or not any(loss.kwh or loss.ah for loss in known):
        return {}
    in_kwh = any(loss.kwh for loss in known)
    values: dict[date, float | None] = {
        day: None if loss is None else loss.kwh if in_kwh else loss.ah for day, loss in summary.losses.items()
    }
    return {"losses": charts.losses_png(values, "kWh" if in_kwh else "Ah")}
