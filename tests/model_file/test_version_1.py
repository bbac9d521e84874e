"""Files of format 1 must open, with these results, in every later release.

Never write the files in version_1 again. They were fitted to the synthetic data.csv beside them.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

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
