"""Draw the faults of one input: which, and from faint to severe."""

from dataclasses import dataclass, replace

import numpy as np

from pvsentry.model.scans import ScanFault
from pvsentry.simulation.scans.strings import Array, Shade, StringState


@dataclass(frozen=True)
class Condition:
    states: tuple[StringState, ...]
    """One a string."""
    sizes: dict[ScanFault, float]
    """Each fault as the input's terminals see it: the share of Voc or Isc that it takes, or for a resistance or a
    shunt its size in units of Voc and Isc at standard test conditions."""


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def draw_faults(array: Array, rng: np.random.Generator) -> set[ScanFault]:
    """None, one, two or three faults. An open string is rare where it leaves nothing to scan."""
    weights = np.array([1.3, 1, 1.3 if array.strings > 1 else 0.08, 1, 1, 0.7])
    count = rng.choice(4, p=[0.3, 0.42, 0.24, 0.04])
    return {tuple(ScanFault)[index] for index in rng.choice(6, count, replace=False, p=weights / weights.sum())}


def draw_condition(array: Array, faults: set[ScanFault], rng: np.random.Generator) -> Condition:
    """Soiling covers every string. The other faults take one string, or now and then all."""
    if ScanFault.OPEN_CIRCUIT in faults and array.strings == 1:
        burnt_joint = StringState(added_ohms=array.ohms * log_uniform(rng, 3, 20))
        return Condition((burnt_joint,), {ScanFault.OPEN_CIRCUIT: 1.0})
    sizes, state, lost = {}, StringState(), 0
    if ScanFault.OPEN_CIRCUIT in faults:
        lost = 1 if rng.random() < 0.8 else int(rng.integers(1, array.strings))
        sizes[ScanFault.OPEN_CIRCUIT] = lost / array.strings
    live = array.strings - lost
    struck = live if rng.random() < 0.3 else 1
    if ScanFault.SOILING in faults:
        state = replace(state, soiling=log_uniform(rng, 0.06, 0.55))
        sizes[ScanFault.SOILING] = state.soiling
    unstruck = state
    if ScanFault.SHORT_CIRCUIT in faults and array.substrings > 1 + (ScanFault.SHADING in faults):
        shorted = int(log_uniform(rng, 1, max(0.45 * array.substrings, 1.5)))
        if rng.random() < 0.4 and array.modules > 2:
            shorted = array.substrings_per_module * int(log_uniform(rng, 1, max(0.4 * array.modules, 1.5)))
        state = replace(state, shorted_substrings=shorted)
        sizes[ScanFault.SHORT_CIRCUIT] = shorted / array.substrings * struck / live
    if ScanFault.SERIES_RESISTANCE in faults:
        resistance = log_uniform(rng, 0.02, 0.5)
        state = replace(state, added_ohms=resistance * array.ohms)
        sizes[ScanFault.SERIES_RESISTANCE] = resistance * struck / live
    if ScanFault.SHUNT in faults:
        leak, share = log_uniform(rng, 0.05, 0.5), 1.0 if rng.random() < 0.7 else rng.uniform(0.4, 0.95)
        state = replace(state, shunt_ohms=array.ohms / leak, shunted_share=share)
        sizes[ScanFault.SHUNT] = leak * share * struck / live
    if ScanFault.SHADING in faults and array.substrings - state.shorted_substrings > 1:
        state = replace(state, shades=_draw_shades(array.substrings - state.shorted_substrings, rng))
        sizes[ScanFault.SHADING] = max(1 - shade.transmission for shade in state.shades) * struck / live
    return Condition(
        (state,) * struck + (unstruck,) * (live - struck) + (StringState(disconnected=True),) * lost, sizes
    )


def _draw_shades(substrings: int, rng: np.random.Generator) -> tuple[Shade, ...]:
    """One to three patches, each over whole substrings or a few cells of each. Some substrings stay in the sun."""
    left, shades = max(int(0.85 * substrings), 1), []
    for _ in range(rng.choice([1, 2, 3], p=[0.7, 0.2, 0.1])):
        if left:
            count = int(log_uniform(rng, 1, left + 0.99))
            cells = None if rng.random() < 0.55 else int(log_uniform(rng, 1, 8))
            transmission = (
                rng.uniform(0.12, 0.87) if rng.random() < 0.85 else rng.uniform(0.005 if cells else 0.03, 0.12)
            )
            shades.append(Shade(count, transmission, cells))
            left -= count
    return tuple(shades)
