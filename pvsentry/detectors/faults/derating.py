"""Devices that are held below the ceiling that they and their like used to reach."""

from collections.abc import Iterator

import numpy as np

from pvsentry.detectors.conditions.limits import PLATEAU_MINUTES, curtailed_together
from pvsentry.detectors.evidence import DayEvidence
from pvsentry.detectors.faults.deficits import is_one_sided
from pvsentry.detectors.faults.devices import LEAST_WEAK, comparable, device_shortfall
from pvsentry.detectors.faults.symptom import Claims, Rule, Symptom
from pvsentry.detectors.numerics import statistics as stats
from pvsentry.model.arrays import Floats, Mask
from pvsentry.model.results.findings import Kind

# A limit is lowered if it is under this share of what the device used to reach: in power, and in current, which sags.
LOWERED, LOWERED_IN_CURRENT = 0.88, 0.8
# It must hold for this many minutes and cost this share of the day. With no record an inverter may simply be small,
# so it must cost the last figure.
HELD_MINUTES, DERATED, DERATED_AT_FIRST = 45, 0.025, 0.2
# A ceiling may sink as the device warms, but nothing passes it by more than this share.
ABOVE_ITS_CEILING = 0.15


def lowered_limit(evidence: DayEvidence, claims: Claims) -> Iterator[Symptom]:
    """Devices with a flat top below the output that they, or on a first day their like, reach."""
    if evidence.snow:
        return
    if evidence.records.any_known:
        yield from _below_own_ceiling(evidence)
    if evidence.limits.held.any():
        yield from _below_their_like(evidence)


def _below_own_ceiling(evidence: DayEvidence) -> Iterator[Symptom]:
    limits, blocks, past = evidence.limits, evidence.blocks, evidence.past.devices
    ceiling = np.fmin(past.top, past.limit / LOWERED)[:-1]
    under = limits.output < (np.where(limits.in_power, LOWERED, LOWERED_IN_CURRENT) * ceiling)[:, None]
    held, running = limits.held & under, np.isfinite(limits.output).sum(axis=0)
    curtailed = curtailed_together(held, running)
    for device in sorted(
        {
            *np.flatnonzero(stats.ever(held)).tolist(),
            *evidence.device_departures,
            *np.flatnonzero(past.derated_to > 0).tolist(),
        }
    ):
        level, output = evidence.records.output.inputs.comparison.mean[device], limits.output[device]
        unlimited = _unlimited(evidence, device, level, held[device])
        low = under[device] & (level < LOWERED * unlimited) & (running > 1)
        cap = stats.median(output[held[device] if held[device].any() else low])
        low = held[device] | (low & (np.abs(output / cap - 1) < ABOVE_ITS_CEILING))
        if abs(cap / past.derated_to[device] - 1) > 2 * ABOVE_ITS_CEILING and not held[device].any():
            continue
        if low.sum() < max(blocks.count(HELD_MINUTES), 2) or 2 * (low & curtailed).sum() > low.sum():
            continue
        first, last = np.flatnonzero(low)[[0, -1]]
        if (output[first:last] > (1 + ABOVE_ITS_CEILING) * cap).any() or _ordered_with_others(evidence, device, first):
            continue
        if not _is_capped(level, unlimited, low, flat=bool(held[device].any() or past.derated_to[device] > 0)):
            continue
        expected = np.where(low, np.fmin(unlimited, level * ceiling[device] / output), level)
        if stats.share_lost(level, expected) >= DERATED:
            yield Symptom(
                Rule.LOWERED_LIMIT, Kind.DERATING, 0.85, device_shortfall(evidence, device, level, expected, low)
            )


def _unlimited(evidence: DayEvidence, device: int, level: Floats, held: Mask) -> Floats:
    """By its record. Where its like are clipping, they show only by their level how much light there was."""
    by_record, light = evidence.records.output.devices.comparison.expected[device], evidence.blocks.light
    free = ~held & (light > 0.2 * stats.largest(light))
    by_light = light * stats.median(stats.ratio(level, light)[free])
    # The record knows little of the hours in which a device has always clipped. A long plateau needs no record.
    plain = evidence.past.devices.derated_to[device] > 0 or held.sum() >= evidence.blocks.count(PLATEAU_MINUTES)
    return np.where(np.isnan(by_record) | (held & plain), np.fmax(by_record, by_light), by_record)


def _is_capped(level: Floats, unlimited: Floats, low: Mask, *, flat: bool) -> bool:
    """A ceiling leaves weaker light alone. One that is not quite `flat` must at least hold in all stronger light."""
    cap = stats.median(level[low])
    below, above = (unlimited < cap) & (unlimited > 0.3 * cap), (unlimited > cap / LOWERED) & np.isfinite(level)
    otherwise = stats.median(1 - stats.ratio(level, unlimited)[below])
    if otherwise >= stats.share_lost(level[low], unlimited[low]) / 2.5:
        return False
    return flat or bool(np.isfinite(otherwise) and (low & above).sum() > 0.75 * above.sum())


def _ordered_with_others(evidence: DayEvidence, device: int, first: int) -> bool:
    """Its output was cut at the very minute at which another device's was cut to a limit too."""
    output, held = evidence.limits.output, evidence.limits.held
    before, after = (stats.median(output[:, max(part, 0) : max(part + 2, 0)]) for part in (first - 3, first + 1))
    cut = after < (1 - ABOVE_ITS_CEILING) * before
    return bool(cut[device] and (cut & stats.ever(held[:, first : first + evidence.blocks.count(60)])).sum() >= 2)


def _below_their_like(evidence: DayEvidence) -> Iterator[Symptom]:
    comparison, devices = evidence.comparison, evidence.day.grid.devices
    across, device_of = comparison.across, devices.of[comparison.groups.first]
    loss = stats.share_lost(comparison.normal, across.expected)
    # A limit hides which way a device faces. One that is unlike all others below its limit too is on another plane.
    turned = across.orphan & (evidence.group_loss >= 2 * LEAST_WEAK)
    by_limit = loss - stats.zero_for_nan(evidence.group_loss) >= DERATED_AT_FIRST
    derated = comparable(evidence) & by_limit & ~across.in_class & ~turned & ~evidence.accepted[comparison.groups.first]
    # Of two equal halves, the better one speaks for the device.
    derated &= np.bincount(device_of, comparable(evidence) & ~by_limit)[device_of] == 0
    if derated.sum() <= max(1, 0.02 * devices.count) and not is_one_sided(evidence):
        for group in np.flatnonzero(derated).tolist():
            device, curves = int(device_of[group]), (comparison.normal[group], across.expected[group])
            shortfall = device_shortfall(evidence, device, *curves, evidence.limits.held[device])
            yield Symptom(Rule.LOWERED_LIMIT, Kind.DERATING, 0.7, shortfall)
