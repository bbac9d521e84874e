"""Calibrated coefficients under a link, against statsmodels and R's survey package."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from families.made_up import RESPONSES, regression, rows

import retrodoe as rod

DATA = rows(20_000)
FROM_R = pd.read_csv(Path(__file__).with_name("r_survey.csv"), index_col=["response", "term"])


def assert_agrees(table, coef, se):
    assert np.abs((table["coef"].to_numpy() - coef) / se).max() < 0.2
    np.testing.assert_allclose(table["se"], se, rtol=0.1)


@pytest.mark.parametrize("response", ["y", "count"])
def test_a_survey_agrees_with_svyglm(response):
    design = rod.Survey(strata="stratum", clusters="psu")
    formula, options = f"{response} ~ a + b + g | z", RESPONSES[response]
    fit = rod.fit(formula, DATA, weights="w", design=design, levels=32, **options)
    theirs = FROM_R.loc[response].drop("z")
    assert_agrees(fit.project("a + b + g").table(), theirs["coef"], theirs["se"])


def test_errors_allow_for_the_leverage_of_a_few_large_exposures():
    random, frame = np.random.default_rng(1), DATA[:60].copy()
    frame["time"] = np.exp(random.normal(3, 1.5, 60))
    frame["count"] = random.poisson(frame.time * np.exp(0.4 * frame.a) * random.gamma(8, 1 / 8, 60))
    table = rod.fit("count ~ a + b", frame, **RESPONSES["count"]).project("a + b").table()
    theirs = regression("count", "a + b", frame, cov_type="HC0")
    columns, means = theirs.model.exog, theirs.fittedvalues.to_numpy()
    influences = np.linalg.solve(columns.T * means @ columns, columns.T)
    leverages = means * np.sum(influences * columns.T, axis=0)
    residuals = (frame["count"].to_numpy() - means) / np.sqrt(1 - leverages)
    hc2 = np.linalg.norm(influences * residuals, axis=1)
    assert (hc2 > 1.08 * theirs.bse).all()
    assert_agrees(table, theirs.params, hc2)


@pytest.mark.parametrize("response", RESPONSES)
def test_a_basis_that_leaves_a_predictor_out_is_still_that_regression(response):
    frame = DATA[:3_000]
    fit = rod.fit(f"{response} ~ a + g", frame, **RESPONSES[response])
    projection, theirs = fit.project("a"), regression(response, "a", frame, cov_type="HC0")
    table = projection.table()
    assert_agrees(table, theirs.params, theirs.bse)
    ratios = table[["ratio", "ratio_low", "ratio_high"]]
    np.testing.assert_allclose(np.log(ratios), table[["coef", "low", "high"]])
    np.testing.assert_allclose(projection.predict(frame), theirs.fittedvalues, rtol=0.03)
