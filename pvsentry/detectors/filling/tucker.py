"""Completion of a table through a Tucker model of its Hankel tensor.

Liu et al., "A high-precision fault diagnosis method for photovoltaic arrays considering the effect of missing
data", section 3.1. The tensor is (window, lag, input), kept unfolded as (window, lag * input).
"""

from dataclasses import dataclass

import numpy as np

from pvsentry.model.arrays import Floats

# A component is kept if it holds this many times the energy that noise alone would give it.
RANK_MARGIN = 2.0
# The ridge, in units of the noise's variance.
RIDGE = 5.0
# Variance of the least noise that is assumed: a thousandth of a string's output, squared.
NOISE_FLOOR = 1e-6


@dataclass(frozen=True)
class Tucker:
    lag_factor: Floats
    """(lag, rank), orthonormal."""
    input_factor: Floats
    """(input, rank), orthonormal."""
    basis: Floats
    """(lag * input, rank), orthonormal: the core multiplied out by both factors."""
    shrinkage: Floats
    """What the ridge leaves of each column of the window factor."""

    def reconstruct(self, hankel: Floats) -> Floats:
        return (hankel @ self.basis) @ (self.basis * self.shrinkage).T


def embed(table: Floats, lags: int) -> Floats:
    """Delay-embed a (time, input) table: row t holds the table's rows t to t + lags - 1 (eq. 2)."""
    windows = len(table) - lags + 1
    return np.concatenate([table[lag : lag + windows] for lag in range(lags)], axis=1)


def unembed(hankel: Floats, lags: int) -> Floats:
    """The table whose embedding is nearest to `hankel`: the mean of each anti-diagonal (eq. 7)."""
    windows, inputs = len(hankel), hankel.shape[1] // lags
    table = np.zeros((windows + lags - 1, inputs), hankel.dtype)
    copies = np.zeros((len(table), 1), hankel.dtype)
    for lag in range(lags):
        table[lag : lag + windows] += hankel[:, lag * inputs : (lag + 1) * inputs]
        copies[lag : lag + windows] += 1
    return table / copies


def _above(gram: Floats, floor: float) -> tuple[Floats, Floats]:
    """The eigenvalues above `floor` (at least one) and their vectors."""
    energy, vectors = np.linalg.eigh(gram)
    rank = max(1, int(np.count_nonzero(energy > floor)))
    return np.maximum(energy[-rank:], 0), vectors[:, -rank:]


def sweep(hankel: Floats, lags: int, noise: float) -> Tucker:
    """One round of alternating least squares: the lag factor, the input factor, then core and window factor.

    Each is the exact optimum given those before it, and its rank is the count of components above the noise.
    """
    inputs = hankel.shape[1] // lags
    gram = (hankel.T @ hankel).astype(np.float64) / len(hankel)
    modes = gram.reshape(lags, inputs, lags, inputs)
    floor = RANK_MARGIN * noise
    _, lag_factor = _above(np.einsum("aibi->ab", modes), floor * inputs)
    _, input_factor = _above(np.einsum("aibj,ab->ij", modes, lag_factor @ lag_factor.T), floor * lag_factor.shape[1])
    both = (lag_factor[:, None, :, None] * input_factor[:, None]).reshape(lags * inputs, -1)
    energy, core = _above(both.T @ gram @ both, floor)
    shrinkage = energy / (energy + RIDGE * noise)
    return Tucker(lag_factor, input_factor, (both @ core).astype(hankel.dtype), shrinkage.astype(hankel.dtype))


def noise_variance(table: Floats) -> float:
    """The variance that neither the peers nor the rows next door explain.

    It is the median eigenvalue of the changes from row to row, since few directions hold signal.
    """
    change = table[1:] - table[:-1]
    energy = np.linalg.eigvalsh((change.T @ change).astype(np.float64))
    energy = energy[-len(change) :]
    return max(float(energy[(len(energy) - 1) // 2]) / (2 * len(change)), NOISE_FLOOR)


def complete(table: Floats, weight: Floats, lags: int, sweeps: int) -> Floats:
    """Improve the cells of weight 0, which hold a first guess, and keep those of weight 1.

    The guesses follow the model after every sweep, so in the end only measured cells pull on it (eq. 4).
    """
    noise = noise_variance(table)
    free = 1 - weight
    for _ in range(sweeps):
        hankel = embed(table, lags)
        table = table + free * (unembed(sweep(hankel, lags, noise).reconstruct(hankel), lags) - table)
    return table
