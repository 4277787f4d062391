"""The account as a stage of the day's analysis: from its evidence and findings, to the account and its notices."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pvsentry.detectors.evidence import DayEvidence
from pvsentry.detectors.numerics import statistics as stats
from pvsentry.detectors.numerics.levels import downsample
from pvsentry.detectors.quality.grid import PLAUSIBLE_IRRADIANCE, weather_on_grid
from pvsentry.detectors.quality.wiring import PHANTOM_CEILING
from pvsentry.model.arrays import Floats, Ints
from pvsentry.model.readings import Readings, Unit, Weather
from pvsentry.model.results.findings import DayReport, Finding, Kind, Notice, NoticeKind
from pvsentry.pipeline.account.daily import account_for_day
from pvsentry.pipeline.account.history import AccountHistory
from pvsentry.pipeline.account.light.sensors import SensorDoubt, Trouble
from pvsentry.pipeline.account.output_day import OutputDay
from pvsentry.pipeline.account.string_shade import shade_on_strings
from pvsentry.pipeline.strings.findings.builder import FindingBuilder, Verdict, percent
from pvsentry.pipeline.strings.scores import delivered

# The losses of all other kinds are booked under `faults`.
BOOKED_AS = {Kind.DEVICE_OUTAGE: "outages", Kind.FIXED_SHADING: "shade", Kind.SOILING: "soiling"}
# One string gives no more than this [A]. Of a larger input, only plant.toml can say how many strings it has.
ONE_STRING = 20.0


class _Loss(NamedTuple):
    finding: Finding
    devices: Ints
    lost: Floats
    """(device of these, block)"""


def with_account(
    report: DayReport, evidence: DayEvidence, verdicts: Sequence[Verdict], readings: Readings, past: AccountHistory
) -> tuple[DayReport, AccountHistory]:
    """The report with its account and any doubts about the sensors, and the account's history for the next day."""
    (day, losses), builder = (
        _output_day(report, evidence, verdicts, readings.weather),
        FindingBuilder(evidence, readings.zone),
    )
    if not stats.has_data(day.output).any():
        return report, past
    accounted = account_for_day(day, evidence.plant, past)
    notices = (_notice(builder, doubt, sensors=len(day.sensors)) for doubt in accounted.doubts)
    account = replace(accounted.account, deliverable=_deliverable(losses, accounted.deliverable))
    return replace(report, account=account, notices=(*report.notices, *notices)), accounted.history


def _output_day(
    report: DayReport, evidence: DayEvidence, verdicts: Sequence[Verdict], weather: Weather | None
) -> tuple[OutputDay, list[_Loss]]:
    grid, blocks, comparison, live = evidence.day.grid, evidence.blocks, evidence.comparison, evidence.day.wiring.live
    devices = grid.devices
    unit, factor = _common_unit(evidence)
    each = delivered(evidence) * factor * grid.scale[devices.of, None]
    # A dead string may show no voltage, which is no gap in the data.
    counted = stats.has_data(factor)
    known = np.isfinite(each) | ((comparison.complete < PHANTOM_CEILING) & counted[:, None])
    inputs, stopped = devices.sum(live), blocks.stopped & (devices.sum(counted) > 0)[:, None]
    covered = np.where(stopped, 1, stats.zero_for_nan(stats.ratio(devices.sum(known), inputs[:, None]))).clip(0, 1)
    made = devices.sum(each).astype(float)
    derated = np.zeros(devices.count, bool)
    missing = {term: np.zeros(made.shape) for term in ("faults", *BOOKED_AS.values())}
    losses, weak, unlisted = [], np.zeros(made.shape), live.copy()
    for verdict in verdicts:
        device, kind = devices.of[verdict.symptom.shortfall.rows[0]], verdict.finding.kind
        if not verdict.symptom.shortfall.whole_device:
            unlisted[verdict.symptom.shortfall.rows] = False
        if kind is Kind.DERATING and evidence.limits.held[device].any():
            derated[device] = True
        elif loss := _spread(evidence, verdict, unit):
            losses.append(loss)
            for owner, lost in zip(loss.devices, loss.lost, strict=True):
                missing[BOOKED_AS.get(kind, "faults")][owner] += lost
                weak[owner] += lost * (kind is Kind.DEVICE_UNDERPERFORMING)
    # A device that has been out since the first day has no input that is known to be wired.
    unborn = (inputs == 0) & stats.ever(missing["outages"] > 0)
    inputs, stopped = np.where(unborn, np.diff(devices.starts), inputs), stopped | unborn[:, None]
    covered[unborn] = 1
    notices = {notice.kind for notice in report.notices}
    if not evidence.snow and NoticeKind.STOW not in notices:
        missing["shade"] += shade_on_strings(
            each, devices, unlisted, ~(evidence.limits.held | stopped), blocks.count(30)
        )
    day = OutputDay(
        date=evidence.today,
        devices=grid.names,
        unit=unit,
        times=blocks.times,
        hours=blocks.hours,
        phase=blocks.phase,
        output=stats.ratio(made, covered),
        voltage=np.full(made.shape, np.nan) if blocks.voltage is None else devices.quantile(blocks.voltage, 0.5),
        covered=covered,
        inputs=inputs,
        strings=_strings(evidence),
        held=evidence.limits.held,
        stopped=stopped,
        derated=derated,
        missing=missing,
        weak=weak,
        snow=evidence.snow is not None,
        rows_shaded=NoticeKind.SHARED_SHADE in notices,
        sensors=_sensors(evidence, weather),
        temperature=blocks.temperature,
        produced=float(made.sum() * blocks.hours),
    )
    return day, losses


def _common_unit(evidence: DayEvidence) -> tuple[Unit, Floats]:
    """Watts if any input can be had in them, else the unit of most inputs.

    With it comes what each input's output is multiplied by: (input, block) or (input, 1), and NaN for those left out.
    """
    grid, voltage = evidence.day.grid, evidence.blocks.voltage
    units = np.array(grid.units)[grid.devices.of, None]
    factor = stats.nan_unless(np.ones(units.shape, np.float32), units == Unit.WATTS)
    if voltage is not None:
        factor = np.where(units == Unit.AMPERES, voltage, factor)
    if np.isfinite(factor).any():
        return Unit.WATTS, factor
    unit = max(Unit, key=lambda unit: np.count_nonzero(units == unit))
    return unit, stats.nan_unless(np.ones(units.shape, np.float32), units == unit)


def _spread(evidence: DayEvidence, verdict: Verdict, unit: Unit) -> _Loss | None:
    """A finding's loss, at the times and on the devices where it was lost."""
    grid, blocks, symptom = evidence.day.grid, evidence.blocks, verdict.symptom
    parts = [part.shortfall for part in symptom.parts] or [symptom.shortfall]
    owners = grid.devices.of[[part.rows[0] for part in parts]]
    shapes = downsample(np.array([part.missing * len(part.rows) for part in parts]), blocks.stride)
    shapes = stats.zero_for_nan(shapes) * grid.scale[owners, None]
    if unit is Unit.WATTS:
        lost = 1000 * (verdict.finding.loss_kwh or 0)
    else:
        lost = verdict.lost if grid.units[owners[0]] is unit else 0
    if not (shapes.sum() > 0 and lost > 0):
        return None
    return _Loss(verdict.finding, owners, shapes * (lost / shapes.sum() / blocks.hours))


def _deliverable(losses: Sequence[_Loss], let_through: Floats) -> dict[str, dict[str, float]]:
    """As `Account.deliverable`, from the (device, block) shares of `Booked`."""
    shares: dict[str, dict[str, float]] = {}
    for finding, devices, lost in losses:
        share = round(float((lost * let_through[devices]).sum() / lost.sum()), 4)
        if share < 1 and finding.kind is not Kind.DEVICE_OUTAGE:
            shares.setdefault(finding.device or "", {})[finding.input or ""] = max(share, 0.0)
    return shares


def _strings(evidence: DayEvidence) -> Floats:
    """On each device: as plant.toml states them, or else as the currents show."""
    grid, plant, live = evidence.day.grid, evidence.plant, evidence.day.wiring.live
    if not (plant.tariff and plant.tariff.cleaning_cost_per_string):
        return np.full(grid.devices.count, np.nan)
    small = (np.array(grid.units) == Unit.AMPERES) & (grid.scale == 1)
    small &= ~(stats.largest(evidence.blocks.level) > 2 * ONE_STRING)
    strings = stats.nan_unless(np.maximum(np.round(evidence.comparison.size), 1), small[grid.devices.of])
    for row, key in enumerate(grid.keys):
        if key[0] in plant.devices:
            strings[row] = plant.wiring(*key).strings or strings[row]
    return grid.devices.sum(np.where(live, strings, 0))


def _sensors(evidence: DayEvidence, weather: Weather | None) -> dict[str, Floats]:
    grid, blocks = evidence.day.grid, evidence.blocks
    sensors = {}
    if weather is not None and len(weather.sensors) > 1:
        plausible, seconds = PLAUSIBLE_IRRADIANCE, grid.times.view(np.int64)
        table = [weather_on_grid(weather.times, values, seconds, plausible) for values in weather.sensors.values()]
        sensors = dict(zip(weather.sensors, downsample(np.array(table), blocks.stride), strict=True))
    known = {name: values.astype(float) for name, values in sorted(sensors.items()) if stats.has_data(values)}
    if len(known) > 1:
        return known
    return {"": blocks.irradiance.astype(float)} if stats.has_data(blocks.irradiance) else {}


def _notice(builder: FindingBuilder, doubt: SensorDoubt, sensors: int) -> Notice:
    sensor = f'Irradiance sensor "{doubt.sensor}"' if doubt.sensor else "The irradiance sensor"
    hours = "" if doubt.when is None else builder.hours(builder.evidence.blocks.each_step(doubt.when))
    against = "the other sensors" if doubt.sensor else "the plant"
    left_out = "It is left out" if sensors > 1 and doubt.sensor else "Soiling cannot be told meanwhile"
    # Of two, the other may as well have drifted upward.
    which = "both sensors" if sensors == 2 else "it"
    messages = {
        Trouble.STUCK: f"is stuck: it showed one value {hours} while the light changed. Check it and its logger.",
        Trouble.SHADED: f"was shaded {hours} while the plant was not. Those readings are left out; move it.",
        Trouble.OTHER_PLANE: "lies in another plane than the modules, so it is left out of the expected energy.",
        Trouble.OTHER_TILT: "seems to lie in another plane than the modules: it compares otherwise with the plant on "
        "dull days than on bright ones. The expected energy is rough, and soiling cannot be told. Align it.",
        Trouble.JUMPED: f"has come to read {percent(abs(doubt.size))} {'high' if doubt.size > 0 else 'low'} against "
        "the plant at a stroke. Check whether it was moved, cleaned or replaced. If not, the whole plant has changed.",
        Trouble.READS_LOW: f"has come to read {percent(doubt.size)} low against {against}: it is dirty or drifting. "
        f"{left_out}. Clean it, and have {which} calibrated if that does not help.",
        Trouble.READS_HIGH: f"is drifting: it has come to read {percent(doubt.size)} high against {against}. "
        f"{left_out}. Have it calibrated.",
    }
    return Notice(device=None, input=None, kind=NoticeKind.SENSOR, message=f"{sensor} {messages[doubt.trouble]}")
