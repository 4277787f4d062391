"""Devices that report, but give nothing, while there is light. A box that fails as a whole has no local outlier."""

from collections.abc import Iterator

import numpy as np

from pvsentry.detectors.evidence import DayEvidence
from pvsentry.detectors.faults.symptom import Claims, Rule, Shortfall, Symptom
from pvsentry.detectors.numerics import statistics as stats
from pvsentry.model.results.findings import Kind

# A stop is a fault from this many minutes and this share of the day, or of any share if it is still on in good light.
OUTAGE_MINUTES, OUTAGE_LOSS = 15, 0.02
# When this share of the devices, and at least this many, stop together, the cause is upstream of them.
TOGETHER, FEWEST_TOGETHER = 0.8, 2
# A device that stayed down for this much more of its day than the rest keeps a finding of its own.
LONGER = 0.1
# A string's current [A] an hour or so after sunrise, and the share of the daylight that is twilight at either end.
FIRST_LIGHT, TWILIGHT = 2.5, 0.12


def stopped(evidence: DayEvidence, claims: Claims) -> Iterator[Symptom]:
    """Each device that stopped, or the plant where they did so together."""
    day = evidence.day
    symptoms = [symptom for device in evidence.stops if (symptom := _device_stopped(evidence, device))]
    together = [symptom for symptom in symptoms if (day.light[symptom.shortfall.when] == 0).any()]
    if len(together) >= max(FEWEST_TOGETHER, TOGETHER * stats.ever(day.reported).sum()):
        together.sort(key=lambda symptom: symptom.shortfall.fraction)
        typical = together[(len(together) - 1) // 2].shortfall
        parts = tuple(symptom for symptom in together if symptom.shortfall.fraction <= typical.fraction + LONGER)
        # With neither output nor a weather station, a very dark day looks the same.
        confidence = 0.95 if day.light.any() or np.isfinite(day.grid.irradiance).any() else 0.6
        yield Symptom(Rule.PLANT_STOPPED, Kind.DEVICE_OUTAGE, confidence, typical, parts=parts)
    yield from symptoms


def _device_stopped(evidence: DayEvidence, device: int) -> Symptom | None:
    day, stop, rows = evidence.day, evidence.stops[device], evidence.live_rows(device)
    down = stop.when & ~(stop.measured > 0.5 * stop.expected)
    ran = (stop.measured > 1) & ~stop.when
    # Snow silences a device slowly and from the start; a trip follows production.
    if not down.any() or (evidence.snow and not ran[: np.argmax(down)].any()):
        return None
    known, counts = day.wiring.live[rows].any(), day.grid.devices.sum(day.wiring.live)
    usual = min(len(rows), round(float(np.nan_to_num(stats.median(stats.nan_unless(counts, counts > 0)), nan=1))))
    shortfall = Shortfall(
        rows=rows, whole_device=True, when=down, measured=stop.measured, expected=stop.expected,
        inputs=None if known else usual,
    )  # fmt: skip
    # Inverters differ in how much light wakes them, which takes long on a dark day. One that was down has no excuse.
    asleep = (stop.expected < FIRST_LIGHT) & (np.abs(day.daylight.phase(day.grid.times) - 0.5) > 0.5 - TWILIGHT)
    asleep &= evidence.past.devices.output.run.explained_days[device] == 0
    minutes = np.isfinite(stop.measured[down & ~asleep]).sum() * day.grid.step / 60
    in_good_light = stop.expected[down][-1] > 0.3 * stats.largest(stop.expected)
    at_the_end = down[np.isfinite(stop.measured)][-1] and in_good_light
    if minutes < OUTAGE_MINUTES or not (shortfall.fraction >= OUTAGE_LOSS or at_the_end):
        return None
    # In the first light, a device that has never been seen to run may only face the other way.
    dim = not known and stats.largest(stop.expected) < FIRST_LIGHT
    return Symptom(Rule.DEVICE_STOPPED, Kind.DEVICE_OUTAGE, 0.99 if known else 0.8, shortfall, provisional=bool(dim))
