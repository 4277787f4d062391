"""Voltage below what an input used to give. Strings differ in length, so each is held against its own record."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pvsentry.detectors.baseline.departure import Departure
from pvsentry.detectors.baseline.tier import Tier
from pvsentry.detectors.evidence import DayEvidence
from pvsentry.detectors.faults.open_strings import in_high_sun
from pvsentry.detectors.faults.symptom import Claims, Rule, Shortfall, Symptom
from pvsentry.detectors.numerics import statistics as stats
from pvsentry.model.arrays import Ints
from pvsentry.model.results.findings import Kind

# A short shows in this share of the day's best light. What shows only at lower sun is a shadow on the bypass diodes.
HIGH_LIGHT = 0.7
# At less than this current [A], frost or a wandering MPPT lowers a voltage as well, though not evenly.
LEAST_AMPS = 1.8
# A string with a shorted module pulls its MPPT down by only a part of that module, and loses current instead. With
# such a loss, a drop counts from this share and this many standard deviations.
LEAST_WITH_CURRENT, SIGMAS_WITH_CURRENT = 0.01, 2.5
# Of the strings on one MPPT, the weaker is the one that has lost this much more of its current.
WEAKER_BY = 0.008
# Shade that sets a bypass diode off takes at least this share of the voltage.
LEAST_DIP = 0.04
# A drop that is listed stays so down to this share of what counts.
STILL = 0.6
# A drop must have been measured for this many minutes.
LASTS_MINUTES = 60


def voltage_below_record(evidence: DayEvidence, claims: Claims) -> Iterator[Symptom]:
    """A drop in any light is a short or a resistance, and one in direct sun alone is shade. One MPPT has one fault."""
    if evidence.snow or (tiers := evidence.records.voltage) is None:
        return
    sky = evidence.records.sky
    if tiers.inputs is not tiers.devices:
        change, current, done = tiers.inputs.change, evidence.records.output.inputs.change, set[int]()
        in_both = (
            change.loss >= np.maximum(LEAST_WITH_CURRENT, SIGMAS_WITH_CURRENT * change.sigma)
        ) & tiers.inputs.settled
        least = evidence.budget.least_change * np.where(evidence.past.was(Kind.LOW_VOLTAGE), STILL, 1)
        in_both &= (current.loss >= SIGMAS_WITH_CURRENT * current.sigma) & (
            2 * change.loss + current.loss >= 1.4 * least
        )
        for row in np.flatnonzero(tiers.inputs.listed | in_both).tolist():
            if row not in done:
                loss = tiers.inputs.comparison.residual.loss[row]
                rows = evidence.on_one_mppt(row, loss > stats.quantile(loss, 0.9) / 2)
                # It may only have come down to the voltage of a shorter string beside it.
                if len(evidence.on_one_mppt(row)) == 1:
                    rows = rows[(change.loss[rows] > change.loss[row] / 3) | (rows == row)]
                done.update(rows)
                yield from _on_an_mppt(evidence, claims, tiers.inputs, row, rows)
    for device in np.flatnonzero(tiers.devices.listed[:-1]).tolist():
        rows = evidence.live_rows(device)
        departure = Departure.of(tiers.devices, device, sky)
        kind = _kind(evidence, departure, int(rows[0]))
        # Shade on a whole device is the layout's.
        if kind and not claims.inputs[rows].any() and (kind is Kind.LOW_VOLTAGE or len(rows) <= 2):
            yield _symptom(evidence, kind, tiers.devices, device, departure, rows)


def _on_an_mppt(evidence: DayEvidence, claims: Claims, tier: Tier, row: int, rows: Ints) -> Iterator[Symptom]:
    # An open string or a turned plane beside it moves the voltage too.
    if claims.inputs[rows].any():
        return
    departure = Departure.of(tier, row, evidence.records.sky)
    if not tier.listed[row]:
        by_current = Departure.of(evidence.records.output.inputs, row, evidence.records.sky)
        departure = replace(departure, since=by_current.since, days=by_current.days)
    kind = _kind(evidence, departure, row)
    shallow = stats.quantile(departure.loss, 0.95) < LEAST_DIP
    if kind is None or (kind is Kind.FIXED_SHADING and shallow):
        return
    lost = stats.zero_for_nan(
        np.where(np.isfinite(evidence.record_loss[rows]), evidence.record_loss[rows], evidence.losses.net[rows])
    )
    # The finding stays on the string that had it, though the two may look alike under cloud.
    had_it = (evidence.past.was(Kind.LOW_VOLTAGE) | evidence.past.was(Kind.FIXED_SHADING))[rows]
    lost += had_it * (0.1 if evidence.past.voltage.run.confirmed[row] else WEAKER_BY)
    if len(rows) == 1 or np.ptp(lost) >= WEAKER_BY:
        weaker = rows[[np.argmax(lost)]]
        symptom = _symptom(evidence, kind, tier, row, departure, weaker)
        if len(rows) * symptom.shortfall.fraction >= evidence.budget.least_change / 2:
            yield replace(symptom, explains=tuple(rows))
    elif tier.listed[row]:
        yield from (_symptom(evidence, kind, tier, row, departure, rows[[index]]) for index in range(len(rows)))


def _kind(evidence: DayEvidence, departure: Departure, row: int) -> Kind | None:
    low = departure.since & (departure.loss > departure.depth / 2)
    if low.sum() < evidence.blocks.count(LASTS_MINUTES):
        return None
    light = evidence.blocks.level[evidence.day.grid.devices.of[row]]
    was_low = evidence.past.was(Kind.LOW_VOLTAGE)[row] and departure.days > 1
    plain = departure.even and departure.depth >= 2 * LEAST_DIP and departure.abrupt
    was_shade = evidence.past.was(Kind.FIXED_SHADING)[row] and departure.days > 1 and not plain
    in_high_light = stats.largest(light[low & in_high_sun(evidence.blocks.phase)]) >= max(
        HIGH_LIGHT * stats.largest(light), 0 if was_low or plain else LEAST_AMPS
    )
    if in_high_light and (departure.lasting or was_low) and not was_shade:
        return Kind.LOW_VOLTAGE
    deep = stats.median(departure.loss[low]) >= 2 * LEAST_DIP
    return Kind.FIXED_SHADING if np.mean(departure.direct[low]) > 0.5 and (departure.days > 1 or deep) else None


def _symptom(evidence: DayEvidence, kind: Kind, tier: Tier, index: int, departure: Departure, rows: Ints) -> Symptom:
    blocks, seen = evidence.blocks, np.isfinite(departure.loss)
    low = stats.held_over_gaps(departure.since & ((departure.loss > departure.depth / 2) | departure.even), seen)
    volts = stats.median(blocks.voltage[rows].T) if blocks.voltage is not None else tier.measured.values[index]
    share = np.where(seen, departure.loss, departure.depth).clip(0, 0.95) * low
    current = stats.mean(evidence.filled[rows].T)
    expected = evidence.expected_at_each_step(rows[0]) if len(rows) == 1 and rows[0] in evidence.departures else current
    # What a limit or the dark hides is lost all the same.
    when = blocks.each_step(low | (departure.lasting & (np.cumsum(low) > 0)))
    shortfall = Shortfall(
        rows=rows, whole_device=len(rows) > 1, when=when, measured=current, expected=expected,
        lost=expected - current * (1 - blocks.each_step(share)),
    )  # fmt: skip
    rule = Rule.VOLTAGE_BELOW_RECORD if kind is Kind.LOW_VOLTAGE else Rule.VOLTAGE_DIP_IN_SUN
    usual = stats.nan_unless(volts / (1 - departure.loss.clip(max=0.95)), seen)
    return Symptom(rule, kind, 0.9 if kind is Kind.LOW_VOLTAGE else 0.7, shortfall, voltage=(volts, usual))
