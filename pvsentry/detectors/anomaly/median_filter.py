"""The median filter of Zhao et al., evaluated only where the downsampling keeps it."""

import numpy as np

from pvsentry.detectors.numerics.kernels import in_threads, kernel
from pvsentry.detectors.numerics.levels import insert_sorted
from pvsentry.model.arrays import Floats


def median_filter(values: Floats, *, window: int, stride: int = 1) -> Floats:
    """Medians of `window` times centred on each block of `stride` times, (row, block), passing over NaN."""
    values = np.ascontiguousarray(values, np.float32)
    medians = np.empty((len(values), -(-values.shape[1] // stride)), np.float32)

    def work(first: int, last: int) -> None:
        _slide(values, np.empty(max(window, stride), np.float32), stride, first, last, medians)

    in_threads(work, len(values), values.size)
    return medians


@kernel()
def _slide(values: Floats, ordered: Floats, stride: int, first: int, last: int, medians: Floats) -> None:
    """`ordered` has room for one window."""
    window, times = len(ordered), values.shape[1]
    for row in range(first, last):
        count = entered = left = 0
        for block in range(medians.shape[1]):
            start = block * stride + stride // 2 - window // 2
            while left < start:
                leaving = values[row, left]
                if not np.isnan(leaving):
                    count -= 1
                    # Every entry from the one that leaves onwards moves down a place.
                    for place in range(count):
                        ordered[place] = ordered[place + 1] if ordered[place] >= leaving else ordered[place]
                left += 1
            while entered < min(start + window, times):
                if not np.isnan(values[row, entered]):
                    insert_sorted(ordered, count, values[row, entered])
                    count += 1
                entered += 1
            medians[row, block] = (ordered[(count - 1) // 2] + ordered[count // 2]) / 2 if count else np.nan
