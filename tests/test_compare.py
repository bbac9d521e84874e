"""Fit.compare, against statsmodels, exact arithmetic and closed forms."""

from fractions import Fraction
from itertools import combinations, permutations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import retrodoe as rod
from retrodoe.analysis.comparison import held_out, regression, sequential
from retrodoe.datasets import simulate

pytestmark = pytest.mark.filterwarnings("ignore::retrodoe.RODWarning")


def fitted(formula, data, **options):
    return rod.fit(formula, data, **{"levels": 3, "completion": "main"} | options)


@pytest.fixture
def data():
    frame, random = simulate("QUAD", 600, rho=0.6), np.random.default_rng(1)
    group = random.choice(list("abc"), 600)
    return frame.assign(
        x1=frame["x1"] + 2,
        y=frame["y"] + (group == "b") * frame["x1"],
        g=group,
        flag=1.0 * (frame["x3"] + frame["x1"] > 0),
        w=random.uniform(0.2, 3, 600),
    )


def quadratic(data, a="x1", b="x2"):
    return {
        f"{a} (linear)": data[a],
        f"{b} (linear)": data[b],
        f"{a} (nonlinear)": data[a] ** 2,
        f"{b} (nonlinear)": data[b] ** 2,
        f"{a}:{b}": data[a] * data[b],
    }


def over_all_orders(terms, residual):
    known = {s: residual(s) for n in range(len(terms) + 1) for s in combinations(sorted(terms), n)}
    shares = []
    for order in permutations(terms):
        left = [known[tuple(sorted(order[:n]))] for n in range(len(order) + 1)]
        gains = {t: (left[at] - left[at + 1]) / (left[0] - left[-1]) for at, t in enumerate(order)}
        shares.append({term: float(gain) for term, gain in gains.items()})
    return pd.DataFrame(shares).agg(["min", "max"]).T


def by_statsmodels(data, terms, blocks=(), weights=1.0):
    def residual(names):
        design = np.column_stack([np.ones(len(data)), *blocks, *(terms[name] for name in names)])
        left, values, _ = np.linalg.svd(design, full_matrices=False)
        return sm.WLS(data["y"], left[:, values > 1e-11 * values[0]], weights).fit().ssr

    return over_all_orders(terms, residual)


def assert_ranges(comparison, model, expected, atol=1e-9):
    found = comparison.ranges[[f"{model}_min", f"{model}_max"]].dropna()
    assert set(found.index) == set(expected.index)
    np.testing.assert_allclose(found, expected.loc[found.index], atol=atol, rtol=0)


@pytest.mark.parametrize("method", ["adaptive", "paper"])
def test_weighted_with_blocks_matches_statsmodels(data, method):
    fit = fitted("y ~ x1 + x2 | g + x3", data, weights="w", method=method)
    comparison, test = fit.compare(), (fit.rows()["part"] == "test").to_numpy()
    blocks = np.column_stack([data["g"] == "b", data["g"] == "c", data["x3"]])
    used = ~test if method == "paper" else np.ones(len(data), bool)
    for model, count in (("OLS", 2), ("POLY", 5)):
        terms = dict(list(quadratic(data).items())[:count])
        own = {name: values[used] for name, values in terms.items()}
        expected = by_statsmodels(data[used], own, [blocks[used]], data["w"][used])
        assert_ranges(comparison, model.lower(), expected)
        design = np.column_stack([np.ones(len(data)), blocks, *terms.values()])
        trained = sm.WLS(data["y"][~test], design[~test], data["w"][~test]).fit()
        y, w = data["y"][test], data["w"][test]
        r2 = 1 - w @ (y - trained.predict(design[test])) ** 2 / (w @ (y - w @ y / w.sum()) ** 2)
        assert comparison.scores.loc[model, "r2"] == pytest.approx(r2)
        assert comparison.scores.loc[model, "difference"] == pytest.approx(fit.test_r2 - r2)
    assert comparison.scores.loc["ROD", "r2"] == pytest.approx(fit.test_r2, abs=1e-12)
    pd.testing.assert_series_equal(
        comparison.ranges["share"], fit.anova(split=True)["share"].dropna()
    )


def test_a_category_is_a_group_of_dummies(data):
    dummies = np.column_stack([data["g"] == "b", data["g"] == "c"])
    terms = {"x1 (linear)": data["x1"], "x1 (nonlinear)": data["x1"] ** 2, "g": dummies}
    terms["x1:g"] = dummies * data[["x1"]].to_numpy()
    assert_ranges(fitted("y ~ x1 + g", data).compare(), "poly", by_statsmodels(data, terms))


def test_a_binary_predictor_has_no_square(data):
    terms = quadratic(data, b="flag")
    del terms["flag (nonlinear)"]
    assert_ranges(fitted("y ~ x1 + flag", data).compare(), "poly", by_statsmodels(data, terms))


def test_a_predictor_that_is_the_square_of_another(data):
    data["x1"] -= 1.5
    data["x2"] = data["x1"] ** 2
    comparison = fitted("y ~ x1 + x2", data, completion="idw").compare()
    assert_ranges(comparison, "poly", by_statsmodels(data, quadratic(data)))
    assert "POLY has 1 aliased column" in comparison.notes[0]


def test_a_predictor_that_is_the_sum_of_two(data):
    data["x3"] = data["x1"] + data["x2"]
    comparison = fitted("y ~ x1 + x2 + x3", data, completion="idw").compare()
    terms = {f"{name} (linear)": data[name] for name in ("x1", "x2", "x3")}
    assert_ranges(comparison, "ols", by_statsmodels(data, terms))
    without = fitted("y ~ x1 + x2", data).compare().scores["r2"]
    np.testing.assert_allclose(comparison.scores["r2"][1:], without[1:])


@pytest.mark.parametrize("shifts", [(1e9, 0), (1e9, -3e8)])
def test_a_distant_origin_matches_exact_arithmetic(data, shifts):
    data = data[:120].copy()
    near = fitted("y ~ x1 + x2", data).compare()
    data[["x1", "x2"]] += np.array(shifts)
    exact = data[["x1", "x2", "y"]].map(Fraction)
    terms = quadratic(exact)

    def residual(names):
        columns = np.array([[Fraction(1)] * len(data), *(terms[n] for n in names), exact["y"]])
        gram = columns @ columns.T
        while len(gram) > 1:
            gram = gram[1:, 1:] - np.outer(gram[1:, 0], gram[0, 1:]) / gram[0, 0]
        return gram[0, 0]

    far = fitted("y ~ x1 + x2", data).compare()
    assert_ranges(far, "poly", over_all_orders(terms, residual), atol=1e-5)
    np.testing.assert_allclose(far.scores["r2"][1:], near.scores["r2"][1:], atol=1e-6)


def test_an_origin_too_distant_is_declared(data):
    comparison = fitted("y ~ x1 + x2", data.assign(x1=data["x1"] + 1e12)).compare()
    assert comparison.ranges["poly_max"].isna().all()
    assert "far from zero" in comparison.notes[0]


def test_categories_first_seen_together_in_the_test_rows(data):
    test = (fitted("y ~ x1", data).rows()["part"] == "test").to_numpy()
    a, b = np.zeros((2, len(data)))
    a[np.flatnonzero(~test)[:3]] = b[np.flatnonzero(~test)[3:6]] = 1
    a[np.argmax(test)] = b[np.argmax(test)] = 1
    scores = fitted("y ~ a + b", data.assign(a=a, b=b)).compare().scores
    assert scores.loc["POLY", "r2"] == pytest.approx(scores.loc["OLS", "r2"])


def test_sampled_ranges_lie_inside_the_exact_ones_and_say_so(data, monkeypatch):
    fit = fitted("y ~ x1 + x2 + x3", data)
    exact = fit.compare()
    monkeypatch.setattr(sequential, "EXACT_TERMS", 5)
    sampled = fit.compare()
    assert not exact.notes
    assert "POLY's ranges are sampled" in sampled.notes[0]
    inward = (sampled.ranges - exact.ranges)[["poly_min", "poly_max"]] * [1, -1]
    assert inward.stack().between(-1e-12, 0.02).all()


def test_too_many_columns(data, monkeypatch):
    fit = fitted("y ~ x1 + x2 + g", data)
    whole = fit.compare()
    monkeypatch.setattr(regression, "MOST_COLUMNS", 5)
    comparison = fit.compare()
    assert comparison.scores.loc["POLY"].isna().all()
    assert "POLY is left out" in repr(comparison)
    np.testing.assert_allclose(comparison.scores.loc["OLS"], whole.scores.loc["OLS"])
    monkeypatch.setattr(regression, "MOST_COLUMNS", 3)
    with pytest.raises(rod.RODError, match="Group some categories"):
        fit.compare()


@pytest.mark.parametrize("most_units", [10_000, 500])
def test_interval_width_matches_the_closed_form(most_units, monkeypatch):
    monkeypatch.setattr(held_out, "MOST_UNITS", most_units)
    data = simulate("LINEAR", 20_000).sort_values("y")
    scores = fitted("y ~ x1", data).compare(level=0.9).scores.loc["OLS"]
    r2 = 9 / 14
    error = 2 * np.sqrt(r2) * (1 - r2) / np.sqrt(4_000)
    assert scores["high"] - scores["low"] == pytest.approx(2 * 1.645 * error, rel=0.12)


def test_copies_within_a_cluster_add_no_precision(data):
    data = data.assign(psu=np.arange(len(data)))
    design = rod.Survey(clusters="psu")
    once, many = (
        fitted("y ~ x1 + x2", pd.concat([data] * copies), design=design).compare().scores
        for copies in (1, 6)
    )
    pd.testing.assert_frame_equal(once, many)


def test_partitions_give_the_same(data, tmp_path):
    dask = pytest.importorskip("dask.dataframe")
    data.to_parquet(tmp_path / "rows.parquet")
    formula = "y ~ x1 + x2 | g"
    whole = fitted(formula, data, weights="w").compare()
    for other in (
        fitted(formula, tmp_path / "rows.parquet", weights="w", stream=True).compare(),
        fitted(formula, dask.from_pandas(data, chunksize=299), weights="w").compare(),
    ):
        pd.testing.assert_frame_equal(other.scores, whole.scores)
        pd.testing.assert_frame_equal(other.ranges, whole.ranges)


def test_without_test_rows(data):
    comparison = fitted("y ~ x1 + x2", data, test_size=0).compare()
    assert comparison.scores.isna().all(axis=None)
    assert "No rows were held out" in repr(comparison)
    assert_ranges(comparison, "poly", by_statsmodels(data, quadratic(data)))


@pytest.mark.parametrize("order", [1, 3])
def test_other_orders_keep_the_same_regressions(data, order):
    usual, other = (fitted("y ~ x1 + x2 + x3", data, order=o).compare() for o in (2, order))
    expected = usual.ranges.reindex(other.ranges.index)
    pd.testing.assert_frame_equal(other.ranges.iloc[:, 1:], expected.iloc[:, 1:])


def test_immutable_and_checked(data):
    fit = fitted("y ~ x1 + x2", data)
    comparison = fit.compare()
    table = comparison.scores
    table.iloc[0, 0] = 7
    assert comparison.scores.iloc[0, 0] < 1
    assert max(map(len, repr(comparison).splitlines())) <= 80
    with pytest.raises(AttributeError):
        comparison.notes = ()
    with pytest.raises(rod.RODError, match="resamples"):
        fit.compare(resamples=0)
