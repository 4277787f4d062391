"""Gaussian mixtures in one dimension, sized by BIC: the AutoGMM of Zhao et al., algorithm 1.

In one dimension the clusters of K-means are runs of the sorted values, so dynamic programming finds the best
partition exactly, for one K after another. EM starts from there and needs no random restarts.
"""

import numpy as np

from pvsentry.detectors.numerics.kernels import kernel
from pvsentry.model.arrays import Floats, Ints

MAX_EM_STEPS = 50
# Gain in log-likelihood a point at which EM stops; scikit-learn's default.
EM_TOLERANCE = 1e-3


@kernel()
def add_cluster(ordered: Floats, weights: Floats, cost: Floats, starts: Ints) -> Floats:
    """One round of the dynamic programme.

    `cost[j]` is the least weighted sum of squares of the first j values in K clusters. Returns the same for K + 1,
    and writes to `starts[j]` where the last of those clusters starts.
    """
    better = np.empty(len(cost))
    for end in range(len(cost)):
        better[end] = np.inf
        weight = moment = square = 0.0
        for start in range(end - 1, -1, -1):
            value = ordered[start] - ordered[end - 1]
            weight += weights[start]
            moment += weights[start] * value
            square += weights[start] * value * value
            own = square - moment * moment / weight
            if own >= better[end]:
                break
            if cost[start] + own < better[end]:
                better[end] = cost[start] + own
                starts[end] = start
    return better


@kernel()
def label_runs(starts: Ints, clusters: int, labels: Ints) -> None:
    """Read the partition into `clusters` back from the rows of `starts` that `add_cluster` wrote."""
    end = len(labels)
    for cluster in range(clusters - 1, -1, -1):
        start = starts[cluster, end]
        for point in range(start, end):
            labels[point] = cluster
        end = start


@kernel()
def auto_gmm(ordered: Floats, min_variance: float, labels: Ints) -> int:
    """Cluster ascending float64 values into `labels`, and return the number of clusters with the lowest BIC."""
    size = len(ordered)
    centre = spread = 0.0
    for point in range(size):
        labels[point] = 0
        centre += ordered[point] / size
    for point in range(size):
        spread += (ordered[point] - centre) ** 2 / size
    if spread <= min_variance:
        return 1
    # No mixture beats every point sitting on the mean of a component of the least variance.
    best_possible = size * np.log(2 * np.pi * min_variance)
    best_bic, best = size * (np.log(2 * np.pi * spread) + 1) + 2 * np.log(size), 1
    ones, cost = np.empty(size), np.empty(size + 1)
    cost[0] = 0
    for point in range(size):
        ones[point], cost[point + 1] = 1, np.inf
    starts, trial = np.zeros((size, size + 1), np.int64), np.empty(size, np.int64)
    cost = add_cluster(ordered, ones, cost, starts[0])
    for clusters in range(2, size + 1):
        penalty = (3 * clusters - 1) * np.log(size)
        if best_possible + penalty >= best_bic:
            break
        cost = add_cluster(ordered, ones, cost, starts[clusters - 1])
        label_runs(starts, clusters, trial)
        bic = penalty - 2 * _expectation_maximisation(ordered, clusters, min_variance, trial)
        if bic < best_bic:
            best_bic, best = bic, clusters
            for point in range(size):
                labels[point] = trial[point]
    return best


@kernel()
def _expectation_maximisation(values: Floats, clusters: int, min_variance: float, labels: Ints) -> float:
    """Refine the partition in `labels`, in place, and return the mixture's log-likelihood."""
    size = len(values)
    share = np.empty((clusters, size))
    for cluster in range(clusters):
        for point in range(size):
            share[cluster, point] = labels[point] == cluster
    likelihood = -np.inf
    for _ in range(MAX_EM_STEPS):
        for cluster in range(clusters):
            weight, centre, variance = 1e-12, 0.0, 0.0
            for point in range(size):
                weight += share[cluster, point]
                centre += share[cluster, point] * values[point]
            centre /= weight
            for point in range(size):
                variance += share[cluster, point] * (values[point] - centre) ** 2
            variance = max(variance / weight, min_variance)
            height = weight / size / np.sqrt(2 * np.pi * variance)
            for point in range(size):
                share[cluster, point] = height * np.exp(-((values[point] - centre) ** 2) / (2 * variance))
        before, likelihood = likelihood, 0.0
        for point in range(size):
            density = 1e-300
            for cluster in range(clusters):
                density += share[cluster, point]
                if share[cluster, point] > share[labels[point], point]:
                    labels[point] = cluster
            for cluster in range(clusters):
                share[cluster, point] /= density
            likelihood += np.log(density)
        if likelihood - before < EM_TOLERANCE * size:
            break
    return likelihood
