"""Months with faults that start and get mended, scored beside the ten-line baseline and the first release.

python -m benchmarks.strings.months [--set test|development|second|real|real-causes] [--plants central trackers/south]
    [--methods pvsentry baseline release] [--cache FOLDER] [--release CHECKOUT] [--verbose]

Tune on the development set only. The rules of the score are in scoring.py.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks.strings.injection import field_folder
from benchmarks.strings.months import methods, real, second_simulator, simulated, tables
from benchmarks.strings.months.month import Month, Verdicts
from benchmarks.strings.months.scoring import Score, score
from pvsentry.model.errors import InputError

METHODS = ("pvsentry", "baseline", "release")
# A month with faults, and the same month untouched where it is real.
Case = tuple[Month, Month | None]


def simulated_cases(options: argparse.Namespace) -> Iterator[Case]:
    for name, (plant_type, spec) in simulated.specs(options.set).items():
        if _is_picked(name, options.plants):
            yield simulated.simulated_month(plant_type, name, spec, options.cache), None


def second_cases(options: argparse.Namespace) -> Iterator[Case]:
    for number, design in enumerate(options.rounds * list(second_simulator.DESIGNS)):
        if _is_picked(design, options.plants):
            yield second_simulator.second_month(design, options.seed + number), None


def real_cases(options: argparse.Namespace) -> Iterator[Case]:
    if not (folder := field_folder()):
        raise SystemExit("PVSENTRY_FIELD_DATA is not set, so there are no real months.")
    causes = options.set == "real-causes"
    for plant in real.CAUSE_PLANTS["test"] if causes else real.REAL_PLANTS:
        if options.plants and plant not in {picked.split("/")[0] for picked in options.plants}:
            continue
        try:
            months = [month for month in real.real_months(folder, plant) if _is_picked(month.name, options.plants)]
        except InputError as error:
            print(f"{plant} cannot be read, and is left out: {error}")
            continue
        for month in months:
            yield from ((real.with_faults(month, options.seed + it, causes), month) for it in range(options.rounds))


def _is_picked(name: str, picked: list[str]) -> bool:
    return not picked or any(it == name.split("/")[0] or ("/" in it and name.startswith(it)) for it in picked)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--set", choices=[*simulated.PLACES, "second", "real", "real-causes"], default="test")
    parser.add_argument("--plants", nargs="+", default=[], help="Types of plant, or the starts of months' names.")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--cache", type=Path, help="Keep simulated plants and the release's results here.")
    parser.add_argument("--release", type=Path, help="A checkout to compare with, in place of the first release.")
    parser.add_argument("--rounds", type=int, default=3, help="Months of each design, or of each real month.")
    parser.add_argument("--seed", type=int, default=0, help="Of the first round.")
    parser.add_argument("--verbose", action="store_true", help="List each miss, wrong name and false finding.")
    options = parser.parse_args()
    runs: dict[str, Callable[[Month], Verdicts]] = {
        "pvsentry": methods.ours,
        "baseline": methods.baseline,
        "release": methods.Release(options.release, options.cache),
    }
    scores: dict[str, list[Score]] = {method: [] for method in options.methods}
    known: dict[tuple[str, str], Verdicts] = {}
    started = time.process_time()
    cases = (
        simulated_cases if options.set in simulated.PLACES else second_cases if options.set == "second" else real_cases
    )
    for month, untouched in cases(options):
        for method, each in scores.items():
            if untouched and (method, untouched.name) not in known:
                known[method, untouched.name] = runs[method](untouched)
            each.append(score(month, runs[method](month), untouched and known[method, untouched.name]))
            if options.verbose:
                tables.print_errors(method, each[-1])
    if not any(scores.values()):
        raise SystemExit("No month was scored; check --plants.")
    tables.print_by_plant(scores)
    tables.print_by_fault(scores)
    print(f"\n{time.process_time() - started:.0f} s of processor time, without the release's")


if __name__ == "__main__":
    main()
