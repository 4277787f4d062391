"""The cost of a year of a small plant, analysed and ingested as whole processes, beside reading it with pandas.

python -m benchmarks.strings.speed.year [--plant FOLDER] [--no-ingest]

A tenth of the year runs too, to show whether the time grows with the days, and the memory does not.
"""

import argparse
import tempfile
from datetime import date, timedelta
from pathlib import Path

from benchmarks.strings.speed.processes import Cost, by_turns, compile_bytecode, measure, reading_with_pandas

DAYS = 365
FEW_DAYS = 36
SIMULATE = ("simulate", "--strings=60", f"--days={DAYS}", "--step=5")
FILES = ("readings.csv", "weather.csv")


def first_days(year: Path, folder: Path) -> Path:
    """A copy of the plant that ends after FEW_DAYS. Its rows start with their date."""
    folder.mkdir()
    for name in FILES:
        with (year / name).open() as source, (folder / name).open("w") as target:
            target.writelines([next(source), first := next(source)])
            end = (date.fromisoformat(first[:10]) + timedelta(FEW_DAYS)).isoformat()
            target.writelines(row for row in source if row < end)
    return folder


def costs_of(plant: Path, plant_file: Path, scratch: Path, *, ingest: bool) -> dict[str, Cost]:
    files = [str(plant / name) for name in FILES]
    given = (*files, f"--plant={plant_file}", f"--data-dir={scratch}")
    runs = {
        "Reading with pandas": lambda: reading_with_pandas(*files),
        "`analyze --json`": lambda: measure("-m", "pvsentry", "analyze", *given, "--json"),
    }
    return by_turns(runs, 3) | ({"`ingest`": measure("-m", "pvsentry", "ingest", *given)} if ingest else {})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plant", type=Path, help=f"Use this folder, written by `pvsentry {' '.join(SIMULATE)}`.")
    parser.add_argument("--no-ingest", action="store_true", help="Leave out the database.")
    options = parser.parse_args()
    compile_bytecode()
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        plant = options.plant or scratch / "year"
        if options.plant is None:
            measure("-m", "pvsentry", *SIMULATE, f"--out={plant}")
        few, year = (
            costs_of(folder, plant / "plant.toml", scratch / f"data-{days}", ingest=not options.no_ingest)
            for days, folder in {FEW_DAYS: first_days(plant, scratch / "few"), DAYS: plant}.items()
        )
    reading = year["Reading with pandas"]
    print(
        f"| A year | Seconds | CPU seconds | Times reading | By CPU | Times {FEW_DAYS} days, by CPU | MB | Their MB |"
    )
    print("|---" * 8 + "|")
    for label, cost in year.items():
        times = f"{cost.seconds / reading.seconds:.1f} | {cost.cpu_seconds / reading.cpu_seconds:.1f}"
        times += f" | {cost.cpu_seconds / few[label].cpu_seconds:.1f}"
        memory = f"{cost.megabytes:.0f} | {few[label].megabytes:.0f}"
        print(f"| {label} | {cost.seconds:.1f} | {cost.cpu_seconds:.1f} | {times} | {memory} |")


if __name__ == "__main__":
    main()
