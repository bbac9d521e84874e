"""where=."""

import numpy as np
import pandas as pd
import pytest
from inputs.common import assert_same, fit, table

import retrodoe as rod

FILTERS = {
    "b >= 5 and g == 'low'": lambda d: (d.b >= 5) & (d.g == "low"),
    'b >= 5 & g != "low" | a < -1': lambda d: (d.b >= 5) & (d.g != "low") | (d.a < -1),
    "!(b > 3) || 9 < b": lambda d: (d.b <= 3) | (d.b > 9),
    "2 < b <= 9": lambda d: (d.b > 2) & (d.b <= 9),
    "g in ['low', 'mid']": lambda d: d.g != "high",
    "b %in% c(1, 2, 12)": lambda d: d.b.isin([1, 2, 12]),
    "b not in (1, 2)": lambda d: d.b > 2,
    "-a^2 > -1": lambda d: d.a**2 < 1,
    "day >= '2020-01-06'": lambda d: d.b >= 6,
    "sign == -1": lambda d: d.b % 2 == 0,
    "gap > 0 or b > 6": lambda d: (d.gap > 0) | (d.b > 6),
    "not gap > 0": lambda d: d.gap <= 0,
    "rank > 'low'": lambda d: d.g != "low",
}


@pytest.fixture
def data(data):
    return data.assign(
        day=pd.to_datetime(data["b"].map("2020-01-{:02}".format)),
        sign=pd.Categorical(data["b"] % 2 * 2 - 1),
        gap=data["a"].mask(data.index % 3 == 0),
        rank=pd.Categorical(data["g"], ["low", "mid", "high"], ordered=True),
    )


@pytest.mark.parametrize("where", FILTERS)
def test_a_filter_is_the_same_as_deleting_rows(data, where):
    kept = FILTERS[where](data)
    found = fit("y ~ a", data, where=where)
    assert_same(found, fit("y ~ a", data[kept]))
    assert found.dropped == {f"not ({where})": (~kept).sum()}


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("day > 2020", "date in quotes"),
        ("day > 2020-01-06", "date in quotes"),
        ("day > '06/01/2020'", "not a date"),
        ("g == 'Low'", "Did you mean 'low'"),
        ("g == low", "no column 'low'"),
        ("g > 'low'", "no order"),
        ("b = 3", "write '=='"),
        ("b == '3'", "Remove the quotes"),
        ("b + 1", "not a condition"),
        ("scale(b) > 0", "cannot use"),
        ("b > 99", "Only 0 rows"),
        (True, "condition as text"),
    ],
)
def test_refused_filters(data, where, message):
    with pytest.raises(rod.RODError, match=message):
        fit("y ~ a", data, where=where)


def test_rows_that_are_filtered_out_cannot_spoil_a_column(data):
    clean = fit("y ~ a + g", data[data["b"] > 1], categories={"g": ["low", "mid", "high"]})
    data["a"] = data["a"].astype(object).mask(data["b"] == 1, "not asked")
    data["g"] = data["g"].mask(data["b"] == 1, "not asked")
    for where in ("b > 1", "g != 'not asked'"):
        found = fit("y ~ a + g", data, where=where, categories={"g": ["low", "mid", "high"]})
        assert_same(found, clean)


def test_codes_that_are_filtered_out_need_no_place_in_an_order(data):
    found = fit("y ~ b", data, where="b < 4", categories={"b": [3, 1, 2]})
    assert list(found.effect("b").index) == ["3", "1", "2"]


def test_a_streamed_file_is_filtered_alike(data, tmp_path):
    data["a"] = data["a"].astype(object).mask(data["g"] == "mid", "not asked")
    data.to_csv(path := tmp_path / "data.csv", index=False)
    assert_same(*(fit("y ~ a + g", path, where="g != 'mid'", stream=s) for s in (True, False)))


def test_a_filter_may_name_an_identifier():
    data = table(21_000).assign(name=[f"p{at}" for at in range(21_000)])
    assert fit("y ~ a", data, where="name != 'p20999'").n == 20_999


def test_deeply_nested_comparisons_are_evaluated_once(data):
    where = "(" * 45 + "a" + " > 0)" * 45
    assert fit("y ~ b", data, where=where).n == np.count_nonzero(data["a"] > 0)
