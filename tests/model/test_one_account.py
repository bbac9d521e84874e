"""Shares, tests, slopes and directions agree, and nothing jumps between like samples."""

import tracemalloc
from itertools import product

import numpy as np
import pandas as pd
import pytest
from inference.cluster_sample import cluster_sample
from model.made_up import FORMULA, by_members, study
from numpy.testing import assert_allclose

import retrodoe as rod

pytestmark = pytest.mark.filterwarnings("ignore::retrodoe.RODWarning")
SEEDS = range(3)


def normal(seed, n, names, correlation=0.0):
    random = np.random.default_rng([seed, 32])
    own, shared = random.normal(size=(n, len(names) + 1)), random.normal(size=(n, 1))
    values = own[:, 1:] * np.sqrt(1 - correlation) + shared * np.sqrt(correlation)
    return pd.DataFrame(values, columns=[*names]).assign(e=own[:, 0])


@pytest.mark.parametrize("curve", [np.square, lambda x: np.exp(-(x**2))])
@pytest.mark.parametrize("seed", SEEDS)
def test_a_product_of_two_even_curves_has_a_share_and_evidence(curve, seed):
    frame = normal(seed, 600, "abc")
    pure = (curve(frame.a) - curve(frame.a).mean()) * (curve(frame.b) - curve(frame.b).mean())
    fit = rod.fit("y ~ a + b + c", frame.assign(y=frame.c + 0.6 * pure / pure.std() + frame.e))
    assert fit.tests().loc["a:b", "p"] < 0.01
    assert fit.intervals().loc["a:b", "low"] > 0.01


def test_a_factor_of_many_small_categories_keeps_its_share():
    shares = []
    for seed in SEEDS:
        frame = normal(seed, 1_000, "x").assign(school=np.arange(1_000) // 10)
        effects = np.random.default_rng(seed).normal(size=100)
        effects = (effects - effects.mean()) / effects.std()
        frame["y"] = frame.x / frame.x.std() + effects[frame.school] + 2 * frame.e
        shares.append(rod.fit("y ~ x + C(school)", frame).anova().loc["C(school)", "share"])
    assert np.mean(shares) == pytest.approx(0.5, abs=0.07)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_triple_among_correlated_predictors_is_named_and_moves_no_share(seed):
    frame = normal(seed, 5_000, "abcd", 0.5).eval("y = a - d + 0.6 * a * b * c + e")
    fit = rod.fit("y ~ a + b + c + d", frame)
    assert_allclose(fit.intervals().loc[["a", "d"], "share"], 0.5, atol=0.05)
    assert fit.tests()["p"].drop(["a", "d"]).min() > 1e-3
    assert any("three-way interaction a:b:c" in text for text in fit.warnings)
    assert np.corrcoef(fit.predict(frame), frame.y - frame.e)[0, 1] > 0.9


def test_negating_predictors_changes_no_share_limit_or_test():
    frame = study(0, 120, 2.0)
    fits = [rod.fit(FORMULA, each) for each in (frame, frame.assign(a=-frame.a, b=-frame.b))]
    assert_allclose(*(by_members(fit.intervals()) for fit in fits), atol=0.01)
    assert_allclose(*(by_members(fit.tests())["p"] for fit in fits), atol=0.01)


def test_a_balanced_design_that_loses_a_dull_row_keeps_its_shares():
    moves = []
    for seed in range(6):
        frame = pd.DataFrame(product(range(3), range(3), range(4)), columns=["a", "b", "copy"])
        frame["y"] = 0.5 * frame.a + 0.25 * frame.b + np.random.default_rng(seed).normal(size=36)
        dull = (frame.y - frame.groupby(["a", "b"]).y.transform("mean")).abs().idxmin()
        whole, less = (rod.fit("y ~ C(a) + C(b)", d).intervals() for d in (frame, frame.drop(dull)))
        moves.append((whole["adjusted"] - less["adjusted"]).abs().max())
    assert np.mean(moves) < 0.05


def test_the_degrees_of_freedom_follow_welch_as_more_clusters_are_treated():
    frame = normal(0, 500, "x").eval("y = e").assign(unit=np.arange(500) // 5)
    for treated in range(7, 12):
        frame["z"] = 1 * (frame.unit < treated)
        found = rod.fit("y ~ z + x", frame, design=rod.Survey(clusters="unit")).tests()
        parts = np.array([1 / treated, 1 / (100 - treated)])
        welch = parts.sum() ** 2 / np.sum(parts**2 / [treated - 1, 99 - treated])
        assert found.loc["z", "error_df"] == pytest.approx(welch, rel=0.15)


def test_an_indicator_has_the_error_of_the_regression_that_clubsandwich_confirms():
    """tests/inference/test_cr2.py holds `project` to R's values."""
    fit = rod.fit("y ~ arm + x", cluster_sample(), design=rod.Survey(clusters="unit"), order=1)
    ours, theirs = fit.slopes(level=0.95).loc["arm"], fit.project("arm + x").table().loc["arm"]
    assert ours["se"] == pytest.approx(theirs["se"], rel=0.1)
    assert_allclose(ours[["low", "high"]], theirs[["low", "high"]], atol=0.5 * theirs["se"])


@pytest.mark.parametrize("seed", range(6))
def test_directions_and_limits_follow_the_slopes_and_the_tests(seed):
    fit = rod.fit(FORMULA, study(seed, 80, 2.5))
    slopes, rows = fit.slopes(level=0.95), [line.split() for line in str(fit).splitlines()]
    for name, word in ((row[0], row[-1]) for row in rows if row and row[0] in slopes.index):
        assert word != "rises" or slopes.loc[name, "low"] > 0
        assert word != "falls" or slopes.loc[name, "high"] < 0
    assert ((fit.intervals()["low"] > 0) == (fit.tests()["p"] < 0.05)).all()


def test_a_lone_predictor_without_evidence_may_have_no_share():
    fits = [rod.fit("e ~ x", normal(seed, 60, "x")) for seed in range(4)]
    lows = [fit.intervals().loc["x", "low"] for fit in fits if fit.tests().loc["x", "p"] > 0.05]
    assert set(lows) == {0}


def test_triples_of_large_factors_take_memory_in_proportion():
    random = np.random.default_rng(0)
    frame = normal(0, 3_000, "a").eval("y = a + e")
    frame[["f", "g", "h"]] = random.integers([100, 100, 50], size=(3_000, 3))
    tracemalloc.start()
    try:
        rod.fit("y ~ a + C(f) + C(g) + C(h)", frame, order=3)
        assert tracemalloc.get_traced_memory()[1] < 400e6
    finally:
        tracemalloc.stop()


def test_r2_is_not_above_zero_on_pure_noise():
    found = [rod.fit("e ~ .", normal(seed, 100, "abcdfg")).r2 for seed in range(12)]
    assert np.mean(found) < 0
    assert max(found) < 0.15


@pytest.mark.parametrize("blocks", ["", "| C(unit)"])
def test_a_frequency_table_is_fitted_like_its_rows_written_out(blocks):
    table = study(0, 600).assign(unit=np.arange(600) // 2, count=1 + np.arange(600) % 3)
    written = table.loc[table.index.repeat(table["count"])]
    formula = f"y ~ a + group {blocks}"
    fits = rod.fit(formula, table, frequency="count"), rod.fit(formula, written)
    assert_allclose(*(fit.intervals() for fit in fits), atol=0.02)
    assert_allclose(*(fit.slopes(level=0.95)[["slope", "se"]] for fit in fits), rtol=0.1, atol=0.01)
    assert_allclose(*(fit.anova()["ss"].filter(like="unit") for fit in fits), rtol=0.02)
