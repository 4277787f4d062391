"""Limits that only the light shows. The detectors need a long, flat stretch and a voltage that rises or a light that
moves. The account knows what each device makes of the light at other times, so a shorter or stiller one will do."""

from dataclasses import replace

import numpy as np

from pvsentry.detectors.conditions.limits import FLAT
from pvsentry.detectors.numerics import statistics as stats
from pvsentry.model.arrays import Floats, Mask
from pvsentry.pipeline.account.light.plant_light import Ceilings
from pvsentry.pipeline.account.output_day import OutputDay

# Where nothing else shows an order, it must take this share of what the light allows, for this long.
ORDER_TAKES, ORDER_MINUTES = 0.12, 15
# Within an hour of such a stretch, this share is enough: at the same level, and in the blocks at its ends.
NEARBY_TAKES = 0.06
# Under this share of a device's peak, flat output is a dull sky's.
LOWEST_ORDER = 0.08
# The top of a day is a limit if it lasts this long, and takes more than the sensor may err by.
TOP_MINUTES, SENSOR_ERROR = 60, 0.025


def unseen_limits(day: OutputDay, ceilings: Ceilings, light: Floats) -> Mask:
    """(device, block): taken to be free, but held. `light` is (block,), in any unit."""
    output = stats.nan_unless(day.output, ~ceilings.stopped)
    still = np.abs(np.diff(output)) < FLAT * output[:, 1:]
    flat = _either_end(still)
    gain = stats.ratio(day.sound, light)
    moving = ceilings.free & day.bright & ~flat
    usual = stats.nan_unless(stats.quantile(stats.nan_unless(gain, moving), 0.6), moving.sum(axis=1) >= 3)
    short = 1 - stats.ratio(gain, usual[:, None])
    deep = (short > ORDER_TAKES) & (output > LOWEST_ORDER * ceilings.peak[:, None]) & ~ceilings.clipped
    ordered = _either_end(still & deep[:, 1:] & deep[:, :-1])
    ordered &= (ordered.sum(axis=1) >= day.count(ORDER_MINUTES))[:, None]
    ordered |= ceilings.curtailed & deep
    held = _at_the_top(day, ceilings, output, short)
    if ordered.any():
        held |= _with_surroundings(day, output, ordered, short > NEARBY_TAKES)
    return held & ceilings.free


def borne_out(day: OutputDay, ceilings: Ceilings, able: Floats) -> Ceilings:
    """Without the limits under which a device gave about all that it was `able` to: a tracker's noon is flat too."""
    held = np.array([ceilings.clipped, ceilings.curtailed])
    if not held.any():
        return ceilings
    false = stats.share_lost(stats.nan_unless(day.sound, held), able) < SENSOR_ERROR
    clipped, curtailed = held & ~false[..., None]
    top = np.where(false[0], ceilings.old_top, ceilings.top)
    return replace(ceilings, top=top, clipped=clipped, curtailed=curtailed)


def _either_end(steps: Mask) -> Mask:
    """The blocks before and after each of the steps from one to the next."""
    blocks = np.zeros((len(steps), steps.shape[1] + 1), bool)
    blocks[:, 1:] = steps
    blocks[:, :-1] |= steps
    return blocks


def _at_the_top(day: OutputDay, ceilings: Ceilings, output: Floats, short: Floats) -> Mask:
    """The clipping of devices that have not been seen to clip, as on trackers, whose light is flat itself."""
    unknown = np.isnan(ceilings.top)
    if not unknown.any():
        return np.zeros(output.shape, bool)
    below = 1 - stats.ratio(output, stats.quantile(output, 0.93)[:, None])
    at_top, just_under = np.abs(below) < FLAT, (below >= FLAT) & (below < 4 * FLAT)
    # At the crest of a free curve as many readings lie just under the top as on it. A limit has a sharp knee.
    sharp = at_top.sum(axis=1) >= np.maximum(3 * just_under.sum(axis=1), max(day.count(TOP_MINUTES), 3))
    takes = stats.quantile(stats.nan_unless(short, at_top), 0.75) > SENSOR_ERROR
    return at_top & (unknown & sharp & takes)[:, None]


def _with_surroundings(day: OutputDay, output: Floats, ordered: Mask, short: Mask) -> Mask:
    """Clouds cut an order into pieces, and it begins and ends within a block."""
    level = stats.median(stats.nan_unless(output, ordered))[:, None]
    near = ordered
    for _ in range(day.count(60)):
        near = _either_end(near[:, 1:] | near[:, :-1])
    held = ordered | (near & short & (np.abs(output - level) < 2 * FLAT * level))
    return held | (_either_end(held[:, 1:] | held[:, :-1]) & short & (output > level))
