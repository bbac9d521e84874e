"""A real Word table in APA style: three horizontal rules, and numbers aligned on their points."""

import copy
import re
from typing import Any

from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.shared import Pt
from docx.table import _Cell, _Row

from retrodoe.errors import RODError
from retrodoe.present import paging
from retrodoe.present.formats import Column
from retrodoe.present.paging import ems
from retrodoe.present.tables import Table
from retrodoe.present.word.apa import SYMBOL, apa_columns
from retrodoe.present.word.manuscript import LINE, TABLE_TYPES, Manuscript, add_text, element

_MOST_CELLS = 50_000  # a hundred pages or more
_KEPT_TOGETHER = 20  # rows: a longer table may break across pages
_MARGIN = 0.35  # ems on each side of a cell
_GAP = 2 * _MARGIN + 0.1
_WIDER = 1.27  # the font that replaces Times on many a Linux must not break a number or a word


def add_table(manuscript: Manuscript, table: Table, *, titled: bool = True) -> None:
    """With its number, title and notes. Columns that do not fit continue underneath."""
    if table.frame.size + len(table.frame) > _MOST_CELLS:
        rows, width = table.frame.shape
        raise RODError(
            f"A table of {rows:,} rows and {width:,} columns is too large for Word. Export it as "
            ".xlsx or .csv."
        )
    found = apa_columns(table)
    labels = len(found) - table.frame.shape[1]
    manuscript.caption("Table", table.title if titled else None)
    extents = [*map(_extent, found)]
    layouts = {
        style: paging.panels(extents, labels, LINE / size, _GAP)
        for style, size in TABLE_TYPES.items()
    }
    style = min(layouts, key=lambda name: len(layouts[name]))  # small type only to save a part
    parts = layouts[style]
    for done, widths in enumerate(parts):
        if done:
            manuscript.paragraph("Note", "(continued)").paragraph_format.keep_with_next = True
        # The table spans the line, as APA's do.
        spare = (LINE / TABLE_TYPES[style] - sum(widths.values())) / len(widths)
        part = [(found[at], width + spare) for at, width in widths.items()]
        _add_part(manuscript, part, style, keeps_next=bool(table.notes) and done == len(parts) - 1)
    manuscript.note(" ".join(table.notes))


def _extent(column: Column) -> paging.Extent:
    words = _WIDER * max(map(ems, column.heading.split()), default=0.0)
    cells = [_aligned_width(column)] if column.numeric else [*map(ems, column.cells)]
    extent = paging.Extent.of(words, [_WIDER * cell for cell in cells], wraps=not column.numeric)
    return paging.Extent(extent.least, max(extent.natural, _WIDER * ems(column.heading)) + 0.5)


def _tail(number: str) -> float:
    """The width from the decimal point on."""
    found = re.search(r"\.\d+%?$", number)
    return ems(found[0]) if found else 0.0


def _aligned_width(column: Column) -> float:
    heads = (ems(text) - _tail(text) for text in column.cells)
    return max(heads, default=0.0) + max(map(_tail, column.cells), default=0.0)


def _point(column: Column, width: float) -> float:
    """How far the decimal points are from the right of the cell."""
    spare = max(width - _GAP - _WIDER * _aligned_width(column), 0)
    return spare / 2 + max(map(_tail, column.cells), default=0)


def _add_part(
    manuscript: Manuscript, part: list[tuple[Column, float]], style: str, *, keeps_next: bool
) -> None:
    table, size = manuscript.document.add_table(2, len(part)), TABLE_TYPES[style]
    table.autofit = False
    _set_frame(table._tbl.tblPr, size)
    heading, pattern = table.rows
    for row in (heading, pattern):
        row._tr.get_or_add_trPr().append(element("cantSplit"))
    heading._tr.trPr.append(element("tblHeader"))  # repeated on every page
    count = len(part[0][0].cells)
    for (column, width), grid, top, cell in zip(
        part, table.columns, heading.cells, pattern.cells, strict=True
    ):
        grid.width = top.width = cell.width = Pt(width * size)
        top.paragraphs[0].style = cell.paragraphs[0].style = style
        _set_heading(top, column)
        if column.numeric:
            cell.paragraphs[0].alignment = WD_ALIGN_PARAGRAPH.RIGHT
        elif set(column.cells) <= {"yes", "no"}:
            top.paragraphs[0].alignment = cell.paragraphs[0].alignment = WD_ALIGN_PARAGRAPH.CENTER

    # Numbers are right-aligned, and indented so that their points meet under the heading's centre.
    points = [_point(column, width) for column, width in part]
    for at in range(count):
        row = _Row(copy.deepcopy(pattern._tr), table)
        pattern._tr.addprevious(row._tr)
        for (column, _), point, own in zip(part, points, row._tr.tc_lst, strict=True):
            paragraph, text = _Cell(own, table).paragraphs[0], column.cells[at]
            add_text(paragraph, text)
            if column.numeric:
                paragraph.paragraph_format.right_indent = Pt((point - _tail(text)) * size)
            if keeps_next if at == count - 1 else count <= _KEPT_TOGETHER:
                paragraph.paragraph_format.keep_with_next = True
    table._tbl.remove(pattern._tr)


def _rules(tag: str, *sides: str) -> Any:
    borders = element(tag)
    borders.extend(element(side, val="single", sz=6, space=0, color="000000") for side in sides)
    return borders


def _set_frame(properties: Any, size: float) -> None:
    """Word refuses properties that are out of the schema's order."""
    margins, twips = element("tblCellMar"), round(20 * _MARGIN * size)
    margins.extend(element(side, w=twips, type="dxa") for side in ("left", "right"))
    (layout,) = properties.xpath("w:tblLayout")
    layout.addprevious(_rules("tblBorders", "top", "bottom"))
    layout.addnext(margins)


def _set_heading(cell: _Cell, column: Column) -> None:
    cell._tc.get_or_add_tcPr().extend(
        [_rules("tcBorders", "top", "bottom"), element("vAlign", val="bottom")]
    )
    paragraph = cell.paragraphs[0]
    paragraph.paragraph_format.keep_with_next = True
    if column.numeric:
        paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER
    for at, text in enumerate(SYMBOL.split(column.heading)):
        add_text(paragraph, text, italic=at % 2 == 1)
