"""Latin squares, fractions and confounded blocks, against least squares on the estimable terms."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from inference.two_level import fraction
from statsmodels.stats.anova import anova_lm

import retrodoe as rod

pytestmark = pytest.mark.filterwarnings("ignore:No cell has two rows")


def noisy(frame, mean="a"):
    random = np.random.default_rng(1)
    x = random.normal(size=len(frame))
    return frame.assign(x=x, y=frame.eval(mean) + x + random.normal(size=len(frame)))


def square(side):
    frame = pd.DataFrame(product(range(side), repeat=2), columns=["b", "c"])
    return noisy(frame.assign(a=(frame.b + frame.c) % side, d=(frame.b + 2 * frame.c) % side))


def plackett_burman():
    first = [1, 1, -1, 1, 1, 1, -1, -1, -1, 1, -1]
    runs = np.array([*(np.roll(first, step) for step in range(11)), [-1] * 11])
    return noisy(pd.DataFrame(runs[:, :5], columns=list("abcde")))


LATIN = "C(a) + C(b) + C(c)"
SIX = noisy(fraction("abcde", f="abcde", k="cd"), "2 * a + a * b + 3 * k")
FOUR = noisy(fraction("abcd", k="ab"), "a + c * d + 3 * k")
CASES = {
    "Latin": (square(5), LATIN, LATIN, 2),
    "Latin with a covariate": (square(5), f"{LATIN} | x", f"{LATIN} + x", 2),
    "Graeco-Latin": (square(5), f"{LATIN} + C(d)", f"{LATIN} + C(d)", 2),
    "a crossover": (square(4), "C(a) + C(b) | C(c)", LATIN, 2),
    "numeric settings": (square(3), "a + b + c", LATIN, 1),
    "Plackett-Burman": (plackett_burman(), "a + b + c + d + e", "a + b + c + d + e", 1),
    "resolution VI": (SIX, "a + b + c + d + e + f", "(a + b + c + d + e + f) ** 2", 2),
    "a fraction in blocks": (
        SIX,
        "a + b + c + d + e + f | C(k)",
        "(a + b + c + d + e + f) ** 2 - c:d + k",
        2,
    ),
    "a factorial in blocks": (FOUR, "a + b + c + d | C(k)", "(a + b + c + d) ** 2 - a:b + k", 2),
}


@pytest.mark.parametrize(("frame", "ours", "theirs", "order"), CASES.values(), ids=CASES)
def test_the_table_is_the_textbooks(frame, ours, theirs, order):
    fit, regression = rod.fit(f"y ~ {ours}", frame, order=order), smf.ols(f"y ~ {theirs}", frame)
    table, tests = anova_lm(regression.fit(), typ=2), fit.tests().dropna()
    error, table = table.iloc[-1], table.drop("k", errors="ignore")[: len(tests)]
    assert tests["error_df"].to_numpy() == pytest.approx(error["df"])
    assert fit.anova().loc["(higher order)", ["df", "ss"]].tolist() == pytest.approx(
        [error["df"], error["sum_sq"]]
    )
    assert fit.anova()["df"].sum() == len(frame) - 1
    assert fit.predict(frame) == pytest.approx(regression.fit().fittedvalues.to_numpy())
    if "x" not in ours:  # it makes a term's contrasts unequally precise
        assert tests["statistic"].to_numpy() == pytest.approx(table["F"].to_numpy())
        assert tests["p"].to_numpy() == pytest.approx(table["PR(>F)"].to_numpy())


@pytest.mark.parametrize("blocks", ["", " | x"])
def test_a_squares_limits_are_those_of_regression(blocks):
    slopes = rod.fit(f"y ~ {LATIN}{blocks}", square(5)).slopes(level=0.9)
    limits = smf.ols(f"y ~ {LATIN}{blocks.replace('|', '+')}", square(5)).fit().conf_int(0.1)
    assert slopes[["low", "high"]].to_numpy() == pytest.approx(limits[1:].to_numpy())


def test_a_replicated_fraction_is_tested_against_pure_error():
    frame = noisy(fraction("abcd", 2, e="abcd"), "a + b * c")
    tests = rod.fit("y ~ a + b + c + d + e", frame).tests()
    table = anova_lm(smf.ols("y ~ (a + b + c + d + e) ** 2", frame).fit())
    assert tests["p"].to_numpy() == pytest.approx(table["PR(>F)"].to_numpy()[:-1])


@pytest.mark.parametrize(
    ("case", "rival"), [("Latin", "the main effects"), ("a factorial in blocks", "the blocks")]
)
def test_a_confounded_term_has_no_inference_and_the_reader_is_told(case, rival, tmp_path):
    frame, formula, *_ = CASES[case]
    fit = rod.fit(f"y ~ {formula}", frame)
    first, second, *_ = fit.levels
    term = f"{first}:{second}"
    fit.save(tmp_path / "fit.rod")
    for each in (fit, rod.load(tmp_path / "fit.rod")):
        assert each.anova().loc[term].tolist() == [0, 0, 0]
        assert np.isnan([each.tests().loc[term, "p"], each.intervals().loc[term, "high"]]).all()
        assert any(f"'{term}'" in text and f"with {rival}," in text for text in each.warnings)
    errors = fit.contrasts(level=0.95)["se"]
    assert errors[term].isna().all()
    assert errors[first].notna().all()
    fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "The design could not estimate a \N{MULTIPLICATION SIGN} b" in page


def counterbalanced(levels):
    """Each of 300 or more people has the cells of one diagonal of a by b."""
    frame = pd.DataFrame([*product(range(levels), range(levels), range(2))] * 150, columns=[*"abc"])
    person = frame.index // (2 * levels**2) * levels + (frame.a + frame.b) % levels
    return noisy(frame.assign(person=person), "a + a * b + b * c + person % 7")


def test_an_absorbed_block_confounds_an_interaction_as_a_small_one_does():
    frame = counterbalanced(2)
    fit = rod.fit("y ~ a + b + c | C(person)", frame)
    assert fit.intervals().loc["a:b", ["low", "high"]].isna().all()
    coded = frame.assign(**{name: 2 * frame[name] - 1 for name in "abc"})
    regression = smf.ols("y ~ (a + b) * c + a:b:c + C(person)", coded).fit()
    tests = fit.tests().dropna()
    assert tests["error_df"].to_numpy() == pytest.approx(regression.df_resid, abs=1)
    squares = regression.tvalues[tests.index].to_numpy() ** 2
    assert tests["statistic"].to_numpy() == pytest.approx(squares, rel=2e-3)


@pytest.mark.parametrize("rows", [90, 2700], ids=["small", "absorbed"])
def test_blocks_that_take_part_of_an_interaction_leave_the_other_terms(rows):
    frame, formula = counterbalanced(3)[:rows], "y ~ C(a) + C(b) + c | C(person)"
    tests, mains = rod.fit(formula, frame).tests(), rod.fit(formula, frame, order=1).tests()
    assert tests.index[tests["p"].isna()].tolist() == ["C(a):C(b)"]
    assert tests["statistic"][:3].to_numpy() == pytest.approx(mains["statistic"], rel=0.01)
    with pytest.raises(rod.RODError, match="a lower order"):
        rod.fit(formula, frame, completion="pairwise")


def test_a_main_effect_that_is_confounded_with_blocks_is_refused():
    with pytest.raises(rod.RODError, match="cannot be told apart from 'a'; leave one of them out"):
        rod.fit("y ~ a + b + c + d | C(k)", FOUR.assign(k=FOUR.a))


def test_a_square_of_numbers_keeps_the_interaction_that_it_can_estimate():
    frame = square(7)
    fit = rod.fit("y ~ a + b + c", frame.assign(y=frame.y + (frame.b - 3) * (frame.c - 3)))
    assert fit.tests().loc["b:c", "p"] < 1e-6


@pytest.mark.filterwarnings("ignore:The variances have only")
def test_a_small_designs_marginals_are_not_taken_as_sampled():
    """Otherwise a strong interaction would add to the variance of its own main effects."""
    frame = noisy(fraction("abcd", e="abcd"), "2 * a + 2 * c + 6 * a * b")
    tests = rod.fit("y ~ a + b + c + d + e", frame).tests()["statistic"]
    theirs = smf.ols("y ~ a * b + c + d + e", frame).fit().tvalues ** 2
    assert tests["a"] / tests["c"] == pytest.approx(theirs["a"] / theirs["c"], rel=0.3)
