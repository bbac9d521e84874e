"""RODRegressor in scikit-learn."""

import numpy as np
import pandas as pd
import pytest
from core.samples import close, correlated, fixed
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import retrodoe as rod

CANNOT_APPLY = {
    "check_sample_weight_equivalence_on_dense_data": (
        "Weights are sampling weights: a repeated row is more precise than a heavy one, and its "
        "copies fall into different folds."
    )
}


@pytest.mark.filterwarnings("ignore::retrodoe.errors.RODWarning")
@parametrize_with_checks(
    [rod.RODRegressor(levels=4)], expected_failed_checks=lambda _: CANNOT_APPLY
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_it_is_the_same_fit(method):
    frame = correlated(0)
    x = frame[["a", "b", "c"]]
    model = rod.RODRegressor(method=method, levels=[3, 5], random_state=3).fit(x, frame.y, frame.w)
    fit = rod.fit(
        "y ~ a + b + c", frame, method=method, levels=[3, 5], weights="w", test_size=0, seed=3
    )
    close(model.predict(x), fit.predict(frame))
    close(model.feature_importances_, fit.importance()["split"])


def test_grid_search_over_a_pipeline():
    frame = correlated(1, 400, 2, rho=0)
    x, y = frame[["a", "b"]].to_numpy(), frame.a * frame.b
    grid = {"rodregressor__order": [1, 2], "rodregressor__levels": [2, 10]}
    pipeline = make_pipeline(StandardScaler(), rod.RODRegressor())
    search = GridSearchCV(pipeline, grid, cv=3, error_score="raise").fit(x, y)
    assert search.best_params_ == {"rodregressor__order": 2, "rodregressor__levels": 10}
    assert search.best_score_ > 0.7


def test_text_constant_and_oddly_named_columns():
    frame = correlated(2, k=2)
    frame["b"] = np.where(frame.b > 0, "u", "v")
    x = pd.DataFrame({"y": frame.a, "same": 1.0, "pre-tax pay": frame.b}).set_axis(
        frame.index[::-1]
    )
    model = rod.RODRegressor(levels=4).fit(x, frame.y)
    fit = fixed(frame, "adaptive", completion="pooled")
    close(model.predict(x), fit.predict(frame))
    close(model.feature_importances_, np.insert(fit.importance()["split"].to_numpy(), 1, 0))
