"""Fill in what no model or sensor tells, from the other inputs of the same sweep and from the input's own past.

Strings of one inverter differ in length and orientation. So a low Voc counts only against the input's own history,
or where the lengths are stated, and a low Isc counts only where the other inputs agree with each other.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC
from statistics import median

import numpy as np

from pvsentry.curves.expectation import KINDS, Expectation
from pvsentry.curves.tracing import Traced
from pvsentry.curves.wiring import Inputs
from pvsentry.model.arrays import Floats, Mask
from pvsentry.model.scans import ReferenceKind, Scan

# An inverter scans its inputs one after the other, within this many seconds.
SWEEP_SECONDS = 600
MIN_PEERS = 3
MIN_HISTORY = 3
"""Earlier scans that it takes to know an input's shape."""
MEMORY = 40
"""Earlier scans of an input that its usual level is taken from."""
# One sigma of healthy inputs. Passing cloud and mixed tilts make the current far less alike than the voltage.
CURRENT_SPREAD = {"peers": 0.05, "sweep": 0.04, "weather": 0.035, "alone": math.inf}
VOLTAGE_SPREAD = {"peers": 0.011, "sweep": 0.01, "weather": 0.013, "alone": 0.06}
SWEEP_RESISTANCE_SPREAD = 0.017
HISTORY_RESISTANCE_SPREAD = 0.022

_SHAPE, _SWEEP, _HISTORY = (KINDS.index(ReferenceKind(name)) for name in ("shape", "sweep", "history"))


def with_peers(expected: Expectation, traced: Traced, inputs: Inputs, plausible: Mask) -> Expectation:
    """`expected`, sharpened wherever peers or history know better. Only `plausible` scans serve as references."""
    wanting = np.isinf(expected.current_spread + expected.voltage_spread) | np.isnan(traced.temperature)
    sweeps = list(find_sweeps(traced.scans)) if wanting.any() else []
    if not sweeps:
        return expected
    result = replace(
        expected,
        kind=expected.kind.copy(),
        height=expected.height.copy(),
        resistance_spread=expected.resistance_spread.copy(),
    )
    _borrow_shapes(result, traced, inputs, sweeps, plausible)

    owners = inputs.of_scan.tolist()
    stated_strings = ~np.isnan(inputs.strings[inputs.of_scan])
    current = _Levels(expected.raw_current, ~np.isnan(traced.irradiance), plausible, owners, CURRENT_SPREAD)
    voltage = _Levels(expected.raw_voltage, ~np.isnan(traced.temperature), plausible, owners, VOLTAGE_SPREAD)
    lengths_known = (~np.isnan(expected.modules) | np.isfinite(expected.voltage_spread)).tolist()
    for sweep in sweeps:
        for kind in {inputs.types[owners[row]] for row in sweep}:
            rows = [row for row in sweep if inputs.types[owners[row]] == kind]
            current.judge(rows, alike=True)
            voltage.judge(rows, alike=all(lengths_known[row] for row in rows))
    # Half the current of its neighbours, with no past to go by, is what one string beside doubled inputs gives.
    halved = ~current.from_history & ~stated_strings & (np.abs(current.change - np.log(0.5)) < 0.12)
    current.spread[halved | (current.change > 0.3)] = np.inf

    current_used = np.isinf(expected.current_spread) & np.isfinite(current.spread)
    voltage_used = (voltage.spread < expected.voltage_spread) & (voltage.change < 0.04 + 4 * voltage.spread)
    voltage_used &= np.isinf(expected.voltage_spread) | np.isnan(traced.temperature)
    result.current_ratio = np.where(current_used, np.exp(current.change), expected.current_ratio)
    result.current_spread = np.where(current_used, current.spread, expected.current_spread)
    result.voltage_ratio = np.where(voltage_used, np.exp(voltage.change), expected.voltage_ratio)
    result.voltage_spread = np.where(voltage_used, voltage.spread, expected.voltage_spread)
    result.kind[(current_used | voltage_used) & (result.kind == _SHAPE)] = _SWEEP
    remembered = (current_used & current.from_history) | (voltage_used & voltage.from_history)
    result.kind[remembered & (result.kind == _SWEEP)] = _HISTORY
    return result


def find_sweeps(scans: Sequence[Scan]) -> Iterator[list[int]]:
    """The scans that a device made in one go, oldest first. Scans without a time come first, in their given order."""
    by_device: dict[str | None, list[tuple[float, int]]] = defaultdict(list)
    for row, scan in enumerate(scans):
        if scan.device is not None or scan.input is not None:
            time = scan.timestamp
            by_device[scan.device].append(
                (0.0 if time is None else time.replace(tzinfo=time.tzinfo or UTC).timestamp(), row)
            )
    for entries in by_device.values():
        entries.sort()
        sweep: dict[str | None, int] = {}
        start = entries[0][0]
        for seconds, row in entries:
            if scans[row].input in sweep or seconds - start > SWEEP_SECONDS:
                yield list(sweep.values())
                sweep, start = {}, seconds
            sweep[scans[row].input] = row
        yield list(sweep.values())


def _borrow_shapes(
    expected: Expectation, traced: Traced, inputs: Inputs, sweeps: list[list[int]], plausible: Mask
) -> None:
    """Where only typical values are known, add what the sweep, or else the input's past, differs from them by."""
    unknown = expected.kind == _SHAPE
    if not unknown.any():
        return
    remainder = traced.curves.height - expected.height
    past: dict[int, list[int]] = defaultdict(list)
    serves, owners = (plausible & unknown).tolist(), inputs.of_scan.tolist()
    for sweep in sweeps:
        rows, peers = [row for row in sweep if unknown[row]], [row for row in sweep if serves[row]]
        if len(peers) >= MIN_PEERS:
            ordered = np.sort(remainder[peers], axis=0)
            expected.height[rows] += (ordered[len(peers) // 2] + ordered[(len(peers) - 1) // 2]) / 2
            expected.resistance_spread[rows], expected.kind[rows] = SWEEP_RESISTANCE_SPREAD, _SWEEP
        else:
            for row in rows:
                if len(earlier := past[owners[row]][-MEMORY:]) >= MIN_HISTORY:
                    expected.height[row] += remainder[earlier].mean(axis=0)
                    expected.resistance_spread[row], expected.kind[row] = HISTORY_RESISTANCE_SPREAD, _HISTORY
        for row in peers:
            past[owners[row]].append(row)


class _Levels:
    """Follows log Isc or log Voc of every input through its sweeps, and notes each scan's change from the usual."""

    def __init__(
        self, raw: Floats, measured: Mask, plausible: Mask, owners: list[int], floors: dict[str, float]
    ) -> None:
        self._raw, self._measured, self._plausible = raw.tolist(), measured.tolist(), plausible.tolist()
        self._owners, self._floors = owners, floors
        self._past: dict[tuple[str, int], list[float]] = defaultdict(list)
        self.change = np.zeros(len(raw))
        self.spread = np.full(len(raw), np.inf)
        self.from_history = np.zeros(len(raw), dtype=bool)

    def judge(self, sweep: list[int], alike: bool) -> None:
        """`alike` says that inputs with no past may be taken to equal each other."""
        measured = [row for row in sweep if self._measured[row]]
        others = [row for row in sweep if not self._measured[row]]
        if measured:
            self._judge(measured, "weather", alike)
        if others:
            self._judge(others, "sweep" if len(others) >= MIN_PEERS else "alone", alike)

    def _judge(self, rows: list[int], basis: str, alike: bool) -> None:
        raw = self._raw
        pasts = [self._past[basis, self._owners[row]] for row in rows]
        # An upper quantile, so that a fault stays a fault until it fills most of the memory.
        usual = {row: sorted(past)[len(past) * 2 // 3] for row, past in zip(rows, pasts, strict=True) if past}
        common, scatter = 0.0, 0.0
        if basis == "sweep":
            changes = [raw[row] - level for row, level in usual.items()]
            if len(changes) < MIN_PEERS:
                usual, changes = {}, [raw[row] for row in rows]
            common, scatter = _centre(changes)
        if alike and len(usual) < len(rows) and len(rows) >= MIN_PEERS:
            centre, peer_scatter = _centre([raw[row] for row in rows])
            for row in rows:
                if row not in usual:
                    self.change[row], self.spread[row] = (
                        raw[row] - centre,
                        math.hypot(self._floors["peers"], peer_scatter),
                    )
        spread = math.hypot(self._floors[basis], scatter)
        for row, level in usual.items():
            self.change[row], self.spread[row], self.from_history[row] = raw[row] - common - level, spread, True
        for row, past in zip(rows, pasts, strict=True):
            if self._plausible[row]:
                past.append(raw[row] - common)
                del past[:-MEMORY]


def _centre(values: list[float]) -> tuple[float, float]:
    """Median and robust sigma. The sigma is widened for few values, whose agreement may be chance."""
    centre = median(values)
    return centre, 1.48 * median([abs(value - centre) for value in values]) * (1 + 3 / len(values))
