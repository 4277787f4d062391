"""Inference for XGBoost classifiers in NumPy.

Importing XGBoost, which imports scikit-learn, takes longer than analysing a whole site-day.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pvsentry.model.arrays import Floats, Ints, Mask

# Rows walked through the trees at once; bounds the (row, tree) work arrays.
BATCH = 256


@dataclass(frozen=True)
class Forest:
    """Boosted trees with their nodes in flat arrays. A leaf is its own child, and `value` holds its output."""

    roots: Ints
    outputs: Floats
    """(tree, class), one-hot: the class that each tree adds to."""
    base: Floats
    feature: Ints
    value: Floats
    left: Ints
    right: Ints
    missing_goes_left: Mask

    @classmethod
    def from_json(cls, model: dict[str, Any]) -> "Forest":
        """From what `Booster.save_raw("json")` wrote, for a multi:softprob or binary:logistic objective."""
        learner = model["learner"]
        booster = learner["gradient_booster"]["model"]
        trees = booster["trees"]
        sizes = [len(tree["left_children"]) for tree in trees]
        roots = np.cumsum([0, *sizes[:-1]])

        def nodes(key: str, dtype: type) -> Any:
            return np.array([value for tree in trees for value in tree[key]], dtype)

        def children(key: str) -> Ints:
            child = nodes(key, np.int64)
            return np.where(child < 0, np.arange(len(child)), child + np.repeat(roots, sizes))

        parameters = learner["learner_model_param"]
        base = np.array(parameters["base_score"].strip("[]").split(","), float)
        if learner["objective"]["name"] == "binary:logistic":
            base = np.log(base / (1 - base))
        return cls(
            roots=roots,
            outputs=np.eye(max(int(parameters["num_class"]), 1))[booster["tree_info"]],
            base=base,
            feature=nodes("split_indices", np.int64),
            value=nodes("split_conditions", np.float32),
            left=children("left_children"),
            right=children("right_children"),
            missing_goes_left=nodes("default_left", np.bool_),
        )

    def margins(self, features: Floats) -> Floats:
        """Log-odds, (row, class), for features (row, feature) with NaN for what is unknown. Binary: one column."""
        rows = np.asarray(features, np.float32)
        leaves = [self._leaves(rows[start : start + BATCH]) for start in range(0, max(len(rows), 1), BATCH)]
        return np.concatenate([leaf @ self.outputs for leaf in leaves]) + self.base

    def _leaves(self, rows: Floats) -> Floats:
        # Each row twice, with its unknowns below and above any threshold: a step is then one comparison.
        both = np.hstack([np.where(np.isnan(rows), np.float32(fill), rows) for fill in (np.inf, -np.inf)])
        column = self.feature + rows.shape[1] * self.missing_goes_left
        children, starts = np.column_stack([self.left, self.right]), both.shape[1] * np.arange(len(rows))[:, None]
        node = np.broadcast_to(self.roots, (len(rows), len(self.roots)))
        while True:
            child = children.take(2 * node + (both.take(starts + column.take(node)) >= self.value.take(node)))
            if np.array_equal(child, node):
                return self.value.take(node)
            node = child


def softmax(margins: Floats, temperature: float = 1.0) -> Floats:
    """Class probabilities from log-odds (row, class). A temperature above 1 makes them more modest."""
    odds = np.exp((margins - margins.max(axis=1, keepdims=True)) / temperature)
    return odds / odds.sum(axis=1, keepdims=True)
