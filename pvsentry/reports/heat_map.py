"""The plant at a glance: a row a device and a cell an input, shaded by its loss against its peers."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from markupsafe import Markup

from pvsentry.model.evidence import InputScores, InputState
from pvsentry.model.findings import Finding
from pvsentry.reports import pages, wording
from pvsentry.reports.cases import Place

# Healthy strings differ by a few per cent, so shading starts above that.
_SHADES = (0.04, 0.1, 0.25, 0.5)
# Up to this many inputs, a cell is large enough for its name and figure.
_MOST_LABELLED = 640
_STATES: dict[int, tuple[str, str]] = {
    InputState.UNUSED: ("unused", "unused"),
    InputState.NO_DATA: ("silent", "no data"),
    InputState.NOT_JUDGED: ("unjudged", "not judged"),
}


@dataclass(frozen=True)
class _Cell:
    name: str
    style: str
    figure: str
    hint: str
    finding: Finding | None


def heat_map(scores: InputScores, findings: Sequence[Finding], links: Mapping[Place, str]) -> Markup:
    """One day's map with its key. `links` holds the address that a cell or a device leads to, by (device, input)."""
    found = {(finding.device, finding.input): finding for finding in findings}
    rows: dict[str, list[_Cell]] = defaultdict(list)
    for device, name, state, loss in zip(
        scores.devices, scores.inputs, scores.state.tolist(), scores.loss_fraction.tolist(), strict=True
    ):
        rows[device].append(_cell(name, state, loss, found.get((device, name))))
    return Markup(
        pages.render(
            "heat_map.html",
            rows=rows,
            found=found,
            links=links,
            dense=len(scores.inputs) > _MOST_LABELLED,
            columns=_usual_length([len(cells) for cells in rows.values()]),
            name_length=max(map(len, rows), default=0),
            shades=[round(100 * shade) for shade in _SHADES],
        )
    )


def _cell(name: str, state: int, loss: float, finding: Finding | None) -> _Cell:
    if finding is not None:
        loss = finding.loss_fraction
    elif state != InputState.JUDGED or not math.isfinite(loss):
        style, hint = _STATES.get(state, _STATES[InputState.NOT_JUDGED])
        return _Cell(name, style, "", hint, None)
    loss = loss if math.isfinite(loss) else 0.0
    figure = f"{-100 * loss:+.0f}" if abs(loss) > 0.005 else "0"
    hint = (
        f"{figure} %" if finding is None else f"{finding.severity}, {wording.title(finding.kind).lower()}, {figure} %"
    )
    return _Cell(name, f"h{bisect_right(_SHADES, loss)}", figure, hint, finding)


def _usual_length(lengths: list[int]) -> int:
    """A row length that holds nine devices in ten. The others wrap, rather than widen every row."""
    return min(sorted(lengths)[len(lengths) * 9 // 10], 32) if lengths else 1
