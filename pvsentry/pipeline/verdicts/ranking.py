"""All of a day's findings, one for each fault, most urgent first."""

from pvsentry.detectors import statistics as stats
from pvsentry.detectors.voltage import VoltageDrop
from pvsentry.model.findings import CAUSES, Kind, Severity
from pvsentry.pipeline.verdicts.devices import device_verdicts
from pvsentry.pipeline.verdicts.inputs import merge_open_devices, stuck_verdict, voltage_verdict
from pvsentry.pipeline.verdicts.wording import Verdict, Writer

# A string behind a frozen sensor ranks like one that loses this share of its day.
UNWATCHED = 0.04


def judge(writer: Writer, opened: dict[int, Verdict], deficits: list[Verdict]) -> list[Verdict]:
    survey = writer.survey
    verdicts = [*device_verdicts(writer), *merge_open_devices(writer, opened), *deficits]
    verdicts += [stuck_verdict(writer, row, frozen) for row, frozen in survey.day.stuck.items() if row not in opened]
    if survey.cover is None:
        verdicts += [voltage_verdict(writer, row, drop) for row, drop in _one_drop_a_voltage(writer).items()]
    worst: dict[tuple[str | None, str | None], Verdict] = {}
    for verdict in sorted(verdicts, key=lambda verdict: _urgency(writer, verdict)):
        worst.setdefault((verdict.finding.device, verdict.finding.input), verdict)
    return list(worst.values())


def _one_drop_a_voltage(writer: Writer) -> dict[int, VoltageDrop]:
    """Inputs that share a voltage share its drop: keep the first of each such device."""
    grid, drops, seen = writer.survey.day.grid, {}, set()
    for row, drop in writer.survey.voltage_drops.items():
        device = grid.devices.of[row]
        if device not in seen:
            drops[row] = drop
        if grid.shares_voltage[device]:
            seen.add(device)
    return drops


def _urgency(writer: Writer, verdict: Verdict) -> tuple[int, bool, float]:
    """By severity, then by the loss to expect. LAI would put 4 % all day above a string that died at noon."""
    finding = verdict.finding
    # What is dead right now goes before what has recovered or is merely weak.
    dead = finding.ongoing and finding.kind in (Kind.OPEN_STRING, Kind.DEVICE_OUTAGE)
    if finding.kind is Kind.STUCK_SENSOR:
        at_stake = UNWATCHED * stats.total(verdict.trace.expected) * writer.survey.comparison.hours * len(verdict.rows)
    elif finding.kind in (*CAUSES, Kind.UNCLASSIFIED):
        at_stake = finding.loss_ah * (1 - writer.survey.losses.doubt[verdict.rows[0]])
    else:
        at_stake = finding.loss_ah
    return list(Severity).index(finding.severity), not (dead or finding.loss_fraction > 0.5), -float(at_stake)
