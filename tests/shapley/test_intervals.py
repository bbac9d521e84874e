"""Variances against numerical derivatives of the refits, and the intervals made from them."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from shapley.refits import CHEAP, fit_to, normal, over_orders, worth_of

import retrodoe as rod
from retrodoe.analysis.shapley.intervals import Estimates
from retrodoe.inference.design.regression import Adjustment

PLAYERS = {"c": ["c"], "a": ["a"], "b": ["b"]}
ROWS = 48


@pytest.fixture(scope="module")
def frame():
    frame = normal(ROWS, "abcz", 0.5).eval("y = a + b / 2 + z + e")
    frame["w"] = np.random.default_rng(1).uniform(1, 3, ROWS)
    frame = frame.assign(psu=frame.index % 12, stratum=frame.index % 3, half=frame.index // 24)
    return frame.assign(
        **{f"r{at}": frame["w"] * (frame["psu"] != at) * 12 / 11 for at in range(12)}
    )


def influences(frame):
    """Rows by players: the derivative of each value by the logarithm of the row's weight."""

    def values(row, change):
        weights = frame["w"] * np.exp(change * (np.arange(len(frame)) == row))
        return over_orders(worth_of(frame, PLAYERS, ["z"], weights), list(PLAYERS))

    slopes = [(values(row, 1e-4) - values(row, -1e-4)) / 2e-4 for row in range(len(frame))]
    return pd.DataFrame(slopes, frame.index)


def stratified(frame, scores):
    totals = scores.groupby([frame["stratum"], frame["psu"]]).sum()
    return sum(len(own) * own.cov().to_numpy() for _, own in totals.groupby("stratum"))


def test_the_covariance_is_the_designs_of_the_linearised_values(frame, monkeypatch):
    monkeypatch.setattr(Adjustment, "__call__", lambda self, sample, residuals: residuals)
    scores = influences(frame)
    totals = scores.groupby(frame["psu"]).sum()
    designs = [
        (None, scores.T @ scores),
        (rod.Survey(strata="stratum", clusters="psu"), stratified(frame, scores) * 11 / 12),
        (rod.Survey(replicate_weights="r*", replicate_method="jackknife"), 12 * totals.cov()),
    ]
    for design, expected in designs:
        fit = fit_to("y ~ c + a + b | z", frame, weights="w", design=design)
        ratios = fit._shapley.study(linear=True).estimates().covariance / np.asarray(expected)
        assert_allclose(ratios, (47 / 46) ** 2, rtol=1e-5)  # what the block takes is restored


@pytest.mark.filterwarnings("ignore::retrodoe.RODWarning")
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_a_value_that_rests_on_few_clusters_has_the_df_of_its_coefficient(family):
    frame = normal(600, "a").assign(unit=lambda d: d.index // 20, z=lambda d: 1 * (d.index < 100))
    frame["y"] = frame["e"] + frame["z"] / 2 if family == "gaussian" else 1 * (frame["e"] > 0)
    fit = rod.fit("y ~ z", frame, family=family, design=rod.Survey(clusters="unit"))
    row, found = fit.project("z").table().loc["z"], fit._shapley.study(linear=True).estimates()
    margin = stats.t.ppf(0.975, found.df[0]) * row["se"]
    assert row["high"] - row["coef"] == pytest.approx(margin, rel=0.01)
    # A small value is a multiple of the coefficient's square.
    relative = np.sqrt(found.covariance[0, 0]) / (2 * found.shown[0])
    assert relative == pytest.approx(row["se"] / abs(row["coef"]), rel=0.2)


@pytest.mark.parametrize("design", [None, rod.Survey(clusters="psu"), rod.Survey(strata="psu")])
def test_a_frequency_table_gives_the_intervals_of_its_rows_written_out(design):
    table = normal(200, "ab").eval("y = a + a**2 + 3 * (b > 0) + e")
    table = table.assign(count=1 + table.index % 4, psu=table.index % 25)
    counted = fit_to("y ~ a + b", table, frequency="count", design=design)
    written = fit_to("y ~ a + b", table.loc[table.index.repeat(table["count"])], design=design)
    for linear in (True, False):
        assert_allclose(counted.shapley(linear=linear), written.shapley(linear=linear), atol=1e-3)


def test_one_predictors_interval_is_close_to_fishers():
    frame = normal(4_000, "a").eval("y = a / 2 + e")
    table = fit_to("y ~ a", frame).shapley(0.9, linear=True)
    limits = stats.pearsonr(frame["a"], frame["y"]).confidence_interval(0.9)
    assert_allclose(table[["low", "high"]].iloc[0], np.square(limits), atol=0.001)


@pytest.mark.parametrize(("df", "signal"), [(1, 6), (9, 10), (9, 100)])
def test_a_small_noncentral_chi_square_is_covered(df, signal):
    n = 10_000
    raw = stats.ncx2.ppf((np.arange(400) + 0.5) / 400, df, signal) / n
    same = np.ones(400)
    estimates = Estimates(
        raw, raw - df / n, same * df / n, 0 * same, np.diag(4 * raw / n), same * np.inf
    )
    low, high = estimates.limits(0.95)
    assert 0.94 <= np.mean((low <= signal / n) & (signal / n <= high)) <= 0.975


def test_an_estimate_far_below_chance_has_the_upper_limit_of_one_at_chance():
    n, df, same = 100, 7, np.ones(2)
    raw = np.array([0.1, df]) / n
    covariance = np.diag(4 * raw * (1 - raw) / n)
    estimates = Estimates(0 * same, raw - df / n, same * df / n, 0 * same, covariance, same * n)
    high = estimates.limits(0.95)[1]
    assert high[0] == pytest.approx(high[1])
    # Such a value would give no more than chance's sum of squares this seldom.
    assert stats.ncx2.cdf(df, df, n * high[0]) == pytest.approx(0.025, abs=0.015)


def test_a_curve_too_weak_for_its_test_raises_only_the_upper_limit():
    frame = normal(400, "ab").eval("y = a + b + e").eval("square = a**2")
    frame["y"] -= smf.ols("y ~ a + b + square", frame).fit().params["square"] * frame["square"]
    frame["y"] += 0.08 * frame["square"]
    fit = fit_to("y ~ a + b", frame)
    flexible, linear = fit.shapley(), fit.shapley(linear=True)
    assert flexible.attrs["notes"] == ["No curve or interaction was found."]
    curved, straight = (smf.ols(f"y ~ a + b{more}", frame).fit() for more in (" + square", ""))
    gain = curved.rsquared_adj - straight.rsquared_adj
    assert_allclose(flexible["low"], linear["low"])
    assert flexible.loc["a", "high"] - linear.loc["a", "high"] == pytest.approx(gain, 0.3)


def test_a_difference_allows_for_the_correlation():
    fit = fit_to("y ~ a + b", normal(4_000, "ab").eval("y = a + b + e / 4"))
    table, gap = fit.shapley(linear=True), fit.shapley(linear=True, table="differences")
    # The two parts have a nearly fixed sum, so their difference varies twice as much as either.
    widths = [(t["high"] - t["low"]).mean() for t in (gap, table)]
    assert widths[0] == pytest.approx(2 * widths[1], 0.02)


@pytest.mark.parametrize("shared", [False, True])
def test_groups_that_share_their_clusters_vary_together(shared):
    half = normal(300, "ab", 0.4).eval("y = a + b / 2 + e").assign(psu=np.arange(300) % 100)
    frame = pd.concat([half.assign(g="one"), half.assign(g="two")], ignore_index=True)
    design = rod.Survey(clusters="psu") if shared else None
    groups = rod.fit_by("y ~ b + a", frame, by="g", design=design, **CHEAP)
    own, gaps = groups.shapley(linear=True), groups.shapley(linear=True, table="groups")
    expected = over_orders(worth_of(half, {"b": ["b"], "a": ["a"]}), "ba")
    assert_allclose(own["r2"].loc["two"], expected)
    assert gaps.index.tolist() == [("one", "two", "b"), ("one", "two", "a")]
    ratios = (gaps["high"] - gaps["low"]).to_numpy() / (own["high"] - own["low"]).loc["one"]
    assert_allclose(ratios, 0 if shared else np.sqrt(2), atol=0.2)  # skew leaves some width


def test_a_lonely_stratum_stops_the_intervals_but_not_the_values(frame):
    lonely = frame.assign(stratum=np.where(frame["psu"] == 0, 9, frame["stratum"]))
    fit = fit_to("y ~ a + b", lonely, design=rod.Survey(strata="stratum", clusters="psu"))
    assert list(fit.shapley(None).columns) == ["r2", "share", "first", "last"]
    with pytest.raises(rod.RODError, match="single cluster"):
        fit.shapley()
