import numpy as np
import pandas as pd
import pytest
from rich.cells import cell_len

from retrodoe.present.formats import columns
from retrodoe.present.text import table


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"share": [0.6157, -1e-9, np.nan]}, ["61.6%", "0.0%", ""]),
        ({"low": [-0.012], "share": [0.5]}, ["-1.2%"]),
        ({"share": [45.0, 55.0]}, ["45.00", "55.00"]),
        ({"total": [0.5]}, ["0.5000"]),
        ({"ss": [2077.44, 39.71, 1e-9]}, ["2,077.4", "39.7", "0.0"]),
        ({"df": [27920.0, 1.9e40]}, ["27,920", "1.9e+40"]),
        ({"p": [1e-9, 0.0312, np.nan]}, ["<0.001", "0.031", ""]),
        ({"coef": [4.28243, -0.0013124], "se": [0.0207, 2.3e-5]}, ["4.282", "-0.001312"]),
        ({"slope": [1.5, 1e-17]}, ["1.500", "0.000"]),
        ({"slope": [1.5e12, 2.5]}, ["1.5e+12", "2.5"]),
        ({"rows": [6863], "r2": [0.4]}, ["6,863"]),
        ({"x": pd.array([1, None], "Int64")}, ["1", ""]),
        ({"x": [np.inf, 1.0]}, ["inf", "1.000"]),
        ({"on": pd.to_datetime(["2020-03-01", None])}, ["2020-03-01", ""]),
    ],
)
def test_rounding(given, expected):
    assert columns(pd.DataFrame(given))[0].cells == expected


def test_decimal_points_line_up():
    frame = pd.DataFrame({"coef": [4.28243, -0.0013124], "se": [0.0207, 2.3e-5]}, ["a", "b"])
    assert table(frame).splitlines()[1:] == ["a   4.282     0.021", "b  -0.001312  0.000023"]


def test_wide_characters_stay_aligned():
    lines = table(pd.DataFrame({"n": [1, 22]}, ["東京都", "Ohio"])).splitlines()
    assert len({cell_len(line) for line in lines}) == 1


def test_columns_that_do_not_fit_continue_underneath():
    names = [f"group number {at}" for at in range(12)]
    text = table(pd.DataFrame([range(100, 112)], ["x" * 100], names))
    assert max(map(len, text.splitlines())) <= 80
    assert all(str(value) in text for value in range(100, 112))
