"""Pooled results against R's mice and mitools, and against Rubin's rules done by hand."""

import pickle
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from imputations.imputed_sample import imputed_sample, tables_of
from scipy import stats

import retrodoe as rod
from retrodoe.inference.imputed.rubin import Variance

FROM_R = pd.read_csv(Path(__file__).with_name("r_mice.csv"), index_col=["case", "term"])
SURVEY = {"weights": "w", "design": rod.Survey(strata="stratum", clusters="cluster")}
LINEAR = {"method": "paper", "levels": 3, "completion": "main", "test_size": 0}
SMALL = tables_of(imputed_sample(300, 3))


@cache
def default_fit():
    return rod.fit("y ~ x1 + x2 | g", SMALL, levels=8, test_size=0)


def by_rubin(estimates, variances):
    m = len(estimates)
    total = np.mean(variances, axis=0) + (1 + 1 / m) * np.var(estimates, axis=0, ddof=1)
    return np.mean(estimates, axis=0), np.sqrt(total)


@pytest.mark.parametrize(("case", "options"), [("mice", {}), ("mitools", SURVEY)])
def test_coefficients_and_their_errors_agree_with_r(case, options):
    fit = rod.fit("y ~ x1 + x2 + g", imputed_sample(), imputations=".imp", **options)
    ours, theirs = fit.project("x1 + x2 + g").table(), FROM_R.loc[case]
    np.testing.assert_allclose(ours["coef"], theirs["estimate"], rtol=0.01)
    np.testing.assert_allclose(ours["se"], theirs["se"], rtol=0.05)
    np.testing.assert_allclose(ours["fmi"], theirs["lambda"], atol=0.03)
    assert (fit.n, fit.imputations) == (1_200, 5)


def test_the_default_models_coefficient_errors_are_hc2_whatever_the_seed():
    table = SMALL[0][:80]
    columns = table.assign(one=1)[["one", "x1", "x2"]].to_numpy()
    solver = np.linalg.pinv(columns)
    left = (table["y"] - columns @ solver @ table["y"]) / (1 - np.diag(columns @ solver)) ** 0.5
    for seed in (0, 1):
        ours = rod.fit("y ~ x1 + x2", table, seed=seed).project("x1 + x2").table()["se"]
        np.testing.assert_allclose(ours, np.sqrt(solver**2 @ left**2))


def test_degrees_of_freedom_are_those_of_mice():
    theirs = FROM_R.loc["mice"]
    missing = theirs["lambda"].to_numpy()
    np.testing.assert_allclose(Variance(1 - missing, missing, 4, 1_196).df, theirs["df"], 1e-9)


def test_an_experiment_with_an_imputed_response_gets_the_pooled_t_test():
    random = np.random.default_rng(0)
    design = pd.DataFrame({"a": list("pq") * 8, "b": list("uuvv") * 4})
    y = (design["a"] == "q") + random.normal(size=16)
    tables = [design.assign(y=y + (y.index < 4) * random.normal(size=16)) for _ in range(4)]
    cells = [table.groupby(["a", "b"])["y"] for table in tables]
    gaps = [cell.mean()["q"].mean() - cell.mean()["p"].mean() for cell in cells]
    gap, se = by_rubin(gaps, [cell.var().mean() / 4 for cell in cells])
    missing = 1.25 * np.var(gaps, ddof=1) / se**2
    df = 1 / (missing**2 / 3 + 1 / (13 / 15 * 12 * (1 - missing)))

    fit = rod.fit("y ~ a + b", tables)
    expected = [gap, se, gap - stats.t.ppf(0.975, df) * se]
    assert fit.slopes(level=0.95).iloc[0, :3].tolist() == pytest.approx(expected)
    for tests in (fit.tests(), fit.tests(classical=True)):
        assert tests.loc["a", "p"] == pytest.approx(2 * stats.t.sf(abs(gap / se), df))
    assert fit.anova().loc["(pure error)", "ss"] == pytest.approx(
        np.mean([3 * cell.var().sum() for cell in cells])
    )


@pytest.mark.parametrize("completion", ["main", "idw", "along:x1", "pooled", "pairwise"])
def test_the_surface_is_the_mean_of_separate_fits_on_the_common_lattice(completion):
    options = {"completion": completion, "weights": "w", "test_size": 0}
    fit = rod.fit("y ~ x1 + g | x2", SMALL[:2], levels=5, **options)
    each = [rod.fit("y ~ x1 + g | x2", table, reference=fit, **options) for table in SMALL[:2]]
    np.testing.assert_allclose(
        fit.predict(SMALL[0]), np.mean([f.predict(SMALL[0]) for f in each], 0)
    )
    np.testing.assert_allclose(fit.cells()["value"], np.mean([f.cells()["value"] for f in each], 0))
    assert fit.cells()["rows"].sum() == fit.effect("x1")["rows"].sum() == 300


def test_cuts_are_the_quantiles_of_all_the_imputations():
    fit = rod.fit("y ~ x1 + x2", SMALL, **LINEAR)
    np.testing.assert_allclose(fit.axes().loc["x2", "weight"], 1 / 3, atol=0.004)
    stacked = np.quantile(pd.concat(SMALL)["x2"], [1 / 3, 2 / 3])
    np.testing.assert_allclose(fit.axes().loc["x2", "from"][1:], stacked, atol=0.005)


def test_the_default_models_slopes_follow_rubins_rules():
    fit = default_fit()
    each = [rod.fit("y ~ x1 + x2 | g", t, reference=fit).slopes(level=0.95) for t in SMALL]
    slope, se = by_rubin([t["slope"] for t in each], [t["se"] ** 2 for t in each])
    np.testing.assert_allclose(fit.slopes(level=0.95)["slope"], slope)
    np.testing.assert_allclose(fit.slopes(level=0.95)["se"], se, rtol=0.08)


@pytest.mark.parametrize(
    "options", [LINEAR, {"levels": 3, "test_size": 0}], ids=["paper", "default"]
)
def test_imputations_that_agree_change_nothing_and_those_that_differ_widen_all(options):
    table = SMALL[0]
    single = rod.fit("y ~ x1 + g", table, **options)
    with pytest.warns(rod.RODWarning, match="agree in every value"):
        copies = rod.fit("y ~ x1 + g", [table] * 3, **options)
    pd.testing.assert_frame_equal(copies.anova(), single.anova())
    limits = ["low", "high"]
    np.testing.assert_allclose(copies.intervals()[limits], single.intervals()[limits], atol=0.02)
    np.testing.assert_allclose(copies.tests()["statistic"], single.tests()["statistic"], 0.15)

    # These have the same mean, but leave the effect of g in doubt.
    apart = [table.assign(y=table["y"] + step * (table["g"] == "b")) for step in (-0.7, 0, 0.7)]
    doubtful = rod.fit("y ~ x1 + g", apart, **options)
    assert single.tests().loc["g", "p"] < 0.01 < 0.3 < doubtful.tests().loc["g", "p"]
    assert doubtful.intervals().loc["g", "fmi"] > 0.7
    for read in (
        lambda fit: fit.intervals().loc["g"],
        lambda fit: fit.importance(0.95).loc["g"],
        lambda fit: fit.difference("x1", "g").iloc[0],
        lambda fit: fit.effect("g", level=0.95).iloc[0],
        lambda fit: fit.shapley(linear=True).loc["g"],
    ):
        assert np.ptp(read(doubtful)[limits]) > 2 * np.ptp(read(single)[limits])


def test_shares_count_what_differs_between_the_imputed_marginals():
    """Every imputation has the same surface, with next to no noise, but its own spread of a."""
    random, tables = np.random.default_rng(0), []
    b = random.integers(2, size=600)
    for chance in (0.1, 0.2, 0.3):
        a = 1 * (random.random(600) < chance)
        tables.append(pd.DataFrame({"a": a, "b": b, "y": a + b + 0.01 * random.normal(size=600)}))
    own = [t["a"].var() / (t["a"].var() + b.var()) for t in tables]
    for completion in ("pooled", "main"):
        row = rod.fit("y ~ a + b", tables, completion=completion).intervals().loc["a"]
        assert row["low"] < min(own) < max(own) < row["high"]
        assert row["fmi"] > 0.8


def test_shapley_values_are_the_mean_of_each_imputations():
    fit = rod.fit("y ~ x1 + x2", SMALL, **LINEAR)
    each = [rod.fit("y ~ x1 + x2", table, **LINEAR) for table in SMALL]
    for table, columns in (("values", ["r2", "first", "last"]), ("conditional", [0, 1])):
        own = [one.shapley(linear=True, table=table)[columns] for one in each]
        np.testing.assert_allclose(fit.shapley(linear=True, table=table)[columns], sum(own) / 3)
    own = [one.shapley(0.6827, linear=True) for one in each]  # one standard error each way
    se = by_rubin([t["r2"] for t in own], [(t["high"] - t["low"]) ** 2 / 4 for t in own])[1]
    pooled = fit.shapley(0.6827, linear=True)
    np.testing.assert_allclose((pooled["high"] - pooled["low"]) / 2, se, rtol=0.06)


def test_what_moves_two_groups_alike_leaves_their_difference_as_certain():
    table = SMALL[0].assign(half=np.arange(300) % 2, y=SMALL[0].eval("y + 2.5 * (g == 'b')"))

    def width(signs):
        tables = [table.assign(y=table["y"] + s * signs * table["x1"]) for s in (-0.5, 0, 0.5)]
        groups = rod.fit_by("y ~ x1 + g", tables, by="half", **LINEAR)
        rows = (
            groups.shapley(0.8, linear=True, table="groups").iloc[0],
            groups.differences(0.8).iloc[1],
        )
        return np.array([row["high"] - row["low"] for row in rows])

    assert (width(1) < 0.8 * width(2 * table["half"] - 1)).all()


def test_a_persons_copies_are_held_out_together():
    """Noise that the copies share would be predicted well if any of them were left in."""
    random = np.random.default_rng(0)
    people = pd.DataFrame(random.normal(size=(150, 3)), columns=["y", "a", "b"])
    tables = [people.assign(y=people["y"] + 0.01 * random.normal(size=150)) for _ in range(3)]
    options = {"levels": 24, "completion": "idw"}
    fit, single = (rod.fit("y ~ a + b", data, **options) for data in (tables, people))
    parts = fit.rows()["part"].unstack("imputation")
    assert parts.eq(single.rows()["part"], axis=0).all(axis=None)
    assert [fit.r2, fit.test_r2] == pytest.approx([single.r2, single.test_r2], abs=0.02)
    assert fit.r2 < 0


def test_a_comparison_counts_people_and_the_variance_between_imputations():
    table, options = SMALL[0], LINEAR | {"test_size": 0.5}

    def scores(data):
        return rod.fit("y ~ x1 + g", data, **options).compare(resamples=600).scores.loc["OLS"]

    single = scores(table)
    alike = scores([table.assign(y=table["y"] + step) for step in (0, 1e-6, 2e-6)])
    apart = scores([table.assign(y=table["y"] + step * table["x1"]) for step in (-0.8, 0, 0.8)])
    limits = ["low", "high"]
    np.testing.assert_allclose(alike[limits], single[limits], atol=0.03)
    assert np.ptp(apart[limits]) > 2 * np.ptp(single[limits])


def test_a_binary_response_is_pooled_on_the_log_odds_scale():
    tables = [table.assign(y=table["x2"] + table["y"] > 1) for table in SMALL[:2]]
    options = {"family": "binomial", "test_size": 0}
    fit = rod.fit("y ~ x1 | g", tables, levels=4, **options)
    each = [rod.fit("y ~ x1 | g", t, reference=fit, **options).slopes(level=0.95) for t in tables]
    slope, se = by_rubin([t["slope"] for t in each], [t["se"] ** 2 for t in each])
    np.testing.assert_allclose(fit.slopes(level=0.95)["slope"], slope)
    np.testing.assert_allclose(fit.slopes(level=0.95)["se"], se, rtol=0.08)
    assert fit.cells().eval("rows * mean").sum() == pytest.approx(pd.concat(tables)["y"].sum() / 2)


def test_an_imputation_that_is_balanced_by_chance_is_treated_like_the_rest():
    random = np.random.default_rng(0)
    table = pd.DataFrame({"a": list("pq") * 20, "b": list("uuvv") * 10})
    table["y"] = 2 * (table["a"] == "q") + random.normal(size=40)
    other = table.assign(b=["v", *table["b"][1:]])
    fit = rod.fit("y ~ a + b", [table, other])
    assert fit.completion == "pooled"
    assert fit.tests().loc["a", "p"] < 1e-4


@pytest.mark.parametrize("options", [None, LINEAR | SURVEY], ids=["default", "paper"])
def test_a_saved_or_pickled_fit_gives_the_same_results(options, tmp_path):
    fit = rod.fit("y ~ x1 + x2 | g", SMALL, **options) if options else default_fit()
    path = fit.save(tmp_path / "model.rod", cells=True)
    for other in (rod.load(path), pickle.loads(pickle.dumps(fit))):
        assert other.imputations == 3
        for table in ("anova", "cells", "intervals", "tests"):
            pd.testing.assert_frame_equal(getattr(other, table)(), getattr(fit, table)())
        pd.testing.assert_frame_equal(other.slopes(level=0.9), fit.slopes(level=0.9))
    pd.testing.assert_series_equal(
        rod.load(path, data=SMALL).project("x1 + x2").coef, fit.project("x1 + x2").coef
    )
    with pytest.raises(rod.RODError, match="made from 3 tables, and these data hold 1"):
        rod.load(path, data=SMALL[0])
    with pytest.raises(rod.RODError, match="not the rows"):
        rod.load(path, data=[SMALL[0], SMALL[1], SMALL[1]])
