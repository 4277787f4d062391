"""The dust of earlier days, in the light of later ones.

New dust takes a week to stand out of the noise, and dust that was there on the first day shows only when a rain takes
it off. What is stored of a day, and what alarms and jobs rest on, is what was known on that day. Whoever shows
accounts passes them through here.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from pvsentry.model.results.account import Account, DustFigure
from pvsentry.model.results.findings import DayReport
from pvsentry.pipeline.account.dust.bank import DustFilter

# A calendar month is revised by its own days, and by those this far before and after it.
LEAD_IN, LOOK_AHEAD = timedelta(days=21), timedelta(days=21)


def days_that_bear_on(first: date, last: date) -> tuple[date, date]:
    """The first and the last of the days whose accounts `in_hindsight` needs for those from `first` to `last`."""
    return first.replace(day=1) - LEAD_IN, _next_month(last) + LOOK_AHEAD


def days_revised_by(first: date, last: date) -> tuple[date, date]:
    """The first and the last of the days on which those from `first` to `last` bear."""
    return (first - LOOK_AHEAD - timedelta(1)).replace(day=1), _next_month(last + LEAD_IN) - timedelta(1)


def _next_month(day: date) -> date:
    return (day.replace(day=1) + timedelta(31)).replace(day=1)


def reports_in_hindsight(reports: Sequence[DayReport]) -> list[DayReport]:
    accounts = in_hindsight({report.date: report.account for report in reports})
    return [it if it.account is accounts[it.date] else replace(it, account=accounts[it.date]) for it in reports]


def in_hindsight(
    accounts: Mapping[date, Account], first: date = date.min, last: date = date.max
) -> dict[date, Account]:
    """The accounts from `first` to `last`, in order, with their dust revised. The newest day's never changes."""
    wanted = {day: accounts[day] for day in sorted(accounts) if first <= day <= last}
    figures = {day: figure for day in sorted(accounts) if (figure := accounts[day].dust_figure)}
    for month in {day.replace(day=1) for day in wanted.keys() & figures.keys()}:
        since, until = days_that_bear_on(month, month)
        around = {day: figure for day, figure in figures.items() if since <= day <= until}
        # Where no day has seen dust, none shows any on the days before it.
        if any(figure.dust for figure in around.values()):
            changes = _changes(around, month).items()
            wanted |= {day: _with_more_dust(wanted[day], change) for day, change in changes if day in wanted}
    return wanted


def _changes(figures: Mapping[date, DustFigure], month: date) -> dict[date, float]:
    """By how much the later figures raise the dust of each day of the month, as a logarithm."""
    on_the_day: dict[date, float] = {}
    bank, before = None, date.min
    for day, figure in figures.items():
        if bank is not None:
            bank = bank.next_day(day.toordinal(), (day - before).days, figure.cleaning_chance)
        if figure.level is not None:
            if bank is None or figure.is_first:
                if on_the_day:
                    break
                bank = DustFilter.starting_at(figure.level, figure.dust)
            bank = bank.observing(figure.level, figure.error, figure.conditions)
        if bank is not None:
            bank, before = bank.pruned(), day
            if day.replace(day=1) == month:
                bank = bank.remembering()
                on_the_day[day] = bank.remembered()[-1]
    if bank is None:
        return {}
    return dict(zip(on_the_day, (bank.remembered() - list(on_the_day.values())).tolist(), strict=True))


def _with_more_dust(account: Account, change: float) -> Account:
    """The clean plant would have given that much more: as soiling under the inverters' limits, and clipping above."""
    figure, possible, shares = account.dust_figure, account.possible_output, account.lost_fraction
    if not (figure and possible and account.soiling_ratio) or shares.unexplained is None:
        return account
    change = max(change, np.log(account.soiling_ratio))
    if abs(change) < 1e-5:
        return account
    gain = float(np.expm1(change))
    lost = {term: share for term, share in vars(shares).items() if share is not None}
    for term, part in figure.gains.items():
        if term in lost:
            lost[term] = max(lost[term] + gain * part, 0)
    grown = 1 if figure.expected_is_rated else 1 + gain
    lost["unexplained"] += grown - 1 - (sum(lost.values()) - shares.total)
    terms, rated = replace(shares, **lost), 1 if account.rating_stated else 1 + gain
    ratio = min(account.soiling_ratio / (1 + gain), 1.0)
    return replace(
        account,
        expected_kwh=account.expected_kwh and account.expected_kwh * grown,
        performance_ratio=account.performance_ratio and account.performance_ratio / rated,
        soiling_ratio=ratio,
        soiling=account.soiling and replace(account.soiling, ratio=ratio),
        device_soiling=tuple(replace(it, ratio=min(it.ratio / (1 + gain), 1.0)) for it in account.device_soiling),
        lost_kwh=terms.times(possible) if account.in_kwh else account.lost_kwh,
        lost_fraction=terms.times(1 / grown),
        possible_output=possible * grown,
        rating_kw=account.rating_kw and account.rating_kw * rated,
    )
