"""Physical features of a scan against its expected curve. All are free of the string's size."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from pvsentry.curves.comparison import STEEP, Comparison, slope
from pvsentry.curves.shape import LEVELS
from pvsentry.model.arrays import Floats

_FITTED = LEVELS < 0.92


@dataclass(frozen=True)
class StepFit:
    """The lack of voltage as a line (a resistor), a logarithm (a softer knee) and one step (a bypass diode)."""

    size: Floats
    """Share of Voc."""
    place: Floats
    """Share of Isc."""
    slope: Floats
    rest: Floats
    """RMS of what the three leave."""
    rest_without_step: Floats
    knee_without_step: Floats


@cache
def _step_basis() -> tuple[Floats, Floats, Floats]:
    """The smooth terms' pseudo-inverse, the candidate steps, and the projection that takes the smooth terms out."""
    i = LEVELS[_FITTED]
    smooth = np.column_stack([np.ones(len(i)), i, -np.log1p(-i) - i])
    inverse = np.linalg.pinv(smooth)
    steps = np.clip((i[:, None] - i[2:-1]) / 0.035 + 0.5, 0, 1)
    return inverse, steps, np.eye(len(i)) - smooth @ inverse


def fit_step(comparison: Comparison) -> StepFit:
    inverse, steps, rough = _step_basis()
    lack = comparison.voltage_lack[:, _FITTED]
    left, candidates = lack @ rough, rough @ steps
    norms = np.linalg.norm(candidates, axis=0)
    matches = left @ candidates / norms
    best = matches.argmax(axis=1)
    match, energy = matches.max(axis=1), (left**2).sum(axis=1)
    size = match / norms[best]
    return StepFit(
        size=size,
        place=LEVELS[2:][best],
        slope=lack @ inverse[1] - size * (inverse[1] @ steps)[best],
        rest=np.sqrt(np.maximum(energy - match**2, 0) / len(rough)),
        rest_without_step=np.sqrt(energy / len(rough)),
        knee_without_step=lack @ inverse[2],
    )


def features(comparison: Comparison) -> Floats:
    """(scan, feature), NaN for what cannot be known. Changing them needs a new `boosted.FORMAT` and new weights."""
    columns = [*_levels(comparison), *_resistances(comparison), *_shapes(comparison)]
    return np.column_stack(columns).astype(np.float32)


def _levels(comparison: Comparison) -> list[Floats]:
    """What Isc and Voc say: soiling, an open string, a short."""
    expected = comparison.expected
    current = np.where(np.isinf(expected.current_spread), np.nan, np.log(expected.current_ratio))
    voltage = np.where(np.isinf(expected.voltage_spread), np.nan, np.log(expected.voltage_ratio))
    strings = np.nan_to_num(expected.strings, nan=2.0)
    live = np.clip(np.rint(expected.current_ratio * strings), 1, np.maximum(strings - 1, 1))
    # An open string leaves Voc where the full light puts it, while soiling lowers it.
    voltage_if_open = voltage + expected.light_slope * current
    return [
        current,
        current / expected.current_spread,
        (current - np.log(live / strings)) / expected.current_spread,
        np.minimum(expected.current_spread, 1),
        expected.strings,
        voltage,
        voltage / expected.voltage_spread,
        voltage_if_open / expected.voltage_spread,
        (voltage + expected.light_slope * np.log(live / strings)) / expected.voltage_spread,
        voltage / np.fmax(expected.light_slope * -current, 1e-3),
        voltage * expected.substrings,
        np.minimum(expected.voltage_spread, 1),
        expected.light,
    ]


def _resistances(comparison: Comparison) -> list[Floats]:
    """The slope of the steep part, measured in ways that a step, a shunt or an open string each leave alone."""
    expected, lack, step = comparison.expected, comparison.voltage_lack, fit_step(comparison)
    unit = expected.light * comparison.resistance_spread
    quarters = [slope(lack[:, part], LEVELS[part]) / unit for part in np.array_split(np.flatnonzero(STEEP), 4)]
    if_open = expected.resistance * expected.light * (1 / expected.current_ratio - 1)
    noise = comparison.quality.steep_noise + 3e-4
    return [
        comparison.added_resistance,
        comparison.resistance_sigmas,
        comparison.resistance_sigmas - if_open / unit,
        expected.resistance_spread,
        *quarters,
        np.min(quarters, axis=0),
        np.sort(quarters, axis=0)[1],
        np.ptp(quarters, axis=0) * unit,
        step.slope / unit,
        step.size,
        step.size / (step.rest + noise),
        step.size * expected.substrings,
        step.place,
        step.rest,
        step.rest_without_step / noise,
        step.knee_without_step,
    ]


def _shapes(comparison: Comparison) -> list[Floats]:
    curves, quality = comparison.curves, comparison.quality
    depths, excesses, places = comparison.sags
    lack, key, healthy = comparison.current_lack, curves.key_points, comparison.expected.shape.key_points
    leaks = [slope(lack[:, part], LEVELS[part]) for part in np.array_split(np.arange(44), 4)]
    return [
        comparison.added_leak,
        comparison.added_leak * comparison.expected.light,
        *leaks,
        np.min(leaks[:3], axis=0),
        np.ptp(leaks[:3], axis=0),
        lack[:, 29::6],
        comparison.voltage_lack[:, [4, 10, 20, 32, 42, 49, 53]],
        comparison.steps.excesses,
        comparison.steps.excesses.max(axis=1),
        comparison.steps.v,
        comparison.steps.i,
        depths,
        excesses,
        places[:, 1].astype(float),
        key.fill_factor,
        key.fill_factor / healthy.pmp,
        key.imp / key.isc / healthy.imp,
        key.vmp / key.voc / healthy.vmp,
        quality.flat_noise,
        quality.steep_noise,
        quality.spacing,
        quality.voc_gap,
        quality.flat_tail,
    ]
