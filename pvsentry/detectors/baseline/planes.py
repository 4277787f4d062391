"""A second record for the inputs of a device with several planes: against the other inputs on their own plane.

Every haze and every week moves an east roof against a west one by more than a small fault does. Strings that lie side
by side move together.
"""

from dataclasses import dataclass, fields, replace
from typing import Self, TypeVar

import numpy as np

from pvsentry.detectors.anomaly.budget import Budget
from pvsentry.detectors.anomaly.change import Change, Outcome, Residual, measure_change
from pvsentry.detectors.baseline.comparison import Measured, RecordComparison, Tolerance, compare_with_record
from pvsentry.detectors.baseline.sky import Sky
from pvsentry.detectors.baseline.tier import Tier
from pvsentry.detectors.history import PlantHistory, Record
from pvsentry.detectors.numerics.levels import GroupIndex
from pvsentry.detectors.peers.groups import combine
from pvsentry.model.arrays import Ints, Mask

ByRow = TypeVar("ByRow", Change, Residual)
# A plane with more than this share of a device's inputs sets the device's level, and needs no second record.
MAIN_PLANE = 0.6
# The two records agree if they are within this many standard deviations. If not, the plane has changed as a whole.
AGREE = 3.0


@dataclass(frozen=True)
class WithinPlanes:
    """The day of the inputs `rows` against their planes."""

    rows: Ints
    measured: Measured
    comparison: RecordComparison
    change: Change

    @classmethod
    def of(cls, inputs: Measured, past: PlantHistory, sky: Sky, tolerance: Tolerance, budget: Budget) -> Self | None:
        """`inputs` is the table of all inputs by device. None if no device is known to have such planes."""
        rows = np.flatnonzero(past.plane >= 0)
        if not len(rows):
            return None
        planes = combine(GroupIndex(inputs.groups.of[rows], inputs.groups.count), past.plane[rows])
        measured = replace(
            inputs, values=inputs.values[rows], groups=planes, under=inputs.under[rows],
            disturbed=None if inputs.disturbed is None else inputs.disturbed[rows],
        )  # fmt: skip
        # One sequential test serves both records, and the two start afresh together.
        record = past.in_plane.take(np.where(np.isnan(past.output.size[rows]), -1, rows))
        record = replace(record, run=past.output.run.take(rows))
        comparison = compare_with_record(measured, record, sky, tolerance)
        day_floor = np.full(len(rows), tolerance.day, np.float32)
        change = measure_change(comparison.residual, day_floor, record, budget.least_change, budget)
        return cls(
            rows, measured, comparison, replace(change, loss=np.where(np.isnan(record.size), np.nan, change.loss))
        )

    def laid_over(self, comparison: RecordComparison, change: Change) -> tuple[RecordComparison, Change]:
        """The results against the devices, with those against the planes in their place where these are surer."""
        own, groups = self.change, self.measured.groups
        loss, sigma, faulty = change.loss[self.rows], change.sigma[self.rows], self.comparison.record.run.confirmed
        agree = (np.abs(own.loss - loss) < AGREE * sigma) | own.shaded | own.sudden
        surer = (own.sigma < sigma) & agree & (groups.sum(~faulty) > 0)[groups.of] & np.isfinite(own.loss)
        rows, expected, lai = self.rows[surer], comparison.expected.copy(), comparison.lai.copy()
        expected[rows], lai[rows] = self.comparison.expected[surer], self.comparison.lai[surer]
        residual = _with_rows(comparison.residual, rows, self.comparison.residual, surer)
        mixed = replace(_with_rows(change, rows, own, surer), strayed=change.strayed)
        return replace(comparison, expected=expected, residual=residual, lai=lai), mixed

    def learnt(self, inputs: Tier, sky: Sky, pause: Mask, explained: Mask) -> Record:
        """The record of all inputs for the next day. The arguments are as for `inputs.learnt`."""
        rows, outcome = self.rows, inputs.outcome
        outcome = Outcome(outcome.run.take(rows), outcome.listed[rows], outcome.suspect[rows], outcome.repaired[rows])
        tier = Tier(self.measured, self.comparison, self.change, outcome, inputs.day_floor[rows], inputs.threshold)
        place = np.full(len(pause), -1)
        place[rows] = np.arange(len(rows))
        return tier.learnt(sky, pause[rows], explained[rows]).take(place)


def planes_of(groups: GroupIndex, devices: GroupIndex, live: Mask) -> Ints:
    """`PlantHistory.plane` for a day's peer groups."""
    members = groups.sum(live)[groups.of]
    first = np.full(groups.count, len(live))
    np.minimum.at(first, groups.of[live], np.flatnonzero(live))
    needs_one = live & (members >= 2) & (members <= MAIN_PLANE * devices.sum(live)[devices.of])
    return np.where(needs_one, first[groups.of] - devices.starts[devices.of], -1).astype(np.int16)


def _with_rows(table: ByRow, rows: Ints, other: ByRow, picked: Mask) -> ByRow:
    arrays = {it.name: getattr(table, it.name) for it in fields(table)}
    arrays = {name: values.copy() for name, values in arrays.items() if isinstance(values, np.ndarray)}
    for name, values in arrays.items():
        values[rows] = getattr(other, name)[picked]
    return replace(table, **arrays)
