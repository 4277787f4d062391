"""What plant.toml may state. Every key is optional: the rest is inferred from the data."""

from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import BaseModel, ConfigDict, Field

Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Count = Annotated[int, Field(ge=1, le=1000)]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True, defer_build=True)


class Module(Section):
    """A datasheet, at standard test conditions."""

    isc: Positive | None = None
    voc: Positive | None = None
    imp: Positive | None = None
    vmp: Positive | None = None
    cells_in_series: Count | None = None
    bypass_diodes: Annotated[int, Field(ge=0, le=200)] | None = None
    alpha_isc: float | None = None
    """[%/K]"""
    beta_voc: float | None = None
    """[%/K]"""


class Location(Section):
    latitude: Annotated[float, Field(ge=-90, le=90)]
    longitude: Annotated[float, Field(ge=-180, le=180)]


class Tariff(Section):
    price_per_kwh: Positive
    currency: str = ""
    cleaning_cost_per_string: Positive | None = None


class Wiring(Section):
    """What hangs on an input. Stated for a device, it holds for each of its inputs."""

    strings: Count | None = None
    """Strings in parallel. Stating it for one input also says that the input is wired."""
    peer_group: str | None = None
    modules_per_string: Count | None = None
    module: str | None = None
    """A name under [modules]."""


class Device(Wiring):
    unused: tuple[str, ...] = ()
    wired: tuple[str, ...] = ()
    """Inputs that carry a string, so that a day without current is a fault even with no history."""
    inputs: dict[str, Wiring] = {}


class Detection(Section):
    min_loss: Annotated[float, Field(gt=0, lt=1)] = 0.04
    """The smallest share of a day's output whose loss is worth a finding."""
    window_minutes: Annotated[int, Field(ge=1, le=240)] = 60
    """Width of the median filter."""
    step_minutes: Annotated[int, Field(ge=1, le=60)] = 5
    """Step of the clustering after downsampling."""


class Plant(Section):
    format: Literal[1] = 1
    name: str | None = None
    timezone: ZoneInfo | None = None
    location: Location | None = None
    tariff: Tariff | None = None
    modules_per_string: Count | None = None
    module: Module | None = None
    modules: dict[str, Module] = {}
    devices: dict[str, Device] = {}
    detection: Detection = Field(default_factory=Detection)

    def wiring(self, device: str | None, input_name: str | None) -> Wiring:
        """What is stated for one input, falling back on its device and then on the plant."""
        stated = self.devices.get(device or "")
        if stated is None:
            return Wiring(modules_per_string=self.modules_per_string)
        own = stated.inputs.get(input_name or "", stated)
        return Wiring(
            strings=own.strings or stated.strings,
            peer_group=own.peer_group or stated.peer_group,
            modules_per_string=own.modules_per_string or stated.modules_per_string or self.modules_per_string,
            module=own.module or stated.module,
        )

    def module_of(self, device: str | None, input_name: str | None) -> Module | None:
        name = self.wiring(device, input_name).module
        return self.module if name is None else self.modules[name]
