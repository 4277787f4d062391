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
# One that is out of step gains the first share in the second share of its blocks.
GAIN, OFTEN = 0.3, 0.08


def restlessness(loss: Floats, hours: float) -> Floats:
    """(block,): how much the rows' losses jump from block to block around each, as they do under passing clouds."""
    jumps = np.abs(np.diff(loss[:: max(1, len(loss) // 256)], axis=1, prepend=np.float32("nan"))).clip(max=0.6)
    # One step is a fault's own, and may be split over two blocks.
    for _ in range(2):
        jumps[np.arange(len(jumps)), stats.zero_for_nan(jumps).argmax(axis=1)] = np.nan
    near = _within(loss.shape[1], max(RESTLESS_HOURS / hours, 1))
    return stats.ratio(stats.total(jumps.T) @ near, np.isfinite(jumps).sum(axis=0, dtype=np.float32) @ near)


def out_of_step(loss: Floats) -> Floats:
    """(row,): how many times more than most a row jumps, from 1; NaN if its clouds come at other times altogether.

    That is what a wrong clock does. Unlike a fault, it gives as many gains as losses.
    """
    jumps = stats.mean(np.abs(np.diff(loss, axis=1)).clip(max=0.6))
    usual = max(float(stats.zero_for_nan(stats.median(jumps))), RESTLESS / 2)
    apart = np.fmax(jumps / usual / AS_USUAL, 1)
    gains = (loss < -GAIN).sum(axis=1) > OFTEN * np.isfinite(loss).sum(axis=1)
    return stats.nan_unless(apart, ~(gains & (apart > AS_USUAL)))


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
