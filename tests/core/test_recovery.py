"""True shares, under independent marginals, come back from correlated samples."""

import numpy as np
import pandas as pd
import pytest
from core.samples import close, fixed, shares

import retrodoe as rod

TRUE_SHARES = {
    "LINEAR": {"x1": 9 / 13, "x2": 4 / 13},
    "QUAD": {"x1": 0.638, "x2": 0.232, "x1:x2": 0.130},
    "THRESHOLD": {"x1": 0.547, "x2": 0.419, "x1:x2": 0.034},
    "XOR": {"x3": 0.059, "x1:x2": 0.941},
    "BUMP": {"x1": 0.234, "x2": 0.234, "x3": 0.210, "x1:x2": 0.322},
}


def share_error(fit, truth):
    return shares(fit).sub(pd.Series(truth), fill_value=0).abs().sum() / 2


@pytest.mark.parametrize("process", TRUE_SHARES)
def test_shares_of_the_simulated_processes(process):
    fit = rod.fit("y ~ x1 + x2 + x3", rod.datasets.simulate(process, 10_000, rho=0.4))
    assert share_error(fit, TRUE_SHARES[process]) < (0.12 if process == "BUMP" else 0.05)


def test_an_interaction_survives_a_sparse_lattice():
    frame = rod.datasets.simulate("QUAD", 10_000, k=6, rho=0.4).drop(columns="mean")
    assert shares(fixed(frame, "paper", 8, "main", model="y ~ ."))["x1:x2"] < 0.01
    assert 0.09 < shares(fixed(frame, "adaptive", 8, model="y ~ ."))["x1:x2"] < 0.16


def test_twenty_predictors_at_twenty_levels():
    frame = rod.datasets.simulate("QUAD", 5000, k=20, rho=0.3).drop(columns="mean")
    fit = fixed(frame, "adaptive", 20, model="y ~ .")
    assert list(fit.levels.values()) == [20] * 20
    assert list(fit.anova()["df"][:-2]) == [19] * 20 + [361] * 190
    assert share_error(fit, TRUE_SHARES["QUAD"]) < 0.06
    assert np.isfinite(fit.anova()["ss"]).all()
    assert fit.score(frame) > 0.9
    close(np.sort(fit.cells()["value"]), np.sort(frame.y))
