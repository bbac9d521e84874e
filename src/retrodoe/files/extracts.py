"""IPUMS extracts: lines of fixed width without names, which only their codebook explains."""

import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from retrodoe.errors import RODError, shorten
from retrodoe.files import archives, text, typed
from retrodoe.files.codebooks import Codebook, Field, parse_codebook
from retrodoe.files.options import Codes, Options
from retrodoe.files.source import InputFile, locate
from retrodoe.files.statistical import value_labels_of

BLOCK_BYTES = 1 << 25


def find_extract(source: InputFile, kind: str, options: Options) -> "Extract | None":
    """The extract, given either its data or its codebook. None for any other file."""
    if kind == "codebook":
        with source.open() as stream:
            book = parse_codebook(stream.read(), source.name)
        return Extract(replace(_data_of(source, book), metered=source.metered), book, options)
    if kind != "text" or options.sep:
        return None
    lines = source.start(1 << 16).splitlines()[:50]
    # Names have words. An extract's first line is digits, but for a letter here and there.
    if 2 * len(re.findall(rb"\d", lines[0])) <= len(lines[0].replace(b" ", b"")):
        return None
    if re.search(rb"[,;\t|]", lines[0]):
        return None
    if found := _codebook_of(source):
        return Extract(source, found, options)
    coded = all(
        re.fullmatch(rb"[A-Z]?[-\d]{8}[-\dA-Z .]{4,}", line) for line in lines[:-1] or lines
    )
    if coded and not options.header and not options.columns == (lines[0].decode(),):
        raise RODError(
            f"{source.name} has no row of names, and looks like a fixed-width extract. It needs "
            f"its DDI codebook: download that, and keep it beside the data as "
            f"'{_stem(source) or 'NAME'}.xml'."
        )
    return None


def _stem(source: InputFile) -> str:
    name = PurePosixPath(source.member).name or (source.path.name if source.path else "")
    return re.sub(r"(?i)(\.(dat|txt|asc))?(\.(gz|bz2|xz|zst|zip))?$", "", name)


def _codebook_of(source: InputFile) -> Codebook | None:
    """The one of the same name, or else one that names this file."""
    stem = _stem(source)
    for name, data in _xml_beside(source):
        if re.search(rb"<(\w+:)?codeBook\b", data[:4096]) and (
            PurePosixPath(name).stem == stem
            or re.search(rb"<(\w+:)?fileName[^>]*>\s*%s\." % re.escape(stem.encode()), data)
        ):
            return parse_codebook(data, f"'{name}'")
    return None


def _xml_beside(source: InputFile) -> Iterator[tuple[str, bytes]]:
    if source.member:
        with zipfile.ZipFile(source.path or io.BytesIO(source.data)) as archive:
            for item in archive.infolist():
                if item.filename.lower().endswith(".xml"):
                    archives.check_unpacked(source.name, source.size, item.file_size, "Unpack it.")
                    yield item.filename, archive.read(item)
    if source.path:
        files = sorted(source.path.parent.glob("*.[xX][mM][lL]"))
        for file in sorted(files, key=lambda file: file.stem != _stem(source)):
            if file.is_file():
                with file.open("rb") as stream:
                    start = stream.read(4096)
                    yield file.name, start + stream.read() if b"codeBook" in start else start


def _data_of(source: InputFile, book: Codebook) -> InputFile:
    """IPUMS names a .dat file in every codebook, whatever the extract's format."""
    name = Path(book.file).name
    stems = [source.path.stem] if source.path else []
    files = sorted(filter(Path.is_file, source.path.parent.iterdir())) if source.path else []

    def beside(stem: str, suffix: str) -> list[Path]:
        pattern = rf"(?i){re.escape(stem)}{suffix}(\.(gz|bz2|xz|zst|zip))?"
        return [file for file in files if re.fullmatch(pattern, file.name)]

    for stem in [*stems, Path(name).stem]:
        if found := beside(stem, r"\.(dat|txt|asc)"):
            return locate(found[0])
        if found := beside(stem, r"\.(csv|dta|sav|sas7bdat|xlsx|parquet)"):
            raise RODError(
                f"{source.name} is the codebook of '{found[0].name}', which has its own names "
                "and needs none. Give that file instead."
            )
    if ".csv" not in name and (found := beside(name, "")):
        return locate(found[0])
    raise RODError(
        f"{source.name} is a codebook, and its extract is not beside it. Download that, and keep "
        f"it in the same folder as '{shorten(name)}'."
    )


def _joined(parts: tuple[pa.Array, ...]) -> pa.ChunkedArray:
    """A decimal point may be written in some blocks only."""
    if any(pa.types.is_floating(part.type) for part in parts):
        return pa.chunked_array([part.cast(pa.float64(), safe=False) for part in parts])
    return pa.chunked_array(parts)


class Extract:
    def __init__(self, source: InputFile, book: Codebook, options: Options) -> None:
        self.source, self.book, self.options = source, book, options
        header = [item.name for item in book.fields]
        codes = options.codes(header)
        self.wanted = [(book.fields[at], codes[at]) for at in options.positions(header)]

    def read(self) -> pd.DataFrame:
        return self._frame(list(self._blocks()), gaps=False)

    def batches(self) -> Iterator[pd.DataFrame]:
        return (self._frame([block], gaps=True) for block in self._blocks() if len(block[0]))

    def _frame(self, blocks: list[list[pa.Array]], gaps: bool) -> pd.DataFrame:
        if not sum(len(block[0]) for block in blocks):
            raise RODError(f"{self.source.name} has no rows.")
        columns = [
            typed.converted(_joined(parts), codes, self.options.as_text, gaps)
            for (_, codes), parts in zip(self.wanted, zip(*blocks, strict=True), strict=True)
        ]
        notes = [f"The columns were laid out by the codebook {self.book.name}."]
        if self.book.record_field:
            notes.append("Each person's row was given the variables of the household above it.")
        fields = [item for item, _ in self.wanted]
        coded = {item.name: value_labels_of(item.value_labels, item.is_text) for item in fields}
        return text.frame_of(
            [item.name for item in fields],
            columns,
            notes,
            labels={item.name: item.label for item in fields if item.label},
            value_labels={name: labels for name, labels in coded.items() if labels},
        )

    def _blocks(self) -> Iterator[list[pa.Array]]:
        before, household = 0, [b""] if self.book.record_field else []
        for found in self._lines():
            # The last household of one block may have persons in the next.
            lines = pa.array(household + found, pa.large_binary())
            numbers = np.arange(len(lines)) + before + 1 - len(household)
            before += len(found)
            filled = pc.binary_length(lines).to_numpy() > 0
            is_row = filled & self._is_of(lines, self.book.row_record)
            self._check_lengths(lines, filled, is_row, numbers)
            rows = np.flatnonzero(is_row)
            heads = np.maximum.accumulate(np.where(filled & ~is_row, np.arange(len(lines)), 0))
            household = [lines[int(heads[-1])].as_py()] if household else []
            yield [
                self._column(item, lines, rows if self._in_rows(item) else heads[rows], numbers)
                for item, _ in self.wanted
            ]

    def _lines(self) -> Iterator[list[bytes]]:
        held = b""
        with self.source.open() as stream:
            while chunk := stream.read(BLOCK_BYTES):
                whole, found, held = (held + chunk).rpartition(b"\n")
                if found:
                    yield (whole + found).splitlines()
        if held := held.rstrip(b"\x1a"):
            yield held.splitlines()

    def _in_rows(self, item: Field) -> bool:
        return not self.book.record_field or self.book.row_record in item.records

    def _is_of(self, lines: pa.Array, record: str) -> np.ndarray:
        if (mark := self.book.record_field) is None:
            return np.ones(len(lines), bool)
        kinds = pc.binary_slice(lines, mark.start, mark.stop)
        return np.asarray(pc.equal(kinds, pa.scalar(record.encode(), kinds.type)))

    def _check_lengths(
        self, lines: pa.Array, filled: np.ndarray, is_row: np.ndarray, numbers: np.ndarray
    ) -> None:
        """Another extract's codebook would cut the digits into other numbers without a murmur."""
        lengths, book = pc.binary_length(lines).to_numpy(), self.book
        of_heads = [item for item in book.fields if set(item.records) - {book.row_record}]
        of_rows = [item for item in book.fields if self._in_rows(item)]
        longest = max(item.stop for item in book.fields)
        for these, fields in ((is_row, of_rows), (filled & ~is_row, of_heads)):
            least = max((item.stop for item in fields if not item.is_text), default=0)
            if len(bad := np.flatnonzero(these & ((lengths < least) | (lengths > longest)))):
                raise RODError(
                    f"Line {numbers[bad[0]]:,} of {self.source.name} has {lengths[bad[0]]:,} "
                    f"characters, but the codebook {book.name} describes "
                    f"{max(item.stop for item in fields):,}. The file is cut short, or the "
                    "codebook belongs to another extract. Download both again."
                )

    def _column(
        self, item: Field, lines: pa.Array, rows: np.ndarray, numbers: np.ndarray
    ) -> pa.Array:
        written = pc.binary_slice(lines, item.start, item.stop).take(rows).dictionary_encode()
        encoding = self.options.encoding or self.book.encoding
        try:
            cells = written.dictionary.cast(pa.large_string())
        except pa.ArrowInvalid:
            decoded = [cell.decode(encoding, "replace") for cell in written.dictionary.to_pylist()]
            cells = pa.array(decoded, pa.large_string())
        cells = text.without(pc.utf8_trim_whitespace(cells), ["", "."])
        has_point = pc.match_substring(cells, ".")
        has_fractions = item.decimals or pc.any(has_point).as_py()
        if item.is_text or (item.stop - item.start > 18 and not has_fractions):  # long identifiers
            return text.without(cells, map(str, item.missing)).take(written.indices)
        pattern = r"[-+]?(?:\d+|(?:\d+\.\d*|\.\d+)(?:[eE][-+]?\d+)?)"
        if (odd := pc.index(text.matches(cells, pattern), False).as_py()) >= 0:
            line = numbers[rows[pc.index(written.indices, odd).as_py()]]
            raise RODError(
                f"Line {line:,} of {self.source.name} has '{cells[odd]}' where the codebook "
                f"{self.book.name} puts the number {item.name}. Is it this extract's codebook?"
            )
        values = pc.utf8_ltrim(cells, "+").cast(pa.float64() if has_fractions else pa.int64())
        if item.decimals:  # a point that is written out overrides the implied one
            implied = pc.divide(values, 10.0**item.decimals)
            values = pc.if_else(has_point, values, implied)
        declared = tuple(code for code in item.missing if isinstance(code, float))
        return text.without_numbers(values, Codes(numbers=declared)).take(written.indices)
