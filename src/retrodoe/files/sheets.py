"""Excel and OpenDocument workbooks."""

import contextlib
import datetime
import functools
from dataclasses import dataclass
from typing import Any

import pandas as pd
import pyarrow as pa

from retrodoe.errors import RODError, listing, unknown
from retrodoe.files import layout, numerals, text, typed
from retrodoe.files.evidence import Evidence
from retrodoe.files.options import Codes, Options, option
from retrodoe.files.plans import Custom, custom_of, decide
from retrodoe.files.source import Source
from retrodoe.names import matching_columns


@dataclass(frozen=True)
class Sheet:
    name: str
    names: list[str]
    header: int  # the row of the names, from 1
    rows: list[list[Any]]
    notes: list[str]


def read_workbook(source: Source, options: Options) -> pd.DataFrame:
    from python_calamine import CalamineWorkbook, PasswordError

    with source.on_disk() as path, path.open("rb") as stream:
        try:
            book = CalamineWorkbook.from_filelike(stream)
        except PasswordError:
            raise RODError(f"{source.name} has a password. Save a copy without one.") from None
        sheet = _choose(book, source.name, options)
    wanted, codes = options.positions(sheet.names), options.codes(sheet.names)
    if not sheet.rows:
        raise RODError(f"Sheet '{sheet.name}' of {source.name} has names but no rows.")
    top = [
        [cell.strip() if isinstance(cell, str) else "" for cell in row]
        for row in sheet.rows[: layout.SAMPLE]
    ]
    custom = custom_of(functools.cache(lambda: numerals.marks_in(top, options)), None)
    notes = list(sheet.notes)
    columns = [
        _column(sheet.names[at], [row[at] for row in sheet.rows], codes[at], options, custom, notes)
        for at in wanted
    ]
    frame = text.frame_of([sheet.names[at] for at in wanted], columns, notes)
    frame.attrs["layout"] = {"sheet": sheet.name, "header": sheet.header}
    return frame


def _choose(book: Any, name: str, options: Options) -> Sheet:
    titles = list(book.sheet_names)
    if options.sheet is not None:
        found = [] if isinstance(options.sheet, int) else matching_columns(options.sheet, titles)
        found = found or [at for at in range(len(titles)) if str(at + 1) == str(options.sheet)]
        if not found:
            raise unknown("sheet", options.sheet, titles)
        return _table(book, titles[found[0]], name, options)

    sheets, errors = [], []
    for entry in book.sheets_metadata:
        if "Chart" not in str(entry.typ):
            try:
                sheets.append(_table(book, entry.name, name, options))
            except RODError as error:
                errors.append(error)
    if not sheets:
        raise errors[0] if errors else RODError(f"{name} is empty.")
    if options.columns:
        scores = [layout.names_found(sheet.names, options.columns) for sheet in sheets]
        best = [sheet for sheet, score in zip(sheets, scores, strict=True) if score == max(scores)]
        complete = max(scores) == len(options.columns)
        problem = "several sheets with these columns" if complete else "no sheet with these columns"
        offered = best if complete else sheets
    else:  # a sheet of notes is one column wide
        best = [sheet for sheet in sheets if len(sheet.names) > 1 and sheet.rows] or sheets
        complete, problem, offered = True, "several sheets", best
    choice = f"Choose from {listing((sheet.name for sheet in offered), 20)}, as in "
    choice += f"{option('sheet', best[0].name)}."
    if len(best) > 1:
        raise RODError(f"{name} has {problem}. {choice}")
    if len(sheets) > 1:
        try:
            options.positions(best[0].names)
        except RODError as error:
            raise RODError(f"In sheet '{best[0].name}': {error} Or another? {choice}") from None
    if len(titles) > 1:
        best[0].notes.insert(0, f"Sheet '{best[0].name}' was read, of {len(titles)}.")
    return best[0]


def _table(book: Any, title: str, name: str, options: Options) -> Sheet:
    sheet = book.get_sheet_by_name(title)
    where = f"Sheet '{title}' of {name}"
    rows = sheet.to_python() if sheet.start else []
    above = sheet.start[0] if sheet.start else 0
    notes = []
    if options.header:
        at = options.header - 1 - above
        if not 0 <= at < len(rows) or not any(_words(rows[at])):
            raise RODError(
                f"{where} has no names in row {options.header}. "
                "Give their row with header= / --header, counting from 1."
            )
    else:
        top = [_words(row) for row in rows[: layout.SAMPLE]]
        at = layout.find_header(top, options, where)
        if any(any(row) for row in top[:at]):
            notes.append(layout.header_note(above + at + 1, "row"))
    header, rows = _words(rows[at]), rows[at + 1 :]
    if layout.starts_with_units([_words(row) for row in rows[: layout.SAMPLE]]):
        notes.append(layout.units_note(_words(rows.pop(0))))

    while rows and not any(map(_is_filled, rows[-1])):
        rows.pop()
    foot = [_words(row) for row in rows[-layout.SAMPLE :]]
    end = layout.find_foot(foot, [_words(row) for row in rows[: layout.SAMPLE]], len(header))
    notes += layout.foot_notes(foot[end:])
    rows = [row for row in rows[: len(rows) - len(foot) + end] if any(map(_is_filled, row))]
    used = [at for at, name in enumerate(header) if name or any(_is_filled(r[at]) for r in rows)]
    if len(used) < len(header):
        rows = [[row[at] for at in used] for row in rows]
    names = layout.names_in([header[at] for at in used])
    return Sheet(title, names, above + at + 1, rows, notes)


def _is_filled(cell: Any) -> bool:
    return not isinstance(cell, str) or bool(cell.strip(text.SPACES))


def _spelled(cell: Any, decimal: str = ".") -> str:
    if isinstance(cell, float):
        whole = cell.is_integer() and abs(cell) < 1e16
        return str(int(cell)) if whole else repr(cell).replace(".", decimal)
    return str(cell).upper() if isinstance(cell, bool) else str(cell)


def _words(row: list[Any]) -> list[str]:
    return layout.trimmed([_spelled(cell) for cell in row])


def _strings(cells: list[str]) -> pa.ChunkedArray:
    return pa.chunked_array([cells], pa.large_string())


def _column(
    name: str, cells: list[Any], codes: Codes, options: Options, custom: Custom, notes: list[str]
) -> pd.Series:
    kinds = {type(cell) for cell in cells if cell != ""}
    if kinds == {datetime.date, datetime.datetime}:  # midnight comes without its time
        cells = [cell and datetime.datetime.fromisoformat(str(cell)) for cell in cells]
        kinds = {datetime.datetime}
    if kinds <= {int, float}:
        column = pa.array([None if cell == "" else float(cell) for cell in cells], pa.float64())
        with contextlib.suppress(pa.ArrowInvalid):
            column = column.cast(pa.int64()) if kinds else column
        return typed.converted(column, codes, options.as_text)
    if len(kinds) == 1 and str not in kinds:
        column = pa.array([None if cell == "" else cell for cell in cells])
        return typed.converted(column, codes, options.as_text)
    if options.as_text:
        return text.series(text.without(_strings([_spelled(cell) for cell in cells]), [""]))

    # A stored 1.234 is beyond doubt, so it must take no part in the guess of a decimal mark.
    def neutral(cell: Any) -> str:
        return "1e-1" if isinstance(cell, float) and "." in _spelled(cell) else _spelled(cell)

    evidence = Evidence(options, codes)
    evidence.add(_strings([neutral(cell) for cell in cells]))
    plan = decide(name, evidence, custom)
    notes += plan.notes
    return plan.convert([_strings([_spelled(cell, plan.decimal) for cell in cells])])
