"""Imputed copies that no column numbers, and repeated rows that are no such thing."""

import numpy as np
import pandas as pd
import pytest
from inputs.common import run_fit

import retrodoe as rod
from retrodoe.data.prepare import open_data, prepare
from retrodoe.data.request import Request

PEOPLE = 200


def used_rows(data, formula="y ~ age + x", **options):
    request = Request(formula, **options)
    return prepare(request, open_data(request, data)).n


def copies(count, response, drawn, part, seed=0):
    """`part` of the people have their `x` drawn afresh in each copy."""
    random = np.random.default_rng(seed)
    draw = {
        "number": lambda: random.normal(size=PEOPLE),
        "count": lambda: random.poisson(2, PEOPLE),
        "binary": lambda: random.integers(2, size=PEOPLE),
    }
    first = pd.DataFrame({"y": draw[response](), "age": random.integers(20, 80, PEOPLE)})
    known, lost = draw[drawn](), random.random(PEOPLE) < part
    return pd.concat([first.assign(x=np.where(lost, draw[drawn](), known)) for _ in range(count)])


@pytest.mark.parametrize("side_by_side", [False, True])
@pytest.mark.parametrize(
    ("count", "response", "drawn", "part"),
    [(3, "number", "number", 0.1), (5, "binary", "number", 0.6), (20, "count", "binary", 0.15)],
)
def test_copies_stop_the_fit(count, response, drawn, part, side_by_side):
    data = copies(count, response, drawn, part)
    data = data.sort_index(kind="stable") if side_by_side else data
    family = {"number": "gaussian", "binary": "binomial", "count": "poisson"}[response]
    for options in ({}, {"where": "age > 30"}):
        with pytest.raises(
            rod.RODError, match=f"{count} imputed copies of 200 .*imputations=False"
        ):
            used_rows(data, family=family, **options)
    assert used_rows(data, family=family, imputations=False) == len(data)


def test_an_imputed_response_below_the_original_data(tmp_path):
    data = copies(6, "number", "number", 0.3).reset_index()
    data.loc[(data.index < PEOPLE) & (data.groupby("index")["x"].transform("std") > 1e-9), "x"] = (
        None
    )
    data.to_csv(path := tmp_path / "long.csv", index=False)
    assert "5 imputed copies" in run_fit(path, "x ~ age + y").err
    assert run_fit(path, "x ~ age + y", "--no-imputations").json["n"] == data["x"].count()


def test_one_copy_may_be_chosen():
    data = copies(5, "number", "number", 0.3).assign(m=np.arange(5).repeat(PEOPLE))
    assert used_rows(data, where="m == 1") == PEOPLE


@pytest.mark.parametrize("seed", range(3))
def test_panels_and_replicated_designs_pass(seed):
    random = np.random.default_rng(seed)
    age, own = random.integers(20, 80, PEOPLE), random.normal(size=PEOPLE)
    latent = 2 * own[:, None] + random.normal(size=(PEOPLE, 5))
    married = np.arange(5) > random.integers(-5, 10, (PEOPLE, 1))
    for y, x in (
        (latent, own[:, None]),
        (latent > 0, own[:, None]),  # most people never change
        (np.maximum(latent, 0), own[:, None]),
        (random.poisson(np.exp(latent / 2 - 1)), married),
        (own[:, None], married),
    ):
        y, x, ages = (v.ravel() * 1.0 for v in np.broadcast_arrays(y, x, age[:, None]))
        panel = pd.DataFrame({"y": y, "x": x, "age": ages})
        by_wave = panel.iloc[np.argsort(panel.index % 5, kind="stable")]
        for data in (panel, by_wave, panel.round().sort_values(["y", "x", "age"])):
            assert used_rows(data) == 5 * PEOPLE
