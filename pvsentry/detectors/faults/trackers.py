"""Trackers that no longer follow the sun: a loss in direct light with the shape that a fixed or a late plane gives."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pvsentry.detectors.baseline.departure import Departure
from pvsentry.detectors.evidence import DayEvidence
from pvsentry.detectors.faults import profiles
from pvsentry.detectors.faults.devices import departed_device
from pvsentry.detectors.faults.symptom import Claims, Rule, Shortfall, Symptom
from pvsentry.detectors.history import HALF_HOURS
from pvsentry.detectors.numerics import statistics as stats
from pvsentry.model.arrays import Floats
from pvsentry.model.results.findings import Kind, NoticeKind

# Six tenths of the way from noon to dusk, trackers still give this share of their noon. A fixed plane gives about half.
BROAD_DAY = 0.72
# A plane that falls this much further behind the plant in one half of the day is no tracker.
ONE_HALF = 0.15
# A usual field: the latitude [degrees], the turning range [degrees], and the ground cover that sets its backtracking.
USUAL_LATITUDE, TURNING_RANGE, GROUND_COVER = 35.0, 55.0, 0.35
# The share of a clear sky's light that depends on the angle of the plane.
BEAM = 0.87
ANGLES = np.radians(np.arange(-60.0, 61, 5))
LAGS_MINUTES = np.array([-150, -120, -90, -60, -40, 40, 60, 90, 120, 150, 180])
# A plane explains a loss if it leaves no more than this share of it, or the second where a neighbour shares it.
LEFT_OVER, LEFT_OVER_IN_A_ROW = 0.2, 0.4
# It must leave less than this share of what an even loss leaves, and cost this share of a day if only a part may stand.
BETTER_THAN_EVEN, LEAST_OF_A_PART = 0.75, 0.05
# A loss wavers if it bends by this share of its depth beyond the noise, in at least this many blocks of sun.
WAVERS, FEWEST_TO_WAVER = 0.1, 14
# Planes this close [degrees] are one row's, or one zone's.
SAME_ANGLE = 12.0
# Losses of one zone fall in the same hours: their curves have at least this cosine.
SAME_HOURS = 0.65
# Stow covers at least this share of a device, on two of them, or this many boxes. After this many days it is a fault.
STOWED_SHARE, STOWED_BOXES, LEFT_IN_STOW_DAYS = 0.6, 3, 3


@dataclass(frozen=True)
class _Plane:
    left_over: float
    angle: float | None
    late_minutes: float | None
    ended: bool
    """It followed the sun again before the day was out."""


def turned_plane(evidence: DayEvidence, claims: Claims) -> Iterator[Symptom]:
    """Rows that have stalled or run late. What a whole zone does at once is stow, and only a notice."""
    if evidence.snow or not (evidence.departures or evidence.device_departures or evidence.comparison.facing.any()):
        return
    sun = _Sun.of(evidence)
    if sun is None:
        return
    rows = {
        row: it
        for row, it in (_turned_from_the_start(evidence) | evidence.departures).items()
        if not claims.inputs[row]
    }
    devices = {device: it for device, it in evidence.device_departures.items() if not claims.devices[device]}
    shares_of = ~(evidence.comparison.strings == 1)
    planes = {row: sun.fit(it, part=bool(shares_of[row])) for row, it in rows.items()}
    device_planes = {device: sun.fit(it, part=True) for device, it in devices.items()}
    stowed_rows, stowed_devices = _in_stow(evidence, rows, planes, devices, device_planes)

    for device, plane in device_planes.items():
        if device in stowed_devices or (plane.left_over <= LEFT_OVER and not plane.ended):
            shortfall = departed_device(evidence, device, devices[device])
            yield _symptom(shortfall, plane, stowed=device in stowed_devices)
    was_turned, boxes = evidence.past.was(Kind.TRACKER_FAULT), evidence.comparison.sized
    chosen = [
        row
        for row, plane in planes.items()
        if row in stowed_rows
        or (was_turned[row] and rows[row].days > 1 and not (_is_level(evidence, row) and rows[row].steady))
        or (
            not plane.ended
            and rows[row].depth >= (evidence.budget.least_change if boxes[row] else LEAST_OF_A_PART)
            and plane.left_over <= (LEFT_OVER_IN_A_ROW if _is_likely(evidence, row, rows) else LEFT_OVER)
        )
    ]
    for row in chosen:
        departure = rows[row]
        if row in evidence.departures:
            low = profiles.when_low(evidence, np.array([row]))[0]
            shortfall = Shortfall.of_input(evidence, row, evidence.blocks.each_step(low))
        else:
            shortfall = Shortfall.of_input(
                evidence, row, evidence.blocks.each_step(departure.loss > departure.depth / 2)
            )
            shortfall = replace(shortfall, expected=evidence.blocks.each_step(departure.expected))
        symptom = _symptom(shortfall, planes[row], stowed=row in stowed_rows)
        yield replace(symptom, explains=tuple(set(evidence.on_one_mppt(row).tolist()) - set(chosen)))


def _symptom(shortfall: Shortfall, plane: _Plane, *, stowed: bool) -> Symptom:
    known = plane.left_over <= LEFT_OVER_IN_A_ROW
    kind = NoticeKind.STOW if stowed else Kind.TRACKER_FAULT
    return Symptom(
        Rule.TURNED_PLANE, kind, 0.9 if plane.left_over <= LEFT_OVER else 0.7,
        shortfall, angle=plane.angle if known else None, late_minutes=plane.late_minutes if known else None,
    )  # fmt: skip


def _is_likely(evidence: DayEvidence, row: int, rows: dict[int, Departure]) -> bool:
    """Little but a tracker takes so much from all the strings of a box, or the same from two neighbours."""
    # A box that has shown a level loss has lost strings, and one restless day does not say otherwise.
    stepped = evidence.past.was(Kind.OPEN_STRING)[row] and rows[row].days > 2
    if evidence.comparison.sized[row] and not (stepped or _is_level(evidence, row) or _wavers(rows[row])):
        return True
    return _has_neighbour(evidence, row, rows)


def _is_level(evidence: DayEvidence, row: int) -> bool:
    return bool(evidence.records.output.inputs.change.level[row])


def _wavers(departure: Departure) -> bool:
    """In steady sun a plane's loss is smooth, and that of weeds is not."""
    in_sun = stats.nan_unless(departure.loss, departure.since & (departure.direct > 0.8))
    enough = np.isfinite(in_sun).sum() >= FEWEST_TO_WAVER
    return bool(enough and stats.waver(in_sun[None])[0] > WAVERS * departure.depth + departure.mean(departure.noise))


def _alike(one: Departure, other: Departure) -> bool:
    weight = np.minimum(one.weight, other.weight)
    apart, size = (stats.total(weight * np.abs(values)) for values in (one.loss - other.loss, one.loss + other.loss))
    return bool(apart < 0.15 * size)


def _has_neighbour(evidence: DayEvidence, row: int, rows: dict[int, Departure]) -> bool:
    of = evidence.day.grid.devices.of
    return any(
        other in rows and of[other] == of[row] and _alike(rows[row], rows[other]) for other in (row - 1, row + 1)
    )


def _in_stow(
    evidence: DayEvidence,
    rows: dict[int, Departure],
    planes: dict[int, _Plane],
    devices: dict[int, Departure],
    device_planes: dict[int, _Plane],
) -> tuple[set[int], set[int]]:
    """The inputs and devices that left the sun together with a zone, or did so as a whole and came back."""
    groups, live = evidence.day.grid.devices, evidence.day.wiring.live
    row_days, device_days = (it.output.run.explained_days + 1 for it in (evidence.past, evidence.past.devices))
    new_devices = {it for it in devices if devices[it].days + device_days[it] <= LEFT_IN_STOW_DAYS}
    new_devices -= {it for it in devices if devices[it].even and devices[it].since.all()}
    new_rows = [it for it in rows if it in evidence.departures and rows[it].days + row_days[it] <= LEFT_IN_STOW_DAYS]
    new_rows = [it for it in new_rows if planes[it].left_over <= LEFT_OVER_IN_A_ROW or row_days[it] > 1]
    share = np.bincount(groups.of[new_rows], minlength=groups.count) / np.maximum(groups.sum(live), 1)
    boxes = [row for row in new_rows if evidence.comparison.sized[row]]
    zones = new_devices | set(np.flatnonzero(share >= STOWED_SHARE).tolist())
    losses = [devices[it] for it in new_devices] + [
        rows[it] for it in new_rows if groups.of[it] in zones or it in boxes
    ]
    weights = [1 / 2] * len(new_devices)
    weights += [
        1 / STOWED_BOXES if it in boxes else 1 / (2 * STOWED_SHARE * groups.sum(live)[groups.of[it]])
        for it in new_rows
        if groups.of[it] in zones or it in boxes
    ]
    curves = np.array([stats.zero_for_nan(it.loss * np.sqrt(it.weight)).clip(0) for it in losses])

    def with_a_zone(departure: Departure) -> bool:
        own = stats.zero_for_nan(departure.loss * np.sqrt(departure.weight)).clip(0)
        if not len(curves):
            return False
        alike = curves @ own > SAME_HOURS * np.linalg.norm(curves, axis=1) * np.linalg.norm(own)
        return bool(alike @ np.array(weights) >= 0.999)

    def came_back(plane: _Plane) -> bool:
        return plane.ended and plane.left_over <= LEFT_OVER

    stowed_rows = {
        row
        for row in new_rows
        if with_a_zone(rows[row])
        or (row_days[row] > 1 and evidence.past.kind[row] < 0)
        or (came_back(planes[row]) and _has_neighbour(evidence, row, rows))
    }
    return stowed_rows, {it for it in new_devices if with_a_zone(devices[it]) or came_back(device_planes[it])}


def _turned_from_the_start(evidence: DayEvidence) -> dict[int, Departure]:
    """Among trackers, a few inputs of a device on a plane of their own were stalled before the records began."""
    comparison, devices, blocks = evidence.comparison, evidence.day.grid.devices, evidence.blocks
    groups, found, halves = comparison.groups, {}, (blocks.phase < 0.4, blocks.phase > 0.6)
    few = comparison.sizes[groups.of] <= devices.sum(evidence.day.wiring.live)[devices.of] / 3
    for row in np.flatnonzero(few & evidence.day.wiring.live & ~evidence.accepted).tolist():
        own = np.unique(groups.of[devices.members(devices.of[row])])
        main = own[np.argmax(comparison.sizes[own])]
        if comparison.sizes[main] < 2 * comparison.sizes[groups.of[row]]:
            continue
        # An east and a west roof together have a tracker's broad day, but each of them lacks one half of it.
        behind = [stats.share_lost(comparison.normal[main][half], blocks.light[half]) for half in halves]
        if abs(behind[0] - behind[1]) > ONE_HALF:
            continue
        expected = comparison.normal[main] * comparison.size[row]
        loss = stats.nan_unless(
            1 - stats.ratio(blocks.measured[row], expected), expected > 0.1 * stats.largest(expected)
        )
        weight, direct = stats.zero_for_nan(expected + 0 * loss), evidence.records.sky.direct[devices.of[row]]
        departure = Departure(
            loss, expected, weight, np.zeros_like(weight), direct, np.ones(len(loss), bool), LEFT_IN_STOW_DAYS, 0, 0
        )
        if departure.depth >= 2 * evidence.budget.least_loss and evidence.one_sided < 0.1:
            found[row] = departure
    return found


@dataclass(frozen=True)
class _Sun:
    """The day in the plane across the trackers' axis. Angles are in radians, negative to the east."""

    lost_if_fixed: Floats
    """(angle, block): the share of the beam that a plane at each of ANGLES loses against a tracker."""
    lost_if_late: Floats
    """(lag, block)"""

    @classmethod
    def of(cls, evidence: DayEvidence) -> "_Sun | None":
        """None unless the plant's clear days are as broad as those of trackers."""
        daylight, past = evidence.day.daylight, evidence.past.plant
        noon = (daylight.dawn + daylight.dusk) / 2 - daylight.clock_shift if past.noon is None else past.noon
        # Output starts some twenty minutes after sunrise.
        half_day = max(past.day_length, daylight.dusk - daylight.dawn) / 2 + 1200
        clear = evidence.records.sky.clear_sky[-1]
        flanks = (noon + np.array([-0.6, 0.6]) * half_day) % 86_400 / 1800 - 0.5
        if not np.interp(flanks, np.arange(HALF_HOURS), stats.zero_for_nan(clear)).mean() >= BROAD_DAY * stats.largest(
            clear
        ):
            return None
        seconds = evidence.blocks.times.view(np.int64) - daylight.clock_shift - noon
        latitude = np.radians(evidence.plant.location.latitude if evidence.plant.location else USUAL_LATITUDE)

        def zenith(seconds: Floats) -> Floats:
            hour, sunset = 2 * np.pi * seconds / 86_400, 2 * np.pi * half_day / 86_400
            return np.arctan2(np.sin(hour), np.cos(latitude) * (np.cos(hour) - np.cos(sunset)).clip(1e-3))

        def tracked(sun: Floats) -> Floats:
            backtracked = sun - np.sign(sun) * np.arccos((np.cos(sun) / GROUND_COVER).clip(0, 1))
            return backtracked.clip(-np.radians(TURNING_RANGE), np.radians(TURNING_RANGE))

        sun = zenith(seconds)
        healthy = np.cos(sun - tracked(sun))

        def lost(planes: Floats) -> Floats:
            # A plane that is steeper than the backtracking ones stands in their shadow, and gains nothing.
            return (1 - np.cos(sun - planes).clip(0) / healthy).clip(-0.1, 1)

        return cls(lost(ANGLES[:, None]), lost(tracked(zenith(seconds - 60.0 * LAGS_MINUTES[:, None]))))

    def fit(self, departure: Departure, *, part: bool) -> _Plane:
        """The best plane for a loss. Of an input of many strings, only a `part` may be on it."""
        weight = stats.zero_for_nan(departure.expected * np.isfinite(departure.loss))
        loss = stats.zero_for_nan(departure.loss).clip(-0.1, 1)
        turned = np.r_[self.lost_if_fixed, self.lost_if_late] * BEAM * departure.direct
        # Any plane must beat an even loss, and those that grow with the light.
        rivals = (weight / max(weight.max(), 1e-9)) ** np.arange(3)[:, None]
        shapes = np.r_[turned, rivals]
        # Sums over every stretch that starts and ends on a mark. A stall may begin today, and stow ends.
        marks = np.unique(np.linspace(0, len(loss), 25).astype(int))

        def over_stretches(values: Floats) -> Floats:
            sums = np.c_[np.zeros(len(values)), np.cumsum(weight * values, axis=1)][:, marks]
            return sums[:, None, :] - sums[:, :, None]

        agreement, size = over_stretches(shapes * loss), over_stretches(shapes**2).clip(1e-9)
        scale = (agreement / size).clip(0.05 if part else 0.7, 1.3)
        scale[len(turned) :] = (agreement / size)[len(turned) :].clip(0, 1)
        total = max(float((weight * loss**2).sum()), 1e-9)
        left = np.sqrt(((total - 2 * scale * agreement + scale**2 * size) / total).clip(0))
        left = np.where(marks[:, None] < marks, left, np.inf)
        if departure.days >= LEFT_IN_STOW_DAYS:
            left[:, 1:] = np.inf
        # A stretch that ends early must fit plainly better.
        left[..., :-1] += 0.08
        even, left = left[len(turned) :].min(), left[: len(turned)]
        shape, _, end = np.unravel_index(np.argmin(left), left.shape)
        fixed = shape < len(ANGLES)
        return _Plane(
            float(left.min()) if left.min() < BETTER_THAN_EVEN * even else 1.0,
            float(np.degrees(ANGLES[shape]).round()) if fixed else None,
            None if fixed else float(LAGS_MINUTES[shape - len(ANGLES)]),
            ended=bool(end < len(marks) - 1),
        )
