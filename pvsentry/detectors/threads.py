"""Spreads compiled kernels, which release the interpreter's lock, over the cores."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np

# Below this many items a thread costs more than it saves.
SMALL = 32


def in_threads(work: Callable[[int, int], object], count: int) -> None:
    """Call `work(first, last)` on ranges that cover `range(count)`. The ranges must not write to the same place."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if cores == 1 or count < SMALL:
        work(0, count)
        return
    edges = np.linspace(0, count, min(4 * cores, count) + 1).astype(int).tolist()
    with ThreadPoolExecutor(cores) as pool:
        list(pool.map(lambda span: work(*span), pairwise(edges)))
