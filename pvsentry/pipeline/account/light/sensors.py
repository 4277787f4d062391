"""Which irradiance sensors can be trusted, judged against the plant's own light and against each other."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from pvsentry.detectors.numerics import statistics as stats
from pvsentry.model.arrays import Floats, Mask
from pvsentry.pipeline.account.light.plant_light import ratio_of_sums
from pvsentry.pipeline.account.output_day import OutputDay

# A sensor is stuck if it stays within this share for this long, while the plant's light moves by the third.
STILL, STUCK_MINUTES, LIGHT_MOVES = 0.001, 90, 0.15
# It is shaded while it reads under this share of its usual part of the plant's light. No cloud covers only the sensor
# for this long, day after day.
SHADOW, SHADOW_MINUTES = 0.7, 45
# Within half an hour of a shadow it reads this much more. In another plane it falls off more gently.
SHADOW_EDGE = 0.15
# Over a clear day, less this share at each end, it stays within the second of the plant's curve if it lies in the same
# plane. That leaves room for the light that glass reflects at a slant.
TWILIGHT, SAME_PLANE = 0.1, 0.15
SLANT_COUNTS = 0.4
# A shadow or another plane is told from this many days of it, unless it is plain.
DAYS_TO_TELL = 2
# From one half-hour to the next, a clear day's light bends by less than this share, and it passes this [W/m2].
CLEAR_BEND, CLEAR_IRRADIANCE = 0.05, 400
# Its first days show how it reads against the other sensors.
SETTLING_DAYS = 4
# Good pyranometers are within 2 % each, and keep their calibration to far better than this.
DRIFT = 0.03
# The weight of the latest day in the running mean of a sensor's drift.
DRIFT_WEIGHT = 0.35


class Trouble(StrEnum):
    STUCK = "stuck"
    SHADED = "shaded"
    OTHER_PLANE = "other_plane"
    OTHER_TILT = "other_tilt"
    """It follows a clear day's curve, but has another share of a dull sky."""
    JUMPED = "jumped"
    """Against the whole plant, up or down."""
    READS_LOW = "reads_low"
    """Dirty, or drifting down. Only a cleaning tells which."""
    READS_HIGH = "reads_high"


@dataclass(frozen=True)
class SensorDoubt:
    sensor: str
    trouble: Trouble
    size: float = 0.0
    """The share by which it is off."""
    when: Mask | None = None
    """(block,)"""


@dataclass(frozen=True)
class SensorRecord:
    """Levels are logarithms."""

    days: int = 0
    gain: float = 0.0
    """How it read against the plant's sensors together, in its first days."""
    drift: float = 0.0
    """How far it has moved from `gain`."""
    against_plant: float = 0.0
    """Not a logarithm: what it has lately read for one unit of the plant's light; 0 before its first day."""
    turned_days: int = 0
    """Counts up on a clear day on which it did not follow the plant's curve, and down on one on which it did."""
    shaded_days: int = 0
    """Counts up on a day with a shadow, and down on one without."""

    @property
    def other_plane(self) -> bool:
        return self.turned_days >= DAYS_TO_TELL


@dataclass(frozen=True)
class CheckedSensors:
    irradiance: Floats
    """(block,) [W/m2]: the median of the trusted sensors, corrected for gain and drift; NaN without any."""
    doubts: list[SensorDoubt]
    records: dict[str, SensorRecord]


def check_sensors(
    day: OutputDay, light: Floats, at_least: Floats, records: Mapping[str, SensorRecord]
) -> CheckedSensors:
    """`light` is the irradiance that the plant's output points to, (block,), NaN where it does not tell.

    Its scale may be off, as by dust, and under snow it tells nothing. Where the plant is held, `at_least` still
    gives a lower bound.
    """
    records, doubts, usable = dict(records), [], {}
    for name, shown in day.sensors.items():
        record = records.get(name, SensorRecord())
        usable[name], records[name], found = _check_alone(day, name, shown, (light, at_least), record)
        doubts += found
    usable = {name: shown for name, shown in usable.items() if stats.has_data(shown) and not records[name].other_plane}
    records |= _compared(day, usable, records)
    drifted = {name: records[name].drift for name in usable if abs(records[name].drift) > DRIFT and len(usable) > 1}
    for name, drift in drifted.items():
        doubts.append(SensorDoubt(name, Trouble.READS_HIGH if drift > 0 else Trouble.READS_LOW, abs(np.expm1(drift))))
    trusted = [
        shown * np.exp(-records[name].gain - (records[name].drift if len(usable) > 1 else 0))
        for name, shown in usable.items()
        if name not in drifted
    ]
    irradiance = stats.median(np.array(trusted).T) if trusted else np.full(len(light), np.nan)
    return CheckedSensors(irradiance, doubts, records)


def _check_alone(
    day: OutputDay, name: str, shown: Floats, lights: tuple[Floats, Floats], record: SensorRecord
) -> tuple[Floats, SensorRecord, list[SensorDoubt]]:
    """The sensor's readings without those that are wrong, its record, and what is wrong."""
    doubts, light, at_least = [], lights[0], np.fmax(*lights)
    if (stuck := _stuck(day, shown, at_least)).any():
        doubts.append(SensorDoubt(name, Trouble.STUCK, when=stuck))
        shown = stats.nan_unless(shown, ~stuck)
    width, high = day.count(30), (np.abs(day.phase - 0.5) < 0.5 - TWILIGHT) & np.isfinite(shown + light)
    own, plant = stats.mean(stats.blocks(stats.nan_unless(np.array([shown, light]), high), width))
    gain = stats.ratio(own, plant)
    if np.isfinite(gain).sum() < 4:
        return shown, record, doubts
    bend = stats.quantile(np.abs(np.diff(plant, 2)), 0.75) / max(1, day.hours * 2)
    clear = bend < CLEAR_BEND * stats.mean(plant) and stats.largest(shown) > CLEAR_IRRADIANCE
    # A plant that is held back unnoticed for most of a day must not make the other hours look shaded.
    usual = min(float(stats.quantile(gain, 0.6)), (1 + SAME_PLANE) * record.against_plant or np.inf)
    shadow, record = _shadow(day, stats.ratio(shown, at_least * usual)), replace(record, against_plant=max(usual, 0))
    record = replace(
        record, shaded_days=int(np.clip(record.shaded_days + (1 if shadow.any() else -1), 0, 2 * DAYS_TO_TELL))
    )
    if shadow.any():
        # Once is enough to leave the readings out, since a cloud over the sensor alone misleads just as much.
        doubts += [SensorDoubt(name, Trouble.SHADED, when=shadow)] if clear or record.shaded_days > DAYS_TO_TELL else []
        shown = stats.nan_unless(shown, ~shadow)
    if clear and np.isfinite(gain).sum() >= 6:
        swing = _swing(gain)
        step = DAYS_TO_TELL if swing > 2 * SAME_PLANE else 1 if swing > SAME_PLANE else -1
        record = replace(record, turned_days=int(np.clip(record.turned_days + step, 0, 2 * DAYS_TO_TELL)))
    if record.other_plane:
        doubts = [SensorDoubt(name, Trouble.OTHER_PLANE)]
    return shown, record, doubts


def _stuck(day: OutputDay, shown: Floats, light: Floats) -> Mask:
    stuck = np.zeros(len(shown), bool)
    bright = 0.2 * stats.largest(light)
    for start, end in stats.spans(np.abs(np.diff(shown)) <= STILL * np.abs(shown[1:])):
        if end - start >= max(day.count(STUCK_MINUTES), 2):
            lowest, highest = stats.smallest(light[start : end + 1]), stats.largest(light[start : end + 1])
            stuck[start : end + 1] = highest > bright and lowest < (1 - LIGHT_MOVES) * highest
    return stuck


def _shadow(day: OutputDay, share: Floats) -> Mask:
    """`share` is what the sensor read over what the plant's light leads one to expect of it."""
    shadow = np.zeros(len(share), bool)
    for start, end in stats.spans(stats.held_over_gaps(share < SHADOW, np.isfinite(share))):
        around = share[max(start - day.count(30), 0) : end + day.count(30)]
        has_edge = stats.largest(around) > SHADOW + SHADOW_EDGE
        if has_edge and day.high_sun[start:end].sum() >= day.count(SHADOW_MINUTES):
            # The blocks at its ends are shaded in part.
            shadow[max(start - 1, 0) : end + 1] = True
    return shadow


def _swing(gain: Floats) -> float:
    """The range of each half-hour's gain, as a share, if that changes all through the day; else NaN.

    Under a shadow, or with the rows shaded at dawn, most half-hours are still alike. A slant from morning to evening
    counts for little: a plant that faces a bit further west than its sensor makes up for it within the day.
    """
    known = np.flatnonzero(np.isfinite(gain))
    shares = stats.zero_for_nan(stats.ratio(gain[known], stats.median(gain)))
    slant = known - known.mean()
    bow = shares - slant * (slant @ shares / (slant @ slant))
    throughout = stats.median(np.abs(shares - 1)) > np.ptp(shares) / 9
    return float(max(np.ptp(bow), SLANT_COUNTS * np.ptp(shares))) if throughout else np.nan


def _compared(
    day: OutputDay, usable: Mapping[str, Floats], records: Mapping[str, SensorRecord]
) -> dict[str, SensorRecord]:
    """Learn each sensor's gain in its first days, and follow its drift after them."""
    if len(usable) < 2:
        return {}
    table = stats.nan_unless(np.array(list(usable.values())), day.high_sun)
    # Against each other they are compared in all hours of high sun, which the plant cannot offer while it clips.
    together = stats.median(table.T)
    ratios, errors = ratio_of_sums(table, together, day.count(30))
    # Under broken clouds, sensors that stand apart see different days.
    levels = {name: float(np.log(r)) for name, r, e in zip(usable, ratios, errors, strict=True) if r > 0 and e < 0.015}
    if len(levels) < 2:
        return {}
    known = {name: records[name] for name in levels if records[name].days >= SETTLING_DAYS}
    votes = [levels[name] - record.gain for name, record in known.items()] or list(levels.values())
    # Between two the higher is believed, since dirt and age both lower a reading. The plant cannot decide it: its own
    # dust would make it side with a dirty sensor.
    reference, updated = float(max(votes) if len(known) == 2 else np.median(votes)), {}
    for name, level in levels.items():
        record = records[name]
        if name not in known:
            weight = 1 / (record.days + 1)
            gain = record.gain + weight * (level - reference - record.gain)
            updated[name] = replace(record, days=record.days + 1, gain=gain)
        elif abs(record.gain) > DRIFT and abs(level - reference) < DRIFT / 2:
            # It was off from the start, and has now been cleaned or replaced.
            updated[name] = SensorRecord()
        else:
            updated[name] = replace(
                record, drift=record.drift + DRIFT_WEIGHT * (level - reference - record.gain - record.drift)
            )
    return updated
