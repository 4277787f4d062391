"""Sorts what was seen of one subject into tracks, each of which is followed as one fault at a time."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from datetime import date, timedelta

from pvsentry.model.alarms import ABRUPT, WITHOUT_FINDINGS, Observation, SubjectHistory
from pvsentry.model.results.findings import Kind

# Each abrupt kind is a fault of its own. All others are followed together, under this name.
PARTIAL_LOSS = "partial_loss"
# A fault that returns this soon is the same fault: a loose connector, or shade after a dull spell.
REOPENS_WITHIN = timedelta(days=14)
# A string or a device that lost this share of a closed day was never seen to work on it.
DEAD, ALL_DAY = (Kind.OPEN_STRING, Kind.DEVICE_OUTAGE), 0.99
# Shade that has taken this share of a day may at times take all of a string's light.
DEEP_SHADE = 0.25
WHOLE_STRINGS_MISSING = "whole_strings_missing"
_OF_THE_DAY = ("day", "started_at", "seen_at", "ongoing", "loss_kwh", "loss_ah", "loss_fraction", "group")


def tracks_of(history: SubjectHistory) -> dict[str, dict[date, Observation]]:
    """Each track's observation of each day."""
    observations = sorted(observations_of(history), key=lambda seen: seen.day)
    loose = [seen.day for seen in observations if seen.kind == Kind.INTERMITTENT_STRING]
    tracks: dict[str, dict[date, Observation]] = defaultdict(dict)
    shade: Observation | None = None
    last_drop = None
    for seen in observations:
        track, shade = track_of_seen(seen), shade if shade and seen.day - shade.day <= REOPENS_WITHIN else None
        if track != Kind.OPEN_STRING:
            tracks[track][seen.day] = seen
            if seen.kind in (Kind.VEGETATION, Kind.FIXED_SHADING) and (
                shade or (seen.loss_fraction or 0) >= DEEP_SHADE
            ):
                shade = seen
        elif shade and not seen.ongoing:
            # Weeds and deep shade can hold a string at nothing for a while. If it comes back, that is no new fault.
            tracks[PARTIAL_LOSS][seen.day] = replace(shade, **{name: getattr(seen, name) for name in _OF_THE_DAY})
        elif any(abs(seen.day - day) <= REOPENS_WITHIN for day in (*loose, last_drop) if day):
            # On some days a loose contact drops only once or twice, and in the end it may stay open.
            told = seen if seen.ongoing else replace(seen, kind=Kind.INTERMITTENT_STRING)
            tracks[PARTIAL_LOSS][seen.day], last_drop = told, seen.day
        else:
            tracks[track][seen.day] = seen
    return tracks


def track_of(kind: str) -> str:
    return kind if kind in ABRUPT else PARTIAL_LOSS


def track_of_seen(seen: Observation) -> str:
    """An input that has lost some of its strings still gives the rest, and may turn out to have another cause."""
    return PARTIAL_LOSS if seen.rule == WHOLE_STRINGS_MISSING else track_of(seen.kind)


def observations_of(history: SubjectHistory) -> Iterator[Observation]:
    """The analysis's observations and the plant agent's. Where both saw an input's output on one day, they make one."""
    live = {seen.day: seen for seen in history.live}
    for analysed in history.observations:
        if (
            analysed.kind in DEAD
            and (analysed.loss_fraction or 0) >= ALL_DAY
            and analysed.day not in history.unfinished
        ):
            # On a dark day the light ends before the rows do, and that is no repair.
            analysed = replace(analysed, ongoing=True)
        # A closed day has one finding an input, so only the agent knows of a brief stop beside a partial loss.
        apart = analysed.day not in history.unfinished and track_of_seen(analysed) == PARTIAL_LOSS
        apart = apart and (stop := live.get(analysed.day)) is not None and stop.kind in DEAD and not stop.ongoing
        seen = None if apart or analysed.kind in WITHOUT_FINDINGS else live.pop(analysed.day, None)
        yield analysed if seen is None else _joined(analysed, seen)
    yield from live.values()


def _joined(analysed: Observation, live: Observation) -> Observation:
    if track_of_seen(analysed) == PARTIAL_LOSS:
        # Part of a day says little of a cause, and spreads a sudden loss over the good hours before it.
        if (analysed.loss_ah or analysed.loss_kwh or 0) > (live.loss_ah or live.loss_kwh or 0):
            return replace(live, loss_kwh=analysed.loss_kwh, loss_ah=analysed.loss_ah)
        return live
    if analysed.kind == live.kind and live.seen_at >= analysed.seen_at:
        severity = live.severity if live.ongoing else analysed.severity
        return replace(analysed, severity=severity, ongoing=live.ongoing, seen_at=live.seen_at)
    return live if track_of_seen(live) != PARTIAL_LOSS and live.started_at > analysed.seen_at else analysed
