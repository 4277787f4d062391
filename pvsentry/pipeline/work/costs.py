"""What a fault costs on a usual day, as it is now, and what leaving it for a month would cost."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from pvsentry.model.alarms import COMES_AND_GOES, WITHOUT_FINDINGS, Fault, Observation, Subject, SubjectHistory
from pvsentry.model.results.findings import Kind
from pvsentry.model.work import MONTH_DAYS
from pvsentry.pipeline.work.signs import PlantDays, sightings_of

# A usual day is the mean of this many.
WEATHER_DAYS = 14
# The days that show a fault as it is now: few for one that is always there, and more for one that needs the sun.
STEADY_DAYS, CHANGEABLE_DAYS = 3, 7
# These grow until someone sees to them. Their growth is taken from the last days, if there are enough.
GROWS, GROWTH_DAYS, FEWEST_FOR_GROWTH = (Kind.SOILING, Kind.VEGETATION), 10, 4


@dataclass(frozen=True)
class Cost:
    """None where the readings do not tell."""

    kwh_per_output: float | None = None
    """For each unit of the plant's `possible_output`."""
    ah_per_output: float | None = None
    daily_kwh: float | None = None
    daily_ah: float | None = None
    monthly_kwh: float | None = None


def cost_of(subject: Subject, fault: Fault, history: SubjectHistory, days: PlantDays) -> Cost:
    """Losses are taken as a share of what the plant could give, so a dull day does not make a fault look cheap.

    The day on which a steady fault began counts as if it had been there from dawn. What clipping would have taken
    anyway is left out, and no day after the fault's last is used.
    """
    seen = {
        day: it for day, it in sightings_of(fault.kind, history).items() if fault.first_day <= day <= fault.last_day
    }
    if fault.kind in WITHOUT_FINDINGS or not seen:
        return Cost()
    if fault.kind in COMES_AND_GOES:
        # Its days without a finding count too: shade costs nothing under cloud.
        span = [day for day in _last(CHANGEABLE_DAYS, fault.last_day) if day > fault.first_day or day == fault.last_day]
        span = [day for day in span if day in seen or days.output(day)]
        span = _over(span, history) if seen.keys() & _over(span, history) else span
        whole = dict.fromkeys(seen, 1.0)
    else:
        span = list(seen)[-STEADY_DAYS:]
        whole = {day: 1.0 if day - timedelta(1) in seen else _to_whole_day(subject, seen[day], days) for day in span}
    outputs = [days.output(day) or 0 for day in span]
    recent = [day for day in _last(WEATHER_DAYS, fault.last_day) if days.output(day)]
    usual = np.mean([days.output(day) or 0 for day in _over(recent, history)]) if all(outputs) else None

    def share_and_daily(losses: dict[date, float | None]) -> tuple[float | None, float | None]:
        known = [
            whole[day] * (days.account(day).after_limits(subject, fault.kind, loss) or 0)
            for day, loss in losses.items()
            if loss is not None
        ]
        if not known:
            return None, None
        share = sum(known) / sum(outputs) if usual else None
        return share, float(share * usual if share is not None and usual else sum(known) / len(span))

    kwh_share, kwh = share_and_daily({day: seen[day].loss_kwh for day in span if day in seen})
    ah_share, ah = share_and_daily({day: seen[day].loss_ah for day in span if day in seen})
    return Cost(kwh_share, ah_share, kwh, ah, kwh and kwh * _days_worth(fault.kind, seen))


def _last(number: int, until: date) -> list[date]:
    return [until - timedelta(back) for back in reversed(range(number))]


def _over(span: list[date], history: SubjectHistory) -> list[date]:
    """Those that are over, if any is."""
    return [day for day in span if day not in history.unfinished] or span


def _to_whole_day(subject: Subject, seen: Observation, days: PlantDays) -> float:
    depth = days.depth(subject, seen.day, seen.started_at, seen.seen_at)
    return depth / seen.loss_fraction if seen.loss_fraction and depth > seen.loss_fraction else 1.0


def _days_worth(kind: str, seen: dict[date, Observation]) -> float:
    """How many of today's daily costs the next month would take."""
    recent = [(day.toordinal(), it.loss_fraction) for day, it in seen.items() if it.loss_fraction][-GROWTH_DAYS:]
    if kind not in GROWS or len(recent) < FEWEST_FOR_GROWTH:
        return MONTH_DAYS
    when, shares = np.array(recent).T
    growth, now = max(float(np.median(np.diff(shares) / np.diff(when))), 0), shares[-STEADY_DAYS:].mean()
    return float(np.minimum(now + growth * np.arange(1, MONTH_DAYS + 1), 1).sum() / now)
