"""What a day leaves for the days after it."""

from dataclasses import replace

import numpy as np

from pvsentry.detectors.baseline.planes import planes_of
from pvsentry.detectors.conditions.snow import amps_per_sun
from pvsentry.detectors.detection import Detection
from pvsentry.detectors.evidence import DayEvidence
from pvsentry.detectors.faults import profiles
from pvsentry.detectors.faults.symptom import Rule
from pvsentry.detectors.history import DeviceHistory, LightHistory, PlantHistory
from pvsentry.detectors.numerics import statistics as stats
from pvsentry.detectors.quality.cleaning import CleanDay
from pvsentry.model.arrays import Floats, Ints, Mask
from pvsentry.model.results.findings import Kind, NoticeKind
from pvsentry.pipeline.strings.naming import Named

# An input with no value on this many analysed days has been removed or renamed.
FORGET_AFTER_DAYS = 30
# Records of the sunniest day fade by this much a day, so that they follow the seasons.
FADING_PEAK = 0.97
# A cause is forgotten this many days after its input was last listed.
CAUSE_KEPT_DAYS = 14
_AGAINST_PEERS = (Rule.BELOW_PEERS, Rule.SHADE_DIP, Rule.UNEVEN_LOSS, Rule.DEVICE_BELOW_PEERS)
# These need no sequential test, and must not leave one running when they end.
_FOLLOWED_BY_THEMSELVES = (
    Rule.PLANT_STOPPED, Rule.DEVICE_STOPPED, Rule.MOST_INPUTS_OPEN, Rule.FROZEN_LINK, Rule.FROZEN_VALUE,
    Rule.NO_CURRENT, Rule.BRIEF_DROPS, Rule.LOWERED_LIMIT,
)  # fmt: skip


def remember_wiring(past: PlantHistory, day: CleanDay, seen: Mask) -> PlantHistory:
    """`seen` marks the inputs that had a value today. One whose string was moved away starts afresh."""
    silent_days = np.where(seen, 0, past.silent_days + 1).astype(np.int16)
    return replace(
        past.forget(day.wiring.retired), wired=day.wiring.proven, idle=day.wiring.idle, silent_days=silent_days
    )


def forget_silent(history: PlantHistory) -> PlantHistory:
    kept = history.silent_days < FORGET_AFTER_DAYS
    return history if kept.all() else history.of(tuple(history.keys[row] for row in np.flatnonzero(kept)))


def remember_day(past: PlantHistory, detection: Detection, faults: list[Named]) -> PlantHistory:
    """Learn the records, and keep the day's wiring, losses and causes. Nothing is learnt under snow."""
    evidence = detection.evidence
    if evidence.snow:
        return replace(past, plant=replace(past.plant, snow_days=past.plant.snow_days + 1))
    history = _with_records(past, detection)
    history = _with_losses(history, evidence, faults)
    history = _with_causes(history, evidence, faults)
    return _with_layout(history, evidence, _inputs_of(evidence, [fault.symptom.shortfall.rows for fault in faults]))


def _inputs_of(evidence: DayEvidence, rows: list[Ints]) -> Mask:
    mask = np.zeros(len(evidence.day.grid.keys), bool)
    mask[np.concatenate([*rows, np.empty(0, int)])] = True
    return mask


def _with_records(past: PlantHistory, detection: Detection) -> PlantHistory:
    evidence = detection.evidence
    records, limits, devices = evidence.records, evidence.limits, evidence.day.grid.devices
    # What is lower than its peers has always been so, and is learnt as it is. Every other symptom stops the learning.
    faulty = [it for symptom in detection.symptoms for it in (symptom, *symptom.parts) if it.rule not in _AGAINST_PEERS]
    passing = [it for it in faulty if it.rule in _FOLLOWED_BY_THEMSELVES or it.kind is NoticeKind.STOW]
    paused, explained = (
        _inputs_of(
            evidence,
            [np.r_[it.shortfall.rows, np.array(it.explains, int)] for it in among if not it.shortfall.whole_device],
        )
        for among in (faulty, passing)
    )
    paused |= ~evidence.day.wiring.proven
    paused_devices, explained_devices, listed = (
        np.isin(
            np.arange(devices.count + 1),
            [devices.of[it.shortfall.rows[0]] for it in among if it.shortfall.whole_device],
        )
        for among in (faulty, passing, [it for it in detection.symptoms if it.rule in _AGAINST_PEERS])
    )

    voltage, device_voltage = past.voltage, past.devices.voltage
    if (tiers := records.voltage) is not None:
        device_voltage = tiers.devices.learnt(records.sky, paused_devices, explained_devices)
        voltage = voltage if tiers.inputs is tiers.devices else tiers.inputs.learnt(records.sky, paused, explained)
    # While one box of an inverter is out, its other boxes may pass the limit that they share.
    unusual = paused_devices[:-1] | (any(it.kind is Kind.DEVICE_OUTAGE for it in faulty) & (past.devices.top[:-1] > 0))
    top = stats.nan_unless(stats.quantile(limits.output, 0.97), ~unusual | paused_devices[:-1])
    kept = DeviceHistory(
        unit=past.devices.unit,
        scale=past.devices.scale,
        clear_sky=records.sky.clear_sky.astype(np.float16),
        limit=np.r_[np.where(unusual, past.devices.limit[:-1], limits.limit), np.nan].astype(np.float32),
        top=np.fmax(past.devices.top * np.where(paused_devices, 1, 0.995), np.r_[top, np.nan]).astype(np.float32),
        derated_to=np.r_[detection.derated_to, np.nan].astype(np.float32),
        listed=_shifted(past.devices.listed, listed, records.sky.sunny),
        output=records.output.devices.learnt(records.sky, paused_devices, explained_devices),
        voltage=device_voltage,
    )
    output = records.output.inputs.learnt(records.sky, paused, explained)
    in_plane = past.in_plane
    if records.planes:
        in_plane = records.planes.learnt(records.output.inputs, records.sky, paused, explained)
    ceiling = limits.ceiling.astype(np.float32)
    return replace(past, output=output, in_plane=in_plane, voltage=voltage, devices=kept, ceiling=ceiling)


def _shifted(bits: Ints, today: Mask, sunny: Mask) -> Ints:
    """Shade does not show under cloud, so only sunny days push old ones out."""
    return (np.where(sunny | today, bits << 1, bits) | today).astype(np.uint16)


def _with_losses(past: PlantHistory, evidence: DayEvidence, faults: list[Named]) -> PlantHistory:
    losses, stride = evidence.losses, evidence.blocks.stride
    single = [fault.symptom for fault in faults if not fault.symptom.shortfall.whole_device]
    opened = [
        part for fault in faults for part in fault.symptom.parts or (fault.symptom,) if part.rule is Rule.NO_CURRENT
    ]
    was_open = _inputs_of(evidence, [it.shortfall.rows for it in opened])
    still_open = _inputs_of(evidence, [it.shortfall.rows for it in opened if it.shortfall.ongoing(stride)])
    seen_alive = was_open | (losses.net < 0.8)
    open_days = np.where(still_open, past.open_days + 1, np.where(seen_alive, 0, past.open_days))

    lossy = _inputs_of(evidence, [it.shortfall.rows for it in single]) | (losses.net > 2 * losses.usual[1])
    rows = np.flatnonzero(lossy & ~was_open)
    profile, waver = np.full_like(past.profile[:, 0], np.nan), np.full(len(past.keys), np.nan)
    loss, expected = profiles.loss_curves(evidence, rows)
    profile[rows], waver[rows] = profiles.by_part(loss, expected, evidence.blocks.phase), stats.waver(loss)
    listed = _inputs_of(evidence, [it.shortfall.rows for it in single if it.rule in _AGAINST_PEERS])
    by_record = evidence.record_loss.copy()
    by_record[list(evidence.departures)] = evidence.net[list(evidence.departures)]
    return replace(
        past,
        days=np.r_[past.days[1:], evidence.today.toordinal()].astype(np.int32),
        light=np.r_[past.light[1:], profiles.plant_light(evidence)[None]].astype(np.float32),
        gaps=np.r_[past.gaps[1:], _longest_gap(evidence.day)].astype(np.float32),
        plant=_light_history(past.plant, evidence),
        open_days=open_days.astype(np.int16),
        listed=_shifted(past.listed, listed, evidence.records.sky.sunny[evidence.day.grid.devices.of]),
        profile=_appended(past.profile, profile),
        waver=_appended(past.waver, waver),
        # A day on which it was off its record says nothing of how it stands among its peers.
        loss=_appended(past.loss, stats.nan_unless(losses.own, ~was_open & ~past.output.run.confirmed)),
        record_loss=_appended(past.record_loss, stats.nan_unless(by_record, ~was_open)),
        group_loss=_appended(
            past.group_loss,
            stats.nan_unless(
                evidence.group_loss[evidence.comparison.groups.of],
                ~past.devices.output.run.confirmed[evidence.day.grid.devices.of],
            ),
        ),
    )


def _longest_gap(day: CleanDay) -> float:
    """The longest time [s] between two rows of one device, while other devices produced."""
    begun, goes_on = (np.logical_or.accumulate(day.reported[:, ::way], axis=1)[:, ::way] for way in (1, -1))
    missing = ~day.reported & begun & goes_on & (day.light > 0)
    lengths = (end - start for row in missing[stats.ever(missing)] for start, end in stats.spans(row))
    return max(lengths, default=0) * day.grid.step


def _with_causes(past: PlantHistory, evidence: DayEvidence, faults: list[Named]) -> PlantHistory:
    today = evidence.today.toordinal()
    ended = evidence.past.output.run.confirmed & ~past.output.run.confirmed & ~past.was(Kind.INTERMITTENT_STRING)
    kept = (today - past.kind_day <= CAUSE_KEPT_DAYS) & ~ended
    kind, kind_day, votes = (
        np.where(kept, past.kind, -1).astype(np.int8),
        past.kind_day.copy(),
        past.votes * kept[:, None],
    )
    for fault in (fault for fault in faults if not fault.symptom.shortfall.whole_device):
        row = fault.symptom.shortfall.rows[0]
        kind[row], kind_day[row] = list(Kind).index(fault.kind), today
        votes[row] = votes[row] if fault.votes is None else fault.votes
    return replace(past, kind=kind, kind_day=kind_day, votes=votes)


def _with_layout(past: PlantHistory, evidence: DayEvidence, listed: Mask) -> PlantHistory:
    comparison, losses = evidence.comparison, evidence.losses
    # A count of strings is kept only from a day on which the input matched it.
    matched = losses.judged & ~listed & (np.abs(losses.net) < 0.1) & evidence.day.wiring.proven
    history = replace(
        past, strings=np.where(matched, comparison.strings, past.strings), sized=past.sized | comparison.sized
    )
    if not comparison.sunny:
        return history
    # A stalled tracker is no new plane.
    shown = (np.isfinite(comparison.measured).mean(axis=1) > 0.6) & ~past.output.run.confirmed
    facing = np.where(shown, comparison.facing, past.facing).astype(np.int16)
    apart = np.where(shown, comparison.across.apart[comparison.groups.of], past.apart)
    # Planes stand until a day shows others plainly, which one with a fault in the device does not.
    devices = evidence.day.grid.devices
    plane = planes_of(comparison.groups, devices, shown & evidence.day.wiring.live)
    unclear = (devices.sum((past.plane >= 0) & (listed | ~shown)) > 0) | (devices.sum(plane >= 0) == 0)
    plane = np.where(unclear[devices.of], past.plane, plane)
    return replace(history, facing=facing, apart=apart, plane=plane, in_plane=past.in_plane.forget(plane != past.plane))


def _appended(history: Floats, today: Floats) -> Floats:
    return np.concatenate([history[:, 1:], today[:, None].clip(-100, 100).astype(history.dtype)], axis=1)


def _light_history(past: LightHistory, evidence: DayEvidence) -> LightHistory:
    day, daylight, today = evidence.day, evidence.day.daylight, amps_per_sun(evidence.day)
    light = replace(
        past,
        peak=max(past.peak * FADING_PEAK, float(stats.zero_for_nan(stats.quantile(day.light, 0.97)))),
        half_day_charge=max(past.half_day_charge * FADING_PEAK, evidence.comparison.half_day_charge),
        amps_per_sun=today if today > 0.8 * past.amps_per_sun else past.amps_per_sun * FADING_PEAK,
        snow_days=0,
    )
    if not daylight.whole:
        return light
    noon = ((daylight.dawn + daylight.dusk) / 2 - daylight.clock_shift) % 86_400
    # Daylight shrinks by at most six minutes a day.
    shrunk = past.day_length - 360 * (evidence.today.toordinal() - int(evidence.past.days[-1]))
    return replace(
        light,
        daylight=(daylight.dawn, daylight.dusk),
        noon=noon if past.noon is None else past.noon + 0.2 * (noon - past.noon),
        day_length=float(max(shrunk, daylight.dusk - daylight.dawn)),
        clock_shift=daylight.clock_shift,
    )
