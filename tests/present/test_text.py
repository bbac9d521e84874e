import numpy as np
import pandas as pd
import pytest
from rich.cells import cell_len

import retrodoe as rod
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


def test_the_summary_gives_each_share(fit):
    lines = {line.split()[0]: line for line in str(fit).splitlines() if line}
    for term, share in fit.anova()["share"].dropna().items():
        assert lines[term].endswith(f"{share:.1%}")
    assert fit.warnings[0][:40] in str(fit)


def test_twenty_predictors_are_summarised_briefly(wide):
    lines = str(wide).splitlines()
    assert len(lines) < 30
    assert max(map(len, lines)) <= 80
    shown = [float(line.split()[-1][:-1]) for line in lines if line.endswith("%")]
    assert sum(shown) == pytest.approx(100, abs=0.05 * len(shown))
    assert "(195 other terms)" in str(wide)


def test_a_full_lattice_is_not_said_to_be_filled(data):
    assert "no empty cells" in str(rod.fit("y ~ a + kind", data, levels=3, completion="main"))


def test_the_paper_method_says_which_rows_the_tables_use(data):
    fit = rod.fit("y ~ a", data, method="paper", levels=3, completion="main")
    assert "1,500 used (1,200 for the tables, 300 for the test)" in str(fit)


def test_names_cannot_drive_the_terminal(hostile):
    assert "\x1b" not in str(hostile)
    assert "[31m" in str(hostile)


def test_the_notebook_shows_the_shares_and_escapes_names(fit, hostile):
    assert f"<td>{fit.anova()['share']['a']:.1%}</td>" in fit._repr_html_()
    for shown in (hostile._repr_html_(), hostile.pooled._repr_html_()):
        assert "<script" not in shown
        assert "&lt;script&gt;" in shown
        assert "mathjax_ignore" in shown
