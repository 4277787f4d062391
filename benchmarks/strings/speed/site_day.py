"""The cost of a site-day, file to findings as a whole process, beside the printed method and beside just reading.

python -m benchmarks.strings.speed.site_day [--no-scaling] [--release CHECKOUT]
"""

import argparse
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.strings import baselines
from benchmarks.strings.plants import FIRST_TEST_SEED, SITE_DAY
from benchmarks.strings.speed.processes import Cost, by_turns, compile_bytecode, measure, reading_with_pandas
from pvsentry.simulation.plants.spec import PlantSpec

SAMPLED_BOX_MINUTES = 200
SPEC = replace(SITE_DAY, seed=FIRST_TEST_SEED)


def write(folder: Path, spec: PlantSpec) -> str:
    """In a process of its own: on Linux a child's peak memory starts from its parent's."""
    options = {"out": folder, "strings": spec.strings, "days": spec.days, "faults": spec.faults, "seed": spec.seed}
    options |= {"missing": spec.missing, "sky": "broken"}
    measure("-m", "pvsentry", "simulate", *(f"--{name}={value}" for name, value in options.items()))
    return str(folder / "readings.csv")


def analysis(path: str, *more: str, checkout: Path | None = None, **variables: str) -> Cost:
    return measure("-m", "pvsentry", "analyze", path, "--json", *more, checkout=checkout, **variables)


def printed_seconds(path: str) -> float:
    """Extrapolated from a sample of box-minutes, over the paper's 08:00 to 17:00 only, and without reading the file."""
    from pvsentry.model.plant import Plant
    from pvsentry.readers.exports import read_exports

    boxes = baselines.preprocessed(read_exports([Path(path)], Plant()).readings)
    rng = np.random.default_rng(0)
    sample = [rng.choice(boxes[index].current, axis=1) for index in rng.integers(len(boxes), size=SAMPLED_BOX_MINUTES)]
    baselines.printed_outside(sample[0])
    # One thread is the quickest for so few points.
    with threadpool_limits(1):
        started = time.process_time()
        for currents in sample:
            baselines.printed_outside(currents)
    return (time.process_time() - started) / len(sample) * sum(box.current.shape[1] for box in boxes)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-scaling", action="store_true", help="Leave out the runs at ten times the size.")
    parser.add_argument("--release", type=Path, metavar="CHECKOUT", help="Also time the code in this folder.")
    options = parser.parse_args()
    for checkout in {None, options.release}:
        compile_bytecode(checkout)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        path, gaps = write(folder / "day", SPEC), write(folder / "gaps", replace(SPEC, missing=0.3))
        (folder / "minutes.toml").write_text("[detection]\nstep_minutes = 1\n")
        runs = {
            "Reading the file with pandas": lambda: reading_with_pandas(path),
            "`pvsentry analyze`": lambda: analysis(path),
            "The same, clustering every minute": lambda: analysis(path, "--plant", str(folder / "minutes.toml")),
            "The same, with 30 % missing": lambda: analysis(gaps),
        }
        if options.release:
            runs["The release"] = lambda: analysis(path, checkout=options.release)
        costs = by_turns(runs, 5)
        costs["The first run, which compiles"] = analysis(path, NUMBA_CACHE_DIR=str(folder / "new"))
        if options.release:
            empty = str(folder / "old")
            costs["The release's first run"] = analysis(path, checkout=options.release, NUMBA_CACHE_DIR=empty)
        if not options.no_scaling:
            wide = replace(SPEC, strings=10 * SPEC.strings, faults=10 * SPEC.faults)
            costs["Ten times the strings"] = analysis(write(folder / "wide", wide))
            costs["Ten times the days"] = analysis(write(folder / "long", replace(SPEC, days=10)))
        printed = printed_seconds(path)
    reading, ours = list(costs.values())[:2]
    print(f"The printed method: {printed / 60:.0f} CPU minutes, {printed / ours.cpu_seconds:,.0f} times ours\n")
    print("| | Seconds | CPU seconds | MB | Times `analyze` | Times reading | By CPU |\n" + "|---" * 7 + "|")
    for name, cost in costs.items():
        ratios = f"{cost.seconds / ours.seconds:.2f} | {cost.seconds / reading.seconds:.1f}"
        ratios += f" | {cost.cpu_seconds / reading.cpu_seconds:.1f}"
        print(f"| {name} | {cost.seconds:.2f} | {cost.cpu_seconds:.2f} | {cost.megabytes:.0f} | {ratios} |")


if __name__ == "__main__":
    main()
