"""What a workbook says of each sheet that the cell reader does not, or says too late."""

import posixpath
import re
import struct
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO
from xml.etree.ElementTree import Element

from defusedxml.ElementTree import XMLParser

from retrodoe import limits
from retrodoe.files.safe_xml import bare, parse_xml

Merged = tuple[range, int]  # the rows that a merged cell covers, and its first column

_OPENING = rb"""<(?:\w+:)?c\s(?:[^>]*?\s)??r=["']([A-Z]+)(\d+)["']"""
_FILLED = re.compile(_OPENING + rb"[^>]*(?<!/)>(?!\s*</)")
_FORMULA = re.compile(
    _OPENING + rb"([^>]*)>\s*<(?:\w+:)?f\b[^>]*?(?:/>|>([^<]*)</[\w:]+>)"
    rb"\s*(?:<(?:\w+:)?(?:v|is)\b[^>]*>([^<]*))?"
)
_NEGATIVE = re.compile(
    _OPENING + rb"[^>]*>(?:<[\w:]*f\b[^>]*>(?:[^<]*</[\w:]*f>)?)?<[\w:]*v>(-[^<]+)"
)
_OF_A_COLUMN = re.compile(r"\([^A-Z]*\$?([A-Z]+)\$?\d+:\.?\$?\1\$?\d+")  # SUM(B2:B61)
_ROW, _VALUES, _SHEET, _MERGED = 0, range(2, 12), 156, 176  # kinds of record in an xlsb


@dataclass
class Outline:
    corners: list[int] = field(default_factory=list)  # first row and column, then the last, from 0
    filled: int = 0
    merged: list[Merged] = field(default_factory=list)
    # Formulas without a result, by row and column, and whether each sums up its own column.
    uncalculated: dict[tuple[int, int], bool] = field(default_factory=dict)
    stretch: range = range(0)  # the bytes of an OpenDocument sheet's rows

    def cover(self, rows: tuple[int, int], columns: tuple[int, int], filled: int) -> None:
        top, left, bottom, right = self.corners or (rows[0], columns[0], 0, 0)
        self.corners = [min(top, rows[0]), min(left, columns[0])]
        self.corners += [max(bottom, rows[1]), max(right, columns[1])]
        self.filled += filled

    def note_uncalculated(self, row: int, column: int, formula: str) -> None:
        summed = _OF_A_COLUMN.search(formula)
        self.uncalculated[row, column] = bool(summed and _number(summed[1]) == column)

    @property
    def cells(self) -> int:
        top, left, bottom, right = self.corners or (0, 0, -1, -1)
        return (bottom + 1 - top) * (right + 1 - left)

    @property
    def too_large(self) -> bool:
        """The reader takes memory for every cell between the corners, empty or not."""
        return self.cells > max(limits.SHEET_CELLS, limits.SHEET_RATIO * self.filled)


def cell_name(row: int, column: int) -> str:
    letters = ""
    while column >= 0:
        letters, column = chr(65 + column % 26) + letters, column // 26 - 1
    return f"{letters}{row + 1}"


def _number(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**at for at, letter in enumerate(letters[::-1])) - 1


def _book(archive: zipfile.ZipFile) -> tuple[Element, dict[str, str]]:
    book = parse_xml(archive.read(_member(archive, "workbook.xml") or "xl/workbook.xml"))
    return book, {sheet.get("name", ""): sheet.get("id", "") for sheet in book.iter("sheet")}


def negatives_xlsx(path: Path, title: str) -> Iterator[tuple[int, int, bytes]]:
    """The row, the column and the stored value of a sheet's cells that start with a minus."""
    with zipfile.ZipFile(path) as archive:
        for _, stream in _sheets(archive, "workbook.xml", {title: _book(archive)[1][title]}):
            for chunk in _whole_rows(stream):
                for letters, row, value in _NEGATIVE.findall(chunk):
                    yield int(row) - 1, _number(letters.decode()), value


def outline_xlsx(archive: zipfile.ZipFile) -> dict[str, Outline]:
    book, links = _book(archive)
    stale = any(item.get("fullCalcOnLoad") in ("1", "true") for item in book.iter("calcPr"))
    return {
        title: _outline_of_cells(stream, stale)
        for title, stream in _sheets(archive, "workbook.xml", links)
    }


def outline_xlsb(archive: zipfile.ZipFile) -> dict[str, Outline]:
    links = {}
    for kind, data in _records(archive.read("xl/workbook.bin")):
        if kind == _SHEET:  # two numbers, then two strings that each follow their length
            middle = 12 + 2 * struct.unpack_from("<I", data, 8)[0]
            links[data[middle + 4 :].decode("utf-16-le")] = data[12:middle].decode("utf-16-le")
    outlines: dict[str, Outline] = {}
    for title, stream in _sheets(archive, "workbook.bin", links):
        outline, row = outlines.setdefault(title, Outline()), 0
        for kind, data in _records(stream.read()):
            first = int.from_bytes(data[:4], "little")
            if kind == _ROW:
                row = first
            elif kind in _VALUES:
                outline.cover((row, row), (first, first), 1)
            elif kind == _MERGED:
                _, last, column = struct.unpack_from("<3I", data)
                outline.merged.append((range(first, last + 1), column))
    return outlines


def _records(content: bytes) -> Iterator[tuple[int, bytes]]:
    """Each has its kind, then its length, in seven bits a byte."""
    at = 0

    def number() -> int:
        nonlocal at
        at += 1
        return content[at - 1] if content[at - 1] < 128 else content[at - 1] - 128 + 128 * number()

    while at < len(content):
        kind, size = number(), number()
        yield kind, content[at : at + size]
        at += size


def _member(archive: zipfile.ZipFile, target: str) -> str | None:
    wanted = posixpath.normpath(posixpath.join("/xl", target)).lstrip("/").lower()
    return next((n for n in archive.namelist() if n.lower().replace("\\", "/") == wanted), None)


def _sheets(
    archive: zipfile.ZipFile, book: str, links: dict[str, str]
) -> Iterator[tuple[str, IO[bytes]]]:
    listed = f"_rels/{book}.rels"
    root = parse_xml(archive.read(_member(archive, listed) or f"xl/{listed}"))
    targets = {link.get("Id"): link.get("Target", "") for link in root}
    for title, link in links.items():
        if member := _member(archive, targets.get(link, "")):
            with archive.open(member) as stream:
                yield title, stream


def _outline_of_cells(stream: IO[bytes], stale: bool) -> Outline:
    """`stale` says that the writer left the calculating to Excel, and may have put in zeros."""
    outline, zeros, calculated = Outline(), [], set()
    for chunk in _whole_rows(stream):
        if cells := _FILLED.findall(chunk):
            letters, digits = map(set, zip(*cells, strict=True))
            rows, columns = [int(row) - 1 for row in digits], [_number(c.decode()) for c in letters]
            outline.cover((min(rows), max(rows)), (min(columns), max(columns)), len(cells))
        for cell in _FORMULA.finditer(chunk) if re.search(rb"[<:]f\b", chunk) else ():
            column, rest, value = _number(cell[1].decode()), cell[0], cell[5]
            found = (int(cell[2]) - 1, column, (cell[4] or b"").decode(errors="replace"))
            is_text = value is not None and re.search(rb"""t=["'](str|inlineStr)""", rest)
            if not value and not is_text:
                outline.note_uncalculated(*found)
            elif stale and value == b"0":
                zeros.append(found)
            else:
                calculated.add(column)
    for found in zeros:
        if found[1] not in calculated:
            outline.note_uncalculated(*found)
    return outline


def _whole_rows(stream: IO[bytes]) -> Iterator[bytes]:
    held = b""
    while chunk := stream.read(1 << 20):
        whole, _, held = (held + chunk).rpartition(b"row>")
        yield whole
    yield held


class OdsOutlines:
    """A pass over content.xml, where a cell's place follows from all the cells before it."""

    def __init__(self, stream: IO[bytes]) -> None:
        self.found: dict[str, Outline] = {}
        self.outline, self.row, self.column, self.height = Outline(), 0, 0, 1
        self.reader = XMLParser(target=self)
        while chunk := stream.read(1 << 20):
            self.reader.feed(chunk)

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        tag, given = bare(tag), {bare(key): text for key, text in attributes.items()}
        if tag == "table":
            self.outline = self.found[given.get("name", "")] = Outline()
            self.outline.stretch, self.row = range(self.reader.parser.CurrentByteIndex, 0), 0
        elif tag == "table-row":
            self.column, self.height = 0, int(given.get("number-rows-repeated", 1))
        elif tag in ("table-cell", "covered-table-cell"):
            row, column = self.row, self.column
            self.column += int(given.get("number-columns-repeated", 1))
            if (down := int(given.get("number-rows-spanned", 1))) > 1:
                self.outline.merged.append((range(row, row + down), column))
            if "value-type" in given:  # repeats count once, as they take no room
                self.outline.cover((row, row + self.height - 1), (column, self.column - 1), 1)
            elif "formula" in given and not any("value" in name for name in given):
                self.outline.note_uncalculated(row, column, given["formula"])

    def end(self, tag: str) -> None:
        tag = bare(tag)
        if tag == "table-row":
            self.row += self.height
        elif tag == "table":
            self.outline.stretch = range(
                self.outline.stretch.start, self.reader.parser.CurrentByteIndex
            )
