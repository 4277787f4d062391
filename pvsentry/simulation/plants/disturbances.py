"""What holds a healthy plant back: the row in front, walls, snow, wind stow and the grid operator."""

from itertools import compress

import numpy as np

from pvsentry.model.arrays import Floats
from pvsentry.simulation.plants.day import PlantDay
from pvsentry.simulation.plants.faults.standing import MOST_GAINED, Harm, SimulatedFault
from pvsentry.simulation.plants.layout import PlantLayout
from pvsentry.simulation.plants.spec import Nuisance, PlantSpec, TrueNuisance

# The mean air of the days around a snowfall [degrees C].
SNOWY_AIR = -6.0


class Disturbances:
    """`shade`, `snow` and `stow` give the (time, input) share of the light that is left, or None where that is all.

    What happens on a day is added to `layout.nuisances`.
    """

    def __init__(self, spec: PlantSpec, layout: PlantLayout, rng: np.random.Generator) -> None:
        self._spec, self._layout, self._rng = spec, layout, rng
        # Each string loses the beam while the sun is below its own horizon [degrees].
        self._horizon = rng.uniform(2, 7, len(layout.strings)).astype(np.float32)
        if spec.roughness:
            shape = (2, len(layout.strings))
            self._skew = rng.normal(0, 0.06 * spec.roughness, shape[1])
            # A wall shades anything from none to nearly all of a device's strings, for about the same hours.
            crowd, reach = (np.repeat(rng.random((2, len(layout.devices))), layout.width, axis=1) for _ in range(2))
            behind = rng.random(shape) < spec.roughness * (1.7 * crowd - 0.7)
            # The share of the half-day, at dawn and at dusk, that each string spends in their shadow.
            self._walls = (0.2 + 0.35 * reach) * rng.uniform(0.6, 1.15, shape) * behind
        apart = np.linspace(0, spec.days, spec.curtailed_days, endpoint=False).astype(int)
        self._curtailed_days = (rng.integers(spec.days) + apart) % spec.days
        self._snow_day = spec.days // 2

    def shade(self, day: PlantDay) -> Floats | None:
        row_shade = Nuisance.ROW_SHADE in self._spec.nuisances
        if not row_shade and not self._spec.roughness:
            return None
        kept, sun = np.ones_like(day.light), day.sun
        if row_shade:
            low = sun.elevation < self._horizon.max()
            kept[low] = 1 - day.direct[low] * np.clip(self._horizon - sun.elevation[low, None], 0, 1)
        if row_shade and day.rows and day.rotation is not None:
            kept = np.minimum(kept, 1 - day.direct * day.rows.beam_lost(sun, day.rotation), dtype=np.float32)
        if self._spec.roughness:
            # The skew favours each string's morning or evening, and a wall takes half of its beam.
            phase = ((sun.hour - 12) / np.abs(sun.hour[sun.elevation > 0] - 12).max(initial=1))[:, None]
            shadow = np.clip((np.abs(phase) - 1 + np.where(phase < 0, self._walls[0], self._walls[1])) / 0.03, 0, 1)
            kept *= (1 + day.direct * self._skew * phase) * (1 - 0.5 * day.direct * shadow)
        return kept

    def is_wintry(self, index: int) -> bool:
        """Where it snows, a plant with seasons has a cold spell around that day, and any other is cold throughout."""
        near = self._spec.climate is None or abs(index - self._snow_day) <= 1
        return near and Nuisance.SNOW in self._spec.nuisances

    def snow(self, day: PlantDay) -> Floats | None:
        """Most strings start the middle day under snow of uneven depth, and some shed it in the afternoon."""
        if Nuisance.SNOW not in self._spec.nuisances or day.index != self._snow_day:
            return None
        rng, count = self._rng, len(self._horizon)
        blocked = rng.uniform(0.25, 0.95, count) * (rng.random(count) < 0.8)
        shedding = np.clip(rng.uniform(12, 22, count) - day.sun.hour[:, None], 0, 1)
        self._layout.nuisances.append(TrueNuisance(day.date, None, None, Nuisance.SNOW))
        return 1 - blocked * shedding

    def stow(self, day: PlantDay, faults: list[SimulatedFault]) -> Floats | None:
        rows, layout = day.rows, self._layout
        if rows is None or Nuisance.STOW not in self._spec.nuisances or (stowed := rows.stowed(day.sun)) is None:
            return None
        # A row that no longer follows the sun does not follow the order to stow either.
        for fault in faults:
            if fault.harm is Harm.PLANE:
                stowed[fault.active(day.index, day.sun.hour), fault.columns] = False
        beam, diffuse = day.skylight.on(*rows.facing(day.sun, np.full(day.light.shape, rows.stow_angle)))
        devices = compress(layout.devices, stowed.reshape(len(stowed), -1, layout.width).sum(axis=(0, 2)))
        layout.nuisances.extend(TrueNuisance(day.date, device, None, Nuisance.STOW) for device in devices)
        return np.where(stowed, np.minimum((beam + diffuse) / np.maximum(day.light, 1e-3), 1 + MOST_GAINED), 1)

    def orders(self, day: PlantDay, rating: Floats) -> Floats:
        """What the grid operator allows inverters of a `rating` [W], (time, inverter)."""
        rng, count = self._rng, len(rating)
        allowed = np.full((len(day.light), count), np.inf)
        if Nuisance.CURTAILMENT in self._spec.nuisances and day.index in self._curtailed_days:
            start = rng.uniform(10, 13)
            rows = slice(*np.searchsorted(np.maximum.accumulate(day.sun.hour), [start, start + rng.uniform(1, 2.5)]))
            ordered = np.arange(count) < rng.choice([0.4, 1]) * count
            allowed[rows] = np.where(ordered, rating * rng.uniform(0.3, 0.6), np.inf)
        return allowed
