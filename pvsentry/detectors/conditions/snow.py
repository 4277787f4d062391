"""Snow and frost. Under them the majority is the impaired group, so no comparison of strings can be trusted."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from pvsentry.detectors.history import YOUNG_DAYS, PlantHistory
from pvsentry.detectors.numerics import statistics as stats
from pvsentry.detectors.peers.comparison import PeerComparison
from pvsentry.detectors.quality.blocks import Blocks
from pvsentry.detectors.quality.cleaning import CleanDay
from pvsentry.detectors.quality.wiring import PHANTOM_CEILING
from pvsentry.model.arrays import Floats, Mask
from pvsentry.model.plant import Location

# An input is covered if it gives this much less than the best of its device, in current or in voltage.
COVERED = 0.18
# Faults hit a few inputs. This share of them at once, on half of the devices, has one cause.
WIDESPREAD, STILL_WIDESPREAD = 0.33, 0.15
# With records, snow shows as this share of the inputs, and this many, leaving theirs within a day.
CHANGED_TOGETHER, FEWEST_CHANGED = 0.25, 2
# Snow lies on modules whose temperature fell below this [degrees C] during the day.
COLD = 4.0
# Output lasts less than this many hours only in a winter beyond about 35 degrees of latitude, where snow can fall. Late
# and early snow, in the months beside the northern winter, comes on days of up to the second length.
WINTER_HOURS, LATE_SNOW_HOURS, LATE_SNOW_MONTHS = 10.0, 12.5, (2, 3, 11)
SNOW_LATITUDE = 30.0
# An even cover shows only against the weather station: the plant gives less than this share of its usual current.
BLANKET = 0.6
# After this many days a cover is looked at string by string again: in known cold, and where only the season allows it.
LONGEST_COVER, LONGEST_PRESUMED = 21, 7


@dataclass(frozen=True)
class SnowCover:
    share: float
    """Of the inputs."""
    cold: bool | None
    """None where no temperature is known."""
    loss_ah: float
    """In the grid's scale."""


def can_snow(today: date, day: CleanDay, past: PlantHistory, location: Location | None) -> bool:
    """Snow needs cold, or without a thermometer a place and a season that allow it."""
    coldest = stats.smallest(day.grid.temperature)
    longest = LONGEST_COVER if np.isfinite(coldest) else LONGEST_PRESUMED
    if past.plant.snow_days:
        return past.plant.snow_days < longest
    if np.isfinite(coldest):
        return bool(coldest < COLD)
    if location is not None:
        months_from_midwinter = (today.month - (1 if location.latitude > 0 else 7) + 6) % 12 - 6
        return abs(location.latitude) >= SNOW_LATITUDE and -2 <= months_from_midwinter <= 3
    hours = max(past.plant.day_length, day.daylight.dusk - day.daylight.dawn) / 3600
    return hours < (LATE_SNOW_HOURS if today.month in LATE_SNOW_MONTHS else WINTER_HOURS)


def find_snow(
    day: CleanDay, blocks: Blocks, comparison: PeerComparison, past: PlantHistory, changed: Mask, settled: Mask
) -> SnowCover | None:
    """On a day when it `can_snow`. `changed` marks the inputs that have just left `settled` records."""
    coldest = stats.smallest(day.grid.temperature)
    cold = bool(coldest < COLD) if np.isfinite(coldest) else None
    lingering, devices = past.plant.snow_days > 0, day.grid.devices
    judged = stats.has_data(day.grid.current)
    if not judged.any():
        return None
    shortfall, loss_ah = _shortfall(day, blocks, comparison)
    # What was as low before is how the plant is built, or a fault that is already known.
    covered = (shortfall > COVERED) & ~(stats.median(past.loss.astype(np.float32)) > COVERED / 2) & (past.listed == 0)
    covered &= ~past.output.run.confirmed & (past.open_days == 0)
    # One input on a brighter plane makes all the others of its device look low, but does not change them.
    covered &= changed | lingering | ~(settled & (past.output.days >= YOUNG_DAYS))
    if blocks.voltage is not None and (cold or lingering):
        covered |= _voltage_dips(comparison, blocks.voltage)
    share, spread = covered.sum() / judged.sum(), np.mean(devices.sum(covered)[devices.sum(judged) > 0] > 0)
    if lingering:
        uneven = share >= STILL_WIDESPREAD and covered.sum() >= 2
    else:
        enough = covered.sum() >= (3 if cold else 6) and (bool(cold) or devices.count > 1)
        uneven = enough and share >= WIDESPREAD and spread >= 0.5
    if changed.sum() >= max(FEWEST_CHANGED, CHANGED_TOGETHER * (settled & judged).sum()):
        uneven, share = True, max(share, changed.sum() / judged.sum())
    yield_now = amps_per_sun(day)
    blanket = (cold or lingering) and yield_now < BLANKET * past.plant.amps_per_sun
    if blanket:
        usual = past.plant.amps_per_sun * stats.total(day.grid.irradiance.clip(0)) / 1000 * day.grid.step / 3600
        loss_ah = max(loss_ah, float((1 - yield_now / past.plant.amps_per_sun) * usual * judged.sum()))
    return SnowCover(1.0 if blanket else float(share), cold, loss_ah) if uneven or blanket else None


def amps_per_sun(day: CleanDay) -> float:
    """A typical input's current at 1,000 W/m2 on the weather station; NaN without one."""
    station = stats.nan_unless(day.grid.irradiance, day.grid.irradiance > 50) / 1000
    return float(stats.quantile(stats.ratio(day.light, station), 0.75))


def _shortfall(day: CleanDay, blocks: Blocks, comparison: PeerComparison) -> tuple[Floats, float]:
    """Each input's loss against the best of its device, or of its group where that is a plane of its own."""
    devices, groups = day.grid.devices, comparison.groups
    plant = stats.quantile(comparison.normal.T, 0.5)
    size = 1 - stats.share_lost(comparison.measured, plant)
    in_plane = comparison.sizes[groups.of] >= np.maximum(2, devices.sum(day.wiring.live)[devices.of] / 4)
    best = np.full(len(size), np.nan, np.float32)
    for sets, among in ((devices, ~in_plane), (groups, in_plane)):
        # The best of the loose inputs counts for the whole device; the second best, where there are enough for a freak.
        ranked = np.lexsort((-np.nan_to_num(stats.nan_unless(size, among), nan=-1), sets.of))
        skip = sets.sum(among & np.isfinite(size)) >= 8
        best = np.fmax(best, stats.nan_unless(size, among)[ranked[sets.starts[:-1] + skip]][sets.of])
    visible = stats.largest(plant) * best > 0.5 * PHANTOM_CEILING
    shortfall = stats.nan_unless(1 - stats.ratio(size, best), visible)
    return shortfall, float(stats.total(best * shortfall) * stats.total(plant) * blocks.hours)


def _voltage_dips(comparison: PeerComparison, voltage: Floats) -> Mask:
    """Bypass diodes cut out the covered modules: the voltage swings against the plant's best through the day."""
    plant = stats.median(comparison.normal.T)
    lit = stats.nan_unless(voltage, (plant > 0.25 * stats.largest(plant)) & np.isfinite(comparison.measured))
    against_best = stats.ratio(lit, stats.quantile(lit[:: max(1, len(lit) // 256)].T, 0.9))
    return stats.quantile(against_best, 0.2) < (1 - COVERED) * stats.quantile(against_best, 0.95)
