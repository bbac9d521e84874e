"""Scores on held-out clusters, whose categories the fitted rows never had."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import retrodoe as rod
from retrodoe.fitting.nested import with_unseen_as_average

CLUSTERS = rod.Survey(clusters="firm")


def firms():
    random, sizes = np.random.default_rng(0), np.arange(10, 40)
    firm = np.repeat(np.arange(len(sizes)), sizes)
    a, b, noise = random.normal(size=(3, len(firm)))
    truth = a + b / 2 + random.normal(size=len(sizes))[firm] / 2
    count = random.poisson(np.exp(1 + truth / 2))
    return pd.DataFrame({"firm": firm, "a": a, "b": b, "y": 10 + truth + noise, "count": count})


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("formula", "family"),
    [
        ("y ~ a + b | C(firm)", "gaussian"),
        ("y ~ a + b + C(firm)", "gaussian"),
        ("count ~ a + b | C(firm)", "poisson"),
    ],
)
def test_regression_takes_an_unseen_effect_as_average(formula, family, seed):
    frame, response = firms(), formula.split()[0]
    fit = rod.fit(formula, frame, family=family, design=CLUSTERS, seed=seed, levels=32)
    is_test = (fit.rows()["part"] == "test").to_numpy()
    train, test = frame[~is_test], frame[is_test]
    theirs, dummies = (
        getattr(sm.families, family.title())(),
        pd.get_dummies(train.firm, dtype=float),
    )
    found = sm.GLM(train[response], train[["a", "b"]].join(dummies), theirs).fit().params.to_numpy()
    means = theirs.fitted(test[["a", "b"]] @ found[:2] + dummies.mean() @ found[2:])
    y = test[response]
    expected = 1 - theirs.deviance(y, means) / theirs.deviance(y, np.full(len(y), y.mean()))
    compared = fit.compare()
    assert compared.scores["r2"].iloc[1] == pytest.approx(expected, abs=1e-4)
    assert any("taken as average" in note for note in compared.notes)
    assert compared.scores["r2"].iloc[0] == pytest.approx(expected, abs=0.05)


def test_the_surface_takes_an_unseen_effect_as_average():
    fit = rod.fit("y ~ a | C(firm)", firms().query("firm < 4"))
    (block,) = fit._pipeline.schema.blocks
    columns = block.block_columns(np.arange(4.0))
    for shares in np.array([[0.7, 0.3, 0, 0], [0, 0.2, 0.3, 0.5]]):
        before = replace(fit._estimate, block_centre=shares @ columns)
        after = with_unseen_as_average(before, [block]).block_effects(columns)[:, 0]
        assert after == pytest.approx(np.where(shares, before.block_effects(columns)[:, 0], 0))
