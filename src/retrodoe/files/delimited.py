"""CSV and its relatives, whole or as a stream."""

import re
from collections.abc import Iterator, Sequence

import pandas as pd
import pyarrow as pa

from retrodoe.errors import RODError
from retrodoe.files import numerals, text
from retrodoe.files.blocks import Columns, Rows
from retrodoe.files.conversions import Conversion, Custom, decide
from retrodoe.files.decoding import Text
from retrodoe.files.dialect import find_dialect, separator_hint
from retrodoe.files.evidence import Evidence
from retrodoe.files.options import Options
from retrodoe.files.source import InputFile
from retrodoe.files.totals import Totals, find_totals

READ_BYTES = 30 << 20  # the C allocator reuses blocks of up to 32 MB, and maps larger ones afresh
SCAN_BYTES = 1 << 23

# Cells that Arrow reads just as the slower rules would.
_NUMBER = re.compile(r"-?\d{1,18}|-?\d*\.\d+(?:[eE][-+]?\d+)?|-?\d+[eE][-+]?\d+")
_OTHER = re.compile(r"\d{4}-\d\d-\d\d(?:[ T][\d:.]+)?|" + "|".join(text.TRUE + text.FALSE))


class Delimited:
    def __init__(self, source: InputFile, options: Options, size: int) -> None:
        self.options = options
        self.text = Text(source, options.encoding)
        self.dialect = dialect = find_dialect(self.text, options)
        try:
            self.wanted = options.positions(dialect.names)
        except RODError as error:
            raise RODError(f"{error}{separator_hint(dialect)}") from None
        self.names = [dialect.names[at] for at in self.wanted]
        self.codes = options.codes(dialect.names)
        self.rows = Rows(self.text, dialect, self.wanted, size)
        self.top = [row for row in dialect.top if len(row) == len(dialect.names)]
        fractions = dialect.sep == "," and numerals.has_fractions(self.top)
        self.custom = Custom(self.top, options, dialect.sep, fractions)
        self.totals: Totals | None = None
        self.conversions: list[Conversion] = []
        self.inferred: set[int] = set()

    def read(self) -> pd.DataFrame:
        if self.options.as_text:
            columns = joined(list(self.rows.blocks(())))
            self._check(len(columns[0]))
            if self._finds_totals(len(columns[0])):
                return self.read()
            return self._frame([text.series(column) for column in columns])
        blocks = self.survey(keep=True) or list(self.rows.blocks(self.inferred))
        return self.convert(blocks)

    def survey(self, keep: bool = False) -> list[Columns]:
        """Settle each column's type on all its rows. Kept blocks are returned if they fit it."""
        # Arrow would type a column by its totals too.
        plain = () if len(self.rows.skipped) else filter(self._is_plain, self.wanted)
        self.inferred = set(plain)
        evidence = [Evidence(self.options, self.codes[at]) for at in self.wanted]
        types: list[set[pa.DataType]] = [set() for _ in self.wanted]
        kept = []
        for block in self.rows.blocks(self.inferred):
            for column, found, seen in zip(block, evidence, types, strict=True):
                found.add(column)
                seen.add(column.type)
            if keep:
                kept.append(block)
        self._check(evidence[0].counts["rows"])
        if self._finds_totals(evidence[0].counts["rows"]):
            return self.survey(keep)
        self.conversions = [
            decide(name, found, self.custom)
            for name, found in zip(self.names, evidence, strict=True)
        ]
        misfits = {
            at
            for at, conversion, seen in zip(self.wanted, self.conversions, types, strict=True)
            if not all(conversion.takes(dtype) for dtype in seen)
        }
        self.inferred -= misfits
        return [] if misfits else kept

    def batches(self, rows: int) -> Iterator[pd.DataFrame]:
        held: list[Columns] = []
        for block in self.rows.blocks(self.inferred):
            held.append(block)
            count = sum(len(columns[0]) for columns in held)
            size = sum(column.nbytes for columns in held for column in columns)
            if count >= rows or size > 8 * SCAN_BYTES:
                yield self.convert(held)
                held = []
        if any(len(columns[0]) for columns in held):
            yield self.convert(held)

    def convert(self, blocks: list[Columns]) -> pd.DataFrame:
        parts = zip(*blocks, strict=True)
        return self._frame(
            [p.convert(part) for p, part in zip(self.conversions, parts, strict=True)]
        )

    def _finds_totals(self, count: int) -> bool:
        """Search once, after the first pass. If rows are found, later passes leave them out."""
        if self.totals is not None:
            return False

        def load(columns: Sequence[int]) -> Columns:
            return joined(list(Rows(self.text, self.dialect, columns, self.rows.size).blocks(())))

        decimal = self.custom.mark()
        foot, sought = self.rows.foot, self.options.sought
        self.totals = find_totals(self.top, foot, count, load, decimal, sought)
        self.rows.skipped = self.totals.rows
        return len(self.totals.rows) > 0

    def _is_plain(self, at: int) -> bool:
        codes = self.codes[at]
        cells = [row[at] for row in self.top if row[at] not in text.NOT_AVAILABLE]
        if not cells or len(codes.words) > len(codes.numbers):
            return False
        if not all(map(_NUMBER.fullmatch, cells)):
            return all(map(_OTHER.fullmatch, cells))
        if self.options.decimal:
            return self.options.decimal == "."
        # Arrow would take 1.234 for a fraction without asking.
        proven = any(re.search(r"^-?0?\.|\.(?!\d{3}$)", cell) for cell in cells)
        return proven or self.custom.assumed(".") == "."

    def _check(self, rows: int) -> None:
        if rows == 0:
            raise RODError(
                f"{self.text.source.name} has names on line {self.dialect.header} but no rows."
            )

    def _frame(self, columns: list[pd.Series]) -> pd.DataFrame:
        notes = [*self.text.notes, *self.dialect.notes, *self.rows.notes]
        notes += self.totals.notes if self.totals else []
        notes += [note for conversion in self.conversions for note in conversion.notes]
        dialect = self.dialect
        return text.frame_of(
            self.names,
            columns,
            notes,
            labels={
                dialect.names[at]: dialect.labels[at] for at in self.wanted if dialect.labels[at]
            },
            layout={"sep": " " if self.text.rewrite else dialect.sep, "header": dialect.header},
            row_names=dialect.row_names and dialect.names[0],
        )


def joined(blocks: list[Columns]) -> Columns:
    return [
        pa.chunked_array([chunk for part in parts for chunk in part.chunks], parts[0].type)
        for parts in zip(*blocks, strict=True)
    ]
