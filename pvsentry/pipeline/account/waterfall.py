"""From what a plant could have given down to what it gave, one cause at a time.

Each cause is charged what it takes on top of those before it, after the inverters' limits. So no kWh is counted twice,
and dust or a fault costs nothing in the hours in which clipping would have taken that energy anyway.
"""

from dataclasses import dataclass

import numpy as np

from pvsentry.detectors.numerics import statistics as stats
from pvsentry.model.arrays import Floats, Mask
from pvsentry.pipeline.account.light.plant_light import Ceilings
from pvsentry.pipeline.account.output_day import OutputDay

# Inverters sleep below about this share of their peak, which is no outage.
WAKES_AT = 0.03
# Unless the strings show shade, what is missing at low sun counts as shade only beyond this share. Glass reflects about
# as much more than a dome does.
REFLECTED = 0.06
EDGE = 1.5
# A limit on this share of the devices at once is an order.
ORDERED = 0.3
# The little dust by which the worth of a wash is probed.
PROBE = 0.01


@dataclass(frozen=True)
class Booked:
    lost: dict[str, float]
    """By term, in the output's unit times hours. A term that cannot be known is left out."""
    washable: Floats
    """(device,): what a wash would have won, over the share of the light that dust takes."""
    deliverable: Floats
    """(device, block): the share of the listed losses that the device's limits would have let through."""
    gains: dict[str, float]
    """As in `DustFigure`, in the unit of `lost`."""


def book_losses(
    day: OutputDay, ceilings: Ceilings, able: Floats, kept: Floats, unlisted: Floats, clean: Floats | None
) -> Booked:
    """Tables are (device, block), in the output's unit.

    `able` is what each device could have given in the day's light with its dust on, but without listed faults or
    limits; NaN where the light is not known. `kept` is the share of the light that each device's dust lets through,
    and `unlisted` the share that it would gain without the faults that have no finding. On a day of snow, `clean` is
    what the devices would have given without it.
    """
    output, free, stopped = day.output, ceilings.free, ceilings.stopped
    asleep = stopped & ~day.stopped & ~(able > WAKES_AT * ceilings.peak[:, None])
    out = stopped & ~asleep
    missing = {term: np.where(stopped, 0, lost) for term, lost in day.missing.items()}
    listed = missing["faults"] + missing["shade"] + missing["soiling"]

    # Each step up puts one cause right, beginning with the last to be booked.
    as_it_was = np.where(free | stopped, output, np.fmax(able - listed, output))
    as_it_was += _excess_under_clouds(day, ceilings, able - listed)
    without_dust = np.where(out, as_it_was, as_it_was / kept[:, None]) + missing["soiling"]
    without_shade = without_dust + missing["shade"] + _low_sun_shade(day, free, able)
    without_faults = (without_shade + missing["faults"]) * np.where(out, 1, 1 + unlisted[:, None])
    restarted = np.where(np.isnan(able), output + day.missing["outages"], able * ((1 + unlisted) / kept)[:, None])
    without_outages = np.where(out, np.fmax(restarted, output), without_faults)
    without_snow = without_outages if clean is None else np.where(np.isnan(clean), without_outages, clean)

    top = np.fmax(np.where(np.isnan(ceilings.top), np.inf, ceilings.top)[:, None], output)
    top = np.where(ceilings.clipped, output, top)
    allowed = np.where(ceilings.curtailed, output, top)

    def daily(table: Floats) -> Floats:
        return stats.total(table * day.covered) * day.hours

    def step(upper: Floats, lower: Floats) -> Floats:
        return daily(np.minimum(upper, allowed) - np.minimum(lower, allowed))

    held_back = np.minimum(without_snow, top) - np.minimum(without_snow, allowed)
    # An order that others obey would have held a derated device too.
    derated = day.derated[:, None] & (ceilings.curtailed[~day.derated].sum(axis=0) < max(ORDERED * len(top), 1))
    lost = {
        "clipping": daily(without_snow - np.minimum(without_snow, top)),
        "curtailment": daily(held_back * ~derated),
        "snow": step(without_snow, without_outages).clip(0),
        "outages": step(without_outages, without_faults),
        "faults": step(without_faults, without_shade) + daily(held_back * derated),
        "shade": step(without_shade, without_dust),
        "soiling": step(without_dust, as_it_was),
    }
    blind = {"clipping": ceilings.clipped, "curtailment": ceilings.curtailed}
    unknown = {term for term, held in blind.items() if 2 * (held & np.isnan(able)).sum() > held.sum()}
    unknown |= {"snow"} if day.snow and clean is None else set()
    dust = np.maximum(1 - kept, PROBE)
    washable = step(without_dust, without_dust * (1 - dust[:, None])) / dust
    mended = np.minimum(as_it_was + listed, allowed) - np.minimum(as_it_was, allowed)
    deliverable = np.fmin(stats.ratio(mended, listed), 1)
    gains = {"soiling": float(washable.sum()), "clipping": float(daily(without_snow).sum() - washable.sum())}
    terms = {term: float(each.sum()) for term, each in lost.items() if term not in unknown}
    return Booked(terms, washable, deliverable, gains)


def _excess_under_clouds(day: OutputDay, ceilings: Ceilings, able: Floats) -> Floats:
    """Clipping that goes unseen because the sensor and the device are not in the sun at the same moments.

    Over a day both get as much sun. So what the sensor's light would have put above the ceiling, at whatever time, is
    spread over the blocks in which the device was at it.
    """
    above = stats.nan_unless(able - ceilings.top[:, None], np.isfinite(day.output) & ceilings.free)
    unseen = stats.ratio(stats.total(above.clip(0)), ceilings.clipped.sum(axis=1))
    return np.where(ceilings.clipped, stats.zero_for_nan(unseen)[:, None], 0)


def _low_sun_shade(day: OutputDay, free: Mask, able: Floats) -> Floats:
    """Shade that many strings share, such as that of the next row, which no comparison of peers lists.

    Morning and evening are added up, so that a plane that faces a little east or west is not taken for shaded.
    """
    short = stats.nan_unless(able - day.sound, free)
    low = stats.nan_unless(short, ~day.high_sun)
    by_half_hour = stats.total(stats.blocks(stats.total(stats.nan_unless(short, day.high_sun).T), day.count(30)))
    # Clouds that pass the sensor and the plant at different times make as much scatter at low sun as at high.
    scatter = np.sqrt(np.sum(by_half_hour**2)) * (~day.high_sun).mean()
    # Trackers have nearly all of their light in low sun, since they face it, and then reflect no more than at noon.
    slanting = np.fmin(able, stats.largest(able)[:, None] - able)
    lacking, most_reflected = (
        stats.total(low.T),
        REFLECTED * stats.total(stats.nan_unless(slanting, np.isfinite(low)).T),
    )
    is_plain = lacking.sum() > 0 if day.rows_shaded else lacking.sum() - most_reflected.sum() > 2 * scatter
    if day.snow or not is_plain:
        return np.zeros_like(short)
    # Shade has an edge. The blocks beyond it show how much this glass does reflect.
    lit = lacking < EDGE * most_reflected
    reflects = np.clip(stats.zero_for_nan(stats.ratio(lacking[lit].sum(), most_reflected[lit].sum())), 0, 1)
    shares = stats.zero_for_nan(low.clip(0))
    return shares * (max(lacking.sum() - reflects * most_reflected.sum(), 0) / shares.sum())
