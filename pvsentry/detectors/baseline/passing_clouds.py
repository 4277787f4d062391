"""Rows that lie far apart, as devices do: a cloud may cover one and not the next."""

import numpy as np

from pvsentry.detectors.anomaly.median_filter import median_filter
from pvsentry.detectors.numerics import statistics as stats
from pvsentry.model.arrays import Floats, Mask

# Clouds that were passing within this many hours may be passing now.
RESTLESS_HOURS = 0.5
# From this scatter among the rows, single blocks are evened out over this many hours.
RESTLESS, EVENED_HOURS = 0.03, 1.5
# From this many rows, their scatter shows how well that has worked.
FEWEST_ROWS = 6
# A row at the edge of a plant jumps up to this many times as much as one in its middle.
AS_USUAL = 1.5
# A clock is looked for up to this many hours off, and taken if it leaves no more than this share of a row's jumps.
LONGEST_LAG_HOURS, IN_STEP = 2.2, 0.7


def restlessness(loss: Floats, hours: float) -> Floats:
    """(block,): how much the rows' losses jump from block to block around each, as they do under passing clouds."""
    jumps = np.abs(np.diff(loss[:: max(1, len(loss) // 256)], axis=1, prepend=np.float32("nan"))).clip(max=0.6)
    # One step is a fault's own, and may be split over two blocks.
    for _ in range(2):
        jumps[np.arange(len(jumps)), stats.zero_for_nan(jumps).argmax(axis=1)] = np.nan
    near = _within(loss.shape[1], max(RESTLESS_HOURS / hours, 1))
    return stats.ratio(stats.total(jumps.T) @ near, np.isfinite(jumps).sum(axis=0, dtype=np.float32) @ near)


def in_step(levels: Floats, judged: Floats, clear: Floats, hours: float) -> Floats:
    """`judged`, with the clouds of a row whose clock is wrong moved to where the plant had them.

    `levels` is (row, block), `judged` the same with more blocks left out, and `clear` the plant's level in full sun.
    """
    if len(levels) < FEWEST_ROWS:
        return judged
    logs = np.log(stats.nan_unless(levels, levels > 0.05 * stats.largest(clear)))
    steps = np.diff(logs, axis=1)
    usual = stats.median(steps[:: max(1, len(steps) // 256)].T)
    jumps = stats.mean(np.abs(steps - usual))
    rows = np.flatnonzero(jumps > np.maximum(RESTLESS, 2 * stats.median(jumps)))
    if not len(rows):
        return judged
    reach = min(int(LONGEST_LAG_HOURS / hours), len(usual) // 4)
    lags = np.arange(-reach, reach + 1)
    shifted = np.array([_moved(usual, lag) for lag in lags.tolist()])
    judged = judged.copy()
    for row in rows.tolist():
        left = np.nan_to_num(stats.mean(np.abs(steps[row] - shifted)), nan=np.inf)
        if left.min() < IN_STEP * jumps[row]:
            lag = int(lags[np.argmin(left)])
            # Its record has learnt the sun at that clock's hours, so the sun stays where it was.
            judged[row] = _moved(judged[row], -lag) * stats.ratio(_moved(clear, lag), clear)
    return judged


def sorted_by_clouds(levels: Floats, clipping: Mask, hours: float) -> Mask:
    """(row, block): around its clipping under passing clouds, a row is left to compare only while one covers it."""
    if not clipping.any():
        return clipping
    around = clipping.astype(np.float32) @ _within(clipping.shape[1], EVENED_HOURS / 2 / hours) > 0
    sample = levels[:: max(1, len(levels) // 256)]
    shares = stats.ratio(sample, stats.median(sample)[:, None])
    return around & (restlessness(stats.ratio(shares, stats.median(shares.T)), hours) > RESTLESS)


def _moved(values: Floats, lag: int) -> Floats:
    """Later by `lag` blocks."""
    moved = np.roll(values, lag)
    moved[slice(lag) if lag >= 0 else slice(lag, None)] = np.nan
    return moved


def out_of_step(loss: Floats) -> Floats:
    """(row,): how many times more than most a row still jumps, from 1."""
    jumps = stats.mean(np.abs(np.diff(loss, axis=1)).clip(max=0.6))
    return np.fmax(jumps / max(float(stats.zero_for_nan(stats.median(jumps))), RESTLESS / 2) / AS_USUAL, 1)


def evened_out(loss: Floats, level: Floats, scatter: Floats, trusted: Mask, hours: float) -> tuple[Floats, Floats]:
    """The losses and their scatter, both (row, block), once the restless blocks have been evened out.

    Between large clouds most blocks find a row in the same light as its peers, and a median picks those out. Small
    clouds mix every block, but cover each row for as long, so the energy evens out. At each time the filter is taken
    under which the `trusted` rows agree better. `level` is what each loss is a share of.
    """
    reach, restless = int(EVENED_HOURS / 2 / hours), (scatter > RESTLESS) & np.isfinite(loss)
    if not reach or not restless.any():
        return loss, scatter
    near, light = _within(loss.shape[1], reach), stats.zero_for_nan(level + 0 * loss)
    by_energy = stats.ratio((light * stats.zero_for_nan(loss)) @ near, light @ near)
    both = stats.nan_unless(np.array([median_filter(loss, window=2 * reach + 1), by_energy]), np.isfinite(loss))
    sample = stats.nan_unless(both, trusted)[:, :: max(1, len(loss) // 256)].transpose(0, 2, 1)
    enough = np.isfinite(sample).sum(axis=-1) >= FEWEST_ROWS
    middle = np.where(enough, stats.median(sample), 0)
    # Clouds give long tails, so the scatter is read well out from the middle, and over the filter's whole width.
    spread = stats.nan_unless(stats.quantile(np.abs(sample - middle[..., None]), 0.75), enough) / 1.15
    spread = np.sqrt(stats.ratio(stats.zero_for_nan(spread**2) @ near, np.isfinite(spread) @ near))
    by_median = spread[0] < spread[1]
    evened = np.where(by_median, both[0] - middle[0], both[1] - middle[1])
    left = np.where(enough[0], np.fmin(spread[0], spread[1]), scatter / np.sqrt(reach + 0.5))
    return np.where(restless, evened, loss), np.where(restless, np.minimum(left * np.sqrt(2), scatter), scatter)


def _within(blocks: int, reach: float) -> Floats:
    """(block, block): 1 for those that are at most `reach` blocks apart."""
    return (np.abs(np.arange(blocks) - np.arange(blocks)[:, None]) <= reach).astype(np.float32)
