"""What is worth knowing but sends no one out. A cause that many devices share is one notice."""

from collections.abc import Callable, Iterator

import numpy as np

from pvsentry.detectors.faults.symptom import Symptom
from pvsentry.detectors.numerics import statistics as stats
from pvsentry.detectors.peers.expectation import whole_devices
from pvsentry.detectors.quality.cleaning import CleanDay
from pvsentry.model.arrays import Ints, Mask
from pvsentry.model.results.findings import Kind, Notice, NoticeKind
from pvsentry.pipeline.strings.findings.builder import FindingBuilder, percent

GAP_MINUTES = 30
LIMIT_MINUTES = 30
# Above this many devices, a shared cause is told once for the plant.
FEW = 3


def wiring_notices(day: CleanDay, seen: Mask) -> Iterator[Notice]:
    """`seen` marks the inputs that had a value today."""
    keys, wiring, devices = day.grid.keys, day.wiring, day.grid.devices
    producing = devices.sum(wiring.live) > 0
    for row in np.flatnonzero(~wiring.live & seen & producing[devices.of]):
        message = "Never carried a string's current, so it is taken as unused. If it is wired, say so in plant.toml."
        if wiring.retired[row]:
            message = "Its string was moved to another input, so it is now taken as unused."
        yield Notice(device=keys[row][0], input=keys[row][1], kind=NoticeKind.UNUSED_INPUT, message=message)
    for device in np.unique(devices.of[wiring.retired]):
        rows = devices.members(device)
        old, new = (", ".join(keys[row][1] for row in rows[mask[rows]]) for mask in (wiring.retired, wiring.new))
        message = f"Rewired: input {old} went dead as input {new} came alive."
        yield Notice(device=day.grid.names[device], input=None, kind=NoticeKind.REWIRED, message=message)
    for device in np.flatnonzero(day.grid.invalid):
        message = f"{day.grid.invalid[device]} values were error codes or out of range, and count as missing."
        yield Notice(device=day.grid.names[device], input=None, kind=NoticeKind.INVALID_VALUES, message=message)


def day_notices(builder: FindingBuilder, symptoms: list[Symptom]) -> Iterator[Notice]:
    # A stalled tracker's strings seem to be shaded together, and to face another way. Its finding says why.
    stalled = np.zeros(len(builder.evidence.day.grid.keys), bool)
    for symptom in symptoms:
        stalled[symptom.shortfall.rows] |= symptom.kind is Kind.TRACKER_FAULT
    yield from _plant_wide(builder)
    yield from _stow(builder, [it for it in symptoms if it.kind is NoticeKind.STOW])
    yield from _shaded_devices(builder, [it for it in symptoms if it.kind is NoticeKind.SHARED_SHADE])
    yield from _row_shade(builder, stalled)
    yield from _gaps(builder)
    yield from _limits(builder)
    yield from _layout(builder, stalled)
    yield from _sizes(builder)


def _for_devices(
    builder: FindingBuilder, kind: NoticeKind, devices: Ints, message: Callable[[Ints], str]
) -> Iterator[Notice]:
    names = builder.evidence.day.grid.names
    if len(devices) > FEW or len(devices) == len(names) > 1:
        listed = ", ".join(names[device] for device in devices[:FEW]) + (" and others" if len(devices) > FEW else "")
        yield Notice(
            device=None, input=None, kind=kind, message=f"{len(devices)} devices ({listed}): {message(devices)}"
        )
        return
    for device in devices:
        text = message(np.array([device]))
        yield Notice(device=names[device], input=None, kind=kind, message=text[0].upper() + text[1:])


def _plant_wide(builder: FindingBuilder) -> Iterator[Notice]:
    evidence = builder.evidence
    if snow := evidence.snow:
        cause = "Snow or frost" if snow.cold else "Something plant-wide, such as snow or frost,"
        energy = builder.kilowatt_hours(np.flatnonzero(evidence.day.wiring.live), snow.loss_ah) or 0
        cost = f", costing at least {energy:,.0f} kWh" if energy > 1 else ""
        message = (
            f"{cause} holds back {percent(snow.share)} of the inputs{cost}. Strings are not compared until it clears."
        )
        yield Notice(device=None, input=None, kind=NoticeKind.SNOW, message=message)
    elif not np.isfinite(np.r_[evidence.losses.net, evidence.record_loss, evidence.group_loss]).any():
        if stats.has_data(evidence.losses.expected).any():
            yield too_dark()
        elif stats.has_data(evidence.blocks.measured).any():
            remedy = "its record against the weather station is still being learnt"
            if evidence.comparison.groups.count == 1 and not stats.has_data(evidence.blocks.irradiance):
                remedy = "irradiance from a weather station would give it one"
            elif evidence.comparison.groups.count > 1:
                remedy = "each is judged by its own record from the third day on"
            message = f"No input has a peer to be compared with, so only stops and frozen sensors are found; {remedy}."
            yield Notice(device=None, input=None, kind=NoticeKind.NOT_JUDGED, message=message)


def _device_of(builder: FindingBuilder, symptom: Symptom) -> int:
    return int(builder.evidence.day.grid.devices.of[symptom.shortfall.rows[0]])


def _stow(builder: FindingBuilder, symptoms: list[Symptom]) -> Iterator[Notice]:
    def message(some: Ints) -> str:
        own = [symptom.shortfall for symptom in symptoms if _device_of(builder, symptom) in some]
        count = np.sum([shortfall.when for shortfall in own], axis=0)
        hours, most = builder.hours(count >= count.max() / 2), percent(max(it.fraction for it in own))
        return f"trackers left the sun together {hours}, as in wind stow, which cost up to {most} of the day."

    devices = np.unique(np.array([_device_of(builder, symptom) for symptom in symptoms], int))
    yield from _for_devices(builder, NoticeKind.STOW, devices, message)


def _shaded_devices(builder: FindingBuilder, symptoms: list[Symptom]) -> Iterator[Notice]:
    losses = {_device_of(builder, symptom): symptom.shortfall.fraction for symptom in symptoms}

    def behind(some: Ints) -> str:
        most = percent(max(losses[device] for device in some))
        return f"most inputs fall behind the plant at low sun, by {most} of the day: shade, or another tilt."

    yield from _for_devices(builder, NoticeKind.SHARED_SHADE, np.array(list(losses), int), behind)


def _sizes(builder: FindingBuilder) -> Iterator[Notice]:
    comparison = builder.evidence.comparison
    sizes = comparison.size[comparison.sized]
    if len(sizes) > 1 and sizes.max() > 1.12 * sizes.min() and not builder.evidence.snow:
        message = (
            f"{len(sizes)} inputs range from {percent(sizes.min())} to {percent(sizes.max())} of the usual size, "
            "which is taken as how they were built. Each is judged by its own record. State their strings in "
            "plant.toml to find those that were lost before the first reading."
        )
        yield Notice(device=None, input=None, kind=NoticeKind.INPUT_SIZES, message=message)


def _row_shade(builder: FindingBuilder, stalled: Mask) -> Iterator[Notice]:
    evidence = builder.evidence
    shared, devices = np.where(stalled, 0, evidence.losses.shared), evidence.day.grid.devices
    shaded = devices.sum(shared >= evidence.budget.least_loss / 2)

    def message(some: Ints) -> str:
        most, count = percent(shared[np.isin(devices.of, some)].max()), shaded[some].sum()
        return f"{count:.0f} inputs are shaded together at low sun, which costs each up to {most} of its day."

    yield from _for_devices(
        builder, NoticeKind.SHARED_SHADE, np.flatnonzero((shaded >= 2) & (not evidence.snow)), message
    )


def too_dark() -> Notice:
    message = "There was too little light, or too little data in daylight, to compare strings."
    return Notice(device=None, input=None, kind=NoticeKind.LOW_LIGHT, message=message)


def too_coarse(step: float) -> Notice:
    """`step` is the time between two readings [s]."""
    message = f"Readings come every {step / 3600:.1f} hours. Inputs are compared only from one reading an hour."
    return Notice(device=None, input=None, kind=NoticeKind.NOT_JUDGED, message=message)


def _gaps(builder: FindingBuilder) -> Iterator[Notice]:
    day, grid = builder.evidence.day, builder.evidence.day.grid
    missing = ~day.reported & ~(day.light < 0.1 * stats.largest(day.light))
    for device in np.flatnonzero(~stats.ever(day.reported) & (grid.devices.sum(day.wiring.live) > 0)).tolist():
        if device not in day.frozen_links:
            message = "Sent no data in daylight, so nothing is known of its output."
            yield Notice(device=grid.names[device], input=None, kind=NoticeKind.DEVICE_SILENT, message=message)
    gaps: dict[tuple[int, int], list[int]] = {}
    for device in np.flatnonzero((missing.sum(axis=1) >= grid.steps(GAP_MINUTES)) & stats.ever(day.reported)).tolist():
        start, end = max(stats.spans(missing[device]), key=lambda span: span[1] - span[0])
        if (end - start) * grid.step >= max(GAP_MINUTES * 60, 2 * grid.own_step[device]):
            gaps.setdefault((start, end), []).append(device)
    for (start, end), devices in gaps.items():
        text = f"no fresh data from {builder.time(start):%H:%M} to {builder.time(end - 1):%H:%M}."
        yield from _for_devices(builder, NoticeKind.DATA_GAP, np.array(devices), lambda _, text=text: text)  # type: ignore[misc]
    unseen = day.wiring.live & ~stats.has_data(grid.current) & stats.ever(day.reported)[grid.devices.of]
    for row in np.flatnonzero(unseen).tolist():
        if row not in day.stuck:
            message = "Had no valid value all day, although its device reported."
            yield Notice(device=grid.keys[row][0], input=grid.keys[row][1], kind=NoticeKind.DATA_GAP, message=message)


def _limits(builder: FindingBuilder) -> Iterator[Notice]:
    limits, least = builder.evidence.limits, builder.evidence.blocks.count(LIMIT_MINUTES)
    for kind, held, text in (
        (NoticeKind.CLIPPING, limits.at_top, "output sat at its upper limit {}. This is clipping, not a fault."),
        (
            NoticeKind.CURTAILMENT,
            limits.held & ~limits.at_top,
            "output was held below what the light allowed {}, as in curtailment.",
        ),
    ):

        def message(some: Ints, held: Mask = held, text: str = text) -> str:
            count = held[some].sum(axis=0)
            return text.format(builder.hours(builder.evidence.blocks.each_step(count >= count.max() / 3)))

        yield from _for_devices(builder, kind, np.flatnonzero(held.sum(axis=1) >= least), message)


def _layout(builder: FindingBuilder, stalled: Mask) -> Iterator[Notice]:
    evidence, comparison, grid = builder.evidence, builder.evidence.comparison, builder.evidence.day.grid
    if evidence.snow:
        return
    live = evidence.day.wiring.live
    for row in np.flatnonzero(live & (comparison.strings > 1)):
        if evidence.plant.wiring(*grid.keys[row]).strings is None:
            message = (
                f"Gives {comparison.strings[row]:g} times a string's current, so it is taken as strings in parallel."
            )
            yield Notice(
                device=grid.keys[row][0], input=grid.keys[row][1], kind=NoticeKind.PARALLEL_STRINGS, message=message
            )
    measured = stats.has_data(comparison.measured) & ~stalled
    for device in np.unique(grid.devices.of[measured & (comparison.facing > 0)]):
        rows = grid.devices.members(device)
        rows = rows[measured[rows]]
        planes = [
            ", ".join(grid.keys[row][1] for row in rows[comparison.facing[rows] == label])
            for label in np.unique(comparison.facing[rows])
        ]
        if len(planes) > 1 and evidence.plant.wiring(*grid.keys[rows[0]]).peer_group is None:
            message = f"Its inputs get different light and are compared in groups: {' | '.join(planes)}."
            yield Notice(device=grid.names[device], input=None, kind=NoticeKind.ORIENTATION, message=message)
    compared = stats.has_data(evidence.losses.expected) | np.isfinite(evidence.record_loss)
    compared |= (
        whole_devices(evidence.day)[grid.devices.of] & stats.has_data(comparison.across.expected)[comparison.groups.of]
    )
    for row in np.flatnonzero(measured & ~compared):
        message = (
            "No other input has the same daily curve, so until it has a record it is checked only for an open string."
        )
        yield Notice(device=grid.keys[row][0], input=grid.keys[row][1], kind=NoticeKind.NO_PEERS, message=message)
