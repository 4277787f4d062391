"""The second stage: the scores of a plant's devices together. It decides what is told, and names it."""

import zlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, tzinfo

import numpy as np

from pvsentry.detectors.anomaly.gcad import SMALL_PLANT_THRESHOLD, auto_threshold
from pvsentry.detectors.conditions.limits import CURTAILED_TOGETHER
from pvsentry.detectors.faults.open_strings import OPEN_MINUTES, PLANTS_SHARE, WAS_WELL
from pvsentry.detectors.faults.outages import FEWEST_TOGETHER, OUTAGE_MINUTES, TOGETHER
from pvsentry.model.alarms import Observation, Subject
from pvsentry.model.readings import Weather
from pvsentry.model.results.advice import SLIGHT_CHARGE, severity_of
from pvsentry.model.results.findings import Kind
from pvsentry.model.transport.scores import Pattern, Score, Sign
from pvsentry.pipeline.alarms import RANK
from pvsentry.pipeline.live.causes import sighting_of
from pvsentry.pipeline.live.device_stage import SLIGHT_LOSS
from pvsentry.pipeline.live.devices import LIT, Standing, compare_devices
from pvsentry.pipeline.live.drops import DROP_MINUTES, LEAST_DROP, SAME_ONSET
from pvsentry.pipeline.live.records import Records
from pvsentry.pipeline.live.window import BLOCK

# So many devices stand for the plant's light, whatever its size.
SAMPLE = 32
# With fewer devices than this, the weather station is one more.
FEW_DEVICES = 3
# A drop that does not stand out from the plant by GCAD must last this long [s].
UNLESS_IT_STANDS_OUT = 30 * 60
# Fewer inputs than this are no condition of the plant, whatever share of it they are.
FEWEST_WIDESPREAD = 5
# This many devices that drop together are a zone: its trackers stow, or its inverter is limited.
ZONE = 3
# A device that has sent nothing for this long [s] no longer counts for the state of the plant.
FORGOTTEN_AFTER = 2 * 3600
# A sign within this many minutes of the length at which it is told may be told with the next row.
NEARLY_MINUTES = 5
# A sighting that goes on unchanged is brought up to date this often [s].
REFRESH = 300
# A partial loss is less severe once it has fallen to this share of where its severity begins.
EASED_TO = 0.85


@dataclass(frozen=True)
class Verdict:
    sightings: dict[Subject, Observation] = field(default_factory=dict)
    """Those that are new, or have changed."""
    suspect_since: dict[str, int] = field(default_factory=dict)
    """For devices that show a sign which is about to be sure: its onset."""


class PlantState:
    """The latest score of each device, with sums over them that are kept up as each one comes."""

    def __init__(self) -> None:
        self.threshold = SMALL_PLANT_THRESHOLD
        """GCAD's."""
        self._latest: dict[str, Score] = {}
        self._sample: list[str] = []
        self._device_losses: dict[str, float] = {}
        self._dropped_at: dict[str, int] = {}
        self._sums: Counter[str] = Counter()
        self._lai: Counter[float] = Counter()
        self._reviewed_at = 0

    def add(self, scores: Sequence[Score]) -> list[Score]:
        """Take scores in, and return each device's newest, unless a newer one is known."""
        newest = {score.device: score for score in sorted(scores, key=lambda score: score.time)}
        fresh = [it for it in newest.values() if it.time >= self._latest.get(it.device, it).time]
        strangers = [score.device for score in fresh if score.device not in self._latest]
        for score in fresh:
            if score.device in self._latest:
                self._count(self._latest[score.device], -1)
            self._latest[score.device] = score
            self._count(score, 1)
        if strangers:
            self._sample = _sample_of([*self._sample, *strangers])
        if (now := max((score.time for score in fresh), default=0)) >= self._reviewed_at + 60:
            self._review(now)
        return fresh

    def note(self, standing: Standing) -> None:
        for device, loss in standing.losses.items():
            self._count_device(device, -1)
            self._device_losses[device] = loss
            self._count_device(device, 1)
            self._dropped_at.pop(device, None)
        self._dropped_at |= {device: it.since for device, it in standing.signs.items() if it.pattern is Pattern.DROP}

    @property
    def peers(self) -> list[Score]:
        return [self._latest[device] for device in self._sample]

    @property
    def needs_station(self) -> bool:
        return len(self._latest) < FEW_DEVICES

    def is_widespread(self, sign: Sign, score: Score) -> bool:
        """Whether so much of the plant shows the like that it is weather, stow, a limit or the grid, and no fault."""
        sums = self._sums
        if sign.input is None and sign.pattern is Pattern.OPEN:
            return sums["stopped"] >= max(min(FEWEST_TOGETHER, len(self._latest)), TOGETHER * len(self._latest))
        if sign.pattern is Pattern.DROP and self._dropped_with(sign) >= ZONE:
            return True
        if sign.input in (None, score.lone):
            return sums["low devices"] > max(1, CURTAILED_TOGETHER * len(self._latest))
        if sign.pattern is Pattern.OPEN and sign.abrupt:
            return False
        if sign.pattern is Pattern.FLICKER:
            return sums["flickering"] >= max(FEWEST_WIDESPREAD, PLANTS_SHARE * sums["judged"])
        # Frost and low sun come on slowly, and a limit at once.
        return sums["low"] >= max(
            FEWEST_WIDESPREAD, (CURTAILED_TOGETHER if sign.abrupt else PLANTS_SHARE) * sums["judged"]
        )

    def _dropped_with(self, sign: Sign) -> int:
        return sum(abs(onset - sign.since) <= SAME_ONSET for onset in self._dropped_at.values())

    def _review(self, now: int) -> None:
        """Once a minute, so that its cost for each score does not grow with the plant."""
        self._reviewed_at = now
        if silent := [device for device, score in self._latest.items() if score.time < now - FORGOTTEN_AFTER]:
            for device in silent:
                self._forget(device)
            self._sample = _sample_of(list(self._latest))
        self.threshold = auto_threshold(np.repeat(list(self._lai), list(self._lai.values())).astype(float))

    def _forget(self, device: str) -> None:
        self._count_device(device, -1)
        self._device_losses.pop(device, None)
        self._dropped_at.pop(device, None)
        if (score := self._latest.pop(device, None)) is not None:
            self._count(score, -1)

    def _count(self, score: Score, by: int) -> None:
        self._sums["judged"] += by * score.judged
        self._sums["low"] += by * sum(loss >= LEAST_DROP for loss in score.losses.values())
        self._sums["flickering"] += by * sum(sign.pattern is Pattern.FLICKER for sign in score.signs)
        self._lai[0.0] += by * max(score.judged - len(score.lai), 0)
        for lai in score.lai:
            self._lai[round(lai, 2)] += by

    def _count_device(self, device: str, by: int) -> None:
        loss = self._device_losses.get(device, 0)
        self._sums["stopped"] += by * (loss > 0.97)
        self._sums["low devices"] += by * (loss >= LEAST_DROP)


def _sample_of(devices: Sequence[str]) -> list[str]:
    """The same on every worker, and spread over the plant, as neighbours in the order of polling are not."""
    return sorted(set(devices), key=lambda device: zlib.crc32(device.encode()))[:SAMPLE]


def judge_plant(
    scores: Sequence[Score],
    state: PlantState,
    sighted: Mapping[Subject, Observation],
    records: Records,
    zone: tzinfo | None,
    station: Weather | None = None,
) -> Verdict:
    """What the newest scores, as `state.add` gave them, change in a plant's sightings.

    `sighted` holds the latest sighting of each input of these devices, and of the devices themselves.
    """
    standing = compare_devices(scores, state.peers, station, records)
    state.note(standing)
    verdict, by_device = Verdict(), {score.device: score for score in scores}
    for score in scores:
        for sign in _signs(score, standing):
            subject = Subject(score.device, sign.input)
            if not _is_sure(sign, score, state):
                if subject not in sighted and _is_nearly_due(sign, score):
                    verdict.suspect_since[score.device] = sign.since
            elif _is_news(seen := sighting_of(sign, score, records, zone), before := sighted.get(subject)):
                verdict.sightings[subject] = seen
            elif before and sign.abrupt and (deeper := _deepened(before, seen, _loss_now(subject, score, standing))):
                verdict.sightings[subject] = deeper
    for subject, seen in sighted.items():
        own = by_device.get(subject.device or "")
        if own and subject not in verdict.sightings and (moved := _followed(seen, subject, own, standing, records)):
            verdict.sightings[subject] = moved
    return verdict


def _signs(score: Score, standing: Standing) -> Iterator[Sign]:
    yield from score.signs
    if score.device in standing.signs and all(sign.input is not None for sign in score.signs):
        yield standing.signs[score.device]


def _is_sure(sign: Sign, score: Score, state: PlantState) -> bool:
    stands_out = sign.lai >= state.threshold or score.time - sign.since >= UNLESS_IT_STANDS_OUT
    return sign.sure and stands_out and not state.is_widespread(sign, score)


def _is_nearly_due(sign: Sign, score: Score) -> bool:
    """Whether the device's next rows may make it sure, so that an alert for the same event should wait for them."""
    minutes = DROP_MINUTES if sign.pattern is Pattern.DROP else OPEN_MINUTES if sign.input else OUTAGE_MINUTES
    whole_device_told = any(other.sure and other.input is None for other in score.signs)
    return sign.abrupt and not whole_device_told and abs((score.time - sign.since) / 60 - minutes) <= NEARLY_MINUTES


def _is_news(seen: Observation, before: Observation | None) -> bool:
    """A fault that goes on keeps its sighting, and with that its onset, unless it has turned into a worse one."""
    if before is None or seen.day > before.day:
        return True
    if seen.seen_at <= before.seen_at:
        return False
    return not before.ongoing or (_is_dead(seen) and not _is_dead(before))


def _deepened(before: Observation, seen: Observation, loss: float | None) -> Observation | None:
    """A partial loss that has dropped again, to a higher severity. `loss` is that of both drops together."""
    if loss is None or seen.seen_at <= before.seen_at or before.kind == Kind.INTERMITTENT_STRING:
        return None
    deeper = _at_depth(before, loss, seen.seen_at)
    return deeper if RANK[deeper.severity] > RANK[before.severity] else None


def _at_depth(seen: Observation, loss: float, now: datetime) -> Observation:
    """It keeps its onset, and what it has cost so far."""
    return replace(
        seen,
        severity=severity_of(Kind(seen.kind), loss, SLIGHT_CHARGE, True),
        loss_fraction=min(loss, 1.0),
        seen_at=now,
        evidence=f"{seen.evidence.partition(' It now loses')[0]} It now loses {loss:.0%}.",
    )


def _loss_now(subject: Subject, score: Score, standing: Standing) -> float | None:
    if subject.input in (None, score.lone):
        return 1.0 if any(sign.input is None for sign in score.signs) else standing.losses.get(score.device)
    return score.losses.get(subject.input, 0) if score.judged and subject.input not in score.unjudged else None


def _is_dead(seen: Observation) -> bool:
    return seen.kind in (Kind.OPEN_STRING, Kind.DEVICE_OUTAGE) and (seen.loss_fraction or 0) > 0.7


def _followed(
    seen: Observation, subject: Subject, score: Score, standing: Standing, records: Records
) -> Observation | None:
    """A sighting after a new score: ended, brought up to date, or None where the score changes nothing."""
    now, loss = datetime.fromtimestamp(score.time, UTC), _loss_now(subject, score, standing)
    # A contact is loose until the day's analysis says otherwise.
    if not seen.ongoing or loss is None or now <= seen.seen_at or seen.kind == Kind.INTERMITTENT_STRING:
        return None
    # In poor light, the phantom current of an open input is as much as its peers give.
    lit = min((level for level in score.level[-BLOCK:] if level is not None), default=0) >= LIT
    if (lit and loss < 1 - WAS_WELL) if _is_dead(seen) else loss < SLIGHT_LOSS:
        return replace(seen, ongoing=False)
    due = seen.day == records.day and (now - seen.seen_at).total_seconds() >= REFRESH
    if due and lit and RANK[_at_depth(seen, loss / EASED_TO, now).severity] < RANK[seen.severity]:
        return _at_depth(seen, loss, now)
    return replace(seen, seen_at=now) if due else None
