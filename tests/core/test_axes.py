"""Kinds of predictor as axes, and the reference measures."""

import numpy as np
import pandas as pd
import pytest
from core.literal import components
from core.samples import by_members, close, correlated, factorial, fixed, lattice, per_axis, shares
from statsmodels.formula.api import ols
from statsmodels.stats.anova import anova_lm

import retrodoe as rod


@pytest.fixture(scope="module")
def mixed():
    random, n = np.random.default_rng(0), 600
    frame = pd.DataFrame(
        {
            "flag": random.random(n) < 0.2,
            "count": random.binomial(4, 0.4, n),
            "grade": pd.Categorical.from_codes(
                random.integers(3, size=n), ["low", "mid", "high", "unused"], ordered=True
            ),
            "town": random.choice(list("pqrstu"), n),
            "spend": np.maximum(random.normal(-0.3, 1, n), 0),
        }
    )
    mean = 2 * frame.flag + frame["count"] + frame.grade.cat.codes + 3 * (frame.town == "r")
    return frame.assign(y=mean + frame.spend + 0.2 * random.normal(size=n))


def test_few_values_get_a_level_each(mixed):
    fit = rod.fit("y ~ flag + count + grade + town", mixed)
    assert fit.levels == {"flag": 2, "count": 5, "grade": 3, "town": 6}
    assert list(fit.anova()["df"][:10]) == [1, 4, 2, 5, 4, 2, 5, 8, 20, 10]
    assert list(fit.effect("grade").index) == ["low", "mid", "high"]
    close(fit.effect("count")["mass"], mixed["count"].value_counts(normalize=True).sort_index())
    families = fit.anova(split=True)["df"]
    assert (families["grade (linear)"], families["grade (nonlinear)"], families["town"]) == (
        1,
        1,
        5,
    )
    assert "town (linear)" not in families
    assert fit.score(mixed) > 0.85


def test_a_heavy_tie_is_one_level_with_its_mass(mixed):
    fit = fixed(mixed, "adaptive", 8, model="y ~ spend + flag")
    effect = fit.effect("spend")
    assert 4 <= len(effect) <= 8
    assert effect["rows"].min() > 0
    close([effect.index[0], effect["mass"].iloc[0]], [0, (mixed.spend == 0).mean()])
    assert fit.anova()["df"]["spend"] == len(effect) - 1


def test_categories_keep_a_level_each_whatever_the_count(mixed, method):
    fit = fixed(mixed, method, 3, model="y ~ town + spend")
    assert fit.levels["town"] == 6
    assert list(fit.effect("town")["rows"]) == list(mixed.town.value_counts().sort_index())


def test_a_category_is_predicted_at_its_own_vertex(method):
    frame = factorial(1, range(1, 30), a=list("pqrst"), b=list("uv"))
    close(fixed(frame, method).predict(frame), frame.groupby(["a", "b"]).y.transform("mean"))


def test_unordered_categories_are_not_merged(mixed):
    with pytest.raises(rod.RODError, match="town"):
        fixed(mixed, "adaptive", {"town": 3, "spend": 3}, model="y ~ town + spend")


def test_uniform_reference_is_the_unweighted_decomposition_of_cell_means():
    frame = factorial(2, range(1, 9), a=list("pqr"), b=[0, 1, 5, 6], c=list("uv"))
    fit = fixed(frame, "adaptive", reference="uniform")
    means = frame.groupby(["a", "b", "c"], as_index=False).y.mean()
    theirs = anova_lm(ols("y ~ (a + b + c) ** 2", means.astype({"b": str})).fit())
    close(fit.anova()["df"][:-1], theirs["df"])
    close(fit.anova()["ss"][:-1], theirs["sum_sq"] * len(frame) / len(means))


def test_marginal_reference_is_the_textbook_table_when_counts_are_proportional():
    cells = factorial(3, 1, a=list("pqr"), b=list("uv"))
    counts = cells.a.map({"p": 1, "q": 2, "r": 5}) * cells.b.map({"u": 3, "v": 1})
    frame = cells.loc[cells.index.repeat(counts)].reset_index(drop=True)
    frame["y"] += np.random.default_rng(3).normal(size=len(frame))
    table = fixed(frame, "adaptive").anova().drop("(higher order)")
    close(table[["df", "ss"]], anova_lm(ols("y ~ a * b", frame).fit())[["df", "sum_sq"]])


def test_another_fit_lends_its_cuts_and_masses():
    first, frame = fixed(correlated(4, 400), "adaptive", 5, weights="w"), correlated(5, 400)
    frame["a"] += 0.5
    second = rod.fit("y ~ a + b + c", frame, reference=first, test_size=0)
    for column in ("knot", "mass"):
        close(np.hstack(per_axis(second, column)), np.hstack(per_axis(first, column)))
    cuts = per_axis(first, "to")[0][:-1]
    assert list(second.rows()["level(a)"]) == list(np.searchsorted(cuts, frame.a, "right"))
    masses = per_axis(first, "mass")
    effect = components(lattice(second), masses)[0,].ravel()
    close(second.anova()["ss"]["a"], 400 * masses[0] @ effect**2)
    reordered = rod.fit("y ~ c + a + b", frame, reference=first, test_size=0)
    close(by_members(shares(reordered)), by_members(shares(second)), 1e-7)


def test_a_reference_removes_a_difference_in_composition():
    frames = [factorial(seed, range(1, 40), a=list("pqr"), b=list("uv")) for seed in (6, 7)]
    one, two = (f.assign(y=(f.a == "p") * (1 + (f.b == "u")) + (f.b == "v")) for f in frames)
    two = two[(two.a != "p") | (two.index % 3 == 0)]
    first = fixed(one, "adaptive")
    assert np.abs(shares(fixed(two, "adaptive")) - shares(first)).max() > 0.02
    close(shares(rod.fit("y ~ a + b", two, reference=first)), shares(first), 2e-3)


def test_a_reference_must_match():
    frame = correlated(8)
    first = fixed(frame[["a", "b", "y"]], "adaptive")
    with pytest.raises(rod.RODError, match="levels"):
        rod.fit("y ~ a + b", frame, reference=first, levels=3)
    with pytest.raises(rod.RODError, match="'c'"):
        rod.fit("y ~ a + c", frame, reference=first)
