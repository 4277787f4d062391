import json

import numpy as np
import pytest
import xgboost

from pvsentry.classifiers.forest import Forest


@pytest.mark.parametrize(
    "objective", [{"objective": "multi:softprob", "num_class": 3}, {"objective": "binary:logistic"}]
)
def test_margins_match_xgboost_with_missing_values(objective):
    rng = np.random.default_rng(0)
    features = rng.normal(size=(700, 5))
    labels = (features[:, 0] > 0.6) + (features[:, 1] > 0) * ("num_class" in objective) * 1
    features[rng.random(features.shape) < 0.2] = np.nan
    data = xgboost.DMatrix(features, labels)
    booster = xgboost.train(objective | {"max_depth": 4, "nthread": 1}, data, 12)

    margins = Forest.from_json(json.loads(booster.save_raw("json"))).margins(features)

    np.testing.assert_allclose(margins, booster.predict(data, output_margin=True).reshape(700, -1), atol=1e-4)
