"""A predictor must not be credited with what a correlated one does inside its levels."""

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import retrodoe as rod
from retrodoe.api.view import view_of
from retrodoe.inference.model.within_levels import WithinLevels
from retrodoe.lattice.surface import Surface


def quiet_study(mean, n):
    random = np.random.default_rng(5)
    values = random.normal(size=(n, 3)) + 2 * random.normal(size=(n, 1))
    frame = pd.DataFrame(values, columns=["a", "b", "c"])
    return frame.assign(y=frame.eval(mean) + 0.01 * random.normal(size=n))


def test_null_terms_stay_null_where_the_noise_is_less_than_a_level_hides():
    fit = rod.fit("y ~ a + b + c", quiet_study("a + 0.2 * a * b", 300_000))
    assert fit.tests().loc[["c", "a:c", "b:c"], "p"].min() > 0.01
    assert fit.intervals().loc[["c", "a:c", "b:c"], "low"].max() == 0
    assert fit.slopes(level=0.95).loc["c"].pipe(lambda row: row["low"] < 0 < row["high"])


def test_an_effect_far_smaller_than_a_level_hides_is_found_as_by_regression():
    frame = quiet_study("a - 0.0005 * c", 50_000)
    assert smf.ols("y ~ a + b + c", frame).fit().tvalues["c"] < -5
    assert rod.fit("y ~ a + b + c", frame).tests().loc["c", "p"] < 1e-3


def test_the_slopes_of_a_plane_are_exact_and_a_jump_has_none():
    axes = view_of(rod.fit("y ~ a + b", quiet_study("a + b", 500), levels=20)).axes
    jump = 10.0 * (np.arange(20) > 7)[:, None]
    surface = Surface(axes, np.zeros(1), {(0,): 3 * axes[0].means[:, None] + jump, (1,): jump})
    slopes = WithinLevels.of(surface, 2.0).slopes
    np.testing.assert_allclose(np.delete(slopes[0][0,], [7, 8]), 1.5)
    assert slopes[0][0,].max() < 3
    assert not slopes[1][1,].any()


def test_levels_that_ties_leave_empty_are_passed_over():
    frame = quiet_study("b", 2_000).assign(a=lambda d: d["a"].clip(-2), y=lambda d: d["y"] + d["a"])
    fit = rod.fit("y ~ a + c", frame, method="paper", levels=32, completion="pooled")
    assert not view_of(fit).axes[0].populated.all()
    assert fit.tests().loc["a", "p"] < 1e-6
