"""Tables as an Excel workbook, in which no text runs as a formula."""

import datetime
import io
import math
import re
from collections.abc import Collection, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xlsxwriter

from retrodoe.errors import RODError
from retrodoe.present.formats import cell, flat, printable, share_columns
from retrodoe.present.tables import Table

_MOST_ROWS, _MOST_COLUMNS = 1_048_575, 16_384
_LONGEST_NAME, _LONGEST_TEXT = 31, 32_767


def workbook(tables: Sequence[Table]) -> bytes:
    """A sheet for each table, with the numbers unrounded."""
    buffer = io.BytesIO()
    book = xlsxwriter.Workbook(buffer, {"in_memory": True, "remove_timezone": True})
    styles = {
        "heading": book.add_format({"bold": True, "bottom": 1}),
        "share": book.add_format({"num_format": "0.0%"}),
        "date": book.add_format({"num_format": "yyyy-mm-dd"}),
    }
    taken = {"history"}  # Excel keeps this name for itself
    for table in tables:
        frame, labels = flat(table.frame)
        if len(frame) > _MOST_ROWS or frame.shape[1] > _MOST_COLUMNS:
            raise RODError(
                f"A table of {len(frame):,} rows and {frame.shape[1]:,} columns does not fit on "
                "an Excel sheet. Export it as .csv."
            )
        name = _sheet_name(table.key, taken)
        taken.add(name.casefold())
        sheet, shares = book.add_worksheet(name), {*table.shares, *share_columns(table.frame)}
        for at, (heading, values) in enumerate(frame.items()):
            _write_text(sheet, 0, at, cell(heading), styles["heading"])
            style = styles["share"] if at >= labels and heading in shares else None
            for row, value in enumerate(values, 1):
                _write(sheet, row, at, value, style, styles["date"])
        sheet.freeze_panes(1, labels)
        sheet.autofit()
    book.close()
    return buffer.getvalue()


def _sheet_name(title: str, taken: Collection[str]) -> str:
    plain = re.sub(r"[\[\]:*?/\\']", " ", printable(title)).strip() or "table"
    name, copy = _cut(plain, _LONGEST_NAME), 1
    while name.casefold() in taken:
        copy += 1
        name = f"{_cut(plain, _LONGEST_NAME - 1 - len(str(copy)))} {copy}"
    return name


def _cut(text: str, most: int) -> str:
    """Excel counts in UTF-16 units, of which an emoji takes two."""
    return text.encode("utf-16-le")[: 2 * most].decode("utf-16-le", errors="ignore")


def _write(sheet: Any, row: int, column: int, value: Any, style: Any, date_style: Any) -> None:
    if isinstance(value, bool | np.bool_):
        sheet.write_boolean(row, column, bool(value))
    elif isinstance(value, Real) and math.isfinite(value):
        sheet.write_number(row, column, float(value), style)
    elif isinstance(value, datetime.date) and value is not pd.NaT and value.year >= 1900:
        sheet.write_datetime(row, column, value, date_style)
    elif text := cell(value):
        _write_text(sheet, row, column, text, None)


def _write_text(sheet: Any, row: int, column: int, text: str, style: Any) -> None:
    text = _cut(text, _LONGEST_TEXT)
    # XlsxWriter copies a string of this form into the file unescaped, as rich text.
    is_markup = text.startswith("<r>") and text.endswith("</r>")
    sheet.write_string(row, column, text + " " * is_markup, style)
