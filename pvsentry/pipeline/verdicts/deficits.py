"""Findings for inputs that give less current than their peers, each with its likely cause."""

import numpy as np

from pvsentry.detectors import statistics as stats
from pvsentry.detectors.median_filter import median_filter
from pvsentry.model.arrays import Floats, Mask
from pvsentry.model.findings import Kind
from pvsentry.pipeline.verdicts.inputs import shortfall_of
from pvsentry.pipeline.verdicts.wording import Verdict, Writer


def deficit_verdicts(writer: Writer, rows: list[int]) -> dict[int, Verdict]:
    verdicts = {}
    for row in rows:
        expected = writer.survey.expected_at_each_step(row)
        when = _when_low(writer, row)
        shortfall = shortfall_of(writer, row, when, expected)
        depth = stats.share_lost(stats.only(shortfall.measured, when), expected)
        verdicts[row] = writer.verdict(
            shortfall, Kind.UNCLASSIFIED, 0.5, f"Gave {depth:.0%} less than its peers {writer.hours(when)}."
        )
    return verdicts


def _when_low(writer: Writer, row: int) -> Mask:
    """The stretches that hold the bulk of an input's loss."""
    comparison, expected = writer.survey.comparison, writer.survey.losses.expected[row]
    lit = expected > 0.1 * stats.largest(expected)
    lost: Floats = stats.only(1 - stats.ratio(comparison.measured[row], expected), lit)
    smooth = median_filter(lost[None], window=comparison.blocks(25) | 1)[0]
    low = stats.held_over_gaps(
        smooth > 0.4 * stats.quantile(stats.only(smooth, expected > 0.25 * stats.largest(expected)), 0.93),
        np.isfinite(lost),
    )
    charge = np.nan_to_num(lost * expected)
    runs = stats.spans(low)
    greatest = max((charge[start:end].sum() for start, end in runs), default=0)
    for start, end in runs:
        low[start:end] = charge[start:end].sum() >= 0.2 * greatest
    return writer.each_step(low if low.any() else np.isfinite(comparison.measured[row]))
