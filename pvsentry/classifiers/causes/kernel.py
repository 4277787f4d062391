"""Inference for one-against-rest support vector machines with a Gaussian kernel."""

from dataclasses import dataclass

import numpy as np

from pvsentry.model.arrays import Floats


@dataclass(frozen=True)
class KernelMachine:
    centre: Floats
    scale: Floats
    """With `centre`, takes features to the space of the support vectors, where the kernel has unit width."""
    vectors: Floats
    weights: Floats
    """(vector, class)"""
    bias: Floats

    def margins(self, features: Floats) -> Floats:
        points = standardized(features, self.centre, self.scale)
        distances = (points**2).sum(axis=1)[:, None] - 2 * points @ self.vectors.T + (self.vectors**2).sum(axis=1)
        return np.exp(-distances) @ self.weights + self.bias


def standardized(features: Floats, centre: Floats, scale: Floats) -> Floats:
    """Unknown features sit at the centre, and wild ones are pulled in."""
    return (np.nan_to_num((features - centre) / scale).clip(-3, 3) / np.sqrt(features.shape[1])).astype(np.float32)
