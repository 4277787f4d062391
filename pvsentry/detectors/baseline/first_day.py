"""A voltage that has no record yet can still be held against its own morning: a short comes as a step, and stays."""

from dataclasses import dataclass, replace

import numpy as np

from pvsentry.detectors.anomaly.change import Change
from pvsentry.detectors.baseline.comparison import Measured
from pvsentry.detectors.baseline.sky import Sky
from pvsentry.detectors.history import Record
from pvsentry.detectors.numerics import statistics as stats
from pvsentry.model.arrays import Floats, Mask

# Each side of the step lasts at least this long [h].
EACH_SIDE = 0.75
# On each side the voltage keeps within this share of the step. A shadow on the diodes comes and goes by stages.
STEADY = 0.3
# It comes in this share of the day's best light.
IN_GOOD_LIGHT = 0.5
FEW = 5


@dataclass(frozen=True)
class Steps:
    before: Mask
    """(row, block): the readings before each step. Rows without one have none."""
    depth: Floats

    @classmethod
    def none(cls, rows: int, blocks: int) -> "Steps":
        return cls(np.zeros((rows, blocks), bool), np.full(rows, np.nan, np.float32))

    def laid_over(self, change: Change) -> Change:
        stepped = np.isfinite(self.depth)
        onset = self.before.shape[1] - np.argmax(self.before[:, ::-1], axis=1)
        loss, depth, cost = (np.where(stepped, self.depth, it) for it in (change.loss, change.depth, change.cost))
        onset = np.where(stepped, onset, change.onset)
        return replace(change, loss=loss, depth=depth, cost=cost, onset=onset, sudden=change.sudden | stepped)


def first_day_steps(measured: Measured, record: Record, sky: Sky, least: float) -> Steps:
    """The rows without a record whose voltage fell at once by `least`, against their own and against their peers'."""
    values, steps = measured.values, Steps.none(*measured.values.shape)
    side = max(2, round(EACH_SIDE / measured.hours))
    if not (np.isnan(record.size) & stats.has_data(values)).any():
        return steps
    own = stats.ratio(values, stats.quantile(values, 0.9)[:, None])
    against_peers = stats.ratio(own, measured.groups.quantile(own, 0.75)[measured.groups.of])
    lowest, highest = stats.quantiles(against_peers, (0.1, 0.9))
    for row in np.flatnonzero(np.isnan(record.size) & (lowest < (1 - least) * highest)):
        seen = np.flatnonzero(np.isfinite(against_peers[row]))
        if len(seen) < 2 * side:
            continue
        share, light = against_peers[row, seen], sky.light[measured.under[row]]
        at = side + int(np.argmax(np.cumsum(share - share.mean())[side - 1 : len(seen) - side]))
        high, low = np.median(share[:at]), np.median(share[at:])
        steady = all(
            np.quantile(np.abs(part - level), 0.8) < STEADY * (high - low)
            for part, level in ((share[:at], high), (share[at:], low))
        )
        fell = 1 - np.median(own[row, seen[at : at + 2]]) / np.median(own[row, seen[at - 2 : at]])
        # Among a few, it may be the others that rose.
        fell = fell >= 0.6 * (1 - low / high) or len(measured.groups.members(measured.groups.of[row])) > FEW
        lit = stats.largest(light[seen[at:]]) >= IN_GOOD_LIGHT * stats.largest(light)
        if steady and lit and 1 - low / high >= least and fell:
            steps.before[row, seen[:at]], steps.depth[row] = True, 1 - low / high
    return steps
