"""The default, in which curves and interactions count."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from shapley.refits import fit_to, normal

import retrodoe as rod


def test_a_product_with_a_correlated_line_has_iooss_and_prieurs_shares():
    frame = normal(12_000, "abc").eval("c = 0.9 * a + 0.19**0.5 * c").eval("y = a + b * c")
    table = fit_to("y ~ a + b + c", frame).shapley()
    assert_allclose(table["r2"], [0.365, 0.3175, 0.3175], atol=0.012)
    assert table["r2"].sum() == pytest.approx(1)


def test_a_stand_in_gets_a_curve_that_the_whole_regression_does_not_need():
    frame = normal(12_000, "ab", 0.8).eval("y = a**2")
    table = fit_to("y ~ a + b", frame).shapley()
    assert_allclose(table[["first", "last"]], [[1, 1 - 0.8**4], [0.8**4, 0]], atol=0.03)


def test_steps_are_found_off_the_median_and_without_main_effects():
    frame = normal(2_000, "abc")
    mean = np.sign(frame["a"]) * np.sign(frame["b"]) + 2 * (frame["c"] > 0.7)
    frame["y"] = mean + 0.3 * frame["e"]
    table = fit_to("y ~ a + b + c", frame).shapley()
    assert table["r2"].sum() == pytest.approx(1 - 0.09 * frame["e"].var() / frame["y"].var(), 0.01)
    assert_allclose(table["r2"], np.array([0.5, 0.5, 0.734]) / 1.824, atol=0.025)


def test_a_factors_interaction_is_found_among_very_many_pairs():
    names = list("abcdfghijklm")
    frame = normal(1_000, names).assign(kind=np.resize(list("pqr"), 1_000))
    frame["y"] = frame["m"] * frame["kind"].map({"p": -1, "q": 0, "r": 1}) + 0.5 * frame["e"]
    table = fit_to("y ~ kind + " + " + ".join(names), frame).shapley()
    assert "'kind:m'" in table.attrs["notes"][0]
    assert_allclose(table["r2"][["kind", "m"]], (2 / 3) / (2 / 3 + 0.25) / 2, atol=0.03)


def test_with_nothing_but_lines_the_total_is_the_gain_in_adjusted_r2():
    frame = normal(100, "abz", 0.5).eval("y = a + b + z + e")
    table = fit_to("y ~ a + b | z", frame).shapley()
    assert table.attrs["notes"] == ["No curve or interaction was found."]
    with_both, without = (smf.ols(f, frame).fit().rsquared_adj for f in ("y ~ a + b + z", "y ~ z"))
    assert table["r2"].sum() == pytest.approx(with_both - without, 1e-10)


@pytest.mark.parametrize("clustered", [False, True])
def test_noise_is_not_taken_for_curves(clustered):
    """With clusters, 30 values are repeated ten times: counted as rows, any shape would show."""
    excess = []
    for seed in range(12):
        frame = normal(30 if clustered else 100, "abc", 0.3, seed).eval("y = a + e")
        frame = frame.loc[frame.index.repeat(10 if clustered else 1)].reset_index()
        fit = fit_to(
            "y ~ a + b + c", frame, design=rod.Survey(clusters="index") if clustered else None
        )
        excess.append(fit.shapley(None)["r2"].sum() - fit.shapley(None, linear=True)["r2"].sum())
    assert np.mean(excess) < 0


def test_a_few_wild_rows_are_not_taken_for_curves():
    excess = []
    for seed in range(8):
        frame = normal(300, "abc", 0.3, seed).eval("y = a + e * exp(b) / 2")
        fit = fit_to("y ~ a + b + c", frame)
        excess.append(fit.shapley(None)["r2"].sum() - fit.shapley(None, linear=True)["r2"].sum())
    assert np.mean(excess) < 0.005


def test_values_are_never_negative_and_no_r2_has_no_shares():
    frame = normal(60, "ab")
    frame["y"] = smf.ols("e ~ a + b", frame).fit().resid
    table = fit_to("y ~ a + b", frame).shapley()
    assert (table[["r2", "low", "first", "last"]] == 0).all(axis=None)
    assert table["share"].isna().all()
    table = fit_to("y ~ a + b", frame.eval("y = y + a")).shapley()
    assert table["share"].tolist() == pytest.approx([1, 0])


def test_neither_the_formulas_order_nor_units_nor_the_lattice_matter():
    frame = (
        normal(500, "abc", 0.5).eval("y = a * b + abs(c) + e").assign(k=np.resize([*"pqr"], 500))
    )
    table = fit_to("y ~ a + b + c + k", frame).shapley()
    other = fit_to("y ~ k + c + b + a", frame.eval("b = 5 + b / 1000"), levels=3, test_size=0.2)
    pd.testing.assert_frame_equal(table, other.shapley().iloc[::-1], rtol=1e-7)
