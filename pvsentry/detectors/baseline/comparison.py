"""Rows against their records: divide by size and shape, run the chain of Zhao et al., and test what is left."""

from dataclasses import dataclass, replace

import numpy as np

from pvsentry.detectors.anomaly.change import Residual
from pvsentry.detectors.anomaly.lcad import find_normal, local_anomaly_index
from pvsentry.detectors.anomaly.median_filter import median_filter
from pvsentry.detectors.baseline.passing_clouds import evened_out, out_of_step, restlessness
from pvsentry.detectors.baseline.record import DaySample, Forecast, forecast
from pvsentry.detectors.baseline.sky import Sky
from pvsentry.detectors.history import Record
from pvsentry.detectors.numerics import statistics as stats
from pvsentry.detectors.numerics.levels import GroupIndex
from pvsentry.model.arrays import Floats, Ints, Mask

# Once divided by their records, healthy rows differ by about this much.
NORMALISED_SPREAD = 0.008
# In a larger group the median is the centre of the normal cluster, and costs far less.
MOST_CLUSTERED = 64
# From this many rows, their scatter about the level shows what the clouds do to each block.
FEWEST_FOR_SCATTER = 6
# A row whose forecast may be off by this share is unsure.
UNSURE = 0.06
# This share of a sensor's offset comes and goes.
DRIFTING_OFFSET = 0.1
# Off their best voltage, the strings of a device give unlike shares of their current. Nothing is learnt then.
OFF_THEIR_BEST = 0.02
# A bias lasts for hours, so it weighs against a block this many times as much as noise of the same size.
BIAS_WEIGHS = 4
# New rows are sized at the times at which this share of their group has a value.
MOSTLY = 0.75


@dataclass(frozen=True)
class Tolerance:
    """What a record of one kind cannot know, as shares."""

    block: float
    """The least scatter of a block."""
    day: float
    """The same of a whole day."""
    unseen: tuple[float, float]
    """How far a state of the sky that was never seen may be off: in sun, and under cloud."""
    offset: float = 0.0
    """By how much a sensor may read low [A], which shows only once a dull sky has been seen."""
    far_apart: bool = False
    """The rows lie so far apart that a cloud may cover one and not the next."""


@dataclass(frozen=True)
class Measured:
    """A table to be held against a record."""

    values: Floats
    """(row, block), NaN where a row says nothing about its health."""
    groups: GroupIndex
    """Rows that are each other's peers."""
    under: Ints
    """Each row's row of the sky."""
    hours: float
    """The length of a block."""
    window: int
    """That of the median filter, in blocks."""
    resolution: float = 0.0
    """The sensors' step, in the unit of `values`."""
    disturbed: Mask | None = None
    """(row, block): its device is held at a limit, and so off its best voltage."""
    whole_day: bool = False
    """There are hours enough to even passing clouds out over."""


@dataclass(frozen=True)
class RecordComparison:
    record: Record
    """With a size from today for the rows that had none."""
    level: Floats
    """(group, block): the centre of the normal cluster, which a row of size 1 gives."""
    mean: Floats
    """(group, block): what its rows give on average, if well. Unlike `level`, it stays put as records are learnt."""
    forecast: Forecast
    expected: Floats
    """(row, block); NaN where a row has no peer."""
    residual: Residual
    sample: DaySample
    lai: Floats


def compare_with_record(
    measured: Measured, record: Record, sky: Sky, tolerance: Tolerance, size_from: Mask | None = None
) -> RecordComparison:
    """Mixed sizes and planes are true peers here, since each row is first divided by its own record.

    A row without a record gets today's size, from the blocks `size_from` (row, block) where it has any.
    """
    values, groups = measured.values, measured.groups
    light = sky.light[measured.under]
    new = np.isnan(record.size)
    if (new & stats.has_data(values)).any():
        record = _with_sizes(measured, record, sky, tolerance, size_from)
    expected = forecast(record, sky, measured.under, tolerance.unseen)
    normalised = values / expected.ratio

    # Rows that are suspect, new or unsure of this sky set no level while others can.
    trusted = np.isfinite(normalised) & ~(new | record.run.confirmed | _sinking(record))[:, None]
    steady, trusted = trusted, trusted & (np.hypot(expected.error, expected.bias) < UNSURE)
    for fallback in (steady, ~record.run.confirmed[:, None], True):
        trusted |= np.isfinite(normalised) & fallback & (groups.sum(trusted) == 0)[groups.of]
    level, outside = _normal_cluster(measured, stats.nan_unless(normalised, trusted), normalised)
    # Under broken cloud the highest cluster of devices is merely the one in the sun.
    level = groups.quantile(stats.nan_unless(normalised, trusted), 0.5) if tolerance.far_apart else level

    # A row is not its own peer: of two, each is held against the other.
    count, total = groups.sum(trusted), groups.sum(stats.nan_unless(normalised, trusted))
    paired, alone = (trusted & (count == number)[groups.of] for number in (2, 1))
    against = stats.nan_unless(np.where(paired, total[groups.of] - normalised, level[groups.of]), ~alone)
    level = np.where((count == 2) & (total / 2 > (1 - 2.5 * NORMALISED_SPREAD) * level), total / 2, level)
    # The level is no surer than the records that set it.
    of_level = stats.ratio(groups.sum(stats.nan_unless(expected.error**2 + expected.bias**2, trusted)), count**2)

    loss = (1 - stats.ratio(normalised, against)).clip(-3, 1)
    wanted = against * expected.ratio
    coarse = stats.ratio(measured.resolution / 2, wanted)
    today = _scatter(loss, groups)
    if tolerance.far_apart:
        today = np.fmax(today, restlessness(stats.nan_unless(loss, ~record.run.confirmed[:, None]), measured.hours))
    today, at_first = stats.zero_for_nan(today), None
    if tolerance.far_apart and measured.whole_day:
        at_first, apart = today, out_of_step(loss)[:, None]
        loss, today = evened_out(loss, against, today, steady, measured.hours)
        today = today * apart
    noise = np.sqrt(expected.noise**2 + today**2 + tolerance.block**2 + coarse**2)
    offset = (expected.unseen + DRIFTING_OFFSET) * tolerance.offset + measured.resolution / 6
    offset = stats.zero_for_nan(stats.ratio(offset, wanted))
    bias, own_bias = np.hypot(expected.bias, offset), np.sqrt(expected.unseen) * expected.bias + offset
    pull = np.where(paired, np.float32(0.5), np.float32(1))
    if measured.disturbed is not None:
        bias, pull = np.hypot(bias, np.float32(OFF_THEIR_BEST) * measured.disturbed), pull * ~measured.disturbed
    output = stats.zero_for_nan(light * expected.ratio / record.size[:, None] + 0 * loss)
    unsure = np.sqrt(noise**2 + expected.error**2 + of_level[groups.of])
    weight = stats.zero_for_nan(output / (unsure**2 + BIAS_WEIGHS * bias**2))
    restless = None if at_first is None else np.maximum(unsure, at_first)
    residual = Residual(
        stats.nan_unless(loss, weight > 0), unsure, restless, bias, own_bias, weight, measured.hours, output
    )
    lai = local_anomaly_index(outside, (weight > 0) & (light > 0.1))
    well = (loss < np.minimum(3 * np.hypot(unsure, bias), 0.9)) & ~record.run.confirmed[:, None]
    if_well = np.where(well, values, level[groups.of] * expected.ratio)
    mean = stats.ratio(groups.sum(if_well), groups.sum(np.isfinite(if_well)))
    sample = DaySample(groups, residual, noise, today, pull, tolerance.unseen, 2.5 * tolerance.block)
    return RecordComparison(record, level, mean, expected, wanted, residual, sample, lai)


def _sinking(record: Record) -> Mask:
    return record.run.depth * np.sqrt(record.run.weight) > 2.5


def _with_sizes(measured: Measured, record: Record, sky: Sky, tolerance: Tolerance, blocks: Mask | None) -> Record:
    values, groups = measured.values, measured.groups
    # The middle of rows of unlike sizes would jump whenever one of them has no value.
    # They are first compared at the times that most of them have, since those that clip have no noon.
    heard = groups.sum(np.isfinite(values))
    most = heard.max(axis=1, keepdims=True, initial=0)
    rough = stats.median(stats.nan_unless(values, (values > 0) & (heard >= MOSTLY * most)[groups.of]))[:, None]
    usual: Floats = groups.quantile(stats.ratio(values, rough), 0.5) * groups.quantile(rough, 0.5)
    usual = stats.nan_unless(usual, heard >= np.minimum(2, most))
    if np.isfinite(record.size).any():
        known = groups.quantile(values / forecast(record, sky, measured.under, tolerance.unseen).ratio, 0.5)
        usual = np.where(stats.has_data(known)[:, None], known, usual)
    light = sky.light[measured.under]
    bright = light > 0.4 * stats.largest(light)[:, None]
    if blocks is not None:
        bright = np.where(stats.ever(blocks)[:, None], blocks, bright)
    size = stats.median(stats.nan_unless(stats.ratio(values, usual[groups.of]), bright & (values > 0)))
    new = np.isnan(record.size)
    season = np.where(new, np.float32(sky.season), record.season)
    return replace(record, size=np.where(new, size, record.size).astype(np.float32), season=season)


def _normal_cluster(measured: Measured, members: Floats, everyone: Floats) -> tuple[Floats, Mask]:
    """The level of each group's `members` by LCAD, and when each of `everyone` was below their cluster."""
    groups = measured.groups
    level = groups.quantile(members, 0.5)
    # Filtering each row's ratio to the median, not its value, keeps gaps and clouds from shifting it.
    middle = level[groups.of]
    filtered = median_filter(stats.ratio(everyone, middle), window=measured.window) * middle
    clustered = np.isfinite(members) & (np.diff(groups.starts) <= MOST_CLUSTERED)[groups.of, None]
    normal = find_normal(stats.nan_unless(filtered, clustered), members, groups, measured.resolution, NORMALISED_SPREAD)
    level = np.where(np.isnan(normal.current), level, normal.current)
    return level, np.where(clustered, normal.outside, filtered < (1 - 3 * NORMALISED_SPREAD) * level[groups.of])


def _scatter(loss: Floats, groups: GroupIndex) -> Floats:
    """(row, block): the standard deviation among its group, or the whole plant, by the nearer half of the rows."""
    away, count = np.abs(loss), groups.sum(np.isfinite(loss))
    # Where half of a group faces another way and has not been learnt yet, the nearest third still shows the weather.
    own: Floats = np.minimum(
        groups.quantile(away, 0.45), np.maximum(4 * groups.quantile(away, 0.3), 2 * NORMALISED_SPREAD)
    )
    own = stats.nan_unless(own, count >= FEWEST_FOR_SCATTER)
    sample = away[:: max(1, len(away) // 256)].T
    plant = stats.nan_unless(stats.quantile(sample, 0.45), count.sum(axis=0) >= FEWEST_FOR_SCATTER)
    return np.where(np.isnan(own), plant, own)[groups.of] / 0.6
