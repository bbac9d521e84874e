"""Word files, read back from their XML."""

import io
import zipfile
from xml.etree import ElementTree

import docx
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from docx.oxml.ns import qn

import retrodoe as rod
from retrodoe.cli.app import app
from retrodoe.present.document import (
    Cautions,
    Chapter,
    Code,
    Document,
    Facts,
    Figure,
    Paragraph,
    Reference,
    References,
)
from retrodoe.present.pictures import Picture
from retrodoe.present.tables import Table
from retrodoe.present.word.apa import apa_columns, apa_prose
from retrodoe.present.word.report import word_report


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


def test_headings_are_spelt_out():
    frame = pd.DataFrame({"share": [0.5], "low": [0.4], "ss_unseen": [0.6]})
    headings = [column.heading for column in apa_columns(Table("t", "", frame))]
    assert headings == ["Share", "Lower limit", "SS unseen"]


def test_p_values_in_prose_match_those_in_tables():
    assert apa_prose("R² rose (p < 0.001) in group = 0.250, with p = 0.5") == [
        *(("", False), ("R", True), ("² rose (", False), ("p", True)),
        ("\xa0<\xa0.001) in group = 0.250, with p = 0.5", False),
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


def test_a_report_shows_every_kind_of_block():
    def panel(width, height=1.0):
        return Picture("A line\x00", (width, height), lambda ax: ax.axis("off"))

    table = Table("t", "Sizes", pd.DataFrame({"n": [3]}, ["a"]), notes=("All rows.",))
    figure = Figure("Lines", [panel(3.5), panel(3.5, 0.6), panel(2.0)], "One scale.")
    first = [Paragraph("It <w:b/> rose\x1b."), Cautions("Cautions", ["Few rows."]), table, figure]
    last = [Facts([("Rows", "3")]), Code(["fit()"]), References([Reference("A. ", "B", ", 1.")])]
    chapters = [Chapter("a", "Findings", first), Chapter("b", "Checks", [*last, table], True)]
    document = docx.Document(io.BytesIO(word_report(Document("T" * 300, "Sub", chapters))))
    assert [p.text for p in document.paragraphs[1:] if p.text] == [
        *("Sub", "Findings", "It <w:b/> rose .", "Cautions", "Few rows."),
        *("Table 1", "Sizes", "Note. All rows.", "Figure 1", "Lines", "Note. One scale."),
        *("Appendix: Diagnostics", "Checks", "Rows: 3", "fit()", "References", "A. B, 1."),
        *("Table 2", "Sizes", "Note. All rows."),
    ]
    shapes = document.inline_shapes
    assert {shape._inline.docPr.get("descr") for shape in shapes} == {"A line "}
    heights = [shape.height.inches for shape in shapes]
    assert heights == pytest.approx([heights[0]] * 3, rel=0.01)
    assert shapes[0].width.inches + shapes[1].width.inches < 6.27  # A4, less its margins


def test_the_command_writes_a_report_and_tables_for_groups(tmp_path):
    data = pd.DataFrame({"site": list("AABB") * 4, "dose": [0, 1] * 8})
    data.assign(y=[1, 5, 2, 9, 2, 7, 3, 8] * 2).to_csv(tmp_path / "d.csv", index=False)
    report, tables = tmp_path / "r.DOCX", tmp_path / "t.docx"
    arguments = ["fit", tmp_path / "d.csv", "y ~ dose", "--by", "site"]
    arguments += ["--report", report, "--export", tables]
    assert CliRunner().invoke(app, [*map(str, arguments)]).exit_code == 0
    document = docx.Document(report)
    assert len(document.inline_shapes)
    assert any({"A", "B"} <= {*np.ravel(cells(table))} for table in document.tables)
    # Between the doses: 16 rows, each 2.625 from the mean.
    assert ["dose", "1", "110.25", "100.0%"] in cells(docx.Document(tables).tables[0])
