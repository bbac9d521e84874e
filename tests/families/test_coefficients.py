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
