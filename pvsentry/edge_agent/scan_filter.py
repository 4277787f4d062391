"""Which scans travel whole: the suspect ones, and a random share of the rest. The others go as key points."""

import logging
import random
from collections import Counter
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from pvsentry.curves.edge_filter import Screening, screen
from pvsentry.curves.filter_package import FilterPackage
from pvsentry.curves.levels import MIN_PEERS
from pvsentry.curves.tracing import Problem
from pvsentry.edge_agent.settings import ScanSettings
from pvsentry.edge_agent.spool import Spool
from pvsentry.model.errors import InputError
from pvsentry.model.messages import ScanMessage, ScanSummary
from pvsentry.model.scans import Scan

log = logging.getLogger(__name__)

Selection = Literal["suspect", "sample", "normal"]
_NOTE = "filter"


class ScanFilter:
    """With no baseline from the cloud yet, every scan goes whole, so that the cloud can learn one."""

    def __init__(self, plant: str, settings: ScanSettings, spool: Spool, seed: int | None = None) -> None:
        self._plant, self._settings, self._spool = plant, settings, spool
        self._random = random.Random(seed)
        self.package: FilterPackage | None = None
        self.selections: Counter[str] = Counter()
        if (stored := spool.note(_NOTE)) is not None:
            self.package = self._checked(stored)

    def offer(self, payload: bytes) -> None:
        """Take what the cloud sent and keep it over restarts, unless it is no good."""
        package = self._checked(payload)
        if package is not None and (self.package is None or package.version != self.package.version):
            log.info("Scans are now filtered with baseline %s", package.baseline.version)
            self.package = package
            self._spool.set_note(_NOTE, payload)

    def select(self, sweep: Sequence[ScanMessage]) -> list[ScanMessage]:
        """What to send for the whole scans that one device made in one go."""
        chosen, package = list(sweep), self.package
        if package is not None and self._settings.filter:
            try:
                chosen = self._filtered(sweep, package)
            except Exception:
                log.exception("The filter failed on a sweep, which is sent whole")
        self.selections.update(message.selection for message in chosen)
        return chosen

    def _filtered(self, sweep: Sequence[ScanMessage], package: FilterPackage) -> list[ScanMessage]:
        results = screen(list(map(_scan, sweep)), package.baseline, package.settings)
        pairs = list(zip(sweep, results, strict=True))
        references = MIN_PEERS if any(_needs_peers(*pair) for pair in pairs) else 0
        chosen = []
        for message, result in pairs:
            selection = self._selection(result)
            changes: dict[str, Any] = {"selection": selection, "baseline_version": package.baseline.version}
            if result.similarity is not None and np.isfinite(result.similarity):
                changes["similarity"] = round(result.similarity, 3)
            if selection == "normal" and references <= 0:
                changes |= {"voltage": [], "current": [], "summary": _summary(result)}
            references -= result.normal
            chosen.append(message.model_copy(update=changes))
        return chosen

    def _selection(self, result: Screening) -> Selection:
        if not result.normal:
            return "suspect"
        return "sample" if self._random.random() < self._settings.sample_share else "normal"

    def _checked(self, payload: bytes) -> FilterPackage | None:
        try:
            package = FilterPackage.decode(payload)
            if package.plant != self._plant:
                raise InputError("the filter is another plant's")
        except InputError as error:
            log.warning("Keeping the last good baseline, if there is one: %s", error)
            return None
        return package


def _scan(message: ScanMessage) -> Scan:
    points = np.array(message.voltage), np.array(message.current)
    return Scan(message.input, *points, None, message.device, message.input, message.irradiance, message.temperature)


def _needs_peers(message: ScanMessage, result: Screening) -> bool:
    """Without weather sensors, the cloud can judge a suspect's current and voltage only against its neighbours."""
    return not result.normal and result.problem is Problem.NONE and None in (message.irradiance, message.temperature)


def _summary(result: Screening) -> ScanSummary:
    """Three digits, which is about what an inverter's scan can tell."""
    return ScanSummary(**{name: float(f"{getattr(result, name):.3g}") for name in ScanSummary.model_fields})
