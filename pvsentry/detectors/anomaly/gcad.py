"""Global context-aware detection (Zhao et al., algorithm 2): the LAI at which an input stands out from the plant."""

import numpy as np

from pvsentry.detectors.anomaly.mixture import add_cluster, label_runs
from pvsentry.model.arrays import Floats

CLUSTERS = 20
# The threshold in the paper's own case study, for plants with too few distinct LAIs to show a knee.
SMALL_PLANT_THRESHOLD = 0.21
# A bump in the second difference is a peak only if it has this share of the largest one's height.
PROMINENCE = 0.25


def k_means(values: Floats, clusters: int) -> Floats:
    """The ascending centroids of the best K-means partition. There are fewer if fewer values are distinct."""
    distinct, counts = np.unique(np.asarray(values, np.float64), return_counts=True)
    clusters = min(clusters, len(distinct))
    cost = np.r_[0.0, np.full(len(distinct), np.inf)]
    starts = np.zeros((clusters, len(cost)), np.int64)
    for row in starts:
        cost = add_cluster(distinct, counts.astype(float), cost, row)
    labels = np.zeros(len(distinct), np.int64)
    label_runs(starts, clusters, labels)
    return np.bincount(labels, distinct * counts) / np.bincount(labels, counts)


def auto_threshold(lai: Floats) -> float:
    """The centroid at the first peak of the sorted centroids' second difference."""
    known = lai[np.isfinite(lai)].round(3)
    if len(set(known.tolist())) < CLUSTERS:
        return SMALL_PLANT_THRESHOLD
    centroids = k_means(known, CLUSTERS)
    bend = np.diff(centroids, 2)
    padded = np.r_[-np.inf, bend, -np.inf]
    peaks = (bend > padded[:-2]) & (bend >= padded[2:]) & (bend >= PROMINENCE * bend.max())
    return float(centroids[np.argmax(peaks) + 2])
