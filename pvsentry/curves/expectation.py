"""What each scan would look like if its string were healthy, and how sure that is."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from pvsentry.curves.baseline import Baseline, ModuleBaseline
from pvsentry.curves.correction import to_stc
from pvsentry.curves.shape import Curves
from pvsentry.curves.similarity import similarity
from pvsentry.curves.string_model import STC_IRRADIANCE, STC_TEMPERATURE, StringModel, datasheet_model, typical_model
from pvsentry.curves.tracing import Traced
from pvsentry.curves.wiring import Inputs, group_quantile
from pvsentry.model.arrays import Floats, Ints, Mask
from pvsentry.model.scans import ReferenceKind

KINDS = tuple(ReferenceKind)
# With no thermometer, modules are taken to be this far above 25 degrees C in full sun, give or take the spread.
UNKNOWN_WARMING = 22.0
UNKNOWN_WARMING_SPREAD = 17.0
# More current than this many times the expected means a shaded sensor or a wrong plant file, not a better string.
MAX_CURRENT_RATIO = 1.3


@dataclass
class Expectation:
    """One entry a curve. An infinite spread means that the quantity cannot be judged; its ratio is then 1."""

    kind: Ints
    """An index into KINDS."""
    height: Floats
    """Of a healthy curve with the scan's own Isc, so that neither soiling nor a sensor's error changes the shape."""
    current_ratio: Floats
    """Isc over the expected one."""
    voltage_ratio: Floats
    """Voc over that of a healthy string with the same Isc."""
    current_spread: Floats
    voltage_spread: Floats
    resistance_spread: Floats
    light: Floats
    """Isc over its value at 1000 W/m2. A rough guess where there is neither a model nor a sensor."""
    light_slope: Floats
    resistance: Floats
    """Of a healthy string, in Voc over Isc at 1000 W/m2."""
    strings: Floats
    """In parallel; NaN where unknown, as are the next two."""
    modules: Floats
    substrings: Floats
    pmp_stc: Floats
    """NaN without irradiance and temperature."""
    corrected_similarity: Floats
    """To the standard curve after the learned correction; NaN where there is none."""
    raw_current: Floats
    """Log Isc over the model's, whether or not that can be judged alone. Peers and history compare these."""
    raw_voltage: Floats

    def __getitem__(self, rows: Ints | Mask | slice) -> "Expectation":
        return Expectation(*(getattr(self, field.name)[rows] for field in fields(self)))

    @cached_property
    def shape(self) -> Curves:
        """The expected curves, with an Isc and a Voc of 1."""
        return Curves(np.ones(len(self.kind)), np.ones(len(self.kind)), self.height)

    def healthy(self, curves: Curves) -> Curves:
        """The curves that healthy strings would have given beside these."""
        voc = curves.voc / self.voltage_ratio * (1 - self.light_slope * np.log(self.current_ratio))
        # A higher current loses more in the same resistance: this moves the steep part, and leaves the axes.
        drop = self.resistance * self.light * np.minimum(1 / self.current_ratio - 1, 1 / self.light)
        height = Curves.through(self.shape.v - drop[:, None] * self.shape.i * self.shape.v, self.shape.i).height
        return Curves(curves.isc / self.current_ratio, voc, height)


def expect(traced: Traced, inputs: Inputs, baseline: Baseline | None) -> Expectation:
    """From the baseline of each module type, else from its datasheet, else from typical values."""
    parts, order = [], []
    for name in inputs.datasheets:
        rows = inputs.scans_of(name)
        parts.append(_expect_type(traced, inputs, rows, name, None if baseline is None else baseline.types.get(name)))
        order.append(rows)
    if len(parts) == 1:
        return parts[0]
    columns = (np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Expectation))
    return Expectation(*columns)[np.argsort(np.concatenate(order))]


def guess_warming(temperature: Floats, light: Floats) -> Floats:
    return np.where(np.isnan(temperature), UNKNOWN_WARMING * np.minimum(light, 1), temperature - STC_TEMPERATURE)


def _expect_type(traced: Traced, inputs: Inputs, rows: Ints, name: str, known: ModuleBaseline | None) -> Expectation:
    curves, irradiance, temperature = traced.curves[rows], traced.irradiance[rows], traced.temperature[rows]
    datasheet, owner = inputs.datasheets[name], inputs.of_scan[rows]
    rated = datasheet_model(datasheet)
    model = known.model if known is not None else rated or typical_model(datasheet)
    kind = ReferenceKind.BASELINE if known else ReferenceKind.DATASHEET if rated else ReferenceKind.SHAPE
    sun = irradiance / STC_IRRADIANCE
    warming = guess_warming(temperature, np.where(np.isnan(sun), 0.8, sun))
    suns_of_current = curves.isc / model.isc_at(np.ones(len(rows)), warming)

    if known is not None:
        current_scale, voltage_scale, strings, modules = (column[owner] for column in _baseline_wiring(known, inputs))
    else:
        strings, modules = inputs.strings[owner], inputs.modules[owner]
        if rated is not None:
            strings = np.where(np.isnan(strings), _count_strings(suns_of_current, sun, owner), strings)
        current_scale, voltage_scale = strings, modules
    light = np.clip(suns_of_current / np.nan_to_num(current_scale, nan=1.0), 0.02, 1.6)
    raw_current = np.log(suns_of_current / np.nan_to_num(current_scale * 1.0, nan=1.0) / np.nan_to_num(sun, nan=1.0))
    if np.isinf(model.current_spread):
        light = np.where(np.isnan(sun), np.clip(light, 0.1, 1.1), sun)
    raw_voltage = np.log(curves.voc / np.nan_to_num(voltage_scale, nan=1.0) / model.voc_at(light, warming))

    current_spread, voltage_spread, resistance_spread = model.spreads_at(light, warming)
    current_spread = model.spreads_at(np.where(np.isnan(sun), light, sun), warming)[0]
    current_spread[np.isnan(sun * current_scale) | (raw_current > np.log(MAX_CURRENT_RATIO))] = np.inf
    voltage_spread = np.hypot(voltage_spread, 0.04 * traced.quality.voc_gap[rows])
    voltage_spread = np.hypot(voltage_spread, np.isnan(temperature) * UNKNOWN_WARMING_SPREAD * model.beta)
    # No fault raises Voc this far: the string is longer than stated, so its length is not known.
    voltage_spread[np.isnan(voltage_scale) | (raw_voltage > 0.04 + 4 * voltage_spread)] = np.inf
    told_by_voc = np.isnan(temperature) & np.isfinite(voltage_spread)
    warming = np.where(told_by_voc, np.clip(warming + raw_voltage / min(model.beta, -1e-3), -25, 40), warming)
    diodes = np.nan if datasheet is None or not datasheet.bypass_diodes else datasheet.bypass_diodes
    pmp_stc, corrected_similarity = _standardise(
        curves, irradiance, temperature, model, known, current_scale, voltage_scale
    )
    return Expectation(
        kind=np.full(len(rows), KINDS.index(kind)),
        height=model.heights_at(light, warming),
        current_ratio=np.where(np.isinf(current_spread), 1.0, np.exp(raw_current)),
        voltage_ratio=np.where(np.isinf(voltage_spread), 1.0, np.exp(raw_voltage)),
        current_spread=current_spread,
        voltage_spread=voltage_spread,
        resistance_spread=np.hypot(resistance_spread, np.isnan(temperature) * 0.005),
        light=light,
        light_slope=np.full(len(rows), model.light_slope),
        resistance=np.full(len(rows), model.resistance),
        strings=strings,
        modules=modules,
        substrings=modules * diodes,
        pmp_stc=pmp_stc,
        corrected_similarity=np.where(np.isinf(current_spread + voltage_spread), np.nan, corrected_similarity),
        raw_current=raw_current,
        raw_voltage=raw_voltage,
    )


def _baseline_wiring(known: ModuleBaseline, inputs: Inputs) -> tuple[Floats, Floats, Floats, Floats]:
    """For each input: its current and voltage over the baseline's, its strings and its modules.

    An input that the baseline did not scan is sized by the plant file. Failing that it is like the others if those
    are all alike, and of unknown size if they are not.
    """
    scanned = np.array([known.scales.get(key, (np.nan, np.nan)) for key in inputs.keys])
    alike = np.where((np.array([(1.0, 1.0), *known.scales.values()]) == 1).all(axis=0), 1.0, np.nan)
    usual = np.array([known.strings, known.modules], dtype=float)
    stated = np.column_stack([inputs.strings, inputs.modules])
    scales = np.where(np.isnan(scanned), np.where(np.isnan(stated / usual), alike, stated / usual), scanned)
    counts = np.where(np.isnan(stated), np.maximum(np.rint(scales * usual), 1), stated)
    return scales[:, 0], scales[:, 1], counts[:, 0], counts[:, 1]


def _count_strings(suns_of_current: Floats, sun: Floats, owner: Ints) -> Floats:
    """Strings in parallel, from the better scans of each input. One string seldom gives 1.3 times its rating."""
    ratio = suns_of_current / np.where(np.isnan(sun), 1.0, sun)
    return np.maximum(np.ceil(group_quantile(ratio, owner, owner.max() + 1, 0.8) - 0.4), 1)[owner]


def _standardise(
    curves: Curves,
    irradiance: Floats,
    temperature: Floats,
    model: StringModel,
    known: ModuleBaseline | None,
    current_scale: Floats,
    voltage_scale: Floats,
) -> tuple[Floats, Floats]:
    """Power at standard test conditions, and Liu's similarity there to the baseline's standard curve."""
    power, score = np.full((2, len(curves)), np.nan)
    rows = np.flatnonzero(~np.isnan(irradiance + temperature))
    if len(rows):
        translated = to_stc(curves[rows], irradiance[rows], temperature[rows], model)
        power[rows] = translated.key_points.pmp
        if known is not None and known.correction is not None:
            sized = replace(
                translated, isc=translated.isc / current_scale[rows], voc=translated.voc / voltage_scale[rows]
            )
            points = known.correction.apply(sized, irradiance[rows], temperature[rows])
            score[rows] = similarity(points, standard_points(model))
    return power, score


def standard_points(model: StringModel) -> Floats:
    """`forty_points` of the model at standard test conditions, (40, 2)."""
    return Curves(np.array([model.isc]), np.array([model.voc]), model.heights_at(np.ones(1), np.zeros(1))).forty_points[
        0
    ]
