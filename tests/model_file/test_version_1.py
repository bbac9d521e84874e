"""Files of format 1 must open, with these results, in every later release.

Never write the files in version_1 again. They were fitted to the synthetic tables beside them:

    survey.rod   fit("y ~ a + b + g | z + factor(site)", survey.csv, weights="w",
                     design=Survey(strata="stratum", clusters="psu"))
    order_3.rod  fit("y ~ a + b + g", survey.csv, order=3)
    the others   to data.csv
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from release.stored import SURVEY, assert_kept, without_rows

import retrodoe as rod
from retrodoe.fitting.blocks import BlockAdjustment

KEPT = Path(__file__).with_name("version_1")
DATA = pd.read_csv(KEPT / "data.csv")


def results(fit):
    """What a stored fit determines, whatever later releases do to tuning and inference."""
    new = DATA.iloc[:25].assign(a=DATA["a"] * 1.2 + 0.003)
    anova = fit.anova()
    return {
        "n": fit.n,
        "dropped": fit.dropped,
        "levels": fit.levels,
        "completion": fit.completion,
        "terms": list(anova.index),
        "numbers": {
            "test_r2": [fit.test_r2],
            "predictions": fit.predict(new).tolist(),
            "cells": fit.cells().sort_index()["value"].tolist(),
            **{column: anova[column].astype(float).tolist() for column in ("df", "ss", "share")},
            **{f"effect of {name}": fit.effect(name)["effect"].tolist() for name in fit.levels},
        },
    }


@pytest.mark.parametrize("method", ["adaptive", "paper"])
def test_results(method):
    expected = json.loads((KEPT / f"{method}.json").read_text())
    found = results(rod.load(KEPT / f"{method}.rod"))
    for name, numbers in expected.pop("numbers").items():
        np.testing.assert_allclose(
            found["numbers"][name], np.array(numbers, float), 1e-9, 1e-11, err_msg=name
        )
    assert {key: found[key] for key in expected} == expected


def test_results_outlive_a_change_in_how_blocks_are_estimated(monkeypatch):
    before = results(rod.load(KEPT / "adaptive.rod"))
    original = BlockAdjustment.__init__

    def unsmoothed(self, cells, blocks, smooth):
        original(self, cells, blocks, np.zeros_like)

    monkeypatch.setattr(BlockAdjustment, "__init__", unsmoothed)
    np.testing.assert_equal(results(rod.load(KEPT / "adaptive.rod")), before)


@pytest.mark.parametrize("method", ["adaptive", "paper"])
def test_the_rows_are_still_recognised(method):
    fit = rod.load(KEPT / f"{method}.rod", data=KEPT / "data.csv")
    assert len(fit.rows()) == fit.n


@pytest.mark.parametrize("name", ["survey", "order_3"])
def test_a_default_fit_opens_whole(name):
    fit, rows = rod.load(KEPT / f"{name}.rod"), pd.read_csv(SURVEY).iloc[:25]
    assert_kept(KEPT / f"{name}.json", without_rows(fit, rows.assign(a=rows["a"] * 1.2 + 0.003)))
    support = fit.support().dropna(subset="share")
    assert support["share"].between(support["share_min"], support["share_max"]).all()
    assert fit.formula in repr(fit)


@pytest.mark.filterwarnings("ignore::retrodoe.RODWarning")
@pytest.mark.parametrize("name", ["survey", "order_3"])
def test_a_default_fit_takes_its_rows_back(name):
    """The rows have y = 2a + 0.3b + (g is high) + 0.8z + noise. Inference may improve."""
    fit = rod.load(KEPT / f"{name}.rod", data=SURVEY)
    assert len(fit.rows()) == fit.n
    assert_kept(KEPT / f"{name}_with_rows.json", with_rows(fit))

    intervals = fit.intervals()
    np.testing.assert_allclose(intervals["share"], fit.anova()["share"][intervals.index])
    assert (intervals["low"] <= intervals["high"]).all()
    assert 0.2 < intervals["low"]["a"] < intervals["adjusted"]["a"] < intervals["high"]["a"] <= 1
    tests = fit.tests()
    assert tests["p"].dropna().between(0, 1).all()
    assert tests["selected"][["a", "b"]].all()

    table = fit.project("a + b + g").table().loc[["a", "b"]]
    assert ((table["coef"] - [2, 0.3]).abs() < 3 * table["se"]).all()
    assert (table["se"] < [0.3, 0.1]).all()


def with_rows(fit):
    comparison = fit.compare(resamples=50)
    return {
        "rows": fit.rows().head(25),
        "scores": comparison.scores["r2"],
        "ranges": comparison.ranges,
    }
