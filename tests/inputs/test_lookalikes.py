"""Numbers that are not what they seem: rounding error, and the codes of a category."""

import numpy as np
import pandas as pd
import pytest

import retrodoe as rod

RANDOM = np.random.default_rng(0)
DATA = pd.DataFrame(RANDOM.normal(size=(120, 2)), columns=["a", "y"]).assign(
    person=np.arange(120) // 3 + 100,
    ward=RANDOM.integers(1, 6, 120),
    school_id=RANDOM.choice([104, 230, 871, 902], 120),
    age=RANDOM.integers(18, 65, 120),
    children=RANDOM.poisson(1.5, 120),
    dummy=np.arange(120) % 2,
)


def fit(formula, data=DATA):
    return rod.fit(formula, data, levels=3, completion="main", test_size=0)


@pytest.mark.parametrize("formula", ["flat ~ a", "y ~ a + flat", "y ~ a | flat"])
@pytest.mark.parametrize("constant", [0.1, -1.0])
def test_a_column_that_varies_by_rounding_alone_is_constant(formula, constant):
    data = DATA.assign(flat=(DATA["a"] * 3 + constant) - DATA["a"] * 3)
    with pytest.raises(rod.RODError, match=r"'flat' is constant.*apart from rounding"):
        fit(formula, data)


def test_large_whole_numbers_that_differ_little_are_not_constant():
    assert fit("I(ward + 1e15) ~ a").n == 120


@pytest.mark.parametrize("block", ["person", "ward", "school_id"])
def test_codes_after_the_bar_get_a_note(block):
    (note,) = fit(f"y ~ a | {block}").notes
    assert f"write C({block})" in note


@pytest.mark.parametrize("block", ["age", "children", "dummy", "C(ward)", "I(ward)", "log(ward)"])
def test_quantities_and_declared_categories_get_none(block):
    assert not fit(f"y ~ a | {block}").notes
