"""Excel and OpenDocument workbooks."""

import contextlib
import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
import pyarrow as pa

from retrodoe.errors import RODError, counted, shorten
from retrodoe.files import choosing, layout, sheet_times, text, typed, workbooks
from retrodoe.files.conversions import Custom, decide
from retrodoe.files.evidence import Evidence
from retrodoe.files.heading import Heading, holds_row_names, read_heading
from retrodoe.files.options import Codes, Options, missing_option
from retrodoe.files.outlines import cell_name
from retrodoe.files.source import InputFile
from retrodoe.files.totals import find_totals
from retrodoe.files.workbooks import Grid, TooLarge, Workbook


@dataclass(frozen=True)
class Sheet:
    title: str
    grid: Grid
    heading: Heading
    rows: list[int]  # the table's, in the grid
    columns: list[int]
    notes: list[str]

    @property
    def names(self) -> list[str]:
        return layout.names_in([self.heading.names[at] for at in self.columns])

    def cells(self, column: int, rows: Sequence[int]) -> list[Any]:
        at = self.columns[column]
        return [self.grid.rows[row][at] for row in rows]

    def words(self, rows: Sequence[int], decimal: str = ".") -> list[list[str]]:
        return [_words([self.grid.rows[row][at] for at in self.columns], decimal) for row in rows]


def read_workbook(source: InputFile, options: Options) -> pd.DataFrame:
    with workbooks.opened(source) as book:
        sheet = _choose(book, options)
    names = sheet.names
    wanted, codes = options.positions(names), options.codes(names)
    if not sheet.rows:
        raise RODError(f"Sheet '{sheet.title}' of {source.name} has names but no rows.")
    top = [sheet.grid.rows[row] for row in sheet.rows[: layout.SAMPLE]]
    typed_in = [[cell.strip() if isinstance(cell, str) else "" for cell in row] for row in top]
    fractions = any(isinstance(cell, float) and cell % 1 for row in top for cell in row)
    custom = Custom(typed_in, options, None, fractions)
    notes = list(sheet.notes)
    rows = _without_totals(sheet, custom.mark(), options, notes)
    faults = _uncalculated(sheet, rows, wanted, options)
    columns = []
    for at in wanted:
        cells = sheet.cells(at, rows)
        if not options.as_text:
            cells = _with_durations(names[at], cells, codes[at], options, faults)
        columns.append(_column(names[at], cells, codes[at], options, custom, notes))
    labels = [sheet.heading.labels[at] for at in sheet.columns]
    first = _words(sheet.cells(0, rows[: layout.SAMPLE]))
    return text.frame_of(
        [names[at] for at in wanted],
        columns,
        notes,
        labels={names[at]: labels[at] for at in wanted if labels[at]},
        layout={"sheet": sheet.title, "header": sheet.grid.above + sheet.heading.at + 1},
        row_names=holds_row_names(sheet.heading.names[sheet.columns[0]], first) and names[0],
        faults=faults,
    )


def _choose(book: Workbook, options: Options) -> Sheet:
    if options.sheet is not None:
        return _table(book, choosing.named("sheet", book.titles, options.sheet), options)
    sheets, errors = {}, {}
    for title in book.tables:
        try:
            sheets[title] = _table(book, title, options)
        except RODError as error:
            errors[title] = error
    unread = {title: error for title, error in errors.items() if isinstance(error, TooLarge)}
    if not sheets:
        raise next(iter((unread or errors).values()), RODError(f"{book.name} is empty."))
    # A sheet of notes is one column wide.
    tables = [title for title, sheet in sheets.items() if len(sheet.columns) > 1 and sheet.rows]
    headers = {title: sheet.names for title, sheet in sheets.items()}
    asked = options.columns or ()
    likely = [
        title
        for title in (sheets if asked else tables)
        if layout.names_found(headers[title], asked) == len(asked)
    ]
    if unread and not likely:
        raise next(iter(unread.values()))
    sheet = sheets[choosing.by_columns("sheet", headers, tables, book.name, options)]
    sheet.notes[:0] = [f"Sheet '{title}' is too large to be searched." for title in unread]
    if len(book.titles) > 1:
        sheet.notes.insert(0, f"Sheet '{sheet.title}' was read, of {len(book.titles)}.")
    return sheet


def _table(book: Workbook, title: str, options: Options) -> Sheet:
    grid, where = book.grid(title), f"Sheet '{title}' of {book.name}"
    top = [_words(row) for row in grid.rows[: layout.SAMPLE + (options.header or 0)]]
    if options.header:
        at = options.header - 1 - grid.above
        if not 0 <= at < len(top) or not any(top[at]):
            raise RODError(
                f"{where} has no names in row {options.header}. "
                "Give their row with header= / --header, counting from 1."
            )
    else:
        at = layout.find_header(top, options, where)
    heading = read_heading(top, at, options, [span for span, _ in grid.merged])
    notes = list(heading.notes)
    if not options.header and any(any(row) for row in top[: heading.at]):
        notes.insert(0, layout.header_note(grid.above + heading.at + 1, "row"))

    pending = {row for row, _ in grid.uncalculated}
    rows = [
        row
        for row in range(heading.first, len(grid.rows))
        if row in pending or any(map(_is_filled, grid.rows[row]))
    ]
    last = rows[-1] + 1 if rows else heading.first
    start = max(heading.first, last - layout.SAMPLE)
    foot = [_words(row) for row in grid.rows[start:last]]
    body = [_words(row) for row in grid.rows[heading.first : last][: layout.SAMPLE]]
    end = layout.find_foot(foot, body, len(heading.names))
    notes += layout.foot_notes(foot[end:])
    rows = [row for row in rows if row < start + end]
    if filled := _fill_merged(grid, set(rows)):
        notes.append(f"Merged cells were filled down, into {counted(filled, 'cell')}.")
    columns = [
        at
        for at, name in enumerate(heading.names)
        if name or any(_is_filled(grid.rows[row][at]) for row in rows)
    ]
    return Sheet(title, grid, heading, rows, columns, notes)


def _fill_merged(grid: Grid, rows: set[int]) -> int:
    filled = 0
    for span, at in grid.merged:
        if span.start in rows and _is_filled(value := grid.rows[span.start][at]):
            for row in rows.intersection(span[1:]):
                grid.rows[row][at] = value
                filled += 1
    return filled


def _without_totals(sheet: Sheet, decimal: str, options: Options, notes: list[str]) -> list[int]:
    # A row of formulas such as SUM(B2:B61) that were never calculated has no numbers to go by.
    summing = {row for (row, _), sums_up in sheet.grid.uncalculated.items() if sums_up}
    summing = {r for r in summing if not any(isinstance(c, float) for c in sheet.grid.rows[r])}
    rows = [row for row in sheet.rows if row not in summing]
    if left := len(sheet.rows) - len(rows):
        notes.append(f"Left out {counted(left, 'row')} of formulas that sum up other rows.")
    totals = find_totals(
        sheet.words(rows[: layout.SAMPLE], decimal),
        sheet.words(rows[-layout.SAMPLE :], decimal),
        len(rows),
        lambda columns: [_strings(_words(sheet.cells(at, rows), decimal)) for at in columns],
        decimal,
        options.sought,
    )
    notes += totals.notes
    found = set(totals.rows.tolist())
    return [row for at, row in enumerate(rows) if at not in found]


def _uncalculated(
    sheet: Sheet, rows: list[int], wanted: list[int], options: Options
) -> dict[str, str]:
    faults: dict[str, str] = {}
    grid, names, used = sheet.grid, sheet.names, set(rows)
    for at in wanted:
        column = sheet.columns[at]
        if found := [row for row, c in grid.uncalculated if c == column and row in used]:
            message = (
                f"Column '{names[at]}' has {counted(len(found), 'formula')} that the workbook "
                f"never calculated, from {cell_name(grid.above + min(found), grid.before + column)}"
                " on. Open it in a spreadsheet program, recalculate it and save it."
            )
            options.fault(faults, names[at], message)
    return faults


def _is_filled(cell: Any) -> bool:
    return _trimmed(cell) != ""


def _spelled(cell: Any, decimal: str = ".") -> str:
    if isinstance(cell, float):
        whole = cell.is_integer() and abs(cell) < 1e16
        return str(int(cell)) if whole else repr(cell).replace(".", decimal)
    return str(cell).upper() if isinstance(cell, bool) else str(cell)


def _words(row: list[Any], decimal: str = ".") -> list[str]:
    return layout.trimmed([_spelled(cell, decimal) for cell in row])


def _strings(cells: list[str]) -> pa.ChunkedArray:
    return pa.chunked_array([cells], pa.large_string())


def _with_durations(
    name: str, cells: list[Any], codes: Codes, options: Options, faults: dict[str, str]
) -> list[Any]:
    """A column of times in one type, and any other as it is."""
    if set(map(type, cells)) <= {int, float}:
        return cells
    absent = {*text.NOT_AVAILABLE, *codes.words, *codes.numbers}
    given = ["" if _trimmed(cell) in absent else cell for cell in cells]
    filled = [cell for cell in given if cell != ""]
    if not sheet_times.are_times(filled):
        return cells
    if odd := [_spelled(cell) for cell in filled if sheet_times.duration(cell) is None]:
        message = (
            f"Column '{name}' holds times, but '{shorten(odd[0])}' is none. Give the cell the "
            f"format [h]:mm, or declare it: {missing_option({name: odd[:1]})}."
        )
        options.fault(faults, name, message)
    return ["" if span is None else span for span in map(sheet_times.duration, given)]


def _trimmed(cell: Any) -> Any:
    return cell.strip(text.SPACES) if isinstance(cell, str) else cell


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
    conversion = decide(name, evidence, custom)
    notes += conversion.notes
    return conversion.convert([_strings([_spelled(cell, conversion.decimal) for cell in cells])])
