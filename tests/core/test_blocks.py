"""Blocks adjust the response, and are estimated jointly with the lattice."""

import numpy as np
import pandas as pd
import pytest
from core.samples import close, correlated, factorial, fixed, shares
from statsmodels.formula.api import ols, wls
from statsmodels.stats.anova import anova_lm

import retrodoe as rod


def test_randomised_blocks(method):
    frame = factorial(0, 1, a=list("pq"), b=list("rst"), day=list("1234"))
    table = fixed(frame, method, model="y ~ a + b | C(day)").anova()
    theirs = anova_lm(ols("y ~ a * b + day", frame).fit())
    close(
        table.loc[["a", "b", "a:b", "C(day)", "(pure error)"], ["df", "ss"]],
        theirs.loc[["a", "b", "a:b", "day", "Residual"], ["df", "sum_sq"]],
    )
    assert np.isnan(table["share"]["C(day)"])


def test_latin_square(method):
    row, column = np.indices((5, 5)).reshape(2, -1)
    frame = pd.DataFrame({"a": (row + 2 * column) % 5, "row": row, "column": column})
    frame = frame.map("pqrst".__getitem__).assign(y=np.random.default_rng(1).normal(size=25))
    table = fixed(frame, method, model="y ~ a | row + column").anova().drop("(higher order)")
    close(table[["df", "ss"]], anova_lm(ols("y ~ a + row + column", frame).fit())[["df", "sum_sq"]])


def test_two_unbalanced_blocks_are_a_weighted_analysis_of_covariance(method):
    frame = factorial(2, range(4, 12), a=list("pqr"), b=list("st"))
    random, n = np.random.default_rng(2), len(frame)
    frame["t"] = 50 + 2 * (frame.a == "p") + random.normal(size=n)
    frame["site"] = np.array(list("uvw"))[random.integers(2, size=n) + (frame.b == "s")]
    frame["y"] += 0.7 * frame.t + (frame.site == "v")
    frame["w"] = random.uniform(0.5, 2, n)
    fit = fixed(frame, method, model="y ~ a + b | site + t", weights="w")
    theirs = wls("y ~ a * b + site + t", frame, weights=frame.w / frame.w.mean()).fit()
    close(fit.predict(frame), theirs.fittedvalues)
    close(
        fit.slopes()["slope"][["site[v]", "site[w]", "t"]],
        theirs.params[["site[T.v]", "site[T.w]", "t"]],
    )
    close(
        fit.anova().loc[["site", "t", "(pure error)"], ["df", "ss"]],
        anova_lm(theirs, typ=2).loc[["site", "t", "Residual"], ["df", "sum_sq"]],
    )


def test_a_correlated_block_does_not_absorb_a_predictor(method):
    frame = correlated(3, 4000, 2, rho=0.3)
    random = np.random.default_rng(3)
    frame["t"] = frame.a + 0.7 * random.normal(size=len(frame))
    frame["y"] = 2 * frame.a + frame.b + 0.3 * random.normal(size=len(frame))
    fit = fixed(frame, method, {"a": 32, "b": 8}, model="y ~ a + b | t")
    assert np.polyfit(frame.t, frame.y, 1)[0] > 1.4
    assert abs(fit.slopes()["slope"]["t"]) < 0.1
    assert shares(fit)["a"] == pytest.approx(0.8, abs=0.04)


@pytest.mark.parametrize("rule", ["main", "idw", None])
def test_adding_a_block_effect_changes_no_lattice_term(method, rule):
    frame = correlated(4, 300, 2)
    random = np.random.default_rng(4)
    frame["t"] = frame.a + random.normal(size=300)
    frame["site"] = np.where(frame.b + random.normal(size=300) > 0, "u", "v")
    added = 30 * frame.t + 50 * (frame.site == "v")
    first, second = (
        fixed(frame.assign(y=y), method, 6, rule, model="y ~ a + b | t + site")
        for y in (frame.y, frame.y + added)
    )
    close(shares(second), shares(first), 1e-6)
    close((second.slopes() - first.slopes())["slope"], [0, 0, 30, 50], 1e-6)
    close(second.predict(frame) - first.predict(frame), added, 1e-6)


def test_order_of_blocks(method):
    frame = correlated(5, 200, 4)
    first, second = (fixed(frame, method, model=f"y ~ a + b | {b}") for b in ("c + d", "d + c"))
    close(first.anova()["ss"].sort_index(), second.anova()["ss"].sort_index(), 1e-7)


@pytest.mark.parametrize("blocks", ["nested", "t + twin"])
def test_a_confounded_block_is_an_error(method, blocks):
    frame = factorial(6, 5, a=list("pqrs"), b=list("tu"))
    frame["nested"] = np.where(frame.a < "r", "north", "south")
    frame["t"] = np.random.default_rng(6).normal(size=len(frame))
    frame["twin"] = 3 - 2 * frame.t
    with pytest.raises(rod.RODError, match=blocks.split()[-1]):
        fixed(frame, method, model=f"y ~ a + b | {blocks}")


@pytest.mark.parametrize("rule", ["main", "idw", "along:a", "pairwise"])
def test_a_block_nested_in_a_predictor_is_an_error_on_a_sparse_lattice_too(method, rule):
    frame = correlated(7, 200)
    frame["c"] = np.array(list("pqrs"))[pd.qcut(frame.c, 4, labels=False)]
    frame["nested"] = np.where(frame.c < "r", "north", "south")
    with pytest.raises(rod.RODError, match="nested"):
        fixed(frame, method, 6, rule, model="y ~ a + b + c | nested")


def test_a_value_that_one_person_alone_has_does_not_stop_the_default():
    random, person = np.random.default_rng(0), np.repeat(np.arange(50), 4)
    steps = np.r_[4, 4, 5, 4, random.integers(4, size=196)]
    y = 0.5 * steps + random.normal(size=50)[person] + 0.3 * random.normal(size=200)
    frame = pd.DataFrame({"y": y, "steps": steps, "x": random.normal(size=200), "id": person})
    fit = rod.fit("y ~ steps + x | C(id)", frame)
    assert fit.slopes()["slope"]["steps"] == pytest.approx(0.5, abs=0.06)
    with pytest.raises(rod.RODError, match="cannot be told apart"):
        rod.fit("y ~ steps + x | C(id)", frame, completion="main", levels={"steps": 6, "x": 2})


def states():
    """Each of 50 has its own income and funding, and lies in one of four regions."""
    random, state = np.random.default_rng(0), np.repeat(np.arange(50), 20)
    frame = pd.DataFrame(random.normal(size=(50, 2))[state], columns=["income", "funding"])
    frame = frame.assign(state=state, region=state % 4, age=random.normal(size=1_000))
    frame = frame.eval("income = income + region / 2\nfunding = funding + income")
    mean = frame.eval("age + income + region % 2 + funding / 2")
    return frame.assign(y=mean + random.normal(size=1_000))


def test_a_number_of_many_values_need_only_vary_within_its_blocks():
    frame = states()
    fit = rod.fit("y ~ income + age | C(region) + funding", frame)
    peer = ols("y ~ income + age + C(region) + funding", frame).fit()
    for found in (fit.slopes()["slope"], fit.project("income + age").coef):
        assert found["income"] == pytest.approx(peer.params["income"], abs=peer.bse["income"])


@pytest.mark.parametrize("block", ["C(state)", "I(2 * income)", "I(income + region)"])
def test_but_its_trend_must_not_be_the_blocks(block):
    with pytest.raises(rod.RODError, match="cannot be told apart"):
        rod.fit(f"y ~ income + age + region | {block}", states())


@pytest.mark.parametrize("design", [None, rod.Survey(clusters="id")])
def test_many_fixed_effects_leave_the_coefficients_those_of_a_within_regression(design):
    """With two periods that is a regression of the differences, whose errors are also clustered."""
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.normal(size=(160, 3)), columns=[*"abz"]).assign(
        id=np.arange(160) // 2
    )
    frame["y"] = frame.a + 0.6 * frame.b + 3 * np.sin(frame["id"]) + random.normal(size=160)
    table = rod.fit("y ~ a + b + z | C(id)", frame, design=design).project("a + b + z").table()[1:]
    theirs = ols("y ~ 0 + a + b + z", frame.diff()[1::2]).fit(cov_type="HC1")
    assert (np.abs(table["coef"] - theirs.params) < 0.4 * theirs.bse).all()
    np.testing.assert_allclose(table["se"], theirs.bse, rtol=0.2)


def test_a_rating_whose_middle_step_nobody_crosses_gets_the_within_slope():
    random, person = np.random.default_rng(0), np.arange(160) // 4
    frame = pd.DataFrame({"id": person, "a": 2 * (person % 2) + random.integers(2, size=160)})
    frame["y"] = frame.a + np.sin(person) + 0.5 * random.normal(size=160)
    ours = rod.fit("y ~ a | C(id)", frame).slopes(level=0.95).loc["a"]
    theirs = ols("y ~ a + C(id)", frame).fit()
    assert abs(ours["slope"] - theirs.params["a"]) < theirs.bse["a"] <= ours["se"]
