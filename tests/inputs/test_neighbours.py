"""What users of R and fixest expect: combined blocks, their spellings, and a factor's order."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from inputs.common import assert_same, fit, table

import retrodoe as rod


@pytest.fixture(scope="module")
def panel():
    data, random = table(1500), np.random.default_rng(1)
    data = data.assign(wave=random.integers(1, 4, 1500), firm=random.integers(130, size=1500))
    data = data[(data["g"] != "low") | (data["wave"] != 1)]
    return data.assign(y=data["y"] + np.sin(data["wave"] * data["firm"]))


@pytest.mark.parametrize(
    ("block", "columns"),
    [
        ("g^wave", ["g", "wave"]),
        ("(C(b) ^ wave)", ["b", "wave"]),
        ("g^wave^b", ["g", "wave", "b"]),
        ("firm^wave", ["firm", "wave"]),
        ("g^wave + g", ["g", "wave"]),
    ],
)
def test_a_caret_gives_an_effect_for_each_combination(panel, block, columns, tmp_path):
    pasted = panel.assign(both=panel[columns].astype(str).agg("and".join, axis=1))
    found, expected = fit(f"y ~ a + w | {block}", panel), fit("y ~ a + w | both", pasted)
    assert_same(found, expected, 1e-7)
    loaded = rod.load(found.save(tmp_path / "model"), data=panel)
    for one in (found, loaded):
        np.testing.assert_allclose(one.predict(panel[5:9]), expected.predict(pasted[5:9]), 1e-7)


@pytest.mark.parametrize("firms", [40, 300])
@pytest.mark.parametrize("other", ["firm", "trade^wave"])
def test_combinations_that_other_blocks_hold_in_part(firms, other, tmp_path):
    random, firm = np.random.default_rng(firms), np.arange(firms).repeat(4)
    data = pd.DataFrame({"firm": firm, "state": firm % 5, "trade": firm % 3})
    data = data.assign(wave=data.index % 4, x=random.integers(2, size=len(data)))
    data["y"] = data["x"] + np.sin(data["state"] * data["wave"]) + random.normal(size=len(data))
    groups = (data.groupby(names).ngroup() for names in (["state", "wave"], other.split("^")))
    columns = np.hstack([data[["x"]], *map(pd.get_dummies, groups)]).astype(float)
    least_squares = columns @ np.linalg.lstsq(columns, data["y"], rcond=None)[0]
    found = fit(f"y ~ x | state^wave + {other.replace('firm', 'C(firm)')}", data)
    loaded = rod.load(found.save(tmp_path / "model"), data=data)
    np.testing.assert_allclose(loaded.predict(data), least_squares, atol=1e-7)


def test_a_combination_that_the_fit_did_not_have(panel):
    new = panel[:3].assign(g="low", wave=[1, 2, None])
    with pytest.raises(rod.RODError, match="has 'low_1', which is not among"):
        fit("y ~ a | g^wave", panel).predict(new)
    absorbed = fit("y ~ a | firm^g^wave", panel)
    with pytest.warns(rod.RODWarning, match="category that the fit did not have, in 2 rows"):
        predictions = absorbed.predict(new.assign(firm=[1, 500, 1]))
    assert np.isnan(predictions).tolist() == [False, False, True]


def test_powers_stay_powers(panel):
    for block, values in (("b^2", panel["b"] ** 2), ("I(b^wave)", panel["b"] ** panel["wave"])):
        assert_same(fit(f"y ~ a | {block}", panel), fit("y ~ a | z", panel.assign(z=values)))


@pytest.mark.parametrize(
    ("formula", "remedy"),
    [
        ("y ~ a + offset(log(w))", 'exposure="t"'),
        ("cbind(b, wave) ~ a", "trials as exposure="),
        ("y ~ a | g:wave", r"write a\^b"),
        ("y ~ a | interaction(g, wave)", r"a\^b gives"),
        *((f"y ~ a | {b}", "power or comb") for b in ("b**wave", "b^wave^2", "C(b^wave)")),
        ("y ~ a + b^wave", "put it after the bar"),
        *((f"y ~ a + ({r})", "random slope") for r in ("w | firm", "1 + w || firm")),
        ("y ~ a + b:(1 | firm)", "random effect"),
        ("y ~ a | firm[w]", "a block has no slopes"),
        ("y ~ s(a)", "without a spline"),
    ],
)
def test_other_spellings_are_refused_with_ours(panel, formula, remedy):
    with pytest.raises(rod.RODError, match=remedy):
        fit(formula, panel)


def test_a_declared_order_sets_the_baseline(data, tmp_path):
    order = ["unused", "mid", "low", "high"]
    declared = data.assign(g=pd.Categorical(data["g"], order))
    declared.to_parquet(path := tmp_path / "t.parquet", row_group_size=50)
    means = data.groupby("g")["y"].mean()
    for source, options in ((declared, {}), (path, {}), (path, {"stream": True})):
        coef = fit("y ~ g", source, **options).project("g").coef
        assert coef.index.tolist() == ["Intercept", "g[low]", "g[high]"]
        assert coef["g[low]"] == pytest.approx(means["low"] - means["mid"])
    assert fit("y ~ a | g", declared).slopes().index.tolist() == ["a", "g[low]", "g[high]"]


def test_levels_that_nobody_ordered_are_sorted(data):
    source = pl.from_pandas(data.sort_values("g", ascending=False)).cast({"g": pl.Categorical})
    assert fit("y ~ g", source).effect("g").index.tolist() == ["high", "low", "mid"]


@pytest.mark.parametrize("formula", ["y ~ a + b + g", "y ~ a + w | g + b", "y ~ a + g | person"])
@pytest.mark.parametrize("completion", ["main", "idw", "along:a"])
def test_the_order_changes_no_estimate(panel, formula, completion):
    plain = panel.assign(
        b="b" + panel["b"].astype(str), person="p" + (panel.index % 300).astype(str)
    )
    plain = plain if "person" in formula else plain[:200]
    names = ("b", "g", "person")
    declared = plain.astype({name: pd.CategoricalDtype(plain[name].unique()) for name in names})
    options = {"method": "paper", "levels": 4, "completion": completion}
    found, expected = (rod.fit(formula, data, **options) for data in (declared, plain))
    assert_same(found, expected, 1e-8)
    np.testing.assert_allclose(found.predict(plain), expected.predict(plain), 1e-8)
