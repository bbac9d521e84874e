"""Word files, read back from their XML."""

import zipfile
from xml.etree import ElementTree

import docx
import numpy as np
import pandas as pd
from docx.oxml.ns import qn

import retrodoe as rod


def cells(table):
    return [[cell.text for cell in row.cells] for row in table.rows]


def exported(tables, folder):
    return docx.Document(rod.export(tables, folder / "t.docx"))


def test_a_table_follows_apa_style(tmp_path):
    frame = pd.DataFrame(
        {"coef": [-0.52, 12.0], "se": [0.11, 0.31], "df": [1, 1200], "p": [0.0002, 0.0321]},
        pd.Index(["a", "b"], name="term"),
    )
    document = exported({"First": frame, "Second": frame}, tmp_path)
    assert [p.text for p in document.paragraphs if p.text] == [
        *("Table 1", "First", "Table 2", "Second")
    ]
    number, title = document.paragraphs[:2]
    assert number.style.font.bold
    assert title.style.font.italic
    table = document.tables[0]
    assert cells(table) == [
        ["Term", "Coefficient", "SE", "df", "p"],
        ["a", "\N{MINUS SIGN}0.52", "0.11", "1", "<\N{NO-BREAK SPACE}.001"],
        ["b", "12.00", "0.31", "1,200", ".032"],
    ]
    runs = [run for cell in table.rows[0].cells for run in cell.paragraphs[0].runs]
    assert [run.text for run in runs if run.italic] == ["SE", "df", "p"]
    rules = table._tbl.xpath(".//w:tblBorders/* | .//w:tcBorders/*")
    assert {rule.tag for rule in rules} == {qn("w:top"), qn("w:bottom")}
    assert [bool(row._tr.xpath("w:trPr/w:tblHeader")) for row in table.rows] == [True, False, False]


def test_a_users_own_headings_and_numbers_are_left_alone(tmp_path):
    frame = pd.DataFrame({"low": [0.25, 0.5], "high": [0.125, 0.75], "p": [0.5, 10.5]}, ["a", "b"])
    assert cells(exported(frame, tmp_path).tables[0])[:2] == [
        ["", "low", "high", "p"],
        ["a", "0.2500", "0.1250", "0.500"],
    ]


def test_users_text_stays_text(tmp_path):
    plain = ["</w:t><w:br/>&amp;", "{ INCLUDETEXT x }", "=1+1", "β ≥ 年 \U0001f4c8", " lead "]
    control = ["a\x00b", "a\x0bb", "a\x1bb", "a\nb", "a\tb", "a\ud800b", "a\uffffb", "a\u202eb"]
    names = pd.Index(plain + control, dtype=object)
    frame = pd.DataFrame(np.ones((len(names), 1), int), names, pd.Index(["\x07<b>"], dtype=object))
    path = rod.export({"\x01" + plain[0]: frame}, tmp_path / "t.docx")
    with zipfile.ZipFile(path) as package:
        body = ElementTree.fromstring(package.read("word/document.xml"))
    assert [code.text for code in body.iter(qn("w:instrText"))] == [r"SEQ Table \* ARABIC"]
    document = docx.Document(path)
    assert document.paragraphs[1].text == " " + plain[0]
    heading, *rows = cells(document.tables[0])
    assert heading == ["", " <b>"]
    assert [row[0] for row in rows] == plain + ["a b"] * len(control)


def test_a_wide_table_continues_underneath_with_its_row_names(tmp_path):
    frame = pd.DataFrame([range(10_000, 10_070)], ["only"], [f"c{at}" for at in range(70)])
    document = exported(frame, tmp_path)
    page = document.sections[0]
    rows = [cells(table)[1] for table in document.tables]
    assert {row[0] for row in rows} == {"only"}
    assert [text for row in rows for text in row[1:]] == [f"{n:,}" for n in frame.iloc[0]]
    for table in document.tables:
        width = sum(column.width for column in table.columns)
        assert width < 1.01 * (page.page_width - page.left_margin - page.right_margin)
