"""The account against the simulator's truth: python -m benchmarks.account [soiling] [terms] [sensors] [drift]."""

import argparse
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from importlib.util import find_spec

import numpy as np

from benchmarks.account import plants
from benchmarks.account.plants import FIRST_SEED, FIRST_SEED_OF_TERMS, SENSOR_FAILS_ON, Month, run_month
from benchmarks.account.rdtools_soiling import soiling_by_rdtools
from pvsentry.model.arrays import Floats
from pvsentry.model.results.account import BOOKING_ORDER
from pvsentry.model.results.findings import DayReport, NoticeKind
from pvsentry.reports.wording import count as count_of
from pvsentry.simulation.plants.spec import PyranometerFault

FIRST_WEEK, DRIFT_DAYS = 7, 60
RATIO_WITHIN, KWH_WITHIN, CLEAN_UNDER = 0.015, 0.25, 0.003
TERM_FROM, TERM_WITHIN = 0.01, 0.2


def soiling(months: int) -> None:
    methods: dict[str, Callable[[Month], tuple[Floats, float]]] = {
        "pvsentry": lambda month: _ours(month.reports),
        "pvsentry, on the day": lambda month: _ours(month.on_the_day),
    }
    if find_spec("rdtools"):
        methods["RdTools"] = lambda month: soiling_by_rdtools(month.readings)
    else:
        print("RdTools is not installed, so its figures are left out: see docs/validation.md.\n")
    rows = []
    for day_error in (0.0, 0.01):
        dusty = [run_month(plants.dusty_plant(seed, day_error)) for seed in _seeds(months)]
        clean = [run_month(plants.clean_plant(seed, day_error)) for seed in _seeds(months // 2)]
        for name, method in methods.items():
            errors, kwh = [], []
            for month in dusty:
                ratios, lost = method(month)
                errors.append(
                    np.abs(ratios[: len(month.truth)] - [it.soiling_ratio for it in month.truth])[FIRST_WEEK:]
                )
                kwh.append(lost / sum(day.lost_kwh["soiling"] for day in month.truth) - 1)
            shown = np.array([1 - method(month)[0].mean() for month in clean])
            rows.append(
                [
                    *(f"{day_error:.0%}", name, f"{100 * np.mean(errors):.2f}"),
                    f"{np.mean(np.array(errors) <= RATIO_WITHIN):.1%}",
                    _count(np.max(errors, axis=1) <= RATIO_WITHIN),
                    *(_count(np.abs(kwh) <= KWH_WITHIN), f"{np.median(kwh):+.0%}"),
                    f"{_count(shown < CLEAN_UNDER)}, worst {shown.max():.2%}",
                ]
            )
    headers = ["Error a day", "Method", "Mean error, points", "Days within 1.5", "Months within 1.5 on every day"]
    _print([*headers, "Months with kWh within 25 %", "Median kWh error", "Clean months under 0.3 %"], rows)


def terms(months: int) -> None:
    rows = []
    for name, make in (("Plain", plants.plain_plant), ("Busy", plants.busy_plant)):
        errors: dict[str, list[float]] = defaultdict(list)
        left_over, doubted = 0.0, 0
        for month in (run_month(make(seed)) for seed in _seeds(months // 2, FIRST_SEED_OF_TERMS)):
            expected = sum(day.expected_kwh for day in month.truth)
            errors["expected"].append(sum(day.account.possible_output or 0 for day in month.reports) / expected - 1)
            for term in BOOKING_ORDER[:-1]:
                if (true := sum(day.lost_kwh[term] for day in month.truth)) >= TERM_FROM * expected:
                    errors[term].append(_booked(month.reports, term) / true - 1)
            left_over = max(left_over, *map(_left_over, month.reports))
            doubted += sum(bool(_doubts(day)) for day in month.reports)
        for term, found in errors.items():
            within = _count(np.abs(found) <= TERM_WITHIN)
            rows.append([name, term, within, f"{np.median(found):+.1%}", f"{max(found, key=abs):+.1%}"])
        print(f"{name}: a day's terms add up to within {left_over:.3f} kWh. The sensor was doubted on {doubted} days.")
    _print(["Plants", "Term", "Months within a fifth", "Median error", "Worst"], rows)


def sensors(months: int) -> None:
    rows = []
    for fault in PyranometerFault:
        cells = []
        for count in (1, 2, 3):
            delays, wrong = [], 0
            for seed in _seeds(max(months // 6, 1)):
                said = [_doubts(day) for day in run_month(plants.plant_with_bad_sensor(seed, fault, count)).reports]
                right = [
                    n
                    for n, day in enumerate(said)
                    if n >= SENSOR_FAILS_ON and any(count == 1 or "POA 1" in it for it in day)
                ]
                delays.append(right[0] - SENSOR_FAILS_ON if right else np.nan)
                wrong += any(said[:SENSOR_FAILS_ON]) or any(
                    "POA 2" in it or "POA 3" in it for day in said for it in day
                )
            found = np.isfinite(delays)
            after = f", after {count_of(round(np.nanmedian(delays)), 'day')}" if found.any() else ""
            cells.append(f"{_count(found)}{after}" + (f"; {wrong} wrongly" if wrong else ""))
        rows.append([fault.value.replace("_", " "), *cells])
    _print(["Fault", "Noticed alone", "One of two", "One of three"], rows)


def drift(months: int) -> None:
    """A lone sensor's drift looks like dust until cleanings tell them apart, so it is given longer."""
    delays = []
    for seed in _seeds(max(months // 3, 1)):
        spec = plants.plant_with_bad_sensor(seed, PyranometerFault.DRIFTING, 1)
        reports = run_month(replace(spec, days=SENSOR_FAILS_ON + DRIFT_DAYS)).reports[SENSOR_FAILS_ON:]
        delays.append(next((n for n, day in enumerate(reports) if _doubts(day)), None))
    found = sorted(delay for delay in delays if delay is not None)
    print(f"A lone drifting sensor was noticed in {len(found)} of {len(delays)} runs, after {found} days.")


def _ours(reports: Sequence[DayReport]) -> tuple[Floats, float]:
    """A day without a ratio counts as clean."""
    return np.array([day.account.soiling_ratio or 1 for day in reports]), _booked(reports, "soiling")


def _booked(reports: Sequence[DayReport], term: str) -> float:
    return sum(getattr(day.account.lost_kwh, term) or 0 for day in reports)


def _left_over(day: DayReport) -> float:
    account = day.account
    return abs(account.expected_kwh - account.lost_kwh.total - (day.energy_kwh or 0)) if account.expected_kwh else 0


def _doubts(day: DayReport) -> list[str]:
    return [notice.message for notice in day.notices if notice.kind is NoticeKind.SENSOR]


def _seeds(number: int, first: int = FIRST_SEED) -> range:
    return range(first, first + number)


def _count(passed: Sequence[bool] | np.ndarray) -> str:
    return f"{np.sum(passed)} of {len(passed)}"


def _print(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    for row in (headers, ["---"] * len(headers), *rows):
        print(f"| {' | '.join(row)} |".replace("%", " %").replace("  %", " %"))
    print(flush=True)


def main() -> None:
    parts = {part.__name__: part for part in (soiling, terms, sensors, drift)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"Of {', '.join(parts)}; all by default.")
    parser.add_argument("--months", type=int, default=24, help="Dusty months. The other samples are shares of this.")
    chosen = parser.parse_args()
    if unknown := set(chosen.parts) - parts.keys():
        parser.error(f"there is no part {min(unknown)!r}")
    for name in chosen.parts or parts:
        parts[name](max(chosen.months, 2))


if __name__ == "__main__":
    main()
