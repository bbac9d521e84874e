import pandas as pd
import pytest

from retrodoe.errors import RODError
from retrodoe.files import read


@pytest.fixture
def column(file):
    """The column x that these cells give, with None where it is missing."""

    def cells(*values, sep="\t", other="1", **options):
        lines = [f"x{sep}other", *(f'"{value}"{sep}{other}' for value in values)]
        found = read(file("\n".join(lines)), columns=["x"], **options)["x"]
        return [None if pd.isna(cell) else cell for cell in found]

    return cells


@pytest.mark.parametrize("gap", ["NA", "N/A", "#N/A", ".", "NULL", "", " NA ", ".a", "nan"])
def test_missing_numbers(column, gap):
    assert column("1.5", gap, "2") == [1.5, None, 2]
    assert column("1,5", gap, "2") == [1.5, None, 2]


def test_na_may_be_namibia(column):
    assert column("ZA", "NA", "", " BW ") == ["ZA", "NA", None, "BW"]
    assert column(*["ZA", "NA", "", " BW "] * 500) == ["ZA", "NA", None, "BW"] * 500


def test_a_late_fraction_or_word(column):
    assert column(*["1"] * 10_000, "1.5")[-2:] == [1, 1.5]
    assert column(*["1"] * 10_000, "NA", "varies")[-3:] == ["1", None, "varies"]


def test_words_stay_among_plain_numbers(column):
    assert column("1.234,5", "varies, a bit", "2,5") == ["1234.5", "varies, a bit", "2.5"]


@pytest.mark.parametrize(
    ("cells", "options", "right"),
    [
        (["1,234", "12"], {"decimal": ","}, [1.234, 12]),
        (["1,234", "12"], {"thousands": ","}, [1234, 12]),
        (["1,234", "12"], {"other": "0.5"}, [1234, 12]),
        (["1,234", "12"], {"other": "0,5"}, [1.234, 12]),
        (["1,234", "0,125"], {}, [1.234, 0.125]),
        (["1,234", "1,234,567"], {}, [1234, 1234567]),
        (["1.234", "12"], {}, [1.234, 12]),
        (["1.234", "12"], {"sep": ";", "other": "0,5"}, [1234, 12]),
        (["1.234", "12"], {"sep": ";", "other": "0.5"}, [1.234, 12]),
        (["1.234", "12"], {"thousands": "."}, [1234, 12]),
        (["1.234"] * 200 + ["1.234,5"], {}, [1234] * 200 + [1234.5]),
        (["1'234.5", "12,34,567"], {}, [1234.5, 1234567]),
        (["$1,200.50", "-$3"], {}, [1200.5, -3]),
        (["12,5 %", "3%"], {}, [12.5, 3]),
        (["+1", "007"], {}, [1, 7]),
        (["1,5e3", "-,5"], {}, [1500, -0.5]),
        (["0x1F", "0x20"], {}, ["0x1F", "0x20"]),
        (["9007199254740993", ""], {}, [9007199254740993, None]),
        (["12345678901234567891", "1"], {}, ["12345678901234567891", "1"]),
        (["TRUE", "false", "NA"], {}, [True, False, None]),
        (["T", "F"], {}, ["T", "F"]),
    ],
)
def test_values(column, cells, options, right):
    assert column(*cells, **options) == right


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["1,234", "12"], {}, 'decimal="," / --decimal , or thousands="," / --thousands ,'),
        (["1.234", "12"], {"sep": ";"}, "--thousands ."),
        (["1.5", "2,5"], {}, "mixes decimal points"),
        (["1.5", "2,5"], {"decimal": ","}, "'1.5'"),
        (["12%", "0.5"], {}, "mixes units"),
        (["(3.5)", "(2)", "1"], {}, "leading minus"),
        (["01/02/2024", "03/04/2024"], {}, "day or the month first"),
        (["13/02/2024", "02/13/2024"], {}, "not a date like the others"),
        (["1/31/24"], {}, "century"),
        (["2024-01-31", "2024-02-01", "unknown"], {}, "'unknown'"),
        (["2024-01-31", "2024-02-01", "2024-02-30"], {}, "'2024-02-30'"),
    ],
)
def test_doubt_is_refused(column, cells, options, message):
    with pytest.raises(RODError, match=message):
        column(*cells, **options)


def test_doubt_in_other_columns_does_not_matter(file):
    path = file('x,n,day\n1,"1,234",01/02/2024\n2,"5,678",03/04/2024\n')
    assert read(path, columns=["x"])["x"].tolist() == [1, 2]
    frame = read(path, thousands=",")
    assert frame["day"].tolist() == ["01/02/2024", "03/04/2024"]
    assert "day or the month" in frame.attrs["notes"][0]


@pytest.mark.parametrize(
    "cells",
    [
        ["2024-01-31", "2024-02-03"],
        ["2024/1/31", "2024/2/3"],
        ["31.01.2024", "03.02.2024"],
        ["1/31/2024", "2/3/2024"],
        ["31jan2024", "3 February 2024"],
        ["Jan 31, 2024", "Feb 3, 2024"],
        ["2024-01-31T01:00:00+01:00", "2024-02-03 00:00Z"],
        ["1/31/2024 12:00 AM", "2/3/2024 0:00"],
    ],
)
def test_dates(column, cells):
    assert column(*cells, "NA") == [pd.Timestamp("2024-01-31"), pd.Timestamp("2024-02-03"), None]


def test_missing_codes(column):
    assert column("1", "-99.0", "-99", missing=["-99"]) == [1, None, None]
    assert column("1,5", "-99,0", missing={"X": -99}) == [1.5, None]
    assert column("1", "varies", "9", missing={"x": ["varies", 9]}) == [1, None, None]
    assert column("1", "9", missing={"other": 9}) == [1, 9]
    assert column("a", "b", "c", "9.0", missing=["c", 9]) == ["a", "b", None, None]
    assert column("2024-01-31", "9999-12-31", missing="9999-12-31")[1] is None
