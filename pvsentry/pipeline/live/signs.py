"""The rules by which an input's newest rows become a sign of a fault."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pvsentry.detectors.anomaly.change import Change
from pvsentry.detectors.baseline.own_records import SETTLED_DAYS
from pvsentry.detectors.faults import open_strings
from pvsentry.detectors.numerics import statistics as stats
from pvsentry.detectors.quality.wiring import PHANTOM_CEILING
from pvsentry.model.arrays import Floats, Ints, Mask
from pvsentry.model.transport.scores import Pattern, Sign
from pvsentry.pipeline.live.drops import (
    DROP_ROWS,
    SAME_ONSET,
    UNSEEN_MINUTES,
    Drop,
    find_drop,
    has_fallen,
    kept_in_like_light,
)
from pvsentry.pipeline.live.local import LocalComparison
from pvsentry.pipeline.live.records import Records
from pvsentry.pipeline.live.window import BLOCK, Window

# An input may have run a little above its record before it dropped, so it is looked at from this loss on.
LOOKED_AT = 0.1
# A drop must show in this share of full sun if its onset was not seen, or if the sun is low.
GOOD_LIGHT = 0.4
# A listed fault may come and go with the sun. A drop is a new one if it dims the string this many times as much.
DEEPER = 1.5
# A listed fault that takes this share at this hour may take all at once, when the sun comes out.
DEEP_SHADE = 0.5
# A few minutes understate the scatter of an hour by about this factor.
CLEAN = 1.3
# The edge of a cloud moves most of a device's inputs off their usual shares by this much. So many others show it.
CLOUD_EDGE, FEWEST_FOR_EDGES = 0.04, 4
# An inverter sheds power from an input by raising its voltage against the others, by at least this share of the drop.
# From the maximum power point it takes three times that, and less where the others are limited too.
LIFTED = 0.12
# This many inputs of a device, and this share of them, drop together when it is limited or its trackers stow.
SEVERAL, SEVERAL_SHARE = 3, 0.25


@dataclass(frozen=True)
class Evidence:
    """A window with all that was measured of it. Tables are (input, slot)."""

    window: Window
    local: LocalComparison
    change: Change
    records: Records

    @cached_property
    def dead_and_tellable(self) -> tuple[Mask, Mask]:
        return open_strings.is_dead(self.window.current, self.local.expected)

    @cached_property
    def share(self) -> Floats:
        """Of the expected output; NaN where there is too little light to tell."""
        return stats.nan_unless(stats.ratio(self.window.current, self.local.expected), self.dead_and_tellable[1])

    @cached_property
    def loss_now(self) -> Floats:
        """Each input's, in the newest block."""
        return 1 - stats.mean(self.share[:, -BLOCK:])

    @cached_property
    def phase(self) -> Floats | None:
        """Of each slot: 0 at dawn and 1 at dusk. None on a first day."""
        return self.records.phase(self.window.clock.seconds)

    @cached_property
    def high_sun(self) -> Mask | None:
        return None if self.phase is None else open_strings.in_high_sun(self.phase)

    def known_loss(self, row: int) -> float:
        return self.records.known_loss(self.window.rows[row], None if self.phase is None else self.phase[-1])


def signs_of(evidence: Evidence) -> Iterator[tuple[int, list[Sign]]]:
    """Each device that shows any, with at most one sign an input."""
    window, (dead, _) = evidence.window, evidence.dead_and_tellable
    suspects = np.flatnonzero((stats.ever(dead) | (evidence.loss_now >= LOOKED_AT)) & ~np.isnan(evidence.loss_now))
    for device in np.unique(window.devices.of[suspects]).tolist():
        rows = suspects[window.devices.of[suspects] == device].tolist()
        signs = [
            sign for row in rows if (sign := _flicker(evidence, row) or _open(evidence, row) or _drop(evidence, row))
        ]
        if signs:
            yield device, _taken_together(signs, int(window.live[window.devices.members(device)].sum()))


def _own_rows(evidence: Evidence, row: int) -> tuple[Ints, Floats, Floats, Mask, float]:
    """The slots in which an input was measured; its current, the expected one and high sun in those; and their step."""
    slots = np.flatnonzero(np.isfinite(evidence.window.current[row]))
    expected = evidence.local.expected[row, slots]
    # On a first day the height of the sun is unknown, and good light stands in for it.
    high_sun = expected >= 2 * PHANTOM_CEILING if evidence.high_sun is None else evidence.high_sun[slots]
    step = evidence.window.clock.step * (float(stats.quantile(np.diff(slots) * 1.0, 0.33)) if len(slots) > 1 else 1)
    return slots, evidence.window.current[row, slots], expected, high_sun, step


def _sign(
    evidence: Evidence, row: int, pattern: Pattern, onset: int, depth: float, *, sure: bool, abrupt: bool
) -> Sign:
    return Sign(
        input=evidence.window.name(row),
        pattern=pattern,
        since=int(evidence.window.clock.seconds[onset]),
        sure=sure and not evidence.records.light.snow_days,
        abrupt=abrupt,
        depth=round(depth, 3),
        lai=round(float(np.nan_to_num(evidence.local.blocks.lai[row])), 2) if pattern is Pattern.DROP else 1.0,
        expected=round(float(np.nan_to_num(stats.mean(evidence.local.expected[row, onset:]))), 3),
    )


def _open(evidence: Evidence, row: int) -> Sign | None:
    """No current in its newest row. It is sure once the day's analysis would call it open."""
    dead, tellable = (mask[row] for mask in evidence.dead_and_tellable)
    seen = np.flatnonzero(tellable)
    if not dead[seen[-1]]:
        return None
    slots, current, expected, high_sun, step = _own_rows(evidence, row)
    was_open = bool(evidence.records.was_open[evidence.window.rows[row]])
    spells = stats.spans(open_strings.open_spells(current, expected, high_sun, step, was_open=was_open))
    lasts = bool(spells) and slots[spells[-1][1] - 1] >= seen[-1]
    onset = int(slots[spells[-1][0]] if lasts else seen[stats.spans(dead[seen])[-1][0]])
    abrupt = bool((evidence.share[row, seen[seen < onset][-2:]] > open_strings.WAS_WELL).any())
    if abrupt and not lasts and high_sun[-1] and np.count_nonzero(dead[onset:]) >= DROP_ROWS:
        # A row that went missing does not put the alarm off.
        lasts = (seen[-1] - seen[seen < onset][-1]) * evidence.window.clock.step >= 60 * open_strings.OPEN_MINUTES
    # Weeds and deep shade can hold a string at nothing for an hour, and an hour is all that is seen here.
    known_loss = evidence.known_loss(row)
    plain = was_open or (
        known_loss < DEEP_SHADE if abrupt else not known_loss and _long_in_sun(evidence, row, onset, 0.2)
    )
    return _sign(evidence, row, Pattern.OPEN, onset, 1.0, sure=bool(lasts and plain), abrupt=abrupt)


def _flicker(evidence: Evidence, row: int) -> Sign | None:
    """A loose contact. Once a drop has lasted as long as an open string must, it is that."""
    dead = evidence.dead_and_tellable[0][row]
    if np.count_nonzero(dead) < open_strings.FEWEST_DROPS or evidence.loss_now[row] > 0.9:
        return None
    slots, current, expected, high_sun, _ = _own_rows(evidence, row)
    drops = open_strings.brief_drops(current, expected, high_sun)
    if len(stats.spans(drops)) < open_strings.FEWEST_DROPS:
        return None
    first = int(drops.argmax())
    return _sign(evidence, row, Pattern.FLICKER, int(slots[first]), float(drops[first:].mean()), sure=True, abrupt=True)


def _drop(evidence: Evidence, row: int) -> Sign | None:
    """A steady loss. It is sure by the sequential test against the record, or by how cleanly it began."""
    records, current = evidence.records, evidence.window.current[row]
    if not records.settled or (drop := _steady_drop(evidence, row)) is None:
        return None
    if _is_listed_already(evidence, row, drop):
        return None
    by_record = bool(evidence.change.sudden[row]) and evidence.local.blocks.record.days[row] >= SETTLED_DAYS
    by_record = by_record and (drop.abrupt or _long_in_sun(evidence, row, drop.onset, GOOD_LIGHT))
    # A record is vague where the input differs from its peers, as on another plane. Its last minutes are not.
    clean = drop.abrupt and drop.sigmas >= CLEAN * records.budget.for_an_onset and has_fallen(current, drop)
    explained = _frozen(current, drop) or _shed(evidence, row, drop) or _in_low_sun(evidence, row, drop)
    sure = (by_record or clean) and drop.lasting and not explained
    return _sign(evidence, row, Pattern.DROP, drop.onset, drop.depth, sure=bool(sure), abrupt=drop.abrupt)


def _is_listed_already(evidence: Evidence, row: int, drop: Drop) -> bool:
    """Whether a fault that is known could have done this. A record may have learnt its shadow, so that counts too."""
    if not (known_loss := evidence.known_loss(row)):
        return False
    blocks = evidence.local.blocks
    unshaded = np.fmin(blocks.forecast.ratio[row, -1] / blocks.record.size[row], 1)
    return not (drop.abrupt and (1 - drop.depth) * unshaded <= (1 - min(known_loss, 1)) ** DEEPER - 0.05)


def _steady_drop(evidence: Evidence, row: int) -> Drop | None:
    """Where all rows together show no plain step, those between the clouds may."""
    found = []
    for share in (evidence.share[row], _share_between_clouds(evidence, row)):
        if (drop := find_drop(share, evidence.window.clock.step)) is not None and drop.steady:
            found.append(replace(drop, abrupt=drop.abrupt and _fell_behind(evidence, row, share, drop)))
    return max(found, key=lambda drop: (drop.abrupt, drop.lasting, drop.sigmas), default=None)


def _share_between_clouds(evidence: Evidence, row: int) -> Floats:
    """An input's share of what is expected, without the rows in which the edge of a cloud lay across its device."""
    window = evidence.window
    others = window.devices.members(window.devices.of[row])
    shares = evidence.share[others[(others != row) & window.live[others]]]
    if len(shares) < FEWEST_FOR_EDGES:
        return evidence.share[row]
    unrest = stats.quantile(np.abs(shares - stats.median(shares)[:, None]).T, 0.7)
    return stats.nan_unless(evidence.share[row], ~(unrest > max(CLOUD_EDGE, 3 * stats.median(unrest))))


def _fell_behind(evidence: Evidence, row: int, share: Floats, drop: Drop) -> bool:
    """Whether it gives less than it just did in the same light, by its record and by the inputs that face its way.

    A shadow, another plane and a resistance all seem to drop when the sun comes out or goes in.
    """
    window, facing = evidence.window, evidence.records.facing
    device = window.devices.of[row]
    others = window.devices.members(device)
    others = others[(others != row) & (evidence.share[others, drop.onset] > open_strings.WAS_WELL / 2)]
    alike = others[facing[window.rows[others]] == facing[window.rows[row]]]
    by_peers = stats.ratio(window.current[row], window.current[alike if len(alike) else others])
    light = stats.nan_unless(evidence.local.level[device], np.isfinite(share))
    kept = kept_in_like_light(np.vstack([share, by_peers]), light, drop.onset)
    return bool(np.maximum(kept[0], stats.median(kept[1:])) <= 1 - 0.6 * drop.depth)


def _long_in_sun(evidence: Evidence, row: int, onset: int, least_light: float) -> bool:
    window = evidence.window
    lit = np.repeat(evidence.local.sky.light[window.devices.of[row]], BLOCK) >= least_light
    lit &= evidence.high_sun if evidence.high_sun is not None else True
    slots = np.flatnonzero((lit & np.isfinite(evidence.share[row]))[onset:])
    return len(slots) > 1 and (slots[-1] - slots[0]) * window.clock.step >= 60 * UNSEEN_MINUTES


def _in_low_sun(evidence: Evidence, row: int, drop: Drop) -> bool:
    """In the first and last light, a plane that faces another way gains or loses half of its output with each cloud."""
    if evidence.high_sun is None:
        return False
    lit = np.repeat(evidence.local.sky.light[evidence.window.devices.of[row]], BLOCK) >= GOOD_LIGHT
    telling = (lit | evidence.high_sun) & np.isfinite(evidence.share[row])
    return int(telling[drop.onset :].sum()) < DROP_ROWS


def _frozen(current: Floats, drop: Drop) -> bool:
    """A sensor that is stuck seems to drop when the sun comes out."""
    before, since = (part[np.isfinite(part)] for part in (current[: drop.onset], current[drop.onset :]))
    return bool((np.r_[before[-1:], since] == since[0]).all())


def _shed(evidence: Evidence, row: int, drop: Drop) -> bool:
    """Whether the inverter has moved the input's MPPT up its curve, which every string of that MPPT would show."""
    window = evidence.window
    device = window.devices.of[row]
    log = window.logs[device]
    if log.voltage is None or log.voltage.shape[1] < 2:
        return False
    members, column = window.devices.members(device), row - window.devices.starts[device]
    volts = stats.nan_unless(log.voltage, window.live[members])
    since = log.times.view(np.int64) >= window.clock.seconds[drop.onset] - window.clock.step // 2
    on_its_mppt = members[(volts[since] == volts[since, column, None]).all(axis=0)]
    if (evidence.loss_now[on_its_mppt] < drop.depth / 3).any():
        return False
    own = stats.ratio(volts[:, column], stats.quantile(volts, 0.25))
    return bool(stats.median(own[since]) > (1 + LIFTED * drop.depth) * stats.median(own[~since]))


def _taken_together(signs: list[Sign], inputs: int) -> list[Sign]:
    """What many inputs of a device show at once is not their own fault."""
    opened, dropped, flickering = ([it for it in signs if it.pattern is pattern] for pattern in Pattern)
    if len(opened) >= max(open_strings.FEWEST_OPEN, open_strings.MOST_OPEN * inputs):
        whole = {
            "input": None,
            "sure": all(it.sure and it.abrupt for it in opened),
            "expected": sum(it.expected for it in opened),
        }
        return [opened[0].model_copy(update=whole), *(_unsure(it) for it in signs)]
    most = max(SEVERAL, SEVERAL_SHARE * inputs)
    dropped = [
        _unsure(it) if sum(abs(it.since - other.since) <= SAME_ONSET for other in dropped) >= most else it
        for it in dropped
    ]
    if len(flickering) >= max(2, open_strings.LOGGERS_SHARE * inputs):
        flickering = []
    return [*opened, *dropped, *flickering]


def _unsure(sign: Sign) -> Sign:
    return sign.model_copy(update={"sure": False})
