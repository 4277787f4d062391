"""The sparrow search algorithm of Xue and Shen, as in Liu et al., section 3.3."""

from collections.abc import Callable

import numpy as np

from pvsentry.model.arrays import Floats

# Shares of the flock that lead, and that keep watch.
DISCOVERERS, SCOUTS = 0.3, 0.2
# The leaders forage while the alarm value stays below this.
SAFETY = 0.8


def sparrow_search(
    cost: Callable[[Floats], float], dimensions: int, *, sparrows: int, rounds: int, rng: np.random.Generator
) -> Floats:
    """The cheapest place found in the cube from -1 to 1. A sparrow keeps a move only if it pays."""
    places = rng.uniform(-1, 1, (sparrows, dimensions))
    costs = np.array([cost(place) for place in places])

    def fly(sparrow: int, place: Floats) -> None:
        place = place.clip(-1, 1)
        if (new := cost(place)) < costs[sparrow]:
            places[sparrow], costs[sparrow] = place, new

    leaders = max(1, round(DISCOVERERS * sparrows))
    for _ in range(rounds):
        order, safe = np.argsort(costs).tolist(), rng.random() < SAFETY
        for rank, sparrow in enumerate(order[:leaders], 1):  # eq. 15
            here = places[sparrow]
            fly(sparrow, here * np.exp(-rank / (rng.uniform(1e-3, 1) * rounds)) if safe else here + rng.normal())
        best, worst = places[costs.argmin()].copy(), places[costs.argmax()].copy()
        for rank, sparrow in enumerate(order[leaders:], leaders + 1):  # eq. 16 and 17
            here = places[sparrow]
            if rank > sparrows / 2:
                fly(sparrow, rng.normal(size=dimensions) * np.exp((worst - here) / rank**2))
            else:
                fly(sparrow, best + np.abs(here - best) @ rng.choice([-1, 1], dimensions) / dimensions)
        for sparrow in rng.choice(sparrows, max(1, round(SCOUTS * sparrows)), replace=False).tolist():  # eq. 18
            here, best, worst = places[sparrow], places[costs.argmin()], places[costs.argmax()]
            if costs[sparrow] > costs.min():
                fly(sparrow, best + rng.normal(size=dimensions) * np.abs(here - best))
            else:
                fly(sparrow, here + rng.uniform(-1, 1) * np.abs(here - worst) / (costs[sparrow] - costs.max() - 1e-9))
    return places[costs.argmin()]
