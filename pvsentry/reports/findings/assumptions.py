"""What an analysis was told about the plant, and what it had to infer."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo
from typing import Literal

from pvsentry.model.plant import Plant, WiringSettings
from pvsentry.model.results.findings import NoticeKind
from pvsentry.reports import wording
from pvsentry.reports.findings.notices import NoticeGroup

Basis = Literal["stated", "partly stated", "inferred", "unknown", "default"]


@dataclass(frozen=True)
class Assumption:
    topic: str
    basis: Basis
    text: str
    key: str
    """Where plant.toml states it."""


def assumptions(plant: Plant, zone: tzinfo | None, notices: Sequence[NoticeGroup]) -> list[Assumption]:
    extents = {group.kind: group.extent for group in notices}
    devices = plant.devices.values()
    wirings: list[WiringSettings] = [wiring for device in devices for wiring in (device, *device.inputs.values())]
    unused, parallel = extents.get(NoticeKind.UNUSED_INPUT), extents.get(NoticeKind.PARALLEL_STRINGS)
    return [
        _clock(plant, zone),
        Assumption(
            "Wired inputs",
            _basis(any(device.unused or device.wired for device in devices)),
            f"Left out as unused: {unused}. A string that is dead in all these files can look the same."
            if unused
            else "No input was taken to be unused.",
            "unused, wired",
        ),
        Assumption(
            "Strings on an input",
            _basis(any(wiring.strings for wiring in wirings)),
            f"Strings in parallel were seen on {parallel}."
            if parallel
            else "No input stood out as carrying more strings.",
            "strings",
        ),
        Assumption(
            "Peers",
            _basis(any(wiring.peer_group for wiring in wirings)),
            "Where no group is stated, an input is compared with those whose day has the same shape.",
            "peer_group",
        ),
        _smallest_loss(plant),
        _price(plant),
    ]


def _basis(stated_anywhere: bool) -> Basis:
    return "partly stated" if stated_anywhere else "inferred"


def _clock(plant: Plant, zone: tzinfo | None) -> Assumption:
    if plant.timezone is not None:
        return Assumption("Time zone", "stated", f"Times are those of {plant.timezone}.", "timezone")
    if zone is not None:
        return Assumption("Time zone", "inferred", f"Times are those of {zone}.", "timezone")
    return Assumption("Time zone", "unknown", "Times are shown as the files give them.", "timezone")


def _smallest_loss(plant: Plant) -> Assumption:
    text = f"A loss is worth a finding from {100 * plant.detection.min_loss:g} % of a day's output."
    if "min_loss" in plant.detection.model_fields_set:
        return Assumption("Smallest loss", "stated", text, "min_loss")
    text += " A change against an input's own past can be listed sooner."
    return Assumption("Smallest loss", "default", text, "min_loss")


def _price(plant: Plant) -> Assumption:
    if plant.tariff is None:
        return Assumption("Tariff", "unknown", "Losses are not put in money.", "tariff")
    price = wording.printable(f"{plant.tariff.price_per_kwh:g} {plant.tariff.currency}".rstrip())
    return Assumption("Tariff", "stated", f"A kWh is worth {price}.", "tariff")
