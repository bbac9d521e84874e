"""What predict makes of rows that the fit never saw."""

import numpy as np
import pandas as pd
import pytest
from inputs.common import fit

import retrodoe as rod


@pytest.fixture
def found(data, method):
    return fit("y ~ a + C(b) | g", data, method=method)


def test_a_missing_input_gives_nan(found):
    new = {
        "a": [np.nan, np.inf, 0, 0, 0],
        "b": [2, 2, None, 2, 2],
        "g": [*["low"] * 3, None, "low"],
    }
    assert np.isnan(found.predict(new)).tolist() == [True] * 4 + [False]
    assert not found.outside(new).any()


def test_far_out_of_range_is_bounded(found):
    new = {"a": [1e3, 1e300, -1e300], "b": [2] * 3, "g": ["low"] * 3}
    with pytest.warns(rod.RODWarning, match="'a' is far outside .* in 3 rows"):
        predictions = found.predict(new)
    assert predictions[0] == predictions[1]
    assert np.abs(predictions).max() < 20
    assert found.outside(new).all()


@pytest.mark.parametrize(("name", "value"), [("g", "huge"), ("b", 13)])
def test_an_unseen_category_is_named(found, data, name, value):
    with pytest.raises(rod.RODError, match=f"'{name}' has '{value}'"):
        found.predict(data.assign(**{name: value}))


def test_columns_match_by_name_and_categories_by_value(found, data):
    expected = found.predict(data)
    for new in (
        data.astype({"b": float}),
        data.assign(b=data["b"].map("{}.0".format), g=data["g"] + " "),
        data.astype({"b": "category", "g": pd.CategoricalDtype(["mid", "low", "high", "x"])}),
        data.iloc[:, ::-1].rename(columns=str.upper),
    ):
        np.testing.assert_array_equal(found.predict(new), expected)


def test_no_rows(found, data):
    assert found.predict(data.iloc[:0]).shape == (0,)


def test_a_number_that_could_be_two_categories(data):
    data["g"] = data["g"].map({"low": "1.1", "mid": "1.10", "high": "2b"})
    found = fit("y ~ C(g)", data)
    assert len(set(found.predict({"g": ["1.1", "1.10"]}))) == 2
    with pytest.raises(rod.RODError, match="could be any of the categories"):
        found.predict({"g": [1.1]})
