"""Clipping, curtailment and an MPPT's current limit: output that is held flat while the light moves is no fault."""

from dataclasses import dataclass

import numpy as np

from pvsentry.detectors.history import PlantHistory
from pvsentry.detectors.numerics import statistics as stats
from pvsentry.detectors.quality.blocks import Blocks
from pvsentry.detectors.quality.cleaning import CleanDay
from pvsentry.model.arrays import Floats, Ints, Mask
from pvsentry.model.readings import Unit

# A limited power stays within this share of itself, for at least this many minutes.
FLAT, FLAT_MINUTES = 0.008, 20
# Meanwhile the light or the voltage must move by this share, or the flat top may be the sun's own.
MOVES = 0.03
# With neither to go by, a plateau this flat and long is no sun's.
PLATEAU, PLATEAU_MINUTES = 0.004, 150
# The sun's own crest does not stay within this share of its top for this many minutes.
BLURRED, BLURRED_MINUTES = 0.04, 180
# An inverter sheds power by raising the voltage. Where that does not show, the light must have moved by far more.
RAISED, MOVES_FAR = 0.01, 0.08
# Readings within this share of a limit, and within an hour of a flat stretch, are at the limit too.
AT_LIMIT = 0.015
# A block within this share of a known limit may have been at it for some of its minutes. At one power the current
# sags as the voltage is raised, so the second share holds where only the current is known.
NEAR_LIMIT, NEAR_IN_CURRENT = 0.06, 0.15
# When more than this share of the devices are held low at once, the grid operator asked for it.
CURTAILED_TOGETHER = 0.25
# A flat current below this [A] is a dull sky.
LOWEST_LIMIT = 1.5
# An MPPT's current limit needs this many minutes at it, and lies above this share of what the device's inputs reach.
INPUT_LIMIT_MINUTES, LOWEST_INPUT_LIMIT = 45, 0.55
# A device with more inputs than this, and no voltage for each, is a box.
MOST_MPPTS = 6
# A device may shed its surplus from some MPPTs only. Their inputs then give this much less than they otherwise do.
SHED = 0.05
# An input within this share of its own highest current may be at its MPPT's limit while the device is at its own.
NEAR_ITS_TOP = 0.85


@dataclass(frozen=True)
class PowerLimits:
    output: Floats
    """(device, block): in A times V, or in A where no voltage is logged."""
    in_power: Mask
    """Which devices' output is a power."""
    held: Mask
    """(device, block)"""
    at_top: Mask
    """Held at the day's highest power, as in clipping; the rest is curtailment."""
    near_limit: Mask
    """Held, or so close to where it clips or is curtailed that it cannot be compared with other devices."""
    limit: Floats
    """Where each device clips, as `output`, from today or from before; NaN if it was never seen to."""
    input_held: Mask
    """(input, block): at the current limit of its MPPT."""
    ceiling: Floats
    """That limit [A] for each input, from today or from before."""
    shed: Mask
    """(input, block): its device was held, and took the surplus from it rather than from the others."""


def find_limits(day: CleanDay, blocks: Blocks, past: PlantHistory) -> PowerLimits:
    devices = day.grid.devices
    reporting = devices.sum(np.isfinite(blocks.complete))
    # A sum over fewer inputs than usual is not the device's.
    whole = reporting == reporting.max(axis=1, keepdims=True, initial=0)
    current = stats.nan_unless(devices.sum(blocks.complete), whole & (reporting > 0))
    # An input that is silent all day gives its share all the same.
    sizes = np.nan_to_num(past.output.size, nan=1) * day.wiring.live
    current *= np.nan_to_num(
        stats.ratio(devices.sum(sizes), devices.sum(sizes * stats.has_data(blocks.complete))), nan=1
    )[:, None]
    volts = np.full_like(current, np.nan)
    if blocks.voltage is not None:
        power = blocks.complete * blocks.voltage
        volts = stats.ratio(devices.sum(power), devices.sum(stats.nan_unless(blocks.complete, np.isfinite(power))))
    output = np.where(stats.has_data(volts)[:, None], current * volts, current)

    held, at_top = _plateaus(day, blocks, current, volts)
    today = stats.median(stats.nan_unless(output, at_top))
    known = past.devices.limit[:-1]
    # A device that has passed its old limit was only curtailed then.
    known = stats.nan_unless(known, ~(stats.quantile(output, 0.97) > (1 + 2 * AT_LIMIT) * known))
    limit = np.fmax(today, known)
    at_known = output > (1 - AT_LIMIT) * known[:, None]
    held, at_top = held | at_known, (at_top & (output > 0.9 * limit[:, None])) | at_known
    in_power = stats.has_data(volts) | np.array([unit is not Unit.AMPERES for unit in day.grid.units], bool)
    margin = np.where(in_power, NEAR_LIMIT, NEAR_IN_CURRENT)[:, None]
    near = held | (output > (1 - margin) * limit[:, None]) | _near_an_order(output, held & ~at_top, margin, blocks)
    near |= _blurred_top(stats.nan_unless(output, (in_power & np.isnan(limit))[:, None]), blocks)
    input_held, ceiling = _input_limits(day, blocks, past.ceiling)
    return PowerLimits(output, in_power, held, at_top, near, limit, input_held, ceiling, _shed(day, blocks, held))


def curtailed_together(held_low: Mask, running: Ints) -> Mask:
    """The blocks in which so many of the `running` devices are `held_low`, (device, block), that it was ordered."""
    return held_low.sum(axis=0) > np.maximum(1, CURTAILED_TOGETHER * running)


def _near_an_order(output: Floats, curtailed: Mask, margin: Floats, blocks: Blocks) -> Mask:
    """Curtailment is the plant's. Clouds spoil some devices' plateaus, but they are cut as deep as the others."""
    near = np.zeros_like(curtailed)
    for start, end in stats.spans(curtailed_together(curtailed, np.isfinite(output).sum(axis=0))):
        level = stats.median(output[:, start:end])
        share = stats.ratio(level, stats.largest(output))
        low, high = stats.quantiles(share[stats.ever(curtailed[:, start:end])], (0, 1))
        ordered = (share > (1 - margin[:, 0]) * low) & (share < np.minimum((1 + margin[:, 0]) * high, 1 - margin[:, 0]))
        around = slice(max(start - blocks.count(60), 0), end + blocks.count(60))
        near[:, around] |= ordered[:, None] & (np.abs(stats.ratio(output[:, around], level[:, None]) - 1) < margin)
    return near


def _blurred_top(output: Floats, blocks: Blocks) -> Mask:
    """The hours near the top of a device that stays there for long, and whose meter is too noisy to show a plateau."""
    top = stats.quantile(output, 0.95)[:, None]
    close = stats.nan_unless(stats.ratio(output, top), output > (1 - BLURRED) * top)
    long = np.isfinite(close).sum(axis=1) >= max(blocks.count(BLURRED_MINUTES), 4)
    if long.any():
        long &= stats.waver(close) > FLAT
    return long[:, None] & (output > (1 - NEAR_LIMIT) * top)


def _plateaus(day: CleanDay, blocks: Blocks, current: Floats, volts: Floats) -> tuple[Mask, Mask]:
    width, long = max(blocks.count(FLAT_MINUTES), 3), max(blocks.count(PLATEAU_MINUTES), 4)
    held, at_top = np.zeros((2, *current.shape), bool)
    if current.shape[1] < width:
        return held, at_top
    # Each device is brought to the plant's size by the better part of its day, so that stow or a limit on some of them
    # does not lift their other hours above the rest.
    usual = stats.median(stats.ratio(current, stats.quantile(current, 0.5)[:, None]).T)
    sizes = stats.quantile(stats.nan_unless(stats.ratio(current, usual), usual > 0.3 * stats.largest(usual)), 0.7)
    others = stats.quantile(stats.ratio(current, sizes[:, None]).T, 0.8)
    station = blocks.irradiance / np.fmax(stats.largest(blocks.irradiance), 1)
    light = np.where(np.isfinite(station), station, others if len(current) > 3 else np.nan)
    # A coarse sensor is flat while the light moves by a few of its steps.
    coarseness = stats.ratio(3 * day.resolution, blocks.level[:, width - 1 :])
    moving = _swing(light[None], width) > np.maximum(MOVES, coarseness)
    outputs = [(current, moving)]
    if np.isfinite(volts).any():
        outputs.append((current * volts, moving | (_swing(volts, width) > np.maximum(MOVES / 2, coarseness))))
    for output, cause in outputs:
        top = stats.largest(output)[:, None]
        output = stats.nan_unless(
            output, (output > 0.15 * top) & (blocks.level > max(LOWEST_LIMIT, 20 * day.resolution))
        )
        flat = _cover((_swing(output, width) < FLAT) & cause, width)
        plateau = _cover(_swing(output, long) < PLATEAU, long) if output.shape[1] >= long else np.zeros_like(flat)
        for device in np.flatnonzero(stats.ever(flat | plateau)):
            at_limit = _extend(output[device], flat[device] | plateau[device], blocks.count(60))
            if _shows_a_limit(at_limit, output[device], volts[device], light):
                held[device] |= at_limit
                at_top[device] |= at_limit & (output[device] > 0.9 * top[device])
    return held, at_top


def _shows_a_limit(flat: Mask, output: Floats, volts: Floats, light: Floats) -> bool:
    """A tracker's noon is flat too, and so is a hazy hour, but neither raises the voltage."""
    if not flat.any():
        return False
    free = ~flat & (output > 0.6 * stats.median(output[flat]))
    during, otherwise = stats.quantile(volts[flat], 0.9), stats.quantile(volts[free], 0.2)
    moved = stats.smallest(light[flat]) < (1 - MOVES_FAR) * stats.largest(light[flat])
    # Cooler modules raise a voltage too, but not above that on both sides of the stretch.
    start, end = max(stats.spans(flat), key=lambda span: span[1] - span[0])
    beside = (stats.median(volts[max(start - 3, 0) : start]) + stats.median(volts[end : end + 3])) / 2
    lifted = not stats.quantile(volts[start:end], 0.7) < (1 + RAISED / 3) * beside
    return bool(moved or (lifted and not during < (1 + RAISED) * otherwise))


def _input_limits(day: CleanDay, blocks: Blocks, known: Floats) -> tuple[Mask, Floats]:
    """Inputs that sit at their highest current while the others of their device go on rising and falling."""
    # The many inputs of a box have one voltage, and no MPPT of their own.
    devices = day.grid.devices
    in_a_box = (day.grid.shares_voltage | (blocks.voltage is None)) & (devices.sum(day.wiring.live) > MOST_MPPTS)
    if in_a_box.all():
        return np.zeros(blocks.measured.shape, bool), known
    measured, level = blocks.measured, blocks.level[devices.of]
    top = stats.quantile(measured, 0.98)
    top = stats.median(stats.nan_unless(measured, measured > (1 - 2 * AT_LIMIT) * top[:, None]))
    at_top = np.abs(measured - top[:, None]) <= np.maximum(0.6 * AT_LIMIT * top[:, None], 1.1 * day.resolution)
    ceiling = stats.nan_unless(known, ~(top > (1 + 2 * AT_LIMIT) * known))
    rows = np.flatnonzero(
        (at_top.sum(axis=1) >= max(blocks.count(INPUT_LIMIT_MINUTES), 3)) & (top > 30 * day.resolution)
    )
    rows = rows[~in_a_box[devices.of[rows]]]
    if len(rows):
        beside = stats.nan_unless(level[rows], at_top[rows])
        own = stats.nan_unless(measured[rows], at_top[rows])
        swings = [stats.quantile(it, 0.9) / stats.quantile(it, 0.1) - 1 for it in (beside, own)]
        moved = swings[0] > np.maximum(MOVES / 2, 2 * swings[1])
        below = (measured[rows] < 0.9 * top[rows, None]) & (measured[rows] > 0.4 * top[rows, None])
        otherwise = stats.quantile(stats.nan_unless(stats.ratio(measured[rows], level[rows]), below), 0.75)
        # Beyond the limit it never falls while the others rise, as it would in a shadow.
        sharp = stats.ratio(top[rows], stats.quantile(beside, 0.9)) < (1 - MOVES_FAR) * otherwise
        # At the crest of another plane's day, as many readings lie just under the top as on it.
        band = np.maximum(3 * AT_LIMIT * top[rows, None], 4.5 * day.resolution)
        just_under = ~at_top[rows] & (measured[rows] > top[rows, None] - band)
        sharp &= at_top[rows].sum(axis=1) > just_under.sum(axis=1)
        rows = rows[moved & sharp & (top[rows] > LOWEST_INPUT_LIMIT * otherwise * stats.largest(level[rows]))]
        ceiling[rows] = np.fmax(ceiling[rows], top[rows])
    return measured > (1 - NEAR_LIMIT) * ceiling[:, None], ceiling


def _shed(day: CleanDay, blocks: Blocks, held: Mask) -> Mask:
    """Inputs that fall behind only while their device is held: several at once, or one with its voltage lifted."""
    devices, shed = day.grid.devices, np.zeros(blocks.measured.shape, bool)
    rows = np.flatnonzero(stats.ever(held)[devices.of] & day.wiring.live)
    if not len(rows):
        return shed
    of, measured = devices.of[rows], blocks.measured[rows]
    level, during = blocks.level[of], held[of]
    at_its_top = measured > NEAR_ITS_TOP * stats.largest(measured)[:, None]
    share, free = stats.ratio(measured, level), ~during & (level > 0.3 * stats.largest(level)[:, None])
    otherwise = stats.quantile(stats.nan_unless(share, free), 0.2)[:, None]
    shed[rows] = during & (share < (1 - SHED) * otherwise) & (share > 0.03)
    shed &= (devices.sum(shed) >= np.maximum(2, devices.sum(day.wiring.live) / 4)[:, None])[devices.of]
    if blocks.voltage is not None:
        typical = stats.ratio(blocks.voltage, stats.median(blocks.voltage)[:, None])
        against_device = stats.ratio(typical[rows], devices.quantile(typical, 0.4)[of])
        usual = stats.median(stats.nan_unless(against_device, free & ~at_its_top))[:, None]
        behind = share < stats.median(stats.nan_unless(share, free & ~at_its_top))[:, None]
        shed[rows] |= (during | at_its_top) & (against_device > (1 + RAISED) * usual) & behind & (share > 0.03)
    return shed


def _swing(values: Floats, width: int) -> Floats:
    """The range of each window of `width` blocks, as a share of its highest value; NaN if it has a gap."""
    windows = [values[..., shift : shift + values.shape[-1] - width + 1] for shift in range(width)]
    high, low = windows[0].copy(), windows[0].copy()
    for shifted in windows[1:]:
        np.maximum(high, shifted, out=high)
        np.minimum(low, shifted, out=low)
    return stats.ratio(high - low, high)


def _cover(starts: Mask, width: int) -> Mask:
    """The blocks that lie in any window that starts at `starts`."""
    covered = np.zeros((len(starts), starts.shape[1] + width - 1), bool)
    for shift in range(width):
        covered[:, shift : shift + starts.shape[1]] |= starts
    return covered


def _extend(output: Floats, flat: Mask, hour: int) -> Mask:
    """Grow each flat stretch over nearby readings at its level, which clouds cut off from it. Drop natural peaks."""
    held = np.zeros_like(flat)
    for start, end in stats.spans(flat):
        if held[start:end].all():
            continue
        limit = stats.median(output[start:end])
        near = np.abs(np.arange(len(flat)) - (start + end) / 2) <= (end - start) / 2 + hour
        at_limit = near & (np.abs(output - limit) <= AT_LIMIT / 2 * limit)
        # At the crest of a free curve as many readings lie just under the top as on it. A limit has a sharp knee.
        just_under = near & (output < (1 - AT_LIMIT / 2) * limit) & (output > (1 - 2 * AT_LIMIT) * limit)
        if at_limit.sum() > 2 * just_under.sum():
            held |= near & (np.abs(output - limit) <= AT_LIMIT * limit)
    return held
