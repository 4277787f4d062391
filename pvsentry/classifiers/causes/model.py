"""A trained cause model: how it answers, and how it is stored."""

import io
import json
import zipfile
from dataclasses import dataclass, fields
from functools import cache
from pathlib import Path

import numpy as np

from pvsentry.atomic_files import replace_file
from pvsentry.classifiers.causes.features import Features
from pvsentry.classifiers.causes.kernel import KernelMachine
from pvsentry.classifiers.forest import Forest, softmax
from pvsentry.model.arrays import Floats
from pvsentry.model.errors import InputError
from pvsentry.model.model_card import ModelCard
from pvsentry.model.results.findings import CAUSES, Kind

FORMAT = 1
SHIPPED = Path(__file__).with_name("causes.npz")
# A cause is named only if it is likelier than this; otherwise the answer is "unclassified".
SURE_ENOUGH = 0.55

Stage = Forest | KernelMachine
_STAGES: dict[str, type[Stage]] = {"forest": Forest, "kernel": KernelMachine}
_SHADE = CAUSES.index(Kind.FIXED_SHADING)
_EVEN = [CAUSES.index(Kind.CONSTANT_DEFICIT), CAUSES.index(Kind.SOILING)]


@dataclass(frozen=True)
class CauseModel:
    card: ModelCard
    features: tuple[str, ...]
    stages: tuple[Stage, ...]
    """Their margins add up: the model trained on simulation, then any correction from a site's labels."""
    temperature: float
    taught: tuple[tuple[str, str], ...] = ()
    """The site's inputs whose labels it has learnt from."""

    def table(self, features: Features) -> Floats:
        return np.array([features[name] for name in self.features]).T.copy()

    def margins(self, features: Features) -> Floats:
        table = self.table(features)
        return sum((stage.margins(table) for stage in self.stages), np.zeros((len(table), len(CAUSES))))

    def probabilities(self, features: Features) -> Floats:
        """(suspect, cause), in the order of CAUSES."""
        return softmax(self.margins(features), self.temperature)

    def save(self, path: Path) -> None:
        """Replaces any file at `path` in one step."""
        kinds = [name for stage in self.stages for name, kind in _STAGES.items() if isinstance(stage, kind)]
        header: dict[str, object] = {"card": self.card.model_dump(), "stages": kinds}
        header |= {"features": self.features, "temperature": self.temperature, "taught": self.taught}
        arrays = {
            f"{index}.{name}": value for index, stage in enumerate(self.stages) for name, value in vars(stage).items()
        }
        file = io.BytesIO()
        np.savez_compressed(file, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)
        replace_file(path, file.getvalue())

    @classmethod
    def load(cls, path: Path) -> "CauseModel":
        try:
            with np.load(path, allow_pickle=False) as stored:
                header = json.loads(stored["header"].tobytes())
                if header["card"]["format"] > FORMAT:
                    raise ValueError("it is from a newer pvsentry")
                stages = tuple(
                    _STAGES[kind](**{item.name: stored[f"{index}.{item.name}"] for item in fields(_STAGES[kind])})
                    for index, kind in enumerate(header["stages"])
                )
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"{path}: not a usable cause model ({error}); delete it to use the shipped one") from error
        card, taught = ModelCard.model_construct(**header["card"]), tuple(map(tuple, header["taught"]))
        return cls(card, tuple(header["features"]), stages, header["temperature"], taught)


def verdict(probabilities: Floats, above_its_floor: float = 0.0) -> tuple[Kind, float]:
    """One suspect's cause and the chance that it is right. For "unclassified", the chance that the best guess is.

    `above_its_floor` is the share of its loss beyond what it lacks all day.
    """
    best = int(np.argmax(probabilities))
    # A shadow on a weak string fits both causes, and is named after the one that costs more.
    both = probabilities[_SHADE] + probabilities[_EVEN].sum()
    if above_its_floor > 0.5 and probabilities[_SHADE] >= SURE_ENOUGH / 2 and both >= 1 - (1 - SURE_ENOUGH) / 2:
        return Kind.FIXED_SHADING, float(probabilities[_SHADE])
    # One day cannot tell dust from a steady deficit, but it can tell that the loss is even, which is worth saying.
    support = probabilities[_EVEN].sum() if best in _EVEN else probabilities[best]
    return CAUSES[best] if support >= SURE_ENOUGH else Kind.UNCLASSIFIED, float(probabilities[best])


def site_model_path(data_dir: Path) -> Path:
    return data_dir / "models" / "causes.npz"


def load_causes(data_dir: Path | None) -> CauseModel:
    """The site's own model if it has one, else the shipped one."""
    if data_dir is not None and site_model_path(data_dir).exists():
        return CauseModel.load(site_model_path(data_dir))
    return _shipped()


@cache
def _shipped() -> CauseModel:
    return CauseModel.load(SHIPPED)
