"""Inputs of several parallel strings that have lost some: a step of k/n in any light."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pvsentry.detectors.baseline.departure import Departure
from pvsentry.detectors.conditions.limits import MOST_MPPTS
from pvsentry.detectors.evidence import DayEvidence
from pvsentry.detectors.faults import profiles
from pvsentry.detectors.faults.deficits import saw_high_sun
from pvsentry.detectors.faults.symptom import Claims, Rule, Shortfall, Symptom
from pvsentry.detectors.numerics import statistics as stats
from pvsentry.model.arrays import Floats
from pvsentry.model.readings import Unit
from pvsentry.model.results.findings import Kind

# One string's current on a clear noon [A]: the least, in a northern winter, the usual, and the most, of large cells.
LEAST_AMPS, USUAL_AMPS, MOST_AMPS = 4.0, 10.5, 19.5
# An input that reaches this power [W] has several strings, since no one string does.
SEVERAL_STRINGS_WATTS = 35_000.0
# No box has more strings than this.
MOST_STRINGS = 36
# A step may miss a whole number of strings by this much of one.
OF_A_STRING = 0.17
# The count is given only if it fits this much better than the next, in log-likelihood.
SURE_COUNT = 1.0
# A step that came today must have held for this many minutes.
LONGER_THAN_A_SHADOW = 90
# After this many days of an even loss, one patchy day is the weather's doing.
FIRM_AFTER_DAYS = 8


def whole_strings_missing(evidence: DayEvidence, claims: Claims) -> Iterator[Symptom]:
    """An abrupt and even loss of what one or more of an input's strings give."""
    comparison = evidence.comparison
    for row, departure in evidence.departures.items():
        if not claims.inputs[row] and (symptom := _against_record(evidence, row, departure)):
            yield symptom

    # With no record, the number of strings must be known.
    for row in np.flatnonzero(
        (comparison.strings >= 2) & (evidence.losses.net > 0.02) & (evidence.snow is None)
    ).tolist():
        if not claims.inputs[row] and not evidence.accepted[row] and (symptom := _against_peers(evidence, row)):
            yield symptom


def _against_record(evidence: DayEvidence, row: int, departure: Departure) -> Symptom | None:
    was_open = evidence.past.was(Kind.OPEN_STRING)[row] and evidence.past.output.run.confirmed[row]
    sunny = evidence.records.sky.sunny[evidence.day.grid.devices.of[row]]
    late = replace(departure, since=np.cumsum(departure.weight) > 0.75 * departure.weight.sum())
    mended = was_open and late.depth < 0.25 * departure.run_depth
    if was_open and departure.days > 1:
        # Only a sunny day that shows another shape, or a loss that has grown, takes the name away again.
        grown = departure.depth > 1.35 * departure.first_depth + 0.007
        fits = mended or not (grown or (sunny and departure.patchy and departure.days <= FIRM_AFTER_DAYS))
    else:
        level = evidence.records.output.inputs.change.level[row]
        long = (departure.since & (departure.weight > 0)).sum() >= evidence.blocks.count(LONGER_THAN_A_SHADOW)
        even = departure.even and (level or (departure.steady and long and departure.days <= 1))
        fits = departure.abrupt and even and (sunny or departure.days <= 2)
    depth = departure.run_depth if departure.days > 2 or mended else departure.depth
    count = _count(evidence, row, departure, depth) if fits else None
    if count is None and not (fits and was_open and departure.days > 1):
        return None
    when = profiles.when_low(evidence, np.array([row]))[0] if mended else departure.since
    return _symptom(Shortfall.of_input(evidence, row, evidence.blocks.each_step(when)), *count or (None, None))


def _symptom(shortfall: Shortfall, lost: int | None, strings: int | None) -> Symptom:
    confidence = 0.7 if lost is None else 0.9
    return Symptom(
        Rule.WHOLE_STRINGS_MISSING, Kind.OPEN_STRING, confidence, shortfall, strings_lost=lost, strings=strings
    )


def _count(evidence: DayEvidence, row: int, departure: Departure, depth: float) -> tuple[int | None, int | None] | None:
    """Strings lost and strings in all, each None if it cannot be told; None if no whole strings explain the step."""
    grid, strings = evidence.day.grid, evidence.comparison.strings[row]
    if strings >= 2:
        lost = round(depth * strings)
        return (lost, round(strings)) if lost and abs(depth * strings - lost) <= OF_A_STRING else None
    device, record = grid.devices.of[row], evidence.past.output
    sizes = record.size[evidence.live_rows(device)]
    # The clear sky is kept for the input that a third of the device's reach.
    noon = stats.largest(evidence.records.sky.clear_sky[device]) * grid.scale[device] / stats.quantile(sizes, 0.67)
    peak = noon * record.size[row]
    if grid.units[device] is not Unit.AMPERES:
        in_boxes = evidence.comparison.sized[row] and len(sizes) > MOST_MPPTS
        several = peak >= SEVERAL_STRINGS_WATTS and len(sizes) > 1 if grid.units[device] is Unit.WATTS else in_boxes
        return (None, None) if several and depth >= 1 / MOST_STRINGS else None
    if not (peak > MOST_AMPS and depth * peak >= LEAST_AMPS):
        return None
    counts = np.arange(np.ceil(depth * peak / MOST_AMPS), depth * peak // LEAST_AMPS + 1)
    each = depth * peak / counts
    # Among few strings, the step must be a whole share of them.
    whole = (peak / each > 6) | (np.abs(peak / each - np.round(peak / each)) <= 0.05 * peak / each)
    if not whole.any():
        return None
    peaks = _sizes_in_the_plant(evidence)
    peaks *= peak / peaks[row]
    fit = _lattice_fit(peaks[np.isfinite(peaks)], each) - (np.log(each / USUAL_AMPS) / 0.27) ** 2 / 2
    others = evidence.past.was(Kind.OPEN_STRING) & record.run.confirmed & (np.arange(len(peaks)) != row)
    steps = (peaks * record.run.depth)[others]
    fit = np.where(whole, fit + _other_steps_fit(steps[(steps > 0) & (steps < 3 * MOST_AMPS)], each), -np.inf)
    best = int(np.argmax(fit))
    sure = len(fit) == 1 or fit[best] - np.delete(fit, best).max() >= SURE_COUNT
    return int(counts[best]) if sure else None, None


def _sizes_in_the_plant(evidence: DayEvidence) -> Floats:
    """Each input's size by the records, in one scale for the whole plant."""
    grid, past = evidence.day.grid, evidence.past
    sizes = stats.nan_unless(past.output.size, evidence.day.wiring.live)
    # A device's record is that of its mean input.
    mean = stats.ratio(grid.devices.sum(stats.zero_for_nan(sizes)), grid.devices.sum(np.isfinite(sizes)))
    return sizes * (np.nan_to_num(past.devices.output.size[:-1], nan=1) * grid.scale / mean)[grid.devices.of]


def _lattice_fit(peaks: Floats, each: Floats) -> Floats:
    """The log-likelihood that the inputs' peaks are whole numbers of strings, for each guess at a string's current."""
    peaks = peaks[:: max(1, len(peaks) // 200)]
    tried = each[:, None] * np.linspace(0.92, 1.08, 33)
    fit = len(peaks) * np.abs(np.exp(2j * np.pi * peaks / tried[..., None]).mean(axis=-1)) ** 2
    # Inputs that are all of one size lie on any lattice.
    return np.logaddexp.reduce(fit, axis=1) * (np.ptp(np.quantile(peaks, [0.1, 0.9])) > 1.5 * each.max())


def _other_steps_fit(steps: Floats, each: Floats) -> Floats:
    """The same for the steps [A] that other inputs of the plant have taken. A few of those may be no strings."""
    strings = steps / each[:, None]
    missed = np.round(strings).clip(1) / strings - 1
    return np.log(0.1 + np.exp(-((missed / 0.1) ** 2) / 2)).sum(axis=1)


def _against_peers(evidence: DayEvidence, row: int) -> Symptom | None:
    """It gives just what fewer strings would, up to the end of the day."""
    comparison, blocks, losses = evidence.comparison, evidence.blocks, evidence.losses
    strings, expected = round(float(comparison.strings[row])), losses.expected[row]
    share = stats.nan_unless(stats.ratio(comparison.measured[row], expected), expected > 0.2 * stats.largest(expected))
    seen = np.isfinite(share)
    lost = round(float(stats.zero_for_nan(1 - stats.median(share[seen][-blocks.count(60) :]))) * strings)
    # One string of many is within what healthy inputs differ by, and is left to the record.
    if not 0 < lost < strings or lost / strings < losses.usual[0] + evidence.budget.for_a_first_day * losses.usual[1]:
        return None
    fewer = np.abs(share * strings / (strings - lost) - 1) < min(0.08, 0.4 / (strings - lost))
    since = seen & (np.arange(len(share)) >= np.argmax(fewer))
    if fewer.sum() < max(blocks.count(60), 0.85 * since.sum()):
        return None
    shortfall = Shortfall.of_input(evidence, row, blocks.each_step(stats.held_over_gaps(since, seen)))
    sure = saw_high_sun(evidence) or evidence.past.was(Kind.OPEN_STRING)[row] or np.isfinite(evidence.record_loss[row])
    return replace(_symptom(shortfall, lost, strings), provisional=not sure)
