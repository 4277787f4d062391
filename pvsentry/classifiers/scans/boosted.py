"""The XGBoost diagnoser: one forest a fault on physical features, so that any mix of faults can be named."""

import gzip
import json
import zlib
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from pvsentry.classifiers.forest import Forest
from pvsentry.classifiers.scans.diagnoser import FAULTS, Opinion, weights_file
from pvsentry.classifiers.scans.features import features
from pvsentry.curves.comparison import Comparison
from pvsentry.model.arrays import Floats
from pvsentry.model.errors import InputError
from pvsentry.model.model_card import ModelCard

FORMAT = 1
FILE = "scans-xgboost.json.gz"
# Faults are far commoner in training than in a plant. Their log-odds are lowered by this much for it.
CAUTION = 0.6


@dataclass(frozen=True)
class BoostedDiagnoser:
    forests: tuple[Forest, ...]
    """In the order of FAULTS."""
    card: ModelCard

    def diagnose(self, comparison: Comparison) -> Opinion:
        return self.judge(features(comparison))

    def judge(self, rows: Floats) -> Opinion:
        odds = np.hstack([forest.margins(rows) for forest in self.forests]) - CAUTION
        return Opinion(odds > 0, (1 / (1 + np.exp(-np.abs(odds)))).prod(axis=1))


def load(site_models: Path | None = None) -> BoostedDiagnoser:
    path = weights_file(FILE, site_models)
    return _read(path, path.stat().st_mtime_ns)


@lru_cache(maxsize=2)
def _read(path: Path, _modified: int) -> BoostedDiagnoser:
    try:
        stored = json.loads(gzip.decompress(path.read_bytes()))
        card = ModelCard.model_validate(stored["card"])
        if card.format != FORMAT:
            raise ValueError(f"its format is {card.format}, not {FORMAT}")
        return BoostedDiagnoser(tuple(Forest.from_json(stored["forests"][fault]) for fault in FAULTS), card)
    except (OSError, EOFError, zlib.error, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: not a usable model ({error}); delete it or run `pvsentry train scans`") from None
