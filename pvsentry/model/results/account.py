"""Where one day's energy went: what the plant should have made, and what each cause took of it."""

from dataclasses import dataclass, field
from datetime import date, datetime
from enum import StrEnum
from typing import NamedTuple


@dataclass(frozen=True, kw_only=True)
class LossTerms:
    """Each lost kWh is in one term. A term that cannot be known is None."""

    faults: float | None = None
    outages: float | None = None
    soiling: float | None = None
    """What a wash would have won, which leaves out what clipping would have taken anyway."""
    shade: float | None = None
    snow: float | None = None
    clipping: float | None = None
    curtailment: float | None = None
    unexplained: float | None = None
    """The rest, which holds the error of the sensors. It is negative where the plant made more than was expected."""

    @property
    def total(self) -> float:
        return sum(term for term in vars(self).values() if term is not None)

    def times(self, factor: float) -> "LossTerms":
        return LossTerms(**{name: None if term is None else term * factor for name, term in vars(self).items()})


# Each term is charged what it takes on top of those before it.
BOOKING_ORDER = ("clipping", "curtailment", "snow", "outages", "faults", "shade", "soiling", "unexplained")


class Cleaner(StrEnum):
    RAIN = "rain"
    """The modules got clean on a dull day, or in the night after one."""
    WASH = "wash"


@dataclass(frozen=True, kw_only=True)
class Soiling:
    """The dust on the whole plant, or on one device."""

    device: str | None = None
    ratio: float
    """The share of the light that it lets through."""
    rate_per_day: float
    """By how much that falls on a dry day."""
    cleaned_on: date | None = None
    """The last day that began with cleaner modules than the one before, as far as the data shows."""
    cleaned_by: Cleaner | None = None
    daily_kwh: float | None = None
    """What a wash would now win on a day of the recent weather, after clipping."""
    cleaning_cost: float | None = None
    """In the tariff's currency."""
    cleaning_pays_from: date | None = None
    """Unless it rains first. None without prices, and where that is more than a year away."""


class Conditions(NamedTuple):
    """What moves a day's output for its light without being dust."""

    warmth: float = 0.0
    """How far the air was above a mild day's, in tens of kelvins. The true temperature coefficient is not known."""
    cloud: float = 0.0
    """From 0 for a bright day to 1 for a dull one, whose light is bluer and comes from all sides."""
    low_sun: float = 0.0
    """The share of the figure that was taken in low sun, where rows may shade each other."""
    voltage: float = 0.0
    """The logarithm of the working voltage over what light and heat lead one to expect. It is a thermometer in every
    cell, and makes up for a missing or badly placed one."""


@dataclass(frozen=True, kw_only=True)
class DustFigure:
    """What a day shows of the whole plant's dust, so that later days can revise its account."""

    level: float | None
    """The logarithm of the plant's output for the sensors' light; None if the two could not be compared."""
    error: float
    conditions: Conditions
    cleaning_chance: float
    """That the day began with cleaned modules, before its level was known."""
    is_first: bool
    """Earlier levels are on another scale."""
    dust: float
    """The logarithm of what a wash would have multiplied the output by, as believed on the day."""
    gains: dict[str, float]
    """What each term grows by, as a share of the possible output, for each share of light that dust takes besides."""
    expected_is_rated: bool


@dataclass(frozen=True, kw_only=True)
class Account:
    """One day's DC energy: `expected_kwh` less all of `lost_kwh` is what was produced. What cannot be known is None."""

    expected_kwh: float | None = None
    """Of the plant clean, healthy and without limits, in the measured irradiance and temperature."""
    performance_ratio: float | None = None
    """The energy over `rating_kw` times the irradiation in peak sun hours."""
    availability: float | None = None
    """The share of the energy that could be delivered which no outage took."""
    soiling_ratio: float | None = None
    """1 for clean modules."""
    lost_kwh: LossTerms = LossTerms()
    lost_fraction: LossTerms = LossTerms()
    """The same as shares of `possible_output`. They are known in any unit."""
    possible_output: float | None = None
    """What was produced and all that is known to be lost: in kWh, else in Ah, else in the output's own unit."""
    irradiation_kwh_m2: float | None = None
    rating_kw: float | None = None
    """As plant.toml gives it, or else what the plant's clean days show at 1,000 W/m2 and 25 degrees C."""
    rating_stated: bool = False
    deliverable: dict[str, dict[str, float]] = field(default_factory=dict)
    """By device and input, which may be empty: the share of a finding's loss that clipping or curtailment would not
    have taken anyway. Shares of 1 are left out."""
    sunny_hours: float = 0.0
    """With light enough to show whether a fault is still there."""
    sunny_until: datetime | None = None
    """The end of the last of them, in UTC."""
    soiling: Soiling | None = None
    device_soiling: tuple[Soiling, ...] = ()
    """Of the devices that have dust on them, or were cleaned on this day."""
    dust_figure: DustFigure | None = None

    def after_limits(self, place: tuple[str | None, str | None], kind: str, loss: float | None) -> float | None:
        """What mending a finding would have won. A stopped device's loss is reckoned within its limits already."""
        share = self.deliverable.get(place[0] or "", {}).get(place[1] or "", 1.0)
        return loss if loss is None or kind == "device_outage" else loss * share

    @property
    def in_kwh(self) -> bool:
        return self.lost_kwh.faults is not None
