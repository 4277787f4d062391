"""One row that has left its record, as the rules that name the fault read it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from pvsentry.detectors.baseline.sky import Sky
from pvsentry.detectors.baseline.tier import Tier
from pvsentry.model.arrays import Floats, Mask

# A loss is even if it stays within this share of its depth, or within the noise.
EVEN = 0.18
# It lasts if this share of the light since its onset shows it.
LASTING = 0.85


@dataclass(frozen=True)
class Departure:
    """Arrays are (block,)."""

    loss: Floats
    """As a share of `expected`; NaN where it cannot be judged."""
    expected: Floats
    weight: Floats
    """Its expected output, less where that is far less sure than for the rest of the day."""
    noise: Floats
    direct: Floats
    """The share of direct light."""
    since: Mask
    """From its onset, or all day if that was on an earlier one."""
    days: int
    """Of its run, today included."""
    run_depth: float
    first_depth: float

    @classmethod
    def of(cls, tier: Tier, row: int, sky: Sky) -> Self:
        residual, run, change = tier.comparison.residual, tier.outcome.run, tier.change
        fresh = change.sudden[row] and not tier.comparison.record.run.confirmed[row]
        begins_today = run.days[row] <= 1 or (fresh and change.loss[row] < 0.7 * change.depth[row])
        # A loss that was over by the evening has no onset that the sums could find.
        begins_today &= bool(change.depth[row] > 0)
        unsure = np.hypot(residual.noise[row], residual.bias[row])
        weight = np.nan_to_num(residual.output[row] / (unsure**2 + max(run.depth[row] / 2, 0.01) ** 2))
        since = np.arange(residual.loss.shape[1]) >= (change.onset[row] if begins_today else 0)
        return cls(
            residual.loss[row], tier.comparison.expected[row], weight, residual.noise[row],
            sky.direct[tier.measured.under[row]], since, int(run.days[row]), float(run.depth[row]),
            float(run.first_depth[row]),
        )  # fmt: skip

    def mean(self, values: np.ndarray) -> float:
        """Weighted, since its onset."""
        weight = self.weight * self.since
        return float((weight * np.nan_to_num(values)).sum() / max(weight.sum(), 1e-9))

    @cached_property
    def depth(self) -> float:
        return self.mean(self.loss)

    @cached_property
    def even(self) -> bool:
        """The same share in any light, as when a fuse has blown."""
        away = self.mean(np.abs(self.loss - self.depth))
        return away <= max(EVEN * self.depth, min(self.mean(self.noise), 0.6 * self.depth))

    @cached_property
    def lasting(self) -> bool:
        """There all the time, though perhaps growing with the light."""
        return self.even or self.mean(self.loss > 0.4 * self.depth) >= LASTING

    @property
    def steady(self) -> bool:
        """Even, where the noise is small enough to tell."""
        return self.even and self.mean(self.noise) < 0.7 * self.depth

    @cached_property
    def patchy(self) -> bool:
        """Plainly not even, beyond any noise."""
        return self.mean(np.abs(self.loss - self.depth) - self.noise) > 0.7 * EVEN * self.depth

    @property
    def abrupt(self) -> bool:
        """It came at about its full depth, and has kept it."""
        return self.first_depth >= 0.72 * max(self.depth, self.run_depth)
