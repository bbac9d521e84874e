"""Fractional factorials and other orthogonal designs, against their defining relations."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from inference.two_level import fraction

import retrodoe as rod
from retrodoe.inference.aliasing import alias_sets


def with_response(frame, mean="2 * a + b + 1.5 * a * b"):
    noise = np.random.default_rng(0).normal(size=len(frame))
    return frame.assign(y=frame.eval(mean) + 0.5 * noise)


def composite():
    star = np.vstack([1.68 * np.eye(3), -1.68 * np.eye(3), np.zeros((4, 3))])
    return pd.concat([fraction("abc"), pd.DataFrame(star, columns=list("abc"))], ignore_index=True)


def aliases(fit):
    return {" = ".join(map(fit._pipeline.name_of, own)) for own in alias_sets(fit._pipeline)}


HALF = with_response(fraction("abc", 4, d="abc"))
CENTRED = pd.concat([HALF, with_response(0 * HALF[:4])], ignore_index=True)


@pytest.mark.parametrize(
    "frame",
    [
        HALF,
        HALF[3:],
        CENTRED,
        CENTRED.assign(a=160 + 20 * CENTRED.a, c=0.3 - 0.1 * CENTRED.c),
        HALF.assign(a=HALF.a.map({-1: "old", 1: "new"})),
    ],
    ids=["whole", "lost runs", "centre points", "natural units", "text"],
)
@pytest.mark.parametrize("options", [{}, {"method": "paper", "levels": 8, "test_size": 0}], ids=str)
def test_a_half_fraction_has_the_aliases_of_its_generator(frame, options):
    fit = rod.fit("y ~ a + b + c + d", frame, **options)
    assert aliases(fit) == {"a:b = c:d", "a:c = b:d", "a:d = b:c"}
    assert any("fractional factorial: a:b = c:d;" in warning for warning in fit.warnings)


def test_triples_are_aliases_only_where_they_are_retained():
    frame = with_response(fraction("abcd", 2, e="abcd"))
    assert not aliases(rod.fit("y ~ .", frame))
    assert "a:b = c:d:e" in aliases(rod.fit("y ~ .", frame, order=3))


def test_aliased_pairs_share_the_test_that_either_would_have_alone():
    tests = rod.fit("y ~ a + b + c + d", HALF).tests()
    alone = smf.ols("y ~ a * b + c + d", HALF).fit().tvalues["a:b"]
    assert tests.loc["a:b", "statistic"] == pytest.approx(tests.loc["c:d", "statistic"])
    assert tests.loc["a:b", "statistic"] ** 0.5 == pytest.approx(alone, rel=0.3)


def test_a_pair_that_is_a_main_effect_has_no_test_of_its_own():
    fit = rod.fit("y ~ a + b + c", with_response(fraction("ab", 4, c="ab"), "2 * a + b + c"))
    p = fit.tests()["p"]
    assert (p[:3] < 1e-3).all()
    assert p[3:].isna().all()


@pytest.mark.parametrize("frame", [fraction("abc", d="abc"), composite()], ids=["half", "star"])
def test_a_small_orthogonal_design_is_not_judged_by_held_out_rows(frame):
    fit = rod.fit("y ~ .", with_response(frame))
    assert np.isnan([fit.r2, fit.test_r2]).all()
    assert "R-squared" not in str(fit)


def test_a_design_that_has_lost_its_orthogonality_is_cross_validated():
    assert rod.fit("y ~ a + b + c + d", HALF[1:]).r2 > 0.8


def test_uncorrelated_predictors_alone_make_no_design():
    frame = pd.DataFrame(list(product([0, 0, 1], [0, 1, 1])) * 5, columns=["a", "b"])
    assert rod.fit("y ~ a + b", with_response(frame)).r2 > 0.5
