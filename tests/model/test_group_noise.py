"""Noise that differs between the categories of a block, or of one predictor among many."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import retrodoe as rod

pytestmark = pytest.mark.filterwarnings("ignore::retrodoe.RODWarning")
FORMULA = "y ~ a + b | C(unit)"


def panel(units, rows, noise):
    """`a` changes in a quarter of the units alone. Their noise is so many times the others'."""
    random, unit = np.random.default_rng(0), np.repeat(np.arange(units), rows)
    changes = unit % 4 == 0
    a = np.where(changes, np.arange(len(unit)), unit // 4) % 2
    frame = pd.DataFrame({"unit": unit, "a": a, "b": random.integers(2, size=len(unit))})
    error = random.normal(size=len(unit)) * np.where(changes, noise, 1)
    return frame.assign(y=6 * a + frame["b"] + unit % 3 + error, changes=changes)


@pytest.mark.parametrize(
    ("units", "rows", "noise", "tolerance"),
    [(8, 16, 4, 0.1), (8, 16, 1, 0.1), (260, 2, 4, 0.04)],
)
def test_an_effect_has_the_error_of_the_units_that_show_it(units, rows, noise, tolerance):
    frame = panel(units, rows, noise)
    alone = smf.ols("y ~ a + b + C(unit)", frame[frame["changes"]]).fit()
    found = rod.fit(FORMULA, frame).slopes(level=0.95).loc["a", "se"]
    assert found == pytest.approx(alone.bse["a"], rel=tolerance)


def test_a_noisy_minority_among_many_predictors_has_most_of_the_robust_error():
    """An error that took the noise as even would be two thirds of it."""
    ratios = []
    for random in map(np.random.default_rng, range(4)):
        frame = pd.DataFrame(random.integers(5, size=(120, 8)), columns=[*"abcdefgh"])
        frame["minor"] = 1 * (frame.index % 5 == 0)
        frame["y"] = 3 * frame["minor"] + random.normal(size=120) * (1 + 1.5 * frame["minor"])
        robust = smf.ols("y ~ " + " + ".join(frame.columns[:-1]), frame).fit(cov_type="HC2")
        found = rod.fit("y ~ .", frame).slopes(level=0.95).loc["minor", "se"]
        ratios.append(found / robust.bse["minor"])
    assert 0.77 < np.mean(ratios) < 1.1


def test_a_streamed_file_gives_the_same_tests(tmp_path):
    frame = panel(8, 16, 4)
    frame.to_csv(tmp_path / "t.csv", index=False)
    streamed = rod.fit(FORMULA, tmp_path / "t.csv", stream=True)
    pd.testing.assert_frame_equal(streamed.tests(), rod.fit(FORMULA, frame).tests(), rtol=1e-6)
