"""`pvsentry simulate`: write a plant with known faults."""

import math
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from pvsentry.model.errors import InputError
from pvsentry.simulation.plant_types import PLANT_TYPES
from pvsentry.simulation.plants.spec import SITES, Dust, Logged, Nuisance, PlantSpec, Pyranometer, Sky, Terrain

# The share of faulty strings that Zhao et al. met: about 130 in 8,199.
FAULT_RATE = 0.016
BY_TYPE = "or as --type has it"


def register(app: typer.Typer) -> None:
    app.command()(simulate)


def simulate(
    out: Annotated[Path, typer.Option(help="Folder to write to.")] = Path("simulated-plant"),
    plant_type: Annotated[
        str | None,
        typer.Option(
            "--type",
            help=f"A plant with inverters, seasons and faults that start and get mended: {', '.join(PLANT_TYPES)}.",
        ),
    ] = None,
    strings: Annotated[
        int | None,
        typer.Option(min=1, max=1_000_000, show_default=f"240, {BY_TYPE}", help="Inputs that carry a string."),
    ] = None,
    inputs_per_device: Annotated[
        int | None, typer.Option(min=1, max=256, show_default=f"16, {BY_TYPE}", help="Inputs of each device.")
    ] = None,
    days: Annotated[
        int | None, typer.Option(min=1, max=3660, show_default="3, or 30 with --type", help="How many days.")
    ] = None,
    start: Annotated[
        datetime, typer.Option(formats=["%Y-%m-%d"], show_default="2025-06-02", help="The first day.")
    ] = datetime(2025, 6, 2),
    step: Annotated[
        int | None, typer.Option(min=1, max=60, help="Minutes between readings.", show_default=f"1, {BY_TYPE}")
    ] = None,
    site: Annotated[str, typer.Option(help=f"Where it stands: {', '.join(SITES)}.")] = "gansu",
    tracking: Annotated[bool, typer.Option("--tracking", help="Single-axis trackers, not a fixed tilt.")] = False,
    sky: Annotated[Sky, typer.Option(help="The weather; changing picks one for each day.")] = Sky.CHANGING,
    faults: Annotated[
        int | None,
        typer.Option(min=0, show_default=f"1.6 % of the strings and at least 4, {BY_TYPE}", help="How many faults."),
    ] = None,
    nuisance: Annotated[
        list[Nuisance] | None,
        typer.Option(help="Quirks that are not faults; repeat for several.", show_default="all but snow"),
    ] = None,
    tidy: Annotated[bool, typer.Option("--tidy", help="Leave out all those quirks.")] = False,
    missing: Annotated[float, typer.Option(min=0, max=0.9, help="Share of the readings to lose.")] = 0.0,
    input_voltage: Annotated[bool, typer.Option("--input-voltage", help="Log a voltage for each input.")] = False,
    logged: Annotated[Logged | None, typer.Option(help="The quantity that the loggers write.")] = None,
    spread: Annotated[
        float | None, typer.Option(min=0, max=0.1, help="Standard deviation of the healthy inputs' gains.")
    ] = None,
    dust: Annotated[
        float | None, typer.Option(min=0, max=0.05, help="Share of the light that dust takes on each dry day.")
    ] = None,
    pyranometers: Annotated[
        int | None, typer.Option(min=0, max=20, help="How many sensors; they differ by up to 2 %.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same plant.")] = 0,
) -> None:
    """Write a simulated plant's readings, weather and plant file, and the truth about its faults."""
    from pvsentry.cli.progress import track
    from pvsentry.simulation.plants.files import write_plant
    from pvsentry.simulation.plants.simulate import simulate_days

    if site not in SITES:
        raise InputError(f'--site: there is no "{site}"; choose from {", ".join(SITES)}')
    if plant_type is not None and plant_type not in PLANT_TYPES:
        raise InputError(f'--type: there is no "{plant_type}"; choose from {", ".join(PLANT_TYPES)}')
    if (out / "readings.csv").exists() and not (out / "truth.json").exists():
        raise InputError(f"{out}: holds a readings.csv that was not simulated; pass another --out")
    usual = PlantSpec(days=3) if plant_type is None else PLANT_TYPES[plant_type]
    spec = replace(
        usual,
        strings=strings or usual.strings,
        inputs_per_device=inputs_per_device or usual.inputs_per_device,
        days=days or usual.days,
        start=start.date(),
        step_minutes=step or usual.step_minutes,
        site=site,
        tracking=tracking or usual.tracking,
        terrain=Terrain() if tracking and plant_type else usual.terrain,
        sky=sky,
        nuisances=frozenset() if tidy else frozenset(nuisance or usual.nuisances),
        missing=missing,
        input_voltage=input_voltage or usual.input_voltage,
        logged=logged or usual.logged,
        spread=usual.spread if spread is None else spread,
        dust=usual.dust if dust is None else Dust(rate=dust),
        pyranometers=usual.pyranometers if pyranometers is None else _pyranometers(pyranometers),
        seed=seed,
    )
    spec = _with_faults(_with_mppts(spec, usual), usual, faults)
    try:
        truth = write_plant(out, spec, track(simulate_days(spec), spec.days, "Simulating"))
    except OSError as error:
        raise InputError(f"{error.filename or out}: cannot be written ({error.strerror})") from error
    what = "combiners" if spec.inverters and spec.inverters.strings_per_input != (1, 1) else "strings"
    print(f"Wrote {spec.strings:,} {what} over {spec.days} d with {len({it.number for it in truth})} faults to {out}")
    print(f"Next: pvsentry analyze {out} --plant {out / 'plant.toml'} --out report")


def _pyranometers(count: int) -> tuple[Pyranometer, ...]:
    return tuple(Pyranometer(gain=1 + 0.02 * math.sin(1 + 2 * number), noise=0.01) for number in range(count))


def _with_mppts(spec: PlantSpec, usual: PlantSpec) -> PlantSpec:
    """A central inverter's one MPPT grows and shrinks with its devices."""
    if spec.inverters is None or (devices := spec.inverters.inputs_per_mppt // usual.inputs_per_device) == 0:
        return spec
    return replace(spec, inverters=replace(spec.inverters, inputs_per_mppt=devices * spec.inputs_per_device))


def _with_faults(spec: PlantSpec, usual: PlantSpec, count: int | None) -> PlantSpec:
    if spec.episodes is None:
        return replace(spec, faults=max(4, round(FAULT_RATE * spec.strings)) if count is None else count)
    if count is None:
        count = math.ceil(spec.episodes.count * spec.strings / usual.strings)
    first_day = min(spec.episodes.first_day, spec.days // 4)
    return replace(spec, episodes=replace(spec.episodes, count=count, first_day=first_day))
