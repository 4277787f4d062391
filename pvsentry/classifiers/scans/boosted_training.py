"""Train the XGBoost diagnoser on simulated sites."""

import gzip
import json
from pathlib import Path
from typing import Any

import numpy as np
import xgboost

from pvsentry.classifiers.forest import Forest
from pvsentry.classifiers.scans.boosted import FILE, FORMAT, BoostedDiagnoser
from pvsentry.classifiers.scans.diagnoser import FAULTS
from pvsentry.classifiers.scans.examples import simulate_examples, site_seeds
from pvsentry.classifiers.scans.features import features
from pvsentry.model.arrays import Floats, Mask
from pvsentry.model.model_card import ModelCard

# Few, fairly large steps: inference walks every tree for every scan.
PARAMETERS = {
    "objective": "binary:logistic",
    "max_depth": 6,
    "eta": 0.18,
    "min_child_weight": 4,
    "lambda": 5,
    "colsample_bytree": 0.7,
    "max_bin": 128,
}


def train_boosted(folder: Path, *, sites: int, rounds: int, seed: int, command: str) -> ModelCard:
    rows, faults, doubtful = tabulate(site_seeds(seed, sites))
    table = xgboost.QuantileDMatrix(rows, max_bin=128)
    forests = {}
    for index, fault in enumerate(FAULTS):
        table.set_info(label=faults[:, index], weight=~doubtful[:, index])
        forests[fault] = _to_json(xgboost.train(PARAMETERS | {"seed": seed}, table, rounds))
    card = ModelCard(format=FORMAT, command=command, seed=seed, scores={})
    diagnoser = BoostedDiagnoser(tuple(map(Forest.from_json, forests.values())), card)
    card = card.model_copy(update={"scores": score(diagnoser, site_seeds(seed, max(sites // 10, 4), held_out=True))})
    folder.mkdir(parents=True, exist_ok=True)
    text = json.dumps({"card": card.model_dump(), "forests": forests}, separators=(",", ":"))
    unfinished = folder / f"{FILE}.part"
    unfinished.write_bytes(gzip.compress(text.encode(), mtime=0))
    unfinished.replace(folder / FILE)
    return card


def tabulate(seeds: range) -> tuple[Floats, Mask, Mask]:
    parts = [(features(group.comparison), group.faults, group.doubtful) for group in simulate_examples(seeds)]
    rows, faults, doubtful = (np.concatenate(column) for column in zip(*parts, strict=True))
    return rows, faults, doubtful


def score(diagnoser: BoostedDiagnoser, seeds: range) -> dict[str, float]:
    rows, faults, doubtful = tabulate(seeds)
    opinion = diagnoser.judge(rows)
    right = ((opinion.faults == faults) | doubtful).all(axis=1)
    return {
        "exact_set": round(float(right.mean()), 4),
        "false_alarms": round(float(opinion.faults[~(faults | doubtful).any(axis=1)].any(axis=1).mean()), 4),
        "mean_confidence": round(float(opinion.confidence.mean()), 4),
    }


def _to_json(booster: xgboost.Booster) -> dict[str, Any]:
    """XGBoost's own JSON, with the training statistics blanked: they are most of its size."""
    model: dict[str, Any] = json.loads(booster.save_raw("json"))
    for tree in model["learner"]["gradient_booster"]["model"]["trees"]:
        for statistic in ("base_weights", "loss_changes", "sum_hessian"):
            tree[statistic] = [0.0] * len(tree[statistic])
    return model
