"""The light as the plant itself shows it, and which devices were free to follow it."""

from dataclasses import dataclass

import numpy as np

from pvsentry.detectors.numerics import statistics as stats
from pvsentry.model.arrays import Floats, Mask
from pvsentry.pipeline.account.output_day import OutputDay

# Output under this share of a device's peak is a sensor's offset: the device gives nothing.
IDLE = 0.004
# Within this share of its known ceiling a device is at it, however briefly, and beyond it the ceiling is gone.
AT_CEILING = 0.015
# A limit below this share of what the device has lately reached is an order, and not the inverter's size.
CURTAILED_BELOW = 0.93
# A clear day's output follows an arc to within this share. Clouds and trackers do not.
ARC_FITS = 0.015
# A block counts half where the light varies by this share over the plant.
EVEN = 0.05


@dataclass(frozen=True)
class Ceilings:
    peak: Floats
    """(device,): the most that it has lately given."""
    top: Floats
    """(device,): the output at which it clips; NaN where it was never seen to."""
    old_top: Floats
    """The same by earlier days only."""
    clipped: Mask
    """(device, block)"""
    curtailed: Mask
    """(device, block): held below its top."""
    stopped: Mask

    @property
    def free(self) -> Mask:
        return ~(self.clipped | self.curtailed | self.stopped)


@dataclass(frozen=True)
class PlantLight:
    light: Floats
    """(block,), in a unit of the day's own; NaN while no device was free."""
    yields: Floats
    """(device,): its output without listed faults for one unit of that light; NaN where it was too seldom free."""
    errors: Floats
    """(device,): the standard error of that, as a share."""
    telling: Mask
    """(block,): most of the plant was free, so the light is not that of the devices under a cloud."""
    at_least: Floats
    """(block,): the light that the devices' output proves, whether they were held or not."""
    brightest: Floats
    """(block,): that which the better devices show."""
    evenness: Floats
    """(block,), from 0 to 1. Only while the light is even over the plant has a sensor the same."""


def find_ceilings(day: OutputDay, peak: Floats, top: Floats) -> Ceilings:
    """Tell clipping from curtailment by each device's remembered `peak` and `top`, and bring those up to date."""
    output = stats.nan_unless(day.output, day.covered == 1)
    reached = stats.quantile(output, 0.99)
    peak = np.fmax(peak, reached)
    at_top = day.held & (output > CURTAILED_BELOW * peak[:, None]) & ~day.derated[:, None]
    old_top = stats.nan_unless(top, ~(reached > (1 + 2 * AT_CEILING) * top))
    top = np.where(stats.ever(at_top), stats.median(stats.nan_unless(output, at_top)), old_top)
    clipped = at_top | (output > (1 - AT_CEILING) * top[:, None])
    stopped = day.stopped | (day.output <= IDLE * stats.zero_for_nan(peak)[:, None])
    return Ceilings(np.fmax(peak, top), top, old_top, clipped & ~stopped, day.held & ~clipped & ~stopped, stopped)


def plant_light(day: OutputDay, ceilings: Ceilings) -> PlantLight:
    """Split the free devices' output into one light for all and one yield for each, by alternating sums."""
    sound = stats.nan_unless(day.sound, ceilings.free)
    free, fitted = np.isfinite(sound), stats.nan_unless(sound, day.bright)
    if not np.isfinite(fitted).any():
        fitted = sound
    yields = stats.mean(fitted)
    for _ in range(3):
        usable = free & np.isfinite(yields)[:, None]
        share = stats.zero_for_nan(yields) @ usable
        light = stats.ratio(stats.total(stats.nan_unless(sound, usable).T), share)
        yields, errors = ratio_of_sums(fitted, light, day.count(30))
    running = stats.zero_for_nan(yields) @ (np.isfinite(day.output) & ~ceilings.stopped)
    shown = stats.ratio(stats.nan_unless(day.output, ~ceilings.stopped), yields[:, None]).T
    unevenness = stats.ratio(stats.mean(np.abs(stats.ratio(sound, yields[:, None]) - light).T), light)
    evenness = 1 / (1 + (stats.zero_for_nan(unevenness) / EVEN) ** 2)
    telling = share > 0.8 * running
    return PlantLight(light, yields, errors, telling, stats.median(shown), stats.quantile(shown, 0.75), evenness)


def ratio_of_sums(above: Floats, below: Floats, width: int) -> tuple[Floats, Floats]:
    """The ratio of two series over the blocks that have both, and its standard error as a share.

    Series lie along the last axis. The error comes from the scatter of runs of `width` blocks, since a cloud's shadow
    lasts longer than one. It is NaN with fewer than three runs.
    """
    both = np.isfinite(above + below)
    starts = np.arange(0, both.shape[-1], width)
    above, below = (np.add.reduceat(np.where(both, each, 0.0), starts, axis=-1) for each in (above, below))
    whole = above.sum(axis=-1)
    ratio, runs = stats.ratio(whole, below.sum(axis=-1)), (below > 0).sum(axis=-1)
    scatter = ((above - ratio[..., None] * below) ** 2).sum(axis=-1) * stats.ratio(runs, runs - 2)
    return ratio, stats.ratio(np.sqrt(scatter), whole)


def bridged(day: OutputDay, own: PlantLight) -> Floats:
    """The plant's light, carried over the hours in which it was held by the arc of a clear day, where one fits."""
    light = stats.nan_unless(own.light, own.telling)
    known = np.isfinite(light) & (np.abs(day.phase - 0.5) < 0.4)
    noon = day.phase - 0.5
    if known.sum() >= 6 and min((noon[known] < 0).sum(), (noon[known] > 0).sum()) >= 2 and not known.all():
        # The sun turns 15 degrees an hour, and the light on a fixed plane is a constant and a cosine of that angle.
        angle = np.arange(len(light)) * day.hours * np.pi / 12
        terms = np.c_[np.ones(len(angle)), np.cos(angle), np.sin(angle)]
        arc = terms @ np.linalg.lstsq(terms[known], light[known])[0]
        if np.std((light - arc)[known]) < ARC_FITS * light[known].mean():
            return np.where(own.telling, own.light, np.fmax(stats.nan_unless(arc, arc > 0), own.light))
    return own.light
