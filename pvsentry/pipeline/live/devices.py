"""Each device against the rest of the plant. A box that fails as a whole has no local outlier."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from pvsentry.detectors.anomaly.change import measure_change
from pvsentry.detectors.baseline.comparison import Measured, compare_with_record
from pvsentry.detectors.baseline.own_records import DEVICE_OUTPUT, LEAST_DEVICE_CHANGE, SETTLED_DAYS
from pvsentry.detectors.faults.open_strings import WAS_WELL
from pvsentry.detectors.faults.outages import OUTAGE_MINUTES
from pvsentry.detectors.numerics import statistics as stats
from pvsentry.detectors.numerics.kernels import one_thread
from pvsentry.detectors.numerics.levels import GroupIndex, downsample
from pvsentry.detectors.quality.wiring import PHANTOM_CEILING
from pvsentry.model.arrays import Floats, Ints, Mask
from pvsentry.model.readings import Weather
from pvsentry.model.transport.scores import SLOTS, Pattern, Score, Sign
from pvsentry.pipeline.live.drops import LEAST_DROP, UNSEEN_MINUTES, find_drop, has_fallen
from pvsentry.pipeline.live.local import FILTER_BLOCKS
from pvsentry.pipeline.live.records import Records
from pvsentry.pipeline.live.window import BLOCK, Clock

# A device is judged while the plant's strings give this much [A]. In less light inverters start and stop as they like.
LIT = 2 * PHANTOM_CEILING
# A peer's level is taken to run straight between two of its rows that are no more than this many slots apart.
LONGEST_BRIDGE = 6
# The irradiance [W/m2] that stands for a level of 1, as in the day's analysis, and the least that counts.
STATION_SCALE, STATION_DARK = 100, 30


@dataclass(frozen=True)
class Standing:
    """The devices that could be judged, by name."""

    losses: dict[str, float] = field(default_factory=dict)
    """The share that each loses now."""
    signs: dict[str, Sign] = field(default_factory=dict)


@one_thread()
def compare_devices(
    scores: Sequence[Score], peers: Sequence[Score], station: Weather | None, records: Records
) -> Standing:
    """Hold `scores` against the latest scores of a sample of the plant, and against its weather station if given."""
    standing = Standing()
    by_clock: dict[Clock, list[Score]] = {}
    for score in scores:
        if len(score.level) == SLOTS:
            by_clock.setdefault(Clock(score.step, score.last_slot), []).append(score)
    for clock, members in by_clock.items():
        names = {score.device for score in members}
        others = [peer for peer in peers if peer.device not in names and len(peer.level) == SLOTS]
        rows = [records.device_row.get(score.device, -1) for score in (*members, *others)]
        levels = [*np.array([score.level for score in members], np.float32)]
        levels += [_moved(Clock(it.step, it.last_slot).seconds, np.array(it.level, np.float32), clock) for it in others]
        if station is not None:
            light = stats.nan_unless(station.irradiance, station.irradiance > STATION_DARK) / STATION_SCALE
            rows, levels = (
                [*rows, len(records.device_row)],
                [*levels, _moved(station.times.view(np.int64), light, clock)],
            )
        if len(levels) > 1:
            _compare(members, np.array(levels, np.float32), np.array(rows), clock, records, standing)
    return standing


def _moved(seconds: Ints, values: Floats, clock: Clock) -> Floats:
    """Values at `seconds`, in the slots of `clock`."""
    seconds, values, wanted = seconds[np.isfinite(values)], values[np.isfinite(values)], clock.seconds
    if not len(seconds):
        return np.full(SLOTS, np.nan, np.float32)
    after = np.searchsorted(seconds, wanted).clip(max=len(seconds) - 1)
    bridged = (seconds[after] == wanted) | (
        seconds[after] - seconds[(after - 1).clip(0)] <= LONGEST_BRIDGE * clock.step
    )
    return stats.nan_unless(np.interp(wanted, seconds, values, left=np.nan, right=np.nan), bridged)


def _by_day(clock: Clock, records: Records) -> Mask:
    """At night the only devices that seem to run are those with a frozen sensor or link, and they are no light."""
    phase = records.phase(clock.seconds)
    return np.ones(SLOTS, bool) if phase is None else np.abs(phase - 0.5) < 0.5


def _compare(
    scores: Sequence[Score], level: Floats, rows: Ints, clock: Clock, records: Records, standing: Standing
) -> None:
    """The first rows of `level`, (device, slot), are those of `scores`."""
    record, running = records.devices.output.take(rows), stats.nan_unless(level, level > 0)
    sized = running / np.nan_to_num(record.size, nan=1)[:, None]
    # Of two, the median would be half of a device's own loss.
    light = np.fmax(*sized) if len(sized) == 2 else stats.median(sized[:: max(1, len(sized) // 64)].T)
    plant = GroupIndex(np.zeros(len(level), np.int64), 1)
    sky = records.sky(downsample(light[None], BLOCK), clock.block_times, np.array([len(records.device_row)]))
    measured = Measured(
        downsample(running, BLOCK, light[None], plant), plant, plant.of, clock.block_hours, FILTER_BLOCKS
    )
    blocks = compare_with_record(measured, record, sky, DEVICE_OUTPUT)
    floor = np.full(len(level), DEVICE_OUTPUT.day, np.float32)
    change = measure_change(blocks.residual, floor, record, LEAST_DEVICE_CHANGE, records.budget)

    by_block = np.where(np.isnan(blocks.record.size)[:, None], blocks.level, blocks.expected)[: len(scores)]
    expected = np.repeat(by_block / downsample(light[None], BLOCK), BLOCK, axis=1) * light
    share = stats.nan_unless(stats.ratio(level[: len(scores)], expected), (expected >= LIT) & _by_day(clock, records))
    loss = 1 - stats.mean(share[:, -BLOCK:])
    for row in np.flatnonzero(np.isfinite(loss)).tolist():
        score = scores[row]
        standing.losses[score.device] = float(loss[row])
        if loss[row] < LEAST_DROP or not score.size or (drop := find_drop(share[row], clock.step)) is None:
            continue
        stopped = loss[row] > 0.97 and drop.depth > 0.97
        if stopped:
            # An inverter may start late, as when dew lowers the insulation.
            ran = (share[row, : drop.onset] > WAS_WELL).any()
            sure = drop.minutes >= (OUTAGE_MINUTES if ran else UNSEEN_MINUTES)
        elif record.days[row] >= SETTLED_DAYS and drop.abrupt and drop.steady and has_fallen(level[row], drop):
            # A link that freezes under a cloud seems to drop when the sun comes out.
            frozen = (score.frozen_until or 0) > clock.seconds[drop.onset]
            sure = bool(change.sudden[row]) and drop.lasting and not record.run.confirmed[row] and not frozen
        else:
            continue
        standing.signs[score.device] = Sign(
            input=None if stopped else score.lone,
            pattern=Pattern.OPEN if stopped else Pattern.DROP,
            since=int(clock.seconds[drop.onset]),
            sure=sure and not records.light.snow_days,
            abrupt=drop.abrupt,
            depth=drop.depth,
            expected=score.size * float(stats.mean(expected[row, drop.onset :])),
        )
