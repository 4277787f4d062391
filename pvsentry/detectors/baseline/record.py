"""What a record expects under a given sky, how sure it is of that, and how it learns from a day.

expected(row, t) = level of its peers(t) x size x shape(position of the sun, share of direct light)
"""

from dataclasses import dataclass, replace

import numpy as np

from pvsentry.detectors.anomaly.change import Change, Residual
from pvsentry.detectors.baseline.sky import Sky
from pvsentry.detectors.history import DULL_STATES, HALF_HOURS, YOUNG_DAYS, Record
from pvsentry.detectors.numerics import statistics as stats
from pvsentry.detectors.numerics.levels import GroupIndex
from pvsentry.model.arrays import Floats, Ints

# A shape is the mean of about this many days, and a size of this many. Seasons move the first; dust must not move the
# second before it is seen.
SHAPE_DAYS, SIZE_DAYS, SCATTER_DAYS = 8, 40, 15
# Hours of readings that make a whole sample of a half-hour of sun, and of a dull state.
HOURS_A_STATE = np.r_[np.full(HALF_HOURS, 0.4), np.full(3, 1.5)].astype(np.float32)
# A part of the day in which a row is unlike its peers is uncertain by this share of the difference.
UNLIKE = 0.15
# The edge of a shadow comes earlier or later from day to day, so a step in a shape is unsure by this share of itself.
EDGES = 0.3
# From an equinox to a solstice, another plane's ratio moves by about this many times its swing through a day. Rows
# that shade each other move any ratio by the second figure, at the lowest sun.
SEASONAL_SWING, SEASONAL_SHADE = 1.5, 0.15
# At the lowest sun, the edges of shadows move a ratio by this much from one day to the next.
MOVING_SHADE = 0.08
# Most rows face as their peers do, but one that does not is off by this many times more in a sun never seen.
ANY_PLANE = 1.5
# A few known half-hours of sun, with this weight against the doubt, show whether it does.
HALF_HOURS_OF_DOUBT = 1.5
# From this swing, a row lies on another plane than its peers.
OTHER_PLANE = 0.03
# A sky is dark and new where a sensor's unknown offset could move a reading by this share.
FIRST_DARK = 0.08


@dataclass(frozen=True)
class Forecast:
    """All are (row, block), as shares."""

    ratio: Floats
    """Of the row to the level of its peers."""
    noise: Floats
    """The standard deviation of a healthy reading about the true ratio."""
    error: Floats
    """That of the forecast, as far as it evens out over a day."""
    bias: Floats
    """The part that does not: that of states never seen, and of the seasons."""
    unseen: Floats
    """From 0 to 1: how far the sky is one that was never seen."""


def forecast(record: Record, sky: Sky, under: Ints, unseen: tuple[float, float]) -> Forecast:
    """`under` is each row's row of `sky`. `unseen` is how far a state never seen may be off, in sun and under cloud."""
    prior = _prior(unseen)
    error = _error(record, sky, under, prior)
    unknown = (error / prior) ** 2
    direct, dull, low_sun = sky.direct[under], sky.dull[:, under], sky.low_sun[under]

    def in_sun_and_cloud(values: Floats) -> tuple[Floats, Floats]:
        return values[:, :HALF_HOURS] @ sky.half_hours.T, np.einsum("rs,srb->rb", values[:, HALF_HOURS:], dull)

    # A state that was never seen takes after the one beside it.
    trust = 1.001 - unknown
    known = in_sun_and_cloud(trust)

    def of_known(values: Floats) -> list[Floats]:
        return [part / total for part, total in zip(in_sun_and_cloud(trust * values), known, strict=True)]

    def blended(parts: list[Floats]) -> Floats:
        return direct * parts[0] + (1 - direct) * parts[1]

    shape = record.shape.astype(np.float32)
    shapes, plane = of_known(shape), plane_of(record, sky, under, unseen[0])
    swing, errors = plane.swing[:, None], [np.sqrt(part) for part in of_known(error**2 * trust)]
    mixed = blended(shapes)
    # Between sun and cloud the share of direct light is only a guess.
    apart = (np.abs(shapes[0] - shapes[1]) - errors[0] - errors[1]).clip(0)
    unlike = UNLIKE * direct * (np.abs(shapes[0] - 1) - errors[0]).clip(0) + 1.2 * apart * direct * (1 - direct)
    unlike += direct * EDGES * of_known(_edges(shape, error))[0]
    variance = blended(of_known(record.scatter.astype(np.float32) ** 2)) + (unlike / mixed) ** 2
    seasonal = np.abs(sky.season - record.season)[:, None] * (SEASONAL_SWING * swing + SEASONAL_SHADE * low_sun)
    # Where it gives more than its plane explains, its peers stand in a shadow that the season may lift.
    seasonal += UNLIKE * (swing / 3 + (shapes[0] - 1 - errors[0] - 3 * swing).clip(0))
    never = (1 - known[0]).clip(0)
    in_sun = np.hypot(never * (plane.doubt[:, None] * (1 + ANY_PLANE * never**2) + 2 * unseen[0] * low_sun), seasonal)
    return Forecast(
        ratio=record.size[:, None] * mixed,
        noise=np.sqrt(variance + (MOVING_SHADE * direct * low_sun) ** 2),
        error=blended(errors),
        bias=blended([in_sun, (1 - known[1]).clip(0) * (unseen[1] + swing)]),
        unseen=(1 - blended(list(known))).clip(0),
    )


def _edges(shape: Floats, error: Floats) -> Floats:
    """The greater of the steps from each half-hour of sun to the two beside it, as far as they are sure."""
    earlier, later = np.s_[:, : HALF_HOURS - 1], np.s_[:, 1:HALF_HOURS]
    steps = np.zeros((len(shape), shape.shape[1] + 1), np.float32)
    steps[later] = (np.abs(shape[later] - shape[earlier]) - error[earlier] - error[later]).clip(0)
    return np.maximum(steps[:, 1:], steps[:, :-1])


@dataclass(frozen=True)
class Plane:
    """What the known half-hours of sun say of each row's plane."""

    swing: Floats
    """How much its ratio moves with the sun: 0 on the plane of its peers, and about 0.2 on another."""
    doubt: Floats
    """How far it may be off in a half-hour that was never seen."""


def plane_of(record: Record, sky: Sky, under: Ints, unseen: float) -> Plane:
    """A shadow that passes is no other plane, so the bright half-hours count by their median."""
    clear, error = sky.clear_sky[under], record.error[:, :HALF_HOURS].astype(np.float32)
    bright = (error < 0.8 * unseen) & (clear > 0.4 * stats.largest(clear)[:, None])
    shape = stats.nan_unless(record.shape[:, :HALF_HOURS].astype(np.float32), bright)
    swing = stats.zero_for_nan(stats.median(np.abs(shape - stats.median(shape)[:, None]) - 0.7 * error) - 0.002).clip(0)
    known = (bright * (1 - sky.novel[under]) ** 2 * (1 - error / unseen).clip(0) ** 2).sum(axis=1)
    doubt = unseen * (0.15 + 0.85 * HALF_HOURS_OF_DOUBT / (known + HALF_HOURS_OF_DOUBT)) + 2 * swing
    return Plane(swing, doubt.astype(np.float32))


def _prior(unseen: tuple[float, float]) -> Floats:
    return np.repeat(np.array(unseen, np.float32), (HALF_HOURS, DULL_STATES))


def _error(record: Record, sky: Sky, under: Ints, prior: Floats) -> Floats:
    """What was learnt of an hour under cloud says little about the same hour in the sun."""
    error = record.error.astype(np.float32)
    error[:, :HALF_HOURS] = np.hypot(error[:, :HALF_HOURS], sky.novel[under] * prior[0])
    return np.minimum(error, prior)


@dataclass(frozen=True)
class DaySample:
    """What a day can teach each row."""

    groups: GroupIndex
    residual: Residual
    noise: Floats
    """(row, block): the standard deviation of a reading today, without the record's own error."""
    weather: Floats
    """(row, block): the part of that which all rows show, as under broken cloud."""
    pull: Floats
    """(row, block): 1 where the row may be learnt, 0 where not, and a half where two are held against each other."""
    unseen: tuple[float, float]
    calm: float
    """The noise of a calm day."""


def learn(record: Record, sky: Sky, under: Ints, sample: DaySample, change: Change, quick: Floats) -> Record:
    """The record after a day. Each state is a Kalman filter, so a calm day outweighs many restless ones.

    `quick` is the least share of each row's loss that its size takes up in a day.
    """
    residual, prior = sample.residual, _prior(sample.unseen)
    swing = plane_of(record, sky, under, sample.unseen[0]).swing
    error = _error(record, sky, under, prior)
    stale = np.abs(sky.season - record.season) * SEASONAL_SWING * swing
    error[:, :HALF_HOURS] = np.minimum(np.hypot(error[:, :HALF_HOURS], stale[:, None]), prior[0])
    unknown = (error / prior) ** 2
    usable = (sample.pull > 0) & (residual.weight > 0)
    # One wild block must not bend a state that is known. The bias makes room for one that is not.
    youth = (1 - (record.days - 1) / YOUNG_DAYS).clip(0, 1)[:, None]
    reach = stats.zero_for_nan((4 + 8 * youth) * residual.noise + 12 * residual.bias)
    gain = np.where(usable, np.log((1 - stats.zero_for_nan(residual.loss)).clip(0.05, 20)).clip(-reach, reach), 0)
    # A group's rows must not drift together, away from one that is not being learnt.
    weight, groups = residual.weight * usable, sample.groups
    together = stats.zero_for_nan(stats.ratio(groups.sum(weight * gain), groups.sum(weight)))
    gain -= (together * (groups.sum(usable) > 2))[groups.of] * usable
    in_sun, in_cloud = usable * sky.direct[under] ** 2, usable * (1 - sky.direct[under]) ** 2 * sky.dull[:, under]

    def by_state(values: Floats | float) -> Floats:
        return np.concatenate([(in_sun * values) @ sky.half_hours, (in_cloud * values).sum(axis=2).T], axis=1)

    total = by_state(1.0)
    seen = np.minimum(total * residual.hours / HOURS_A_STATE, 1)
    mean, square, pulled, noise, weather = (
        by_state(part) / np.maximum(total, 1e-6)
        for part in (gain, gain**2, gain * sample.pull, stats.zero_for_nan(sample.noise**2), sample.weather**2)
    )
    calm = np.minimum(np.maximum(sample.calm**2, noise - weather) / np.maximum(noise, 1e-12), 1)
    # A glimpse of a state in hazy sun is not the state.
    noise += ((1 - seen) ** 2 * prior) ** 2
    sure = error**2 * seen / np.maximum(error**2 * seen + noise, 1e-12)
    share = np.maximum(sure, seen * calm * np.maximum(1 / SHAPE_DAYS, youth / (record.days[:, None] + 1.5)))

    whole = np.minimum(usable.sum(axis=1) * residual.hours / 5, 1)
    in_all = weight.sum(axis=1)
    level = stats.zero_for_nan(stats.ratio((weight * gain * sample.pull).sum(axis=1), in_all))
    # A restless day counts for less than a whole one.
    restless = stats.ratio((weight * sample.weather**2).sum(axis=1), in_all)
    whole /= np.sqrt(np.fmax(restless / (3 * sample.calm) ** 2, 1)) ** (record.days > 0)
    rate = whole * np.maximum(1 / (record.days + 1), np.maximum(quick, 4 * swing).clip(0, 0.4))
    # Under cloud, another plane gives what says nothing of its size in the sun.
    in_the_sun = stats.zero_for_nan(stats.ratio((weight * sky.direct[under]).sum(axis=1), in_all))
    level *= 1 - (1 - in_the_sun) * np.minimum(swing / OTHER_PLANE, 1)
    # Nor does a gain under the first dark sky. That is a sensor's offset, and would be a loss in the next sun.
    by_offset = stats.ratio(stats.total(weight * residual.own_bias), in_all) > FIRST_DARK
    level *= ~(by_offset & (in_the_sun < 0.2) & (swing < OTHER_PLANE / 3) & (level > 0))
    # What the whole day shares goes to the size, slowly. A young state takes it up itself.
    kept_back = level[:, None] * np.maximum((1 - unknown) * (1 - youth), rate[:, None])
    shape = record.shape * np.exp(share * (pulled - kept_back))
    # A state's first day shows no error of the record, only the scatter within it.
    about = square - mean**2 * np.maximum(unknown, sure**2) - weather
    variance = record.scatter.astype(np.float32) ** 2
    quiet = np.minimum((np.maximum(sample.calm**2, variance) / np.maximum(weather, 1e-12)), 1) ** 2
    variance += quiet * np.maximum(sure, seen / SHAPE_DAYS) * (about - variance)
    strayed = np.minimum(stats.zero_for_nan(change.strayed) ** 2, 6 * record.day_scatter**2)
    steadiness = np.isfinite(change.strayed) * (record.days > 0) * whole / np.minimum(record.days + 3, SCATTER_DAYS)
    renewed = stats.zero_for_nan(stats.quantile(stats.nan_unless(share, seen > 0.3)[:, :HALF_HOURS], 0.5))
    renewed *= np.minimum(seen[:, :HALF_HOURS].sum(axis=1) / 12, 1)
    return replace(
        record,
        size=(record.size * np.exp(rate * level)).astype(np.float32),
        shape=shape.clip(0.02, 50).astype(np.float16),
        scatter=_coarse(np.sqrt(variance.clip(0))),
        error=_coarse(np.sqrt(np.maximum(error**2 * (1 - sure), np.minimum(error**2, noise / (2 * SHAPE_DAYS))))),
        days=(record.days + whole).astype(np.float32),
        season=(record.season + (sky.season - record.season) * renewed).astype(np.float32),
        day_scatter=np.sqrt(record.day_scatter**2 + steadiness * (strayed - record.day_scatter**2))
        .clip(0.6)
        .astype(np.float32),
    )


def _coarse(values: Floats) -> Floats:
    """Rounded up to five bits, which is plenty, and halves the size of a stored day."""
    return ((values.astype(np.float16).view(np.uint16) + 31) & 0xFFE0).view(np.float16)
