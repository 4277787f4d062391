"""What a simulated plant is made of, and what is known to be true of it."""

from dataclasses import dataclass
from datetime import date
from enum import StrEnum

from pvsentry.model.results.findings import CAUSES, Kind


@dataclass(frozen=True)
class Site:
    latitude: float
    longitude: float
    timezone: str


SITES = {
    "gansu": Site(39.7, 98.5, "Asia/Shanghai"),
    "andalusia": Site(37.4, -5.9, "Europe/Madrid"),
    "rajasthan": Site(27.5, 71.9, "Asia/Kolkata"),
    "brandenburg": Site(52.4, 13.0, "Europe/Berlin"),
    "atacama": Site(-23.5, -69.5, "America/Santiago"),
    "kenya": Site(-0.4, 39.6, "Africa/Nairobi"),
    "ontario": Site(44.3, -76.6, "America/Toronto"),
    "victoria": Site(-35.3, 143.5, "Australia/Melbourne"),
    "sonora": Site(29.1, -111.0, "America/Hermosillo"),
    "luzon": Site(15.2, 120.6, "Asia/Manila"),
}


class Sky(StrEnum):
    CLEAR = "clear"
    BROKEN = "broken"
    OVERCAST = "overcast"
    CHANGING = "changing"
    """One of the others, drawn for each day."""


class Nuisance(StrEnum):
    """Things that trip a comparison of strings without being a fault."""

    UNUSED = "unused"
    PHANTOM = "phantom"
    TWO_IN_ONE = "two_in_one"
    ORIENTATION = "orientation"
    HIGH_SENSOR = "high_sensor"
    ROW_SHADE = "row_shade"
    SENTINELS = "sentinels"
    GAPS = "gaps"
    FROZEN_LINK = "frozen_link"
    CLOCKS = "clocks"
    CLIPPING = "clipping"
    CURTAILMENT = "curtailment"
    SNOW = "snow"
    STOW = "stow"
    """A zone of trackers goes to its wind position for some hours. It needs `PlantSpec.terrain`."""


EVERYDAY_NUISANCES = frozenset(Nuisance) - {Nuisance.SNOW}
# The kinds that `PlantSpec.faults` draws from. Their order is part of what a seed gives.
FAULT_KINDS = (
    Kind.OPEN_STRING,
    *CAUSES,
    Kind.LOW_VOLTAGE,
    Kind.STUCK_SENSOR,
    Kind.DEVICE_OUTAGE,
    Kind.DEVICE_UNDERPERFORMING,
)


class Defect(StrEnum):
    """What is physically wrong. Several defects can call for the same kind of finding."""

    STEP = "step"
    SHADOW = "shadow"
    NARROW_SHADOW = "narrow_shadow"
    """It covers a few modules, whose bypass diodes conduct. A string alone on its MPPT shows it in voltage only."""
    HOT_SPOT = "hot_spot"
    WEEDS = "weeds"
    DIRT = "dirt"
    OPEN = "open"
    BLOWN_FUSES = "blown_fuses"
    """Some of an input's parallel strings are open."""
    LOOSE_CONTACT = "loose_contact"
    SHORTED_MODULES = "shorted_modules"
    RESISTANCE = "resistance"
    FROZEN_SENSOR = "frozen_sensor"
    OUTAGE = "outage"
    WEAK_DEVICE = "weak_device"
    DERATING = "derating"
    STALLED_TRACKER = "stalled_tracker"
    LATE_TRACKER = "late_tracker"
    STOWED_TRACKER = "stowed_tracker"


class Logged(StrEnum):
    """What the loggers write."""

    CURRENT_AND_VOLTAGE = "current-and-voltage"
    CURRENT = "current"
    POWER = "power"


@dataclass(frozen=True, kw_only=True)
class Inverters:
    """How strings are wired to MPPTs. All strings of an MPPT have one length and work at one voltage."""

    inputs_per_mppt: int = 2
    """1 or 2 for string inverters; `inputs_per_device` for a central inverter whose inputs are combiners; a multiple
    of that where the devices are combiner boxes that share a central inverter."""
    strings_per_input: tuple[int, int] = (1, 1)
    """Fewest and most."""
    uneven_lengths: bool = False
    """A third of the MPPTs have strings that are up to 40 % shorter."""
    loading: float = 1.0
    """A typical array's rating over the most that its inverter takes. From about 1.15, summer noons are clipped."""
    current_limit: float | None = None
    """The most that each inverter's last MPPT takes, as a share of its strings' rated current."""


@dataclass(frozen=True, kw_only=True)
class Roofs:
    """Fixed tables that do not all face one way."""

    scatter: float = 4.0
    """Standard deviation of the devices' azimuths [degrees]. Their tilts differ by half as much."""
    two_slopes: float = 0.15
    """Share of the devices that have some of their inputs on a second slope."""


@dataclass(frozen=True, kw_only=True)
class Terrain:
    """Trackers as rows on uneven ground, which backtrack as if it were level."""

    slope: float = 2.0
    """Standard deviation of the ground's slope [degrees], along the rows and across them."""
    strings_per_row: int = 4
    windy_days: float = 0.1
    """Share of the days on which a zone stows."""


@dataclass(frozen=True, kw_only=True)
class Climate:
    """Weather that comes in runs, and air as warm as the latitude and the season make it."""

    clear_days: float = 0.45
    """Their share over a year. Summer has more of them, and winter fewer."""
    rain: float = 0.5
    """The chance that an overcast day ends in a rain that cleans the modules."""


@dataclass(frozen=True, kw_only=True)
class Dust:
    """Dust on the whole plant, which starts out clean."""

    rate: float = 0.002
    """Share of the light that each dry day takes."""
    unevenness: float = 0.2
    """Standard deviation of the devices' rates, as a share of `rate`."""
    washes: tuple[int, ...] = ()
    """Days, counted from 0, that start with all modules washed."""


class PyranometerFault(StrEnum):
    STUCK = "stuck"
    SHADED = "shaded"
    DIRTY = "dirty"
    DRIFTING = "drifting"
    OTHER_PLANE = "other_plane"


@dataclass(frozen=True, kw_only=True)
class Pyranometer:
    """A sensor in the plane of the array. It is kept clean unless its fault is dirt."""

    gain: float = 1.0
    noise: float = 0.0
    """Standard deviation of a reading, as a share of it."""
    day_error: float | None = None
    """That of the error which all readings of a day share; half of `noise` by default."""
    fault: PyranometerFault | None = None
    since: int = 0
    """The day on which the fault starts, counted from 0."""


@dataclass(frozen=True, kw_only=True)
class Episodes:
    """Faults that start on a day and hour, and may get mended."""

    count: int
    defects: tuple[Defect, ...] = tuple(Defect)
    """They are dealt out in turn. Those that the plant cannot have, or its loggers cannot show, are left out."""
    first_day: int = 7
    """None starts before this day, counted from 0, and none in the last third of the days that follow."""
    mended: float = 0.5
    """The share that are mended, after 5 to 12 days."""


@dataclass(frozen=True, kw_only=True)
class PlantSpec:
    strings: int = 240
    """Inputs that carry a string."""
    inputs_per_device: int = 16
    days: int = 1
    start: date = date(2025, 6, 2)
    step_minutes: int = 1
    site: str | Site = "gansu"
    """A name in SITES, or any place."""
    tracking: bool = False
    sky: Sky = Sky.CHANGING
    faults: int = 4
    """Faults that are mostly there from the first day, and stay. For faults with a life, see `episodes`."""
    kinds: tuple[Kind, ...] = FAULT_KINDS
    even_kinds: bool = False
    """Draw the kinds equally often, not as often as they occur."""
    nuisances: frozenset[Nuisance] = EVERYDAY_NUISANCES
    curtailed_days: int = 1
    """With that nuisance, the grid operator limits the plant on this many days."""
    missing: float = 0.0
    """Share of the readings to lose, half singly and half in runs."""
    spread: float = 0.015
    """Standard deviation of healthy strings' gains: module tolerance and sensor together."""
    roughness: float = 0.0
    """From 0, a tidy field, to 1, a cluttered roof: sensor offsets, skewed tables, and walls that shade at low sun."""
    resolution: float = 0.01
    """The sensors' step [A]."""
    input_voltage: bool = False
    """A voltage for each input, as string inverters log, instead of one for the device."""
    module: int | None = None
    """Index into the list of real module types; drawn if None."""
    seed: int = 0
    inverters: Inverters | None = None
    """Without them, each string works at its own maximum power point."""
    roofs: Roofs | None = None
    terrain: Terrain | None = None
    """It needs `tracking`."""
    climate: Climate | None = None
    """It draws each day's sky where `sky` is CHANGING. Without it, every day is mild."""
    dust: Dust | None = None
    episodes: Episodes | None = None
    sensor_drift: float = 0.0
    """Standard deviation of the change in a current sensor's gain over 30 days. With it come small offsets, a gain
    that follows the temperature, as much straying from day to day, and rare steps of up to three times as much."""
    pyranometers: tuple[Pyranometer, ...] = (Pyranometer(),)
    logged: Logged = Logged.CURRENT_AND_VOLTAGE

    @property
    def place(self) -> Site:
        return SITES[self.site] if isinstance(self.site, str) else self.site


@dataclass(frozen=True)
class TrueFault:
    """A fault on one input and day. `input` is None for a whole device."""

    date: date
    device: str
    input: str | None
    kind: Kind
    loss_fraction: float
    """Share of the day's energy really lost, before the inverter's limits; 0 for a stuck sensor. What the fault costs
    the other strings of its MPPT is included."""
    loss_kwh: float = 0.0
    """What it cost after those limits."""
    number: int = 0
    """The same on all days and inputs of one fault."""
    defect: Defect | None = None
    """Given for episodes."""
    strings_lost: int | None = None


@dataclass(frozen=True)
class TrueNuisance:
    """None stands for all days, all devices or all inputs."""

    date: date | None
    device: str | None
    input: str | None
    kind: Nuisance


@dataclass(frozen=True, kw_only=True)
class TrueAccount:
    """Where one day's DC energy went. `expected_kwh` less all of `lost_kwh` is `produced_kwh`."""

    date: date
    expected_kwh: float
    """Of the healthy plant, clean, unshaded and without limits."""
    produced_kwh: float
    lost_kwh: dict[str, float]
    """To clipping, curtailment, snow, outages, faults, stow, shade and soiling."""
    soiling_ratio: float
    """The share of the light that the dust lets through, over the whole plant."""
    clearness: float
    """The day's light on the array over that of a cloudless day."""
    cleaned: bool
    """A wash or a rain cleaned the modules in the night before."""
