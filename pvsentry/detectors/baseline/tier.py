"""One table against its record: the day's test, and the record that it leaves."""

from dataclasses import dataclass, replace

import numpy as np

from pvsentry.detectors.anomaly.change import Change, Outcome
from pvsentry.detectors.baseline.comparison import Measured, RecordComparison
from pvsentry.detectors.baseline.record import SIZE_DAYS, learn
from pvsentry.detectors.baseline.sky import Sky
from pvsentry.detectors.history import YOUNG_DAYS, Record
from pvsentry.model.arrays import Floats, Mask

# A record is settled after this many days.
SETTLED_DAYS = 1.5


@dataclass(frozen=True)
class Tier:
    """One table against its record."""

    measured: Measured
    comparison: RecordComparison
    change: Change
    outcome: Outcome
    day_floor: Floats
    threshold: float
    """GCAD's, on this tier's LAIs."""

    @property
    def listed(self) -> Mask:
        return self.outcome.listed

    @property
    def settled(self) -> Mask:
        return self.comparison.record.days >= SETTLED_DAYS

    def doubted(self, *, afresh: bool) -> "Tier":
        """With nothing listed or suspect. If any row was listed, every record may have to start `afresh`."""
        none, again = np.zeros_like(self.listed), np.full_like(self.listed, afresh and self.listed.any())
        return replace(self, outcome=Outcome(self.outcome.run.forget(~none), none, none, again))

    def learnt(self, sky: Sky, pause: Mask, explained: Mask) -> Record:
        """The record for the next day.

        Rows that `pause` are not learnt. Those whose loss is `explained` by something that will pass or that is
        followed by itself, such as stow or an open string, also leave their runs as they were.
        """
        comparison, outcome = self.comparison, self.outcome
        quick = np.maximum(1 / SIZE_DAYS, 6 * self.day_floor)
        record = comparison.record
        # A young record is likelier to be wrong than its row is to have changed.
        paused = (outcome.suspect & (outcome.run.confirmed | (record.days >= YOUNG_DAYS))) | pause | explained
        sample = replace(comparison.sample, pull=comparison.sample.pull * ~paused[:, None])
        learnt = learn(record, sky, self.measured.under, sample, self.change, quick).but_for(paused, record)
        in_a_row = (explained * (record.run.explained_days + 1)).astype(np.int16)
        learnt = replace(learnt, run=replace(outcome.run.but_for(explained, record.run), explained_days=in_a_row))
        return learnt.forget((outcome.repaired & ~explained) | (explained & (record.days == 0)))
