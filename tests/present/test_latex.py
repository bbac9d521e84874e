"""Exported LaTeX, as pdfLaTeX typesets it with the packages that the manual names."""

import re
import shutil
import subprocess
import unicodedata

import numpy as np
import pandas as pd
import pytest

import retrodoe as rod
from retrodoe.present.markup import latex_text

needs_tex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")


def typeset(tables, folder, packages="booktabs,longtable"):
    """The log, which shows each page's boxes. Draft mode needs no glyphs, and so makes no fonts."""
    rod.export(tables, folder / "t.tex")
    (folder / "m.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{{packages}}}\tracingoutput=1\showboxdepth=99"
        r"\showboxbreadth=9999\begin{document}\input{t}\end{document}"
    )
    command = ["pdflatex", "-draftmode", "-interaction=nonstopmode", "-halt-on-error", "m"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-1500:]
    log = (folder / "m.log").read_text("latin-1")
    assert not re.findall(r"^(?:Missing character|Overfull|LaTeX Warning: Float).*", log, re.M)
    return log


def pages(log):
    """The characters on each page, without spaces."""
    shipped = log.split("Completed box being shipped out")[1:]
    return ["".join(re.findall(r"^\.+\\\w+/\S+ (\S)$", page, re.M)) for page in shipped]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("age ≥ 65", r"age $\geq$ 65"),
        ("β-blocker", r"$\beta$-blocker"),
        ("CO₂ per m³", r"CO\textsubscript{2} per m\textsuperscript{3}"),
        ("Δλ \N{MINUS SIGN}1", r"$\Delta$$\lambda$ $-$1"),
        ("x\N{COMBINING MACRON} β\N{COMBINING CIRCUMFLEX ACCENT}", r"\={x} $\hat{\beta}$"),
        ("Zu\N{COMBINING DIAERESIS}rich, Łódź", "Zürich, Łódź"),
        ("a--b ''c", "a-{}-b '{}'c"),
        ("年齢", "年齢"),
    ],
)
def test_symbols_get_their_commands(name, expected):
    assert latex_text(name) == expected


@needs_tex
def test_a_short_table_needs_only_booktabs(tmp_path):
    names = ["age ≥ 65", "β-blocker", "[a]", "*b", r"\input{none} 5% #1", "年", "c\x00\x1bd"]
    table = pd.DataFrame({"share": np.arange(7) / 10}, names)
    (page,) = pages(typeset({"Ω of 年": table}, tmp_path, "booktabs"))
    for text in ("of[U+5E74]share", "650.0%", "-blocker10.0%[a]20.0%*b30.0%", "5%#1", "cd60.0%"):
        assert text in page


@needs_tex
def test_every_kind_of_character_compiles(tmp_path):
    """All of the blocks that have commands, and a sample of the rest."""
    points = [*range(0x20, 0x400), *range(0x1E00, 0x2300), *range(0x400, 0x20000, 331)]
    symbols = [chr(point) for point in points if unicodedata.category(chr(point)) != "Cs"]
    names = [" ".join(symbols[at : at + 24]) for at in range(0, len(symbols), 24)]
    assert len(pages(typeset(pd.DataFrame({"n": 1}, names), tmp_path))) > 3


@needs_tex
def test_long_and_wide_tables_stay_on_their_pages(tmp_path):
    long = pd.DataFrame({"count": range(100, 220)}, [f"row{at}x" for at in range(120)])
    wide = pd.DataFrame([range(500, 530)], ["only"], [f"column{at}" for at in range(30)])
    wordy = pd.DataFrame({"n": [7]}, ["How far do you agree with it? " * 9])
    found = pages(typeset({"Wide": wide, "Wordy": wordy, "Long": long, "End": wordy}, tmp_path))
    text = "".join(found)
    assert re.findall(r"row(\d+)x(\d{3})", text) == [(str(n), str(n + 100)) for n in range(120)]
    headed = ["count" in page for page in found if "row" in page]
    assert headed == [True] * max(len(headed), 3)
    assert re.findall(r"5[012]\d", "".join(re.findall(r"only(\d+)", text))) == [
        str(n) for n in range(500, 530)
    ]
    assert re.findall(r"Table(\d):([A-Z][a-z]{2})", found[0] + found[1])[:2] == [
        ("1", "Wid"),
        ("2", "Wor"),
    ]
    assert "Table4:End" in text
