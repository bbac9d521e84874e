"""Files of format 3 must open, with these results, in every later release.

Never write the files in version_3 again. Release 0.3 fitted them as `FITS` says, with
`levels=4`. Only the paper's was saved with its cells.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from release.stored import SURVEY, assert_kept

import retrodoe as rod

KEPT = Path(__file__).with_name("version_3")
ROWS = pd.read_csv(SURVEY).assign(
    rating=lambda d: pd.cut(d["y"], [-np.inf, 2, 5, 8, np.inf], labels=list("wxyz")),
    cost=lambda d: np.round(np.exp(d["y"] / 4), 2),
    start=lambda d: d.index % 7,
    stop=lambda d: d["start"] + np.ceil(40 / d["cost"]),
    died=lambda d: 1 * (d.index % 4 > 0),
    set=lambda d: d.index // 4,
    case=lambda d: 1 * ((d["y"] + d.index % 7).groupby(d["set"]).rank("first") == 4),
    school=lambda d: d.index % 24,
    room=lambda d: d.index % 72,
    score=lambda d: d["y"] + d["school"] % 5 + d["room"] % 7 / 2,
    visits=lambda d: np.round(np.abs(d["score"]) / 3),
    person=lambda d: d.index % 280,
    times=lambda d: 1 + d.index % 3,
    holes=lambda d: d["a"].where(d.index % 11 > 0),
)
CLUSTERED = {"weights": "w", "design": rod.Survey(strata="stratum", clusters="psu")}
FITS = {
    "survey": ("y ~ a + g | z + C(site)", CLUSTERED),
    "paper": ("y ~ a + b", {"method": "paper"}),
    "ordinal": ("rating ~ a + g", {}),
    "cox": ("Surv(start, stop, died) ~ a + b | strata(g)", {}),
    "matched": ("case ~ a + b | strata(set)", {"family": "binomial"}),
    "gamma": ("cost ~ a + g", {"family": "gamma"}),
    "groups": ("score ~ within(a) + between(a) + g + (1 | school)", {}),
    "nested": ("visits ~ a + b + (1 | school/room)", {"family": "poisson"}),
    "panel": ("y ~ a + b | C(person)", {}),
    "frequency": ("y ~ a + g", {"frequency": "times"}),
    "imputed": ("y ~ holes + g", {"imputations": 2}),
}

pytestmark = pytest.mark.filterwarnings("ignore::retrodoe.RODWarning")


def estimates(fit):
    attributes = ("formula", "family", "n", "levels", "r2", "cuts", "concordance", "imputations")
    return {
        **{name: getattr(fit, name) for name in attributes},
        **{f"effect of {name}": fit.effect(name) for name in fit.levels},
        "importance": fit.importance(),
        "slopes": fit.slopes(),
    }


def with_rows(fit):
    new = ROWS.dropna().head(5)
    return {"predict": fit.predict(new), "cells": fit.cells()["value"]}


@pytest.mark.parametrize("name", FITS)
def test_a_file_opens_whole(name):
    fit = rod.load(KEPT / f"{name}.rod")
    assert_kept(KEPT / f"{name}.json", estimates(fit))
    largest = fit.intervals().nlargest(1, "share").iloc[0]
    assert 0 <= largest["low"] < largest["share"] <= largest["high"] <= 1
    assert fit.formula in " ".join(repr(fit).split())


@pytest.mark.parametrize("name", FITS)
def test_a_file_takes_its_rows_back(name):
    fit = rod.load(KEPT / f"{name}.rod", data=ROWS)
    assert_kept(KEPT / f"{name}.json", estimates(fit))
    assert_kept(KEPT / f"{name}_with_rows.json", with_rows(fit))
