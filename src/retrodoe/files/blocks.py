"""The rows of a delimited file, a block at a time: by Arrow if they are regular, else by hand."""

import contextlib
import re
from collections.abc import Collection, Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from retrodoe.arrays import Ints
from retrodoe.errors import RODError, counted, shorten
from retrodoe.files import layout
from retrodoe.files.decoding import TAIL, Text
from retrodoe.files.dialect import Dialect, quote_error
from retrodoe.files.options import option
from retrodoe.files.records import is_row_a_line, quotes_pair_up, records
from retrodoe.files.text import FALSE, NOT_AVAILABLE, SPACES, TRUE

Columns = list[pa.ChunkedArray]


class Rows:
    """Which rows there are never depends on the columns that are asked for."""

    def __init__(self, text: Text, dialect: Dialect, wanted: Sequence[int], size: int) -> None:
        self.text, self.dialect, self.wanted, self.size = text, dialect, wanted, size
        self.notes: list[str] = []
        self.skipped: Ints = np.zeros(0, np.int64)  # rows to leave out, from 0 and in order
        self.foot: list[list[str]] = []  # the last rows, known after a pass

    def blocks(self, inferred: Collection[int]) -> Iterator[Columns]:
        """The wanted columns as strings, except that Arrow may type the `inferred` ones."""
        offset, carried, count = 0, b"", 0  # the bytes and rows before this block
        for block, last in self.text.blocks(self.size):
            block = carried + block if carried else block
            start = min(max(self.dialect.start - offset, 0), len(block))
            end = self._foot(block, start) if last else len(block)
            columns = self._by_arrow(block, start, end, inferred)
            if columns is None:
                columns, end = self._by_hand(block, start, end, offset, last)
            offset, carried = offset + end, block[end:]
            del block
            first, count = count, count + len(columns[0])
            skipped = self.skipped[slice(*np.searchsorted(self.skipped, [first, count]))]
            if len(skipped):
                kept = pa.array(~np.isin(np.arange(first, count), skipped))
                columns = [column.filter(kept) for column in columns]
            yield columns

    def _foot(self, block: bytes, start: int) -> int:
        """Where the table ends and the notes below it begin."""
        at = stop = self._last_filled_line(block, start)
        for _ in range(layout.SAMPLE):
            floor = max(start, at - 16 * TAIL)
            at = block.rfind(b"\n", floor, at - 1) + 1 or block.rfind(b"\r", floor, at - 2) + 1
            if at <= start or stop - at > TAIL:
                break
        at = max(at, start)
        tail = block[at:stop].decode()
        if at > start:
            # An odd number of quotes ahead means that this line begins inside a cell.
            quotes, skip = tail.count('"'), 0
            for line in re.finditer(r"[^\r\n]*[\r\n]*", tail):
                if quotes % 2 == 0:
                    break
                quotes, skip = quotes - line[0].count('"'), line.end()
            if skip < len(tail):
                tail = tail[skip:]
        found = list(records(tail, self.dialect.sep))
        rows = [self._fitted(layout.trimmed(record.cells)) for record in found]
        end = layout.find_foot(rows, self.dialect.top, len(self.dialect.names))
        self.foot = [row for row in rows[:end] if any(row) and len(row) == len(self.dialect.names)]
        if end == len(found) or any(record.fault for record in found[:end]):
            return len(block)
        self.notes = layout.foot_notes(rows[end:])
        return stop - len(tail[found[end].start :].encode())

    def _last_filled_line(self, block: bytes, start: int) -> int:
        """Where it ends. Spreadsheets often save thousands of empty rows after it."""
        end, kept = len(block), b""
        while end > start and not kept:
            begin = max(start, end - TAIL)
            kept = block[begin:end].rstrip(b" \r\n" + self.dialect.sep.encode())
            end = begin + len(kept)
        found = re.compile(rb"\r\n?|\n").search(block, end)
        return found.end() if found else len(block)

    def _fitted(self, cells: list[str]) -> list[str]:
        """A row without the empty cells that separators at the end of its line make."""
        size = len(self.dialect.names)
        if size < len(cells) and not "".join(cells[size:]).strip(SPACES):
            return cells[:size]
        return cells

    def _by_arrow(
        self, block: bytes, start: int, end: int, inferred: Collection[int]
    ) -> Columns | None:
        if self.dialect.padded or start == end:
            return None
        data, sep = pa.py_buffer(block)[start:end], self.dialect.sep
        quoted = block.find(b'"', start, end) >= 0
        # Looking out for line breaks within cells slows Arrow by a third, and few files have any.
        with contextlib.suppress(pa.ArrowInvalid):
            columns = self._regular(data, inferred, multiline=False)
            if columns and (not quoted or is_row_a_line(block, sep, start, end, len(columns[0]))):
                return self._without_empty_rows(columns, data, multiline=False)
        if quoted and quotes_pair_up(block, sep, start, end):
            with contextlib.suppress(pa.ArrowInvalid):
                if columns := self._regular(data, inferred, multiline=True):
                    return self._without_empty_rows(columns, data, multiline=True)
        return None

    def _regular(
        self, data: pa.Buffer, inferred: Collection[int], multiline: bool
    ) -> Columns | None:
        """The wanted columns, unless something stands beyond the last name."""
        beyond = range(len(self.dialect.names), self.dialect.width)
        columns = self._parse(data, [*self.wanted, *beyond], inferred, multiline)
        if all(pc.all(_blank(column)).as_py() for column in columns[len(self.wanted) :]):
            return columns[: len(self.wanted)]
        return None

    def _without_empty_rows(
        self, columns: Columns, data: pa.Buffer, multiline: bool
    ) -> Columns | None:
        size = len(self.dialect.names)
        if _empty_rows(columns) is None:
            return columns
        empty = _empty_rows(self._parse(data, range(size), (), multiline))
        if empty is None:
            return columns
        return [column.filter(pc.invert(empty)) for column in columns] if size > 1 else None

    def _parse(
        self, data: pa.Buffer, wanted: Sequence[int], inferred: Collection[int], multiline: bool
    ) -> Columns:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=[str(at) for at in range(self.dialect.width)]),
            pyarrow.csv.ParseOptions(delimiter=self.dialect.sep, newlines_in_values=multiline),
            pyarrow.csv.ConvertOptions(
                check_utf8=False,
                include_columns=[str(at) for at in wanted],
                column_types={str(at): pa.large_string() for at in wanted if at not in inferred},
                null_values=list(NOT_AVAILABLE),
                true_values=TRUE,
                false_values=FALSE,
            ),
        )
        return list(table.columns)

    def _by_hand(
        self, block: bytes, start: int, end: int, offset: int, last: bool
    ) -> tuple[Columns, int]:
        """The columns, and where the last whole record ends."""
        text, size = block[start:end].decode(), len(self.dialect.names)
        kept: list[list[str]] = [[] for _ in self.wanted]
        for record in records(text, self.dialect.sep):
            if record.fault == "open" and not last and len(text) - record.start < 1 << 24:
                end -= len(text[record.start :].encode())
                break
            # In a file of one column, "" is how a missing value is written.
            explicit = size == 1 and text[record.start] == '"'
            if not explicit and not "".join(record.cells).strip(SPACES):
                continue
            cells = self._fitted(record.cells)
            # A row longer than its neighbours may hold an unquoted separator and an empty end.
            if record.fault or len(cells) != size or len(record.cells) > self.dialect.width:
                line = self.text.lines_before(offset + start, self.size) + record.line
                if record.fault:
                    raise quote_error(self.text.source.name, line)
                raise self._ragged(line, len(record.cells), text[record.start : record.end])
            for column, at in zip(kept, self.wanted, strict=True):
                column.append(cells[at])
        return [pa.chunked_array([column], pa.large_string()) for column in kept], end

    def _ragged(self, line: int, cells: int, shown: str) -> RODError:
        return RODError(
            f"{self.text.source.name} has {counted(cells, 'cell')} on line {line:,} "
            f"({shorten(shown.strip(), 60)!r}) but {counted(len(self.dialect.names), 'name')} on "
            f"line {self.dialect.header}. Mend that line, quoting any cell that holds the "
            f"separator; or, if the layout was misjudged, set {option('sep', ';')} or "
            f"{option('header', 2)} to suit."
        )


def _blank(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_large_string(column.type) or pa.types.is_string(column.type):
        return pc.equal(pc.utf8_trim(column, SPACES), "")
    return column.is_null()


def _empty_rows(columns: Columns) -> pa.ChunkedArray | None:
    """The rows that are blank in every column, if there are any."""
    empty = None
    for column in sorted(columns, key=lambda column: pa.types.is_large_string(column.type)):
        empty = _blank(column) if empty is None else pc.and_(empty, _blank(column))
        if not pc.any(empty).as_py():
            return None
    return empty
