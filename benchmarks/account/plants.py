"""Simulated months with their true and their estimated accounts."""

from dataclasses import dataclass, replace
from datetime import date

from pvsentry.model.plant import Plant
from pvsentry.model.readings import Readings
from pvsentry.model.results.findings import DayReport
from pvsentry.pipeline.account.dust.hindsight import reports_in_hindsight
from pvsentry.pipeline.strings.analysis import analyze
from pvsentry.simulation.plant_types import PLANT_TYPES
from pvsentry.simulation.plants.simulate import simulate
from pvsentry.simulation.plants.spec import (
    SITES,
    Climate,
    Defect,
    Dust,
    Episodes,
    Inverters,
    Nuisance,
    PlantSpec,
    Pyranometer,
    PyranometerFault,
    TrueAccount,
)

# The seeds below these were used to develop the account, and are not measured.
FIRST_SEED, FIRST_SEED_OF_TERMS = 2000, 3000
PLACES = ("rajasthan", "andalusia", "atacama", "sonora", "gansu", "victoria")
RATES = (0.001, 0.002, 0.003, 0.004)
BUSY_TYPES = ("string", "trackers", "central", "rough-roofs", "central-hourly", "single-mppts")
SENSOR_FAILS_ON = 10
CURTAILED_DAYS = 10


@dataclass(frozen=True)
class Month:
    readings: Readings
    truth: tuple[TrueAccount, ...]
    reports: list[DayReport]
    """As `pvsentry analyze` shows them."""
    on_the_day: list[DayReport]


def sensor(seed: int, day_error: float = 0.0) -> Pyranometer:
    """It is calibrated 2 % off, and each reading is 2 % off besides. All readings of a day share `day_error`."""
    return Pyranometer(gain=1.02 if seed % 2 else 0.98, noise=0.02, day_error=day_error)


def clean_plant(seed: int, day_error: float = 0.0) -> PlantSpec:
    """Six inverters that clip on clear days, for 30 days of a sunny spring or summer. Every third has trackers."""
    site = PLACES[seed % len(PLACES)]
    month = (3 + seed % 5 + (6 if SITES[site].latitude < 0 else 0)) % 12 + 1
    return PlantSpec(
        strings=48,
        inputs_per_device=8,
        days=30,
        start=date(2025, month, 1),
        step_minutes=5,
        site=site,
        tracking=seed % 9 in (2, 3, 7),
        faults=0,
        nuisances=frozenset({Nuisance.ROW_SHADE, Nuisance.GAPS, Nuisance.SENTINELS}),
        input_voltage=True,
        seed=seed,
        inverters=Inverters(loading=1.3),
        climate=Climate(clear_days=0.65, rain=0.25),
        pyranometers=(sensor(seed, day_error),),
    )


def dusty_plant(seed: int, day_error: float = 0.0) -> PlantSpec:
    """Every other round of the rates has a wash on its twentieth day."""
    washes = (19,) if seed // len(RATES) % 2 else ()
    return replace(clean_plant(seed, day_error), dust=Dust(rate=RATES[seed % len(RATES)], washes=washes))


def plain_plant(seed: int) -> PlantSpec:
    """Dust, curtailment, open strings, outages and weak devices, each large enough to count. Every fourth has snow."""
    defects = (Defect.OPEN, Defect.OUTAGE, Defect.OPEN, Defect.WEAK_DEVICE)
    spec = replace(clean_plant(seed), dust=Dust(rate=0.003), episodes=Episodes(count=6, defects=defects))
    return _in_its_season(replace(spec, nuisances=spec.nuisances | {Nuisance.CURTAILMENT}))


def busy_plant(seed: int) -> PlantSpec:
    """A plant of a common type with its faults, nuisances and dust. Every fourth is in a winter with snow."""
    spec = PLANT_TYPES[BUSY_TYPES[seed % len(BUSY_TYPES)]]
    place = clean_plant(seed)
    spec = replace(spec, site=place.site, start=place.start, pyranometers=place.pyranometers, seed=seed)
    return _in_its_season(replace(spec, dust=Dust(rate=0.002), climate=Climate(rain=0.25)))


def _in_its_season(spec: PlantSpec) -> PlantSpec:
    spec = replace(spec, curtailed_days=CURTAILED_DAYS)
    if spec.seed % 4 == 3:
        return replace(spec, site="ontario", start=date(2025, 1, 20), nuisances=spec.nuisances | {Nuisance.SNOW})
    return spec


def plant_with_bad_sensor(seed: int, fault: PyranometerFault, sensors: int) -> PlantSpec:
    """The first of its sensors fails. The modules are fixed, and gather 0.2 % of dust a day."""
    bad = replace(sensor(seed), fault=fault, since=SENSOR_FAILS_ON)
    others = (sensor(seed + number) for number in range(1, sensors))
    return replace(clean_plant(seed), strings=24, tracking=False, dust=Dust(), pyranometers=(bad, *others))


def run_month(spec: PlantSpec) -> Month:
    """Analysed with no plant file."""
    simulation = simulate(spec)
    sensors = {f"POA {number}": each.irradiance for number, each in enumerate(simulation.pyranometers, 1)}
    readings = simulation.readings
    readings = replace(readings, weather=readings.weather and replace(readings.weather, sensors=sensors))
    reports = [day.report for day in analyze(readings, Plant())]
    return Month(readings, simulation.accounts, reports_in_hindsight(reports), reports)
