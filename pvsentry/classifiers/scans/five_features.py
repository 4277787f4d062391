"""Huang et al.'s five features of a scan, and their normalisation for the weather (eq. 2 to 12)."""

from dataclasses import dataclass

import numpy as np

from pvsentry.curves.shape import LEVELS, Curves
from pvsentry.curves.string_model import STC_IRRADIANCE, STC_TEMPERATURE
from pvsentry.model.arrays import Floats

# Eq. 2 averages three points next to Voc, where the voltage drops little more than its noise. These lie between a
# tenth and a quarter of Isc, whatever the instrument.
_NEAR_VOC = slice(6, 15)
# Healthy scans scatter by about this much in each of `contrasts`.
_SCALES = np.array([0.03, 0.05, 0.02, 0.015, 0.1])


def five_features(curves: Curves) -> Floats:
    """Voc, Isc, Vm, Im and Rs, (curve, 5), in V, A and ohm."""
    key = curves.key_points
    resistance = ((1 - curves.v_at_i[:, _NEAR_VOC]) / LEVELS[_NEAR_VOC]).mean(axis=1)
    return np.column_stack([key.voc, key.isc, key.vmp, key.imp, np.maximum(resistance, 0.01) * key.voc / key.isc])


def contrasts(normalised: Floats, widening: Floats | float = 1.0) -> Floats:
    """The five as the machine reads them: 0 for a healthy scan, linear near it and logarithmic far away.

    Vm, Im and Rs are taken against Voc and Isc, so that neither a short, nor soiling, nor a weather sensor's error
    moves them; about 0.8 of Rs is the diode's, which goes with 1/Isc.
    `widening` says how much more than usual each scatters, and may be infinite.
    """
    voc, isc, vm, im, rs = np.log(np.maximum(normalised, 0.01)).T
    return np.arcsinh(np.column_stack([voc, isc, vm - voc, im - isc, rs - voc + 0.8 * isc]) / _SCALES / widening)


@dataclass(frozen=True)
class Normalisation:
    coefficients: Floats
    """(4, 5): each feature's value at STC, and its three coefficients of eq. 3 to 7.

    The value at STC is fitted too, as a datasheet is no baseline. That leaves b1 and d1 nothing to do.
    """

    def apply(self, features: Floats, irradiance: Floats, temperature: Floats) -> Floats:
        """Eq. 8 to 12: 1 for a healthy scan in any weather."""
        at_stc, first, second, third = self.coefficients
        sun, warming = irradiance[:, None] / STC_IRRADIANCE, temperature[:, None] - STC_TEMPERATURE
        left = features - (second + third * sun) * warming
        left[:, [0, 2]] -= first[[0, 2]] * np.log(sun)
        left[:, [1, 3]] /= sun
        left[:, 4:] /= sun ** first[4]
        return left / at_stc


def fit_normalisation(healthy: Floats, irradiance: Floats, temperature: Floats) -> Normalisation:
    """By nonlinear least squares on the features of healthy scans, which may hold a minority of others."""
    from scipy.optimize import least_squares

    sun = irradiance / STC_IRRADIANCE
    typical = np.median(healthy / np.column_stack([sun**0, sun, sun**0, sun, 1 / sun]), axis=0)
    start, units = np.zeros((4, 5)), np.outer([1, 1, 0.01, 0.01], typical)
    start[0], start[1, 4], units[1, 4] = 1, -1, 1
    scatter = np.array([0.01, 0.03, 0.01, 0.03, 0.08])

    def misses(guess: Floats) -> Floats:
        off = Normalisation(guess.reshape(4, 5) * units).apply(healthy, irradiance, temperature) - 1
        # The weak pull towards the start settles the coefficients that the weather does not span.
        return np.concatenate([(off / scatter).ravel(), guess - start.ravel()])

    fitted = least_squares(misses, start.ravel(), loss="soft_l1").x
    return Normalisation(least_squares(misses, fitted, loss="cauchy").x.reshape(4, 5) * units)
