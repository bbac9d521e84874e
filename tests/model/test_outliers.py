"""One far response must not become a curve or an interaction, and must still count in the mean."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import retrodoe as rod
from retrodoe.model.observations import Observations
from retrodoe.model.outliers import tempering


def plane(n=300):
    """Row 0 stands in a corner, where a flexible shape reaches it alone."""
    random = np.random.default_rng(8)
    frame = pd.DataFrame(random.normal(size=(n, 3)), columns=["a", "b", "c"])
    frame.loc[0, ["b", "c"]] = 2.2, -2.2
    return frame.assign(y=frame["a"] + 0.6 * frame["b"] + random.normal(size=n))


def with_first(frame, value):
    return frame.assign(y=np.append(value, frame["y"][1:]))


def pairs(fit):
    return fit.anova()["share"].filter(like=":").sum()


@pytest.mark.parametrize("weights", [None, "w"])
def test_a_mistyped_response_makes_no_interaction(weights):
    frame = with_first(plane(), 25).assign(w=np.resize([1, 2], 300))
    fit = rod.fit("y ~ a + b + c", frame, weights=weights)
    assert pairs(fit) < 0.05
    assert fit.intervals()["low"].filter(like=":").max() < 0.005


def test_nor_does_a_mistyped_count():
    frame = plane()
    frame["y"] = np.random.default_rng(1).poisson(3 * np.exp(0.4 * frame["a"]))
    assert pairs(rod.fit("y ~ a + b + c", with_first(frame, 60), family="poisson")) < 0.05


def test_the_far_row_counts_in_the_means_as_in_regression():
    frame = plane().assign(a=lambda d: d["a"] > 0, b=lambda d: d["b"] > 0).astype(float)
    frame = with_first(frame.assign(y=frame["y"] + 3 * frame["b"]), 40)
    slope = rod.fit("y ~ a + b", frame).slopes().loc["b", "slope"]
    whole, without = (smf.ols("y ~ a + b", d).fit().params["b"] for d in (frame, frame[1:]))
    assert abs(slope - whole) < 0.25 * abs(whole - without)


def test_an_identity_survives_a_row_that_breaks_it():
    frame = plane().round().assign(y=lambda d: 2 * d["a"] + d["b"])
    fit = rod.fit("y ~ a + b + c", with_first(frame, 5))
    assert fit.slopes()["slope"].tolist() == pytest.approx([2, 1, 0], abs=0.06)


def test_only_a_few_rows_are_ever_tempered():
    residuals = np.ones(1_000)
    rows = Observations(np.zeros((1, 1_000), np.uint8), *np.ones((3, 1_000)))
    assert tempering(rows, residuals) is None
    residuals[:2] = 20
    assert tempering(rows, residuals) == pytest.approx([0.05] * 2 + [1] * 998)
    residuals[:20] = 20  # as rare events are
    assert tempering(rows, residuals) is None


@pytest.mark.parametrize(("shift", "value"), [(0, 25.5), (30, 0)])
def test_the_warning_names_the_value_and_outlasts_the_data(shift, value, tmp_path):
    frame = plane().assign(y=lambda d: d["y"] + shift)
    assert not rod.fit("y ~ a + b + c", frame).warnings
    rod.fit("y ~ a + b + c", with_first(frame, value)).save(tmp_path / "fit.rod", cells=True)
    (warning,) = rod.load(tmp_path / "fit.rod").warnings
    assert warning.startswith(f"One row, in which 'y' is {value}, holds over a third")
