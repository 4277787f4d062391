"""Jobs and repairs in words, alike in the console, the mail and the terminal."""

from collections.abc import Iterable
from datetime import date, timedelta

from pvsentry.model.alarms import Subject
from pvsentry.model.plant import Tariff
from pvsentry.model.work import Job, Repair, RepairState
from pvsentry.reports import wording

MOST_PLACES = 3


def places(subjects: Iterable[Subject]) -> list[str]:
    """One for each device, such as "INV-1 inputs 4-6"."""
    inputs: dict[str | None, list[str]] = {}
    for device, name in subjects:
        inputs.setdefault(device, []).extend([] if name is None else [name])
    return [wording.places(device, names) for device, names in inputs.items()]


def where(subjects: Iterable[Subject]) -> str:
    """Such as "INV-1 inputs 4-6; INV-2". Those after the first few are counted."""
    return wording.some(places(subjects), MOST_PLACES, "; ")


def daily_cost(job: Job) -> str:
    """Its energy, else its charge, else the share of its own output."""
    if job.daily_kwh is None and job.daily_ah is None:
        return wording.percent(job.loss_fraction)
    return wording.energy(job.daily_kwh, job.daily_ah)


def verdict(repair: Repair, today: date | None = None) -> str:
    if repair.settled_on is None:
        return "Waiting for sun"
    day = wording.short_day(repair.settled_on, today)
    if repair.state is RepairState.CONFIRMED:
        return f"Confirmed on {day}"
    return f"Reopened: {'back' if repair.counted_until else 'still there'} on {day}"


def won_back(repair: Repair, tariff: Tariff | None) -> str:
    """Empty where nothing has been, or it cannot be told."""
    if not (repair.won_back_kwh or repair.won_back_ah):
        return ""
    worth = wording.money(repair.won_back_kwh, tariff)
    return wording.energy(repair.won_back_kwh, repair.won_back_ah) + (f" ({worth})" if worth else "")


def time_to_repair(repair: Repair) -> timedelta | None:
    return None if repair.started_at is None else repair.done_at - repair.started_at


def duration(span: timedelta | None) -> str:
    if span is None:
        return wording.UNKNOWN
    hours = span.total_seconds() / 3600
    return f"{hours * 60:.0f} min" if hours < 1.5 else f"{hours:.0f} h" if hours < 48 else f"{hours / 24:.1f} days"
