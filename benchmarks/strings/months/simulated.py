"""The fixed sets of simulated months. They share no site, module type or seed with each other, or with training."""

from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd

from benchmarks.strings.months.month import SUNNY, Month, cached
from benchmarks.strings.plants import FIRST_TEST_SEED
from pvsentry.model import readings as readings_module
from pvsentry.model.alarms import Subject
from pvsentry.model.arrays import Times
from pvsentry.model.readings import DeviceReadings, Readings, Weather
from pvsentry.simulation import plants
from pvsentry.simulation.plant_types import PLANT_TYPES
from pvsentry.simulation.plants.simulate import simulate
from pvsentry.simulation.plants.spec import Nuisance, PlantSpec, Site

Log = TypeVar("Log", DeviceReadings, Weather)
# By climate: far from the equator, in the middle latitudes, in the subtropics, and in the south.
PLACES = {
    "development": {
        "north": Site(50.1, 19.9, "Europe/Warsaw"),
        "middle": Site(39.0, -3.9, "Europe/Madrid"),
        "low": Site(24.5, 54.4, "Asia/Dubai"),
        "south": Site(-31.4, -64.2, "America/Argentina/Cordoba"),
    },
    "test": {
        "north": Site(53.3, -1.2, "Europe/London"),
        "middle": Site(35.4, -119.0, "America/Los_Angeles"),
        "low": Site(14.9, 102.1, "Asia/Bangkok"),
        "south": Site(-34.2, 146.0, "Australia/Sydney"),
    },
}
FIRST_SEED = {"development": FIRST_TEST_SEED - 1000, "test": FIRST_TEST_SEED + 9000}
# Training has the even module types. These are the remainders of the two sets' types, divided by four.
MODULE_REMAINDER = {"development": 1, "test": 3}
# A type of plant, its place, and its month in the development set. In the test set it is a month later.
MONTHS = (
    ("string", "middle", 4),
    ("string", "north", 1),
    ("single-mppts", "south", 11),
    ("trackers", "middle", 6),
    ("trackers", "south", 5),
    ("rough-roofs", "north", 8),
    ("wide-spread", "low", 2),
    ("boxes", "low", 9),
    ("central", "middle", 5),
    ("central", "north", 9),
    ("central-trackers", "low", 3),
    ("central-hourly", "south", 2),
    *(("two-strings", place, month) for place in ("north", "middle", "low", "south") for month in (3, 7)),
)


def specs(of_set: str) -> dict[str, tuple[str, PlantSpec]]:
    """Each month's type of plant and spec, by its name. It snows once in a northern winter."""
    named = {}
    for index, (plant_type, place, month) in enumerate(MONTHS):
        seed, spec = FIRST_SEED[of_set] + index, PLANT_TYPES[plant_type]
        start = date(2025, month + (of_set == "test"), 1)
        named[f"{plant_type}/{place}-{start:%m}"] = (
            plant_type,
            replace(
                spec,
                site=PLACES[of_set][place],
                start=start,
                nuisances=spec.nuisances | ({Nuisance.SNOW} if (place, month) == ("north", 1) else set()),
                module=4 * int(np.random.default_rng(seed).integers(1 << 16)) + MODULE_REMAINDER[of_set],
                seed=seed,
            ),
        )
    return named


def simulated_month(plant_type: str, name: str, spec: PlantSpec, cache: Path | None = None) -> Month:
    sources = [Path(__file__), Path(readings_module.__file__), *sorted(Path(plants.__file__).parent.rglob("*.py"))]
    stated = repr((name, replace(spec, nuisances=frozenset()), sorted(spec.nuisances))).encode()
    depends_on = b"".join([stated, *(path.read_bytes() for path in sources)])
    return cached(cache, plant_type, depends_on, lambda: _simulate(plant_type, name, spec))


def _simulate(plant_type: str, name: str, spec: PlantSpec) -> Month:
    plant = simulate(spec)
    snowy = {it.date for it in plant.nuisances if it.kind is Nuisance.SNOW}
    unused = {(it.device, it.input) for it in plant.nuisances if it.kind is Nuisance.UNUSED}
    return Month(
        plant_type,
        name,
        on_the_clock(plant.readings),
        days=tuple(account.date for account in plant.accounts),
        sunny=frozenset({account.date for account in plant.accounts if account.clearness >= SUNNY} - snowy),
        wired=frozenset({Subject(log.device, it) for log in plant.readings.devices for it in log.inputs} - unused),
        faults=plant.faults,
        combiners=spec.inverters is not None and spec.inverters.strings_per_input != (1, 1),
    )


def on_the_clock(readings: Readings) -> Readings:
    """Clock times without a zone. Of the night hour that comes twice in autumn, only the first is kept."""
    if readings.zone is None:
        return readings

    def local(times: Times) -> tuple[Times, np.ndarray]:
        clock = pd.DatetimeIndex(times, tz="UTC").tz_convert(readings.zone).tz_localize(None)
        return np.unique(clock.to_numpy().astype("datetime64[s]"), return_index=True)

    def moved(log: Log, *fields: str) -> Log:
        times, rows = local(log.times)
        return replace(
            log, times=times, **{it: getattr(log, it)[rows] for it in fields if getattr(log, it) is not None}
        )

    weather = readings.weather and moved(readings.weather, "irradiance", "temperature")
    return Readings(tuple(moved(log, "output", "voltage") for log in readings.devices), weather)
