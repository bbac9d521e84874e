"""The formula language, on the grid and in a basis."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from inputs.common import assert_same, fit, table

import retrodoe as rod
from retrodoe import limits
from retrodoe.data.basis import Basis, known_in
from retrodoe.data.prepare import open_data, prepare
from retrodoe.data.request import Request


def columns_of(basis, data, formula="y ~ a + b + g"):
    request = Request(formula)
    prepared = prepare(request, open_data(request, data))
    declared = Basis.declare(basis, prepared.schema, prepared.rows)
    return declared.columns(known_in(prepared.schema, prepared.rows.whole))


BASES = {
    "a^2": lambda d: [d.a**2],
    "a**2": lambda d: [d.a**2],
    "I(a^2)": lambda d: [d.a**2],
    "b^-1 + I(-b^2) + b^(1/2)": lambda d: [1 / d.b, -(d.b**2), d.b**0.5],
    "a:b": lambda d: [d.a * d.b],
    "a*b": lambda d: [d.a, d.b, d.a * d.b],
    "a*b - a": lambda d: [d.b, d.a * d.b],
    "a:b^2 + (b - 5)^2": lambda d: [d.a * d.b**2, (d.b - 5) ** 2],
    "(a + b):a^2": lambda d: [d.a**3, d.b * d.a**2],
    "(a > 0) + sign(a) + abs(a)": lambda d: [d.a > 0, np.sign(d.a), abs(d.a)],
    "log(b) + exp(a) + sqrt(b)": lambda d: [np.log(d.b), np.exp(d.a), np.sqrt(d.b)],
    "pmax(a - 1, 0)": lambda d: [np.maximum(d.a - 1, 0)],
    "center(a) + scale(b)": lambda d: [d.a - d.a.mean(), (d.b - d.b.mean()) / d.b.std()],
    "poly(b, 2, raw=TRUE)": lambda d: [d.b, d.b**2],
    "C(b)": lambda d: [d.b == level for level in range(2, 13)],
    "g + (g == 'low'):a": lambda d: [d.g == "low", d.g == "mid", (d.g == "low") * d.a],
    "a:g": lambda d: [d.a * (d.g == level) for level in ("high", "low", "mid")],
}


@pytest.mark.parametrize("basis", BASES)
def test_a_basis_means_what_it_does_in_r(data, basis):
    found = list(columns_of(basis, data).values())
    np.testing.assert_allclose(found, np.array(BASES[basis](data), float), atol=1e-12)


def test_poly_gives_the_tabulated_orthogonal_polynomials():
    # R's poly(1:5, 3) is these integer contrasts, each scaled to unit length.
    tabulated = np.array([[-2, -1, 0, 1, 2], [2, -1, -2, -1, 2], [-1, 2, 0, -2, 1]])
    data = pd.DataFrame({"y": [1, 3, 2, 5, 4], "x": np.arange(5) + 1e6})
    found = list(columns_of("poly(x, 3)", data, "y ~ x").values())
    np.testing.assert_allclose(found, tabulated / np.sqrt([[10], [14], [10]]), atol=1e-9)


def test_coefficients_are_named_as_typed(data, method):
    coef = fit("y ~ a + b", data, method=method).project("b**2 + a + a:b").coef
    assert list(coef.index) == ["Intercept", "b**2", "a", "a:b"]


@pytest.mark.parametrize("formula", ["y ~ . | g", "y ~ a*b | g", "y ~ a:b | g", "y ~ 1 + . | g"])
def test_dots_and_products_name_the_predictors(data, formula):
    options = {"weights": "w", "design": rod.Survey(clusters="psu")}
    data["psu"] = np.arange(len(data)) % 9
    assert (
        fit(formula, data, **options).anova().equals(fit("y ~ a + b | g", data, **options).anova())
    )


def test_a_dot_less_some_columns(data):
    assert list(fit("log(b) ~ . - w - y", data).levels) == ["a", "g"]


QUOTED = ["`hours worked`", "`pre-tax`", "`2nd`", "`a + b`", "`TRUE`", "`x:y`"]
BARE = ["lambda", "C", "log", "in", "None", "Sepal.Length", "âge", "a\u0302ge", "年齢", "आयु"]


@pytest.mark.parametrize("typed", QUOTED + BARE)
def test_odd_names(data, typed):
    name = typed.strip("`")
    renamed = data.rename(columns={"a": name})
    found = fit(f"y ~ {typed} + b", renamed)
    assert_same(found, fit("y ~ a + b", data))
    assert list(found.anova().index[:3]) == [name, "b", f"{name}:b"]
    assert found.project(f"{typed} + b").coef.index[1] == name
    assert np.isfinite(found.predict(renamed)).all()


def test_names_that_are_not_text(data):
    numbered = data[["y", "a", "b"]].set_axis([0, 1, 2], axis=1)
    for formula in ("`0` ~ `1` + `2`", "`0` ~ ."):
        assert_same(fit(formula, numbered), fit("y ~ a + b", data))


def test_a_repeated_name_matters_only_if_used(data):
    doubled = data.set_axis(["y", "a", "b", "b", "A"], axis=1)
    assert_same(fit("y ~ a", doubled), fit("y ~ a", data))
    for formula in ("y ~ b", "y ~ ."):
        with pytest.raises(rod.RODError, match="'b' matches 2 columns"):
            fit(formula, doubled)


@pytest.mark.parametrize(
    ("formula", "options", "near"),
    [
        ("y ~ educaton", {}, "education"),
        ("y ~ lgo(a)", {}, "log"),
        ("y ~ a", {"weights": "educ_tion"}, "education"),
        ("y ~ a", {"missing": {"educ": 9}}, "education"),
        ("y ~ a", {"wieghts": "w"}, "weights"),
        ("y ~ a", {"completion": "pairwize"}, "pairwise"),
    ],
)
def test_misspellings_get_the_nearest_name(data, formula, options, near):
    with pytest.raises(rod.RODError, match=f"Did you mean '{near}'"):
        fit(formula, data.rename(columns={"b": "education"}), **options)


def test_zeros_and_negatives_are_dropped_alike_under_log(data, method):
    data.loc[:4, "b"] = [0, 0, -1, -2, -3]
    with pytest.warns(rod.RODWarning, match=r"log\(b\) is undefined or infinite in 5 rows"):
        found = fit("y ~ a + log(b)", data, method=method)
    assert_same(found, fit("y ~ a + log(b)", data.iloc[5:], method=method))


def test_state_is_frozen_at_the_fit(data, method):
    found = fit("y ~ center(a) + scale(w) | poly(b, 3)", data, method=method)
    projection = fit("y ~ a + b", data, method=method).project("poly(b, 2) + scale(a)")
    for model in (found, projection):
        np.testing.assert_allclose(model.predict(data.iloc[[7]]), model.predict(data)[7], 1e-13)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ a*b - a:b", "order=1"),
        ("y ~ a*b - a", "order=1"),
        ("y ~ a + I(a^2)", "function of 'a'"),
        ("y ~ (a + b)^2", "already included"),
        ("y ~ .^2", "already included"),
        ("y ~ a - b", "not there"),
        ("y ~ a/b", r"I\(a/b\)"),
        ("y ~ -1 + a", "intercept"),
        ("y ~ poly(a, 2)", "several columns"),
        ("y ~ a | a", "two roles"),
        ("y ~ a | b:g", "interaction"),
        ("g ~ a", "categories without an order"),
        ("y ~ log(g)", "holds categories"),
        ("y + a", "response ~ a"),
    ],
)
def test_what_could_be_misread_is_refused(data, formula, message):
    with pytest.raises(rod.RODError, match=message):
        fit(formula, data)


@pytest.mark.parametrize(
    "term",
    [
        "open('ran', 'w')",
        "__import__('os').mkdir('ran')",
        "I(a.real)",
        "I((a).real)",
        "I(a[0])",
        "I(lambda: 1)",
        "I([c for c in a])",
        "a.to_csv('ran')",
        "I(a; b)",
        "I(f'{a}')",
        "log(*a)",
    ],
)
def test_nothing_is_run(data, term, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(rod.RODError):
        fit(f"y ~ {term}", data)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("formula", "options", "limit"),
    [
        ("y ~ a" + " " * 10_000, {}, limits.FORMULA_LENGTH),
        ("y ~ " + "abs(" * 51 + "a" + ")" * 51, {}, limits.FORMULA_NESTING),
        ("y ~ I(" + "-" * 5000 + "a)", {}, limits.FORMULA_NESTING),
        ("y ~ I(a" + "^a" * 4000 + ")", {}, limits.FORMULA_NESTING),
        ("y ~ " + "*".join(f"I(a + {n})" for n in range(30)), {}, limits.BASIS_TERMS),
        ("y ~ " + "+".join(f"I(a + {n})" for n in range(41)), {}, limits.PREDICTORS),
        ("y ~ a | poly(b, 11)", {}, limits.POLY_DEGREE),
        ("y ~ a", {"levels": 10**9}, limits.LEVELS),
        ("y ~ a + C(I(y * 1))", {}, limits.FACTOR_LEVELS),
    ],
    ids=range(9),
)
def test_limits(formula, options, limit):
    with pytest.raises(rod.RODError, match=f"{limit:,}"):
        fit(formula, table(2000), **options)


def test_every_limit_is_documented():
    page = (Path(__file__).parents[2] / "docs" / "limits.md").read_text("utf-8")
    for name in filter(str.isupper, dir(limits)):
        assert f"| `{name}` | {getattr(limits, name):,} |" in page
