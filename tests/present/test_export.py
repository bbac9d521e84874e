import csv
from functools import partial

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest
from markdown_it import MarkdownIt

import retrodoe as rod

# The data have an empty corner on purpose, so that filled cells are drawn and reported.
pytestmark = pytest.mark.filterwarnings("ignore:Much of the reference:retrodoe.RODWarning")

NAMES = [
    "=1+1",
    "<img src=x onerror=alert(1)>",
    r"a|b \| *c* _d_ `e` [f](g) ~~h~~ &amp; $i$",
    r"\input{secret} 5% #1 x^2",
    "<r><t>&</t></r>",
    "https://example.com",
]


@pytest.fixture
def named():
    return pd.DataFrame({"=heading": np.arange(len(NAMES)) - 0.5}, pd.Index(NAMES, name="term"))


@pytest.mark.parametrize(
    ("suffix", "read"), [("csv", pd.read_csv), ("xlsx", partial(pd.read_excel, engine="openpyxl"))]
)
def test_data_formats_keep_every_digit(fit, tmp_path, suffix, read):
    path = rod.export(fit.anova(), tmp_path / f"anova.{suffix}")
    pd.testing.assert_frame_equal(read(path, index_col=0), fit.anova(), rtol=1e-14)


def test_markdown_renders_as_the_names_themselves(named, tmp_path):
    text = rod.export({NAMES[2]: named}, tmp_path / "t.md").read_text()
    tokens = MarkdownIt().enable(["table", "strikethrough"]).parse(text)
    cells = [token.children for token in tokens if token.type == "inline"]
    assert {part.type for cell in cells for part in cell} == {"text"}
    shown = [cell[0].content for cell in cells]
    assert [shown[0], *shown[3::2]] == [NAMES[2], *NAMES]


def test_latex(tmp_path):
    names = pd.Index([r"[a]_\b{c}", "*5% & $^~#"], name="term")
    table = pd.DataFrame({"df": [1, 1200], "share": [-0.004, np.nan]}, names)
    text = rod.export({"R&D": table}, tmp_path / "t.tex").read_text()
    assert [" ".join(line.split()) for line in text.splitlines()] == [
        r"\begin{table}",
        r"\centering",
        r"\caption{R\&D}",
        r"\begin{tabular}{lrr}",
        r"\toprule",
        r"term & df & share \\",
        r"\midrule",
        r"{[}a{]}\_\textbackslash{}b\{c\} & 1 & $-$0.4\% \\",
        r"{*}5\% \& \$\textasciicircum{}\textasciitilde{}\# & 1,200 & \\",
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{table}",
    ]


def test_a_workbook_holds_names_as_text(named, tmp_path):
    titles = ["a/b" * 20, "a?b" * 20, "History", ""]
    book = openpyxl.load_workbook(rod.export(dict.fromkeys(titles, named), tmp_path / "t.xlsx"))
    assert len(book.worksheets) == len(titles)
    sheet = book.worksheets[0]
    cells = [sheet["B1"], *sheet["A"][1:]]
    assert [cell.value.strip() for cell in cells] == ["=heading", *NAMES]
    assert {(cell.data_type, cell.hyperlink) for cell in cells} == {("s", None)}


def test_excel_counts_a_name_in_utf_16(named, tmp_path):
    chart = "\N{CHART WITH UPWARDS TREND}"
    titles = [f"{chart} Shares of the variation in wages by region", chart * 20, chart * 21]
    book = openpyxl.load_workbook(rod.export(dict.fromkeys(titles, named), tmp_path / "t.xlsx"))
    assert book.sheetnames == [titles[0][:30], chart * 15, chart * 14 + " 2"]


def test_csv_blocks_disarm_formulas(named, tmp_path):
    path = rod.export({"=title": named, "second": named}, tmp_path / "t.csv")
    rows = list(csv.reader(path.read_text().splitlines()))
    assert rows[:3] == [["'=title"], ["term", "'=heading"], ["'=1+1", "-0.5"]]
    assert rows[len(NAMES) + 2 : len(NAMES) + 4] == [[], ["second"]]


@pytest.mark.parametrize("suffix", ["md", "tex", "csv", "xlsx", "docx"])
def test_every_kind_of_table_can_be_written(fit, groups, tmp_path, suffix):
    tables = {
        "cells": fit.cells().head(40),
        "axes": fit.axes(),
        "selection": fit.selection(),
        "differences": groups.differences(),
        "series": fit.project("a + b").coef,
        "dates": pd.DataFrame({"x": [np.inf]}, pd.to_datetime(["2020-01-01"], utc=True)),
        "empty": fit.anova().iloc[:0],
    }
    path = rod.export(tables, tmp_path / f"all.{suffix}")
    if suffix == "xlsx":
        assert openpyxl.load_workbook(path).sheetnames == list(tables)
    elif suffix == "docx":
        titles = [p.text for p in docx.Document(path).paragraphs if p.style.name == "Caption Title"]
        assert titles == list(tables)
    else:
        assert all(word in path.read_text() for word in [*tables, "Intercept", "2020-01-01"])


def test_refusals_leave_no_file(fit, tmp_path):
    with pytest.raises(rod.RODError, match=r"\.md, \.tex, \.csv or \.xlsx"):
        rod.export(fit.anova(), tmp_path / "t.pdf")
    with pytest.raises(rod.RODError, match=r"not a Fit.*fit\.anova"):
        rod.export(fit, tmp_path / "t.md")
    with pytest.raises(rod.RODError, match="nothing to export"):
        rod.export({}, tmp_path / "t.md")
    with pytest.raises(rod.RODError, match="no columns"):
        rod.export(pd.DataFrame(), tmp_path / "t.md")
    with pytest.raises(rod.RODError, match=r"60,000 rows.*too large for Word.*\.xlsx"):
        rod.export(pd.Series(np.zeros(60_000)), tmp_path / "t.docx")
    assert not list(tmp_path.iterdir())
