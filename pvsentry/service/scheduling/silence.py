"""Devices and plants that have stopped sending. Night is no silence, since many inverters sleep."""

from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta, tzinfo
from statistics import median_low

import numpy as np

from pvsentry.model.alarms import DEVICE_SILENT, Observation
from pvsentry.model.arrays import Mask, Times
from pvsentry.model.readings import DeviceReadings, Readings, Unit, is_measurement
from pvsentry.model.results.findings import Severity
from pvsentry.storage.measurements.readings import as_datetime

LIGHT_STEP = np.timedelta64(5, "m")
# Every inverter is awake at this output, and no string's sensor has such an offset. No stated unit is mostly A or kW.
CLEARLY_LIT = {Unit.AMPERES: 1.0, Unit.WATTS: 100.0, Unit.UNSTATED: 1.0}
# A combiner box or a whole inverter has larger offsets, so it must also give this share of its day's high output.
CLEARLY_LIT_SHARE = 0.05
# Sound links have gaps of 40 minutes.
DEVICE_SILENT_AFTER = timedelta(hours=1)
# Where links often have longer ones, a silence must be this many times as long as those, or last the second figure.
BEYOND_USUAL_GAP, LONGEST_WAIT = 1.25, timedelta(hours=3)
# A whole plant is measured against other days' light, which a dull morning can differ from by an hour or so.
PLANT_SILENT_AFTER = timedelta(hours=2)
# Devices that face the same sun wake within this of each other.
LATE_DAWN = np.timedelta64(30, "m")
LONGEST_LOGGING_STEP = np.timedelta64(60, "m")
ONE_DAY = timedelta(days=1)


def lit_steps(readings: Readings) -> Times:
    """The starts of the five-minute steps in which most of the devices that were heard clearly produced."""
    first = min(device.times[0] for device in readings.devices).astype("datetime64[h]")
    count = (max(device.times[-1] for device in readings.devices) - first) // LIGHT_STEP + 1
    heard, lit = np.zeros(count, int), np.zeros(count, int)
    producing = [_producing(device) for device in readings.devices]
    dawns = [device.times[mask.argmax()] for device, mask in zip(readings.devices, producing, strict=True)]
    usual_dawn = median_low([dawn for dawn, mask in zip(dawns, producing, strict=True) if mask.any()] or dawns)
    for device, mask, dawn in zip(readings.devices, producing, dawns, strict=True):
        steps = (device.times - first) // LIGHT_STEP
        # A device whose clock is fast wakes late, and seems to produce for as long after the others have gone to sleep.
        trusted = device.times <= device.times[-1] - (dawn - usual_dawn > LATE_DAWN) * (dawn - usual_dawn)
        heard[steps[trusted]] += 1
        lit[steps[mask & trusted]] += 1
    return (first + np.flatnonzero(2 * lit > heard) * LIGHT_STEP).astype("datetime64[s]")


def _producing(device: DeviceReadings) -> Mask:
    best = np.where(is_measurement(device.output, device.unit.highest), device.output, 0).max(axis=1)
    return best > max(CLEARLY_LIT[device.unit], CLEARLY_LIT_SHARE * np.quantile(best, 0.9))


def silent_devices(
    day: date, readings: Readings, lit: Times, absent: Iterable[str], usual_gap: timedelta
) -> dict[str, Observation]:
    """The devices that have sent nothing for an hour of production, and for longer than the plant's links often do.

    `absent` are those without a row all day.
    """
    if not len(lit):
        return {}
    last_rows = {device.device: device.times[-1] + _own_step(device.times) for device in readings.devices}
    silences, wait = {}, min(max(DEVICE_SILENT_AFTER, BEYOND_USUAL_GAP * usual_gap), LONGEST_WAIT)
    for device, due in (dict.fromkeys(absent, lit[0]) | last_rows).items():
        if lit[-1] - max(due, lit[0]) >= np.timedelta64(wait):
            since = as_datetime(due)
            when = f"since {since.astimezone(readings.zone or UTC):%H:%M}" if device in last_rows else "all day"
            evidence = f"No readings {when}, while the rest of the plant produced."
            silences[device] = _silence(day, since, as_datetime(lit[-1]), evidence, "its power and its data link")
    return silences


def silent_plant(
    last_seen: datetime, now: datetime, usual_light: tuple[datetime, datetime], zone: tzinfo | None
) -> Observation | None:
    """A plant's silence, once it has missed two of the hours in which it produced on an earlier day."""
    start, end = usual_light
    shifts = (ONE_DAY * days for days in range((last_seen - start) // ONE_DAY, (now - start) // ONE_DAY + 1))
    missed = sum((max(min(end + by, now) - max(start + by, last_seen), timedelta()) for by in shifts), timedelta())
    if missed < PLANT_SILENT_AFTER:
        return None
    evidence = f"No readings from any device since {last_seen.astimezone(zone or UTC):%Y-%m-%d %H:%M}."
    day = now.astimezone(zone or UTC).date()
    return _silence(day, last_seen, now, evidence, "the gateway, its link and the plant's power")


def _own_step(times: Times) -> np.timedelta64:
    return min(np.median(np.diff(times)), LONGEST_LOGGING_STEP) if len(times) > 1 else np.timedelta64(0, "s")


def _silence(day: date, since: datetime, until: datetime, evidence: str, suspects: str) -> Observation:
    return Observation(
        day=day,
        kind=DEVICE_SILENT,
        severity=Severity.MAJOR,
        confidence=1.0,
        started_at=since,
        seen_at=until,
        ongoing=True,
        loss_kwh=None,
        loss_ah=0.0,
        evidence=evidence,
        action=f"Check {suspects}. Its strings are not watched until it sends again.",
    )
