"""Values that repeat. Healthy ones may do so for hours, so a value is stuck only while its peers move."""

import numpy as np

from pvsentry.detectors.numerics import statistics as stats
from pvsentry.detectors.numerics.kernels import in_threads, kernel
from pvsentry.detectors.quality.wiring import ZERO
from pvsentry.model.arrays import Floats, Mask

MIN_REPEATS = 4
# Peers have moved once they span this share of their level, this many amperes and this many of the sensor's steps.
MOVED_SHARE, MOVED_AMPS, MOVED_STEPS = 0.2, 0.3, 7


def repeats(values: Floats, length: int) -> Mask:
    """Where a row of (row, time) keeps one value above zero for at least `length` times, gaps included."""
    values = np.ascontiguousarray(values, np.float32)
    found = np.zeros(values.shape, bool)
    in_threads(
        lambda first, last: _mark_repeats(values[first:last], length, found[first:last]), len(values), values.size
    )
    return found


@kernel()
def _mark_repeats(values: Floats, length: int, found: Mask) -> None:
    for row in range(len(values)):
        held, start, end, count = np.float32(np.nan), 0, 0, 0
        for time in range(values.shape[1] + 1):
            value = values[row, time] if time < values.shape[1] else np.float32(-1)
            if value == held:
                end, count = time + 1, count + 1
            elif not np.isnan(value):
                if count >= MIN_REPEATS and end - start >= length and held > 2 * ZERO:
                    for marked in range(start, end):
                        found[row, marked] = True
                held, start, end, count = value, time, time + 1, 1


def stuck_while_peers_move(own: Floats, repeating: Mask, peers: Floats, hour: int, resolution: float) -> Mask:
    """Those runs of one row's `repeating` values that the light cannot explain. `hour` is an hour's steps."""
    stuck = np.zeros_like(repeating)
    seen = np.flatnonzero(np.isfinite(own))
    changes = np.flatnonzero((np.diff(own[seen]) != 0) | np.diff(repeating[seen])) + 1
    edges = np.r_[0, changes, len(seen)]
    for index in np.flatnonzero(np.diff(edges) >= MIN_REPEATS):
        run = seen[edges[index] : edges[index + 1]]
        if not repeating[run[0]]:
            continue
        span = slice(run[0], run[-1] + 1)
        value, length = own[run[0]], span.stop - span.start
        # What the peers did during its gaps says nothing about it.
        low, high = stats.quantile(peers[run], 0.03), stats.quantile(peers[run], 0.97)
        moved = high - low > max(MOVED_SHARE * high, MOVED_AMPS, MOVED_STEPS * resolution)
        # A limit holds a current at its highest for as long as there is light to spare.
        limited = value >= stats.largest(own) - 1.5 * resolution and low > 0.85 * value and value > 0.5 * high
        # In shade only the steady light of the sky is left, which a coarse sensor may show as one value.
        shaded = value < 0.8 * low and length < 2 * hour
        stuck[span] = moved and length >= hour and not limited and not shaded
    return stuck
