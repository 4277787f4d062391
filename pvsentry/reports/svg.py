"""Small inline line charts, styled by the pages' stylesheet.

Curves stretch to the width of the page while labels and strokes keep their size, so one chart suits any screen.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from markupsafe import Markup, escape

from pvsentry.model.arrays import Floats, Ints, Mask

# Curves are drawn on a grid of whole numbers, about as fine as the pixels of a chart.
_WIDTH, _HEIGHT = 1000, 400
_MOST_POINTS = 300

Tick = tuple[float, str]


@dataclass(frozen=True)
class Line:
    """Points joined in the order given. NaN breaks the line."""

    label: str
    x: Floats
    y: Floats
    style: Literal["main", "reference", "estimate", "second", "faint"] = "main"
    """Bold, dashed, dotted, dash-dotted or thin: they differ by more than colour."""


@dataclass(frozen=True)
class Band:
    label: str
    x: Floats
    low: Floats
    high: Floats
    style: Literal["range", "loss"] = "range"


@dataclass(frozen=True)
class Span:
    """A stretch of the x axis, marked over the chart's full height."""

    label: str
    start: float
    end: float


@dataclass(frozen=True)
class Axis:
    """What is not stated is fitted to the data, with round ticks."""

    label: str = ""
    low: float | None = None
    high: float | None = None
    ticks: Sequence[Tick] | None = None


def line_chart(
    lines: Sequence[Line],
    *,
    title: str,
    x: Axis | None = None,
    y: Axis | None = None,
    bands: Sequence[Band] = (),
    spans: Sequence[Span] = (),
    height: int = 170,
) -> Markup:
    """A figure with its legend. `title` is what a screen reader says; `height` is the plot's, in pixels.

    Later lines lie over earlier ones. What has no label, or no point, stays out of the legend.
    """
    lines = [line for line in lines if np.any(np.isfinite(line.x) & np.isfinite(line.y))]
    bands = [band for band in bands if np.any(np.isfinite(band.x) & np.isfinite(band.low) & np.isfinite(band.high))]
    x, y = x or Axis(), y or Axis(low=0)
    across = _Scale.fit(x, [line.x for line in lines] + [band.x for band in bands], widen=False)
    up = _Scale.fit(y, [line.y for line in lines] + [v for band in bands for v in (band.low, band.high)], widen=True)
    shapes = [
        *(_span(span, across) for span in spans),
        *(f'<path class="{band.style}" d="{_band_path(band, across, up)}"/>' for band in bands),
        *(f'<path class="line {line.style}" d="{_line_path(line, across, up)}"/>' for line in lines),
    ]
    return Markup(
        f'<figure class="chart"><svg height="{height}" role="img" aria-label="{escape(title)}">'
        f"{_axes(across, up, x.label, y.label)}"
        f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" preserveAspectRatio="none">{"".join(shapes)}</svg></svg>'
        f"{_legend(lines, bands, spans, x.label)}</figure>"
    )


@dataclass(frozen=True)
class _Scale:
    low: float
    high: float
    ticks: Sequence[Tick]

    @classmethod
    def fit(cls, axis: Axis, series: Sequence[Floats], *, widen: bool) -> "_Scale":
        """With `widen`, an end that was not stated moves out to the next tick."""
        values = np.concatenate([np.empty(0), *series])
        values = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
        low = float(values.min()) if axis.low is None else axis.low
        high = float(values.max()) if axis.high is None else axis.high
        if high - low <= 1e-9 * max(abs(low), 1):
            high = low + max(abs(low) * 0.1, 1)
        step = _round_step((high - low) / (6.5 if widen else 5))
        if widen and axis.low is None:
            low = math.floor(low / step) * step
        if widen and axis.high is None:
            high = math.ceil(high / step) * step
        ticks = _round_ticks(low, high, step) if axis.ticks is None else axis.ticks
        slack = (high - low) * 1e-9
        return cls(low, high, [tick for tick in ticks if low - slack <= tick[0] <= high + slack])

    def share(self, value: float) -> float:
        return (value - self.low) / (self.high - self.low)

    def on_grid(self, values: Floats, size: int) -> Ints:
        shares = (np.asarray(values, dtype=float) - self.low) / (self.high - self.low)
        return np.rint(np.clip(shares, 0, 1) * size).astype(int)


def _round_step(least: float) -> float:
    power = 10.0 ** math.floor(math.log10(least))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= least * (1 - 1e-9))


def _round_ticks(low: float, high: float, step: float) -> list[Tick]:
    decimals = max(0, -math.floor(math.log10(step) + 1e-9))
    return [(n * step, f"{n * step:,.{decimals}f}") for n in range(math.floor(low / step), math.ceil(high / step) + 1)]


def _axes(across: _Scale, up: _Scale, x_label: str, y_label: str) -> str:
    parts = ['<g class="y">']
    for value, text in up.ticks:
        at = f"{100 * (1 - up.share(value)):z.4g}%"
        parts.append(f'<line x2="100%" y1="{at}" y2="{at}"/><text x="-7" y="{at}" dy="4">{escape(text)}</text>')
    parts.append('</g><g class="x">')
    parts += [f'<text x="{100 * across.share(v):z.4g}%" y="100%" dy="17">{escape(t)}</text>' for v, t in across.ticks]
    if x_label:
        parts.append(f'<text x="50%" y="100%" dy="33">{escape(x_label)}</text>')
    return "".join(parts) + f'</g><text y="-9">{escape(y_label)}</text>'


def _span(span: Span, across: _Scale) -> str:
    left, right = across.on_grid(np.array([span.start, span.end]), _WIDTH)
    return f'<rect class="span" x="{left}" width="{max(right - left, 2)}" height="{_HEIGHT}"/>'


def _line_path(line: Line, across: _Scale, up: _Scale) -> str:
    known = np.isfinite(line.x) & np.isfinite(line.y)
    pieces = []
    for rows in _unbroken(known):
        rows = _thinned(rows, np.asarray(line.y), known.size)
        pieces.append(_path(np.asarray(line.x)[rows], np.asarray(line.y)[rows], across, up))
    return "".join(pieces)


def _band_path(band: Band, across: _Scale, up: _Scale) -> str:
    x, low, high = np.asarray(band.x), np.asarray(band.low), np.asarray(band.high)
    pieces = []
    for rows in _unbroken(np.isfinite(x) & np.isfinite(low) & np.isfinite(high)):
        out, back = _thinned(rows, high, x.size), _thinned(rows, low, x.size)[::-1]
        pieces.append(_path(np.r_[x[out], x[back]], np.r_[high[out], low[back]], across, up) + "z")
    return "".join(pieces)


def _unbroken(known: Mask) -> Iterator[Ints]:
    """The rows of each run of known points."""
    edges = np.flatnonzero(np.diff(known, prepend=False, append=False))
    return (np.arange(start, end) for start, end in edges.reshape(-1, 2))


def _thinned(rows: Ints, y: Floats, total: int) -> Ints:
    """Fewer rows of a long series: its ends, and the lowest and highest of each stretch, so that no dip is lost."""
    if total <= _MOST_POINTS:
        return rows
    size = math.ceil(2 * total / _MOST_POINTS)
    stretches = np.minimum(np.arange(rows[0], rows[-1] + 1, size)[:, None] + np.arange(size), rows[-1])
    values, first = y[stretches], stretches[:, 0]
    return np.unique(np.concatenate([rows[[0, -1]], first + values.argmin(axis=1), first + values.argmax(axis=1)]))


def _path(x: Floats, y: Floats, across: _Scale, up: _Scale) -> str:
    """Relative steps, which are shorter to write. A lone point is a step of no length, and is drawn as a dot."""
    points = np.column_stack([across.on_grid(x, _WIDTH), _HEIGHT - up.on_grid(y, _HEIGHT)])
    steps = np.diff(points, axis=0).ravel().tolist() or [0, 0]
    return f"M{points[0, 0]} {points[0, 1]}l" + " ".join(map(str, steps)).replace(" -", "-")


def _legend(lines: Sequence[Line], bands: Sequence[Band], spans: Sequence[Span], x_label: str) -> str:
    keys = {line.label: f'<path class="line {line.style}" d="M1 5h20"/>' for line in reversed(lines)}
    keys |= {band.label: f'<path class="{band.style}" d="M0 0h22v10H0z"/>' for band in bands}
    keys |= {span.label: '<path class="span" d="M0 0h22v10H0z"/>' for span in spans}
    entries = "".join(f"<span><svg>{shape}</svg>{escape(label)}</span>" for label, shape in keys.items() if label)
    opening = '<figcaption class="lower">' if x_label else "<figcaption>"
    return f"{opening}{entries}</figcaption>"
