"""The surface of a binary or count response, and what is read from it."""

import numpy as np
import pandas as pd
import pytest
from families.made_up import RESPONSES, regression, rows
from scipy.special import expit, logit
from sklearn import metrics

import retrodoe as rod
from retrodoe.api.view import view_of

DATA = rows(3_000)
FORMULA = "{} ~ a + b + g | z"


@pytest.fixture(scope="module", params=RESPONSES)
def case(request):
    response = request.param
    fit = rod.fit(FORMULA.format(response), DATA, levels=32, **RESPONSES[response])
    return response, fit, regression(response, "a + b + g + z", DATA, cov_type="HC0")


@pytest.fixture(scope="module")
def binary():
    return rod.fit("y ~ a + b + g", DATA[:1_500], family="binomial", levels=16)


def test_slopes_and_their_errors_are_the_regression_s(case):
    _, fit, theirs = case
    ours = fit.slopes(level=0.95).loc[["a", "b", "g[v]", "g[w]", "z"]]
    names = ["a", "b", "g[T.v]", "g[T.w]", "z"]
    assert np.abs((ours["slope"] - theirs.params[names].to_numpy()) / ours["se"]).max() < 0.8
    np.testing.assert_allclose(ours["se"], theirs.bse[names], rtol=0.25)


def test_predictions_are_means_and_the_link_is_without_the_exposure(case):
    response, fit, theirs = case
    means, linear = fit.predict(DATA), fit.predict(DATA.drop(columns="time"), scale="link")
    expected = DATA["time"] * np.exp(linear) if response == "count" else expit(linear)
    np.testing.assert_allclose(means, expected)
    assert np.corrcoef(means, theirs.fittedvalues)[0, 1] > 0.99
    weights = DATA["trials"] if response == "part" else None
    assert np.average(means, weights=weights) == pytest.approx(
        np.average(DATA[response], weights=weights), rel=0.01
    )


def test_the_score_is_the_part_of_the_deviance_explained(case):
    response, fit, theirs = case
    weights = DATA["trials"] if response == "part" else 1
    deviance = theirs.family.deviance(DATA[response], fit.predict(DATA), var_weights=weights)
    null = regression(response, "1", DATA).deviance
    assert fit.score(DATA) == pytest.approx(1 - deviance / null, abs=1e-9)


def test_the_dispersion_is_pearson_s(case):
    response, fit, theirs = case
    expected = np.nan if response == "y" else theirs.pearson_chi2 / theirs.df_resid
    assert fit.dispersion == pytest.approx(expected, rel=0.04, nan_ok=True)


def test_cells_have_values_on_the_link_and_means_as_observed():
    fit = rod.fit("count ~ g", DATA, **RESPONSES["count"])
    sums, cells = DATA.groupby("g")[["count", "time"]].sum(), fit.cells()
    np.testing.assert_allclose(cells["mean"], sums["count"] / sums["time"])
    np.testing.assert_allclose(np.exp(cells["value"]), cells["mean"], rtol=0.02)
    np.testing.assert_allclose(cells["mass"], sums["time"] / sums["time"].sum())


def test_margins_average_the_predictions_over_the_reference_measure(binary):
    random, frame = np.random.default_rng(0), DATA[:1_500]
    shuffled = pd.DataFrame({name: random.choice(frame[name], 100_000) for name in "abg"})
    curve = binary.effect("g", level=0.95, scale="response")
    expected = np.array([binary.predict(shuffled.assign(g=g)).mean() for g in "uvw"])
    np.testing.assert_allclose(curve["effect"], expected, rtol=0.02)
    assert (curve["low"] < curve["effect"]).all()
    low, middle, high = logit(curve[["low", "effect", "high"]].to_numpy()).T
    assert (np.abs(middle - (low + high) / 2) < 0.1 * (high - low)).all()
    table = binary.effect("g", "a", scale="response")
    by_category = (table["effect"] * table["mass"]).groupby("g").sum() / curve["mass"]
    np.testing.assert_allclose(by_category, curve["effect"], rtol=0.005)


def test_slopes_on_the_response_s_scale_are_average_marginal_effects():
    import statsmodels.formula.api as smf

    random = np.random.default_rng(1)
    frame = DATA.assign(a=random.permutation(DATA["a"]), h=random.choice(["p", "q"], len(DATA)))
    chances = expit(frame.a - 1 + 0.5 * frame.z + (frame.h == "q") - (frame.g == "v"))
    frame["y"] = 1 * (random.random(len(frame)) < chances)
    fit = rod.fit("y ~ a + g | z + h", frame, family="binomial", levels=32)
    ours = fit.slopes(level=0.95, scale="response").loc[["g[v]", "g[w]", "h[q]", "a", "z"]]
    theirs = smf.logit("y ~ a + g + z + h", frame).fit(disp=0).get_margeff(dummy=True)
    assert np.abs((ours["slope"] - theirs.margeff) / ours["se"]).max() < 0.6
    np.testing.assert_allclose(ours["se"], theirs.margeff_se, rtol=0.25)


def test_effects_that_multiply_are_no_interaction():
    random = np.random.default_rng(2)
    a, b = random.normal(size=(2, 2_000))
    frame = {"a": a, "b": b, "y": random.poisson(np.exp(1 + 0.8 * a + 0.4 * b))}
    shares = rod.fit("y ~ a + b", frame, family="poisson", levels=32).anova()["share"]
    np.testing.assert_allclose(shares[:3], [0.8, 0.2, 0], atol=0.025)
    assert rod.fit("y ~ a + b", frame, levels=32).anova()["share"]["a:b"] > 0.05


@pytest.mark.parametrize("seed", range(4))
def test_a_sharp_peak_in_large_counts_is_followed(seed):
    """The first working response overshoots it many times over, and it holds most of the weight."""
    random = np.random.default_rng(seed)
    a, b = random.integers(0, 12, (2, 1_500))
    truth = 3 + 0.1 * a + 4 * ((a > 8) & (b > 8))
    frame = {"a": a, "b": b, "y": random.poisson(np.exp(truth))}
    fit = rod.fit("y ~ a + b", frame, family="poisson")
    assert np.abs(fit.predict(frame, scale="link") - truth).max() < 0.15
    assert fit.dispersion == pytest.approx(1, abs=0.15)


def test_the_other_event_mirrors_the_fit(binary):
    other = rod.fit("y == 0 ~ a + b + g", DATA[:1_500], family="binomial", levels=16)
    np.testing.assert_allclose(other.predict(DATA), 1 - binary.predict(DATA), atol=1e-6)


def test_the_auc_and_the_calibration_are_those_of_the_held_out_rows(binary, monkeypatch):
    monkeypatch.setattr("retrodoe.fitting.settings._ENOUGH_TEST_ROWS", 1)
    fit = rod.Fit(binary._model, binary._attached)
    test = DATA[:1_500][fit.rows()["part"] == "test"]
    linear = fit._tested.tested.surface.evaluate(
        [test.a.to_numpy(), test.b.to_numpy(), 1.0 * pd.Categorical(test.g).codes]
    )
    chances = expit(linear[:, 0])
    assert fit.auc == pytest.approx(metrics.roc_auc_score(test.y, chances), abs=0.001)
    assert fit.r2 == pytest.approx(metrics.d2_log_loss_score(test.y, chances))
    table = view_of(fit).calibration()
    assert (len(table), table["rows"].sum()) == (10, len(test))
    assert table["rows"] @ table["observed"] == pytest.approx(test.y.sum())
    assert table["rows"] @ table["predicted"] == pytest.approx(chances.sum())


def test_weights_that_depend_on_the_response_do_not_inflate_the_noise():
    random = np.random.default_rng(4)
    a = random.normal(size=20_000)
    frame = pd.DataFrame({"a": a, "y": 1 * (random.random(len(a)) < expit(0.7 * a - 4))})
    frame = frame[(frame.y == 1) | (frame.index % 40 == 0)].assign(w=lambda d: 40 - 39 * d.y)
    fit = rod.fit("y ~ a", frame, family="binomial", weights="w", levels=16)
    ours, theirs = fit.slopes(level=0.95).loc["a"], fit.project("a").table().loc["a"]
    assert ours["se"] == pytest.approx(theirs["se"], rel=0.3)
    assert abs(ours["slope"] - theirs["coef"]) < theirs["se"]


def test_weighted_cases_and_controls_get_the_unweighted_slopes_and_the_population_s_risk():
    """Prentice and Pyke (1979): to sample by the outcome changes the intercept alone."""
    random, gaps, ratios = np.random.default_rng(5), [], []
    for response, sign in [("y", 1), ("y == 0", -1)] * 2:
        people = pd.DataFrame(random.normal(size=(40_000, 2)), columns=["a", "b"])
        people["y"] = 1 * (random.random(len(people)) < expit(1.5 * people.a + 0.6 * people.b - 6))
        frame = people[(people.y == 1) | (people.index % 100 == 0)].assign(time=1, trials=1)
        options = {"family": "binomial", "weights": 100 - 99 * frame.y, "levels": 32}
        fit, theirs = (
            rod.fit(f"{response} ~ a + b", frame, **options),
            regression("y", "a + b", frame),
        )
        linear = sign * fit.predict(frame, scale="link") + np.log(100)
        gaps.append(np.mean(np.abs(linear - logit(theirs.fittedvalues))))
        ratios.append(fit.slopes(level=0.95).loc["b", "se"] / theirs.bse["b"])
    assert np.mean(gaps) < 0.2
    assert 0.9 < np.mean(ratios) < 1.35


def test_the_error_of_a_slope_allows_for_large_districts_that_vary_like_small_ones():
    random = np.random.default_rng(6)
    frame = pd.DataFrame({"a": [-1, 1] * 30, "time": 50 * np.exp(np.linspace(0, 2, 60) ** 2.5)})
    means = frame.time * np.exp(0.4 * frame.a)
    by_arm = (means + means**2 / 8).groupby(frame.a).sum() / means.groupby(frame.a).sum() ** 2
    found = pd.concat(
        rod.fit("count ~ a", frame.assign(count=counts), **RESPONSES["count"]).slopes(level=0.95)
        for counts in random.poisson(means.to_numpy() * random.gamma(8, 1 / 8, (16, 60)))
    )
    # A few districts decide the error, so it varies, and the degrees of freedom allow for that.
    ratios = (found["high"] - found["low"]) / (2 * 1.96) / (np.sqrt(by_arm.sum()) / 2)
    assert 0.8 < np.median(ratios) < 1.5
    assert np.mean((found["low"] < 0.4) & (found["high"] > 0.4)) > 0.8


def test_a_table_of_proportions_gives_the_shares_of_its_trials():
    people = DATA.assign(a=DATA.a > 0, b=DATA.b > 0)
    table = people.groupby(["a", "b", "g"], as_index=False)["y"].agg(["sum", "size"])
    grouped = rod.fit("sum / size ~ a + b + g", table, family="binomial", exposure="size")
    one_by_one = rod.fit("y ~ a + b + g", people, family="binomial")
    np.testing.assert_allclose(grouped.anova()["share"], one_by_one.anova()["share"], atol=0.02)
    assert grouped.project("a + b + g").table().notna().all(axis=None)


def test_a_risk_ratio_is_not_given_the_variance_of_a_count():
    """Zou's (2004) use of Poisson regression, for an outcome that is common."""
    frame = DATA[:400].assign(
        y=np.random.default_rng(7).random(400) < 0.6 + 0.1 * (DATA.b[:400] > 0)
    )
    frame = frame.assign(y=1 * frame.y, h=1 * (frame.b > 0))
    ours = rod.fit("y ~ h", frame, family="poisson").slopes(level=0.95).loc["h", "se"]
    risks = frame.groupby("h")["y"].agg(["mean", "sum"])
    assert ours == pytest.approx(np.sqrt(np.sum((1 - risks["mean"]) / risks["sum"])), rel=0.12)
