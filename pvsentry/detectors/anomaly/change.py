"""The sequential test of a row against its own record: Page's CUSUM, within a day and from day to day.

A loss of 30 % is sure within minutes and one of 3 % within days, by the same sums.
"""

from dataclasses import dataclass, replace

import numpy as np

from pvsentry.detectors.anomaly.budget import Budget
from pvsentry.detectors.history import Record, Run
from pvsentry.detectors.numerics import statistics as stats
from pvsentry.model.arrays import Floats, Ints, Mask

# The errors of blocks this close together [h] go with each other, and count as one.
CORRELATED_HOURS = 0.75
# Those of days do too, since they share the errors of the record.
DAY_CORRELATION = 0.25
# Each day counts for this much of the next, so that a run's depth follows a loss that grows.
FADING = 0.7
# From this many standard deviations a row is suspect, and nothing is learnt of it. A loss that counts needs fewer.
SUSPECT, SUSPECT_IF_IT_COUNTS = 2.5, 1.8
# A loss that stays too small to count for this many days is a sensor's drift, and is learnt.
SUSPECT_DAYS = 5
# A loss this deep is listed as soon as it is sure, for this long [h]. A smaller one must hold this share of a day.
SUDDEN_DEPTH, SUDDEN_HOURS, SHARE_OF_A_DAY = 0.12, 0.25, 0.3
# The loss of the day on which a step comes may be this many times less than the step.
PART_OF_A_DAY = 3
# A fault is over after this many sunny days without it. Shade and trackers hide under cloud, so a dull day counts less.
WELL_DAYS, DULL_DAY = 2.0, 0.2
# A listed loss whose days have shrunk to this share of what counts was a sensor's drift.
FADED = 0.8
# The logarithm of the odds that a fault is still there on the next day.
LASTING_ODDS = 2.0
# A rise that lasts this many days is a repair: the record held a fault, and is learnt again.
RISE_DAYS = 3
# A shadow is looked for from this depth. Any stretch of the day may hold one, so its score counts this many times less.
SHADOW, ANY_STRETCH, PLAIN_SHADOW = 0.1, 1.4, 4
# It must show in at least this share of the day's best light.
GOOD_LIGHT = 0.35
# In the plain share that a row lost, all blocks count alike unless they are unsure by about this much.
TOO_UNSURE = 0.05
# A record of one day is this much less sure than an old one, and that falls with the square of its days.
YOUTH = 2.0
# On fewer rows than this, today's scatter says too little about the day.
FEWEST_ROWS = 8
# A loss is level if each quarter of at least this many hours shows it to within this share.
LEVEL_HOURS, LEVEL = 4, 0.4
# However closely the other rows keep to their records, a level loss is unsure by this share of what its own allows.
CALMEST = 0.4


@dataclass(frozen=True)
class Residual:
    """How far rows fell short of their records. All are (row, block), and NaN where a block cannot be judged."""

    loss: Floats
    """As a share of what was expected."""
    noise: Floats
    """The standard deviation of that share in a healthy row."""
    restless: Floats | None
    """The same before passing clouds were evened out; None where that is not done."""
    bias: Floats
    """That of the record's own error, which does not even out over a day."""
    own_bias: Floats
    """The part of that for which other rows cannot vouch: a sky never seen, and its sensor's offset."""
    weight: Floats
    """A block's expected output over its variance; 0 where it cannot be judged."""
    hours: float
    """The length of a block."""
    output: Floats
    """A block's expected output, as a share of a clear noon's; 0 where it cannot be judged."""


@dataclass(frozen=True)
class Change:
    """One entry a row, NaN where nothing could be judged."""

    loss: Floats
    """The weighted share lost over all blocks; negative for a rise."""
    sigma: Floats
    cost: Floats
    """The plain share of its output that it lost, which a few blocks of great weight cannot sway."""
    strayed: Floats
    """The loss over what the scatter of its blocks would give, from which `Record.day_scatter` is learnt."""
    onset: Ints
    """The block at which the cumulative sum last stood at zero."""
    depth: Floats
    """The loss from there on."""
    sudden: Mask
    """That loss is sure by itself, and lasts until the last block."""
    shaded: Mask
    """The loss lies in one stretch of the day, and stands plainly clear of the noise there."""
    level: Mask
    """It is about the same from morning to evening."""


def measure_change(residual: Residual, day_floor: Floats, record: Record, least: float, budget: Budget) -> Change:
    """Sum up a day, or the blocks of it that have passed.

    `day_floor` is the share by which each row's day strays however steady its blocks are, and `least` is the smallest
    loss that counts.
    """
    weight, loss = residual.weight, stats.zero_for_nan(residual.loss)
    rows, blocks = np.arange(len(loss)), np.arange(loss.shape[1])

    def summed(weight: Floats) -> tuple[Floats, Floats, Floats]:
        total = weight.sum(axis=1)
        spread = stats.zero_for_nan(weight * residual.noise)
        independent = (spread**2).sum(axis=1) * max(1, CORRELATED_HOURS / residual.hours)
        noise = stats.ratio(np.sqrt(np.minimum(independent, spread.sum(axis=1) ** 2)), total)
        bias = stats.ratio(stats.total(weight * residual.bias), total)
        return stats.ratio((weight * loss).sum(axis=1), total), np.hypot(noise, day_floor), bias

    whole, noise, bias = summed(weight)
    plain = stats.zero_for_nan(residual.output / (1 + (residual.noise**2 + residual.bias**2) / TOO_UNSURE**2))
    cost: Floats = stats.ratio((plain * loss).sum(axis=1), plain.sum(axis=1))
    # No fault gives a gain. Where a row gains for part of the day, its record is wrong by as much in other parts.
    gained = stats.ratio(stats.total(plain * (-loss - 2 * residual.noise).clip(0)), plain.sum(axis=1)) * (whole > 0)
    level = _is_level(residual, whole, least)
    # A cloud that stays over one row for an hour or two does not even out, but neither is its loss level.
    if residual.restless is not None:
        clouds = stats.ratio(stats.total(weight * (residual.restless - residual.noise)), weight.sum(axis=1))
        gained = np.hypot(gained, clouds * (~level & (whole > 0)))
    # A few days show too little of how a row strays.
    day_scatter = record.day_scatter * (1 + YOUTH / np.maximum(record.days, 1) ** 2)
    sigma = np.sqrt((noise * day_scatter) ** 2 + bias**2 + gained**2)
    scatter, strayed = _scatter(whole / sigma), whole / np.hypot(noise, bias)
    unrest = max(scatter, 1.0)
    # A record allows for edges of shadows and for seasons, and those give no level loss. For one, the other rows show
    # how far a healthy day strays.
    if scatter < 1 and level.any():
        own = stats.total(weight[level] * residual.own_bias[level]) / weight[level].sum(axis=1)
        sigma[level] = np.minimum(sigma[level], np.hypot(max(scatter, CALMEST) * sigma[level], own))

    # A shadow takes much of a few hours. The rest of the day would drown it, and the record would learn it.
    within = _worst_stretch(weight * (loss - SHADOW / 2))
    shadow, noise_within, bias_within = summed(weight * within)
    score = shadow / np.sqrt((noise_within * day_scatter) ** 2 + bias_within**2 + gained**2) / ANY_STRETCH
    lost = stats.ratio((residual.output * loss * within).sum(axis=1), residual.output.sum(axis=1))
    shaded = (score > 1) & (within.sum(axis=1) * residual.hours >= 1)
    # Under broken cloud some stretch is always low, but not far below the scatter of its own blocks.
    shaded &= shadow >= PLAIN_SHADOW * stats.mean(stats.nan_unless(residual.noise, within & (weight > 0)))
    clearer = shaded & (score > whole / sigma) & (lost > 0.8 * whole)
    whole, sigma = np.where(clearer, lost, whole), np.where(clearer, stats.ratio(lost, score), sigma)
    cost = np.where(clearer, np.maximum(cost, lost), cost)
    shaded &= score >= budget.for_a_change

    # A drop is timed against half of its own depth, so that a faint drift before it does not move its start.
    latest = np.where(weight > 0, blocks, -1).max(axis=1, initial=0)
    recent = blocks > latest[:, None] - max(1, round(SUDDEN_HOURS / residual.hours))
    at_the_end = stats.zero_for_nan(stats.ratio((weight * loss * recent).sum(axis=1), (weight * recent).sum(axis=1)))
    allowance = np.maximum(least, np.where(at_the_end >= SUDDEN_DEPTH, at_the_end, 0))[:, None] / 2
    excess = weight * (loss - allowance)
    before = np.cumsum(excess, axis=1) - excess
    onset = np.argmin(np.where(weight > 0, before, np.inf), axis=1) if len(blocks) else np.zeros_like(rows)
    since = weight * (blocks >= onset[:, None])
    depth, noise_since, bias_since = summed(since)
    sure = depth >= budget.for_an_onset * np.sqrt((noise_since * day_scatter) ** 2 + bias_since**2 + gained**2)
    deep = (np.minimum(depth, at_the_end) >= SUDDEN_DEPTH) & ((since > 0).sum(axis=1) * residual.hours >= SUDDEN_HOURS)
    long = (since.sum(axis=1) >= SHARE_OF_A_DAY * weight.sum(axis=1)) & (at_the_end >= depth / 2)
    # Dusk is no time to tell a fault from a shadow.
    lit = (residual.output * (since > 0)).max(axis=1, initial=0) >= GOOD_LIGHT * residual.output.max(axis=1, initial=0)
    sudden = sure & lit & (depth >= least) & (deep | long) & (depth * np.sqrt(1 / unrest) >= least / 2)
    return Change(whole, sigma * unrest, cost, strayed / unrest, onset, depth, sudden, shaded, level)


def _worst_stretch(excess: Floats) -> Mask:
    """(row, block): the blocks in a row with the greatest sum."""
    sums = np.c_[np.zeros(len(excess), excess.dtype), np.cumsum(excess, axis=1)]
    marks = np.arange(sums.shape[1])
    end = np.argmax(sums - np.minimum.accumulate(sums, axis=1), axis=1)[:, None]
    start = marks[-1] - np.argmin(np.where(marks <= end, sums, np.inf)[:, ::-1], axis=1)[:, None]
    return (marks[:-1] >= start) & (marks[:-1] < end)


def _is_level(residual: Residual, whole: Floats, least: float) -> Mask:
    level = whole >= least / 2
    if not len(rows := np.flatnonzero(level)):
        return level
    weight, output = residual.weight[rows], np.cumsum(residual.output[rows], axis=1)
    quarters = weight * (np.ceil(4 * output / output[:, -1:]) == np.arange(1, 5)[:, None, None])
    parts = stats.ratio(stats.total(quarters * residual.loss[rows]), quarters.sum(axis=-1))
    long = (weight > 0).sum(axis=1) * residual.hours >= LEVEL_HOURS
    level[rows] = long & (np.abs(parts / whole[rows] - 1) <= LEVEL).all(axis=0)
    return level


def _scatter(scores: Floats) -> float:
    """How far all rows stray today against what their records allow: more under broken cloud, and less in calm sun."""
    known = scores[np.isfinite(scores)]
    if len(known) < FEWEST_ROWS:
        return 1.0
    # Clouds give long tails. No fault gives a gain, so that side shows them.
    tail = -stats.quantile(known, 0.06) / 1.555 if len(known) >= 4 * FEWEST_ROWS else 1
    return max(float(stats.median(np.abs(known))) / 0.6745, float(tail))


@dataclass(frozen=True)
class Outcome:
    """What the test makes of a day. Masks have one entry a row."""

    run: Run
    listed: Mask
    suspect: Mask
    """Off its record, to either side, so that nothing may be learnt of it."""
    repaired: Mask
    """Above its record for so long that the record was wrong."""


def advance(
    run: Run, change: Change, *, least: float, budget: Budget, today: int, sunny: Mask, stands_out: Mask
) -> Outcome:
    """Add a day to each row's run.

    `today` is the ordinal date and `sunny` tells whose day had direct sun. A row that `stands_out` from the plant by
    GCAD may be listed on the first day of its loss; any other must repeat it.
    """
    judged = np.isfinite(change.loss)
    loss, sigma = (
        np.where(change.sudden, change.depth, stats.zero_for_nan(change.loss)),
        np.nan_to_num(change.sigma, nan=1),
    )
    still = run.confirmed & judged & (loss >= _least_to_stay(run.depth, sigma, least))
    still &= np.maximum(run.depth, loss) >= FADED * least
    # A fault is far likelier to last a day than to end, so a sunny day that can hardly tell sides with it.
    leeway = LASTING_ODDS * sunny * sigma**2 / run.depth.clip(least)
    still &= change.sudden | (loss >= np.minimum(2 * sigma, run.depth / 2 - leeway))

    side = np.sign(np.where(run.days > 0, run.depth, loss))
    faded = FADING * run.evidence + loss / sigma**2, FADING * run.weight + 1 / sigma**2
    # The sum falls to zero when the run's mean is less than half of what counts. A much deeper loss is a new one.
    goes_on = (run.days > 0) & (side * faded[0] > least / 2 * faded[1]) & (side * loss > -sigma)
    so_far = np.maximum(run.depth, run.latest * (run.days > 1))
    deeper = (loss > 1.7 * run.depth) & (loss - so_far > np.maximum(least, budget.for_a_change * sigma))
    goes_on = (goes_on & ~deeper) | (run.confirmed & ~(deeper & change.sudden & (change.onset > 0)))
    begins = ~goes_on & (np.abs(loss) > least / 2)
    # A step that comes during a day takes two days to show in full.
    before = np.where(run.confirmed | (run.days <= 1), 0, run.latest.clip(0))
    jump = np.fmax(loss, np.minimum(change.depth, PART_OF_A_DAY * loss)) - before
    # If its first day was too unsure to tell a step from a slope, the second day tells.
    unsure = (run.days == 1) & ((loss - run.first_depth) ** 2 * run.weight < 4)
    moved = replace(
        run,
        evidence=np.where(goes_on, faded[0], begins * loss / sigma**2).astype(np.float32),
        weight=np.where(goes_on, faded[1], begins / sigma**2).astype(np.float32),
        days=np.where(goes_on, run.days + 1, begins).astype(np.int16),
        since=np.where(goes_on, run.since, begins * today).astype(np.int32),
        first_depth=np.where(goes_on, np.where(unsure, loss, run.first_depth), jump).astype(np.float32),
        latest=loss.astype(np.float32),
    )
    counted = np.minimum(moved.days, 1 / (1 - FADING))
    score = moved.depth * np.sqrt(moved.weight / (1 + DAY_CORRELATION * (counted - 1).clip(0)))
    # The long tails of a day's errors are not level, and do not come back day after day.
    needed = np.where(change.level & (moved.days > 2), budget.for_a_first_day, budget.for_a_change)
    sure = ((score >= needed) | (loss / sigma >= budget.for_a_change)) & (stands_out | (moved.days > 1))
    enough = (moved.depth >= least) & (loss >= 0.6 * least) | (loss >= least + 2 * sigma)
    listed = judged & (
        (still & (change.cost >= least / 2)) | change.sudden | (sure & enough & (change.cost >= 0.85 * least))
    )

    # A listed fault's run stands still on days that do not show it, and any run on days that cannot be judged.
    could_show = judged & (2 * sigma < run.depth)
    well_days = np.where(listed, 0, run.well_days + run.confirmed * could_show * np.where(sunny, 1, DULL_DAY))
    well_days += run.confirmed * ~listed * judged * ~could_show * DULL_DAY
    waits = ~judged | (run.confirmed & ~listed)
    after = replace(moved.but_for(waits, run), confirmed=run.confirmed | listed, well_days=well_days.astype(np.float32))
    drifted = (after.days > SUSPECT_DAYS) & (np.abs(after.depth) < least)
    doubtful = (np.abs(score) >= SUSPECT) | ((score >= SUSPECT_IF_IT_COUNTS) & (np.minimum(moved.depth, loss) >= least))
    # Under cloud a plane that faces away from the sun gains on the others, which is no repair.
    suspect = after.confirmed | (judged & doubtful & ~drifted & (sunny | (score > 0)))
    repaired = suspect & ~after.confirmed & (after.depth < -least) & (after.days >= RISE_DAYS)
    return Outcome(after.forget((well_days >= WELL_DAYS) | repaired), listed, suspect, repaired)


def _least_to_stay(depth: Floats, sigma: Floats, least: float) -> Floats:
    """A listed loss stays listed down to half of what counts, unless it has plainly shrunk to below that."""
    return np.maximum(least / 2, np.minimum(0.4 * depth, least) - sigma)
