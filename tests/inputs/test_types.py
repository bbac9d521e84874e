"""Column types, categories, dates and kinds of table."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from inputs.common import assert_same, fit, table

import retrodoe as rod

ORDER = ["low", "mid", "high"]


def test_ordered_categories_keep_their_order_and_unused_ones_take_no_df(data, method):
    declared = data.assign(g=pd.Categorical(data["g"], ["none", *ORDER, "top"], ordered=True))
    for found in (
        fit("y ~ a + g", declared, method=method),
        fit("y ~ a + g", data, method=method, categories={"G": pd.Series(ORDER)}),
    ):
        assert list(found.effect("g").index) == ORDER
        assert found.anova().loc["g", "df"] == 2
        assert "g (linear)" in found.anova(split=True).index


def test_plain_text_is_an_unordered_factor(data, method):
    found = fit("y ~ a + g", data, method=method)
    assert "g (linear)" not in found.anova(split=True).index
    renamed = data.assign(g=data["g"].map({"low": "ž", "mid": "中", "high": " m "}))
    assert_same(found, fit("y ~ a + g", renamed, method=method))


@pytest.mark.parametrize("order", [{"low", "mid", "high"}, "low", ["low", "low"], ["low", "mid"]])
def test_an_unusable_order(data, order):
    with pytest.raises(rod.RODError, match="'g'"):
        fit("y ~ g", data, categories={"g": order})


NUMBERS = {
    "int8": lambda s: s.astype("int8"),
    "uint64": lambda s: s.astype("uint64"),
    "float16": lambda s: s.astype("float16"),
    "nullable": lambda s: s.astype("Int8"),
    "nullable float": lambda s: s.astype("Float32"),
    "arrow": lambda s: s.astype("int8[pyarrow]"),
    "arrow decimal": lambda s: s.map(Decimal).astype(pd.ArrowDtype(pa.decimal128(6, 2))),
    "arrow text": lambda s: s.astype(str).astype(pd.ArrowDtype(pa.string())),
    "sparse": lambda s: s.astype(pd.SparseDtype("float32")),
    "decimal": lambda s: s.map(Decimal),
    "object": lambda s: s.astype(object),
    "text": lambda s: s.map(" {} ".format),
    "bytes": lambda s: s.map(lambda v: b"%d" % v),
    "mixed": lambda s: s.map(lambda v: str(v) if v % 2 else float(v)),
}


@pytest.mark.parametrize("convert", NUMBERS.values(), ids=NUMBERS)
def test_numbers_become_float64_before_arithmetic(data, convert):
    changed = data.assign(b=convert(data["b"]))
    clean, found = (fit("y ~ a + I(b^2)", d, missing={"b": 1}) for d in (data, changed))
    assert_same(found, clean)
    assert found.axes().equals(clean.axes())
    np.testing.assert_array_equal(found.predict(changed), clean.predict(data))


@pytest.mark.parametrize("dtype", [bool, "boolean", "bool[pyarrow]", object])
def test_truth_values(data, dtype):
    flag = data["b"] > 6
    clean = fit("y ~ a + f", data.assign(f=flag.astype(int)))
    assert_same(fit("y ~ a + f", data.assign(f=flag.astype(dtype))), clean)


DATES = {
    "datetime": lambda s: s,
    "nanoseconds": lambda s: s.astype("datetime64[ns]"),
    "zoned": lambda s: s.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"),
    "objects": lambda s: s.dt.date,
    "arrow": lambda s: s.astype(pd.ArrowDtype(pa.date32())),
    "period": lambda s: s.dt.to_period("D"),
    "text": lambda s: s.dt.strftime("%Y-%m-%d"),
}


@pytest.mark.parametrize("convert", DATES.values(), ids=DATES)
def test_dates_are_ordered_by_time_and_shown_as_dates(data, convert, method):
    days = pd.Timestamp("1969-12-01") + pd.to_timedelta(data["b"] * 10, unit="D")
    dated = data.assign(b=convert(days))
    found, clean = (fit("y ~ a + b", d, method=method) for d in (dated, data))
    assert_same(found, clean)
    assert days.min() <= found.effect("b").index[0] < found.effect("b").index[-1] <= days.max()
    np.testing.assert_allclose(found.predict(dated), clean.predict(data), atol=1e-10)
    with pytest.raises(rod.RODError, match="must hold dates"):
        found.predict(data)


def test_times_of_day(data):
    timed = data.assign(b=data["b"].map(lambda hour: datetime.time(hour)))
    assert_same(fit("y ~ a + b", timed), fit("y ~ a + b", data))


def test_a_word_among_dates(data):
    data["day"] = data["b"].map("1999-{:02}-01".format)
    data.loc[3, "day"] = "unknown"
    with pytest.raises(rod.RODError, match=r"'day' must hold dates.*'unknown'.*missing="):
        fit("y ~ day", data)
    assert fit("y ~ day", data, missing=["unknown", 1999]).dropped == {"missing day": 1}


@pytest.mark.parametrize("rows", [[3, 8], [3, *range(8, 160)]], ids=["few", "most"])
def test_words_among_numbers(data, rows):
    clean = fit("y ~ a + b", data.drop(rows))
    data["a"] = data["a"].astype(object).mask(data.index.isin(rows), "varies")
    with pytest.raises(rod.RODError, match=r"'a' holds numbers.*'varies' \(row 4\).*missing="):
        fit("y ~ a + b", data)
    assert_same(fit("y ~ a + b", data, missing={"a": "varies"}), clean)
    assert_same(fit("y ~ a + b", data, where="a != 'varies'"), clean)


@pytest.mark.parametrize("spelling", ["{},5", "{}%", "${},000", "{}/01/2020"])
def test_formatted_numbers_are_not_taken_for_categories(data, spelling):
    data["b"] = data["b"].map(spelling.format)
    with pytest.raises(rod.RODError, match="looks like a number or a date"):
        fit("y ~ b", data)
    assert fit("y ~ C(b)", data).levels == {"C(b)": 12}


@pytest.mark.parametrize("negative", ["(0.5)", "0.5-"])
def test_negatives_as_accountants_write_them(data, negative):
    data["a"] = data["a"].astype(object).mask(data.index == 2, negative)
    with pytest.raises(rod.RODError, match=r"row 3.*leading minus"):
        fit("y ~ a", data)


@pytest.mark.parametrize("slip", ["LOW", "Low."])
def test_categories_that_nearly_match_are_noted(data, slip):
    data.loc[0, "g"] = slip
    assert f"'{slip}', 'low' differ only" in fit("y ~ g", data).notes[0]


def test_long_codes_are_never_merged(data):
    data["code"] = 2**60 + data["b"]
    with pytest.raises(rod.RODError, match="could merge"):
        fit("y ~ C(code)", data)
    with pytest.raises(rod.RODError, match="more digits"):
        fit("y ~ a", data, where=f"code != {2**60 + 1}")
    found = fit("y ~ a", data.astype({"code": str}), where=f"code != '{2**60 + 1}'")
    assert found.n == (data["b"] > 1).sum()
    assert fit("y ~ code", data.astype({"code": "category"})).levels == {"code": 12}


@pytest.mark.parametrize("missing", [[[3, 4]], abs, {"b": [{3}]}], ids=type)
def test_unusable_missing_codes(data, missing):
    with pytest.raises(rod.RODError, match="one number or one word"):
        fit("y ~ b", data, missing=missing)


def test_na_may_be_namibia(data):
    data["g"] = data["g"].replace({"low": "NA"})
    data.loc[:2, "g"] = ["", "N/A", "?"]
    found = fit("y ~ g", data, missing=["N/A", "?"])
    assert found.dropped == {"missing g": 3}
    assert "NA" in found.effect("g").index
    assert "'NA' was kept as a category" in found.notes[0]
    predictions = found.predict({"g": ["NA", "", ".", "?"]})
    assert np.isnan(predictions).tolist() == [False, True, True, True]


@pytest.mark.parametrize("formula", ["y ~ a + name", "y ~ a | name", "y ~ a + C(number)"])
@pytest.mark.parametrize("rows", [100, 25_000])
def test_an_identifier_is_no_factor(formula, rows):
    data = table(rows).assign(number=np.arange(rows), name=[f"p{at}" for at in range(rows)])
    with pytest.raises(rod.RODError, match="looks like an identifier"):
        fit(formula, data)


@pytest.mark.parametrize("cell", [[1], {"k": 1}, 1j, 10**400], ids=type)
def test_cells_that_are_no_numbers(data, cell):
    data["a"] = pd.Series([cell, *data["a"][1:]], dtype=object)
    with pytest.raises(rod.RODError, match="'a'"):
        fit("y ~ a", data)


TABLES = {
    "arrow": pa.table,
    "dictionary": lambda d: pa.table(d.astype({"g": "category"})),
    "reader": lambda d: pa.table(d).to_reader(50),
    "polars": pl.from_pandas,
    "polars categorical": lambda d: pl.from_pandas(d).cast({"g": pl.Categorical}),
    "polars decimal": lambda d: pl.from_pandas(d).cast({"b": pl.Decimal(6, 2)}),
    "dict": lambda d: d.to_dict("list"),
    "repeated index": lambda d: d.set_axis([0] * len(d)),
}


@pytest.mark.parametrize("convert", TABLES.values(), ids=TABLES)
def test_kinds_of_table(data, convert):
    data.loc[5, "g"] = None
    clean, found = (fit("y ~ a + b + g", d, where="g != 'mid'") for d in (data, convert(data)))
    assert_same(found, clean)
    new = data[data["g"] != "mid"].reset_index(drop=True)
    np.testing.assert_array_equal(found.predict(convert(new)), clean.predict(new))


def test_a_polars_enum_is_ordered(data):
    found = fit("y ~ g", pl.from_pandas(data).cast({"g": pl.Enum(ORDER)}))
    assert list(found.effect("g").index) == ORDER


@pytest.mark.parametrize("given", [None, 3, np.zeros((3, 2)), {"y": 1}, {"y": {1, 2}}], ids=type)
def test_what_is_no_table(given):
    with pytest.raises(rod.RODError):
        fit("y ~ a", given)
