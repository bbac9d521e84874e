"""Open an Excel or OpenDocument workbook, and give the cells of its sheets."""

import contextlib
import html
import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import time, timedelta
from pathlib import Path
from typing import Any

from retrodoe import limits
from retrodoe.errors import RODError
from retrodoe.files import archives
from retrodoe.files.outlines import (
    Merged,
    OdsOutlines,
    Outline,
    cell_name,
    negatives_xlsx,
    outline_xlsb,
    outline_xlsx,
)
from retrodoe.files.source import InputFile

_ENCRYPTED = "EncryptedPackage".encode("utf-16-le")  # an xlsx with a password is an xls outside


class TooLarge(RODError):
    """A sheet that was never loaded, so nothing is known of its columns."""


@dataclass(frozen=True)
class Grid:
    """A sheet's cells from its first filled row and column. Places count from there."""

    rows: list[list[Any]]
    above: int
    before: int
    merged: list[Merged]
    uncalculated: dict[tuple[int, int], bool]


@dataclass(frozen=True)
class Workbook:
    name: str
    book: Any
    outlines: dict[str, Outline]
    lists_merged: bool  # otherwise the outlines have the merged cells
    path: Path

    @property
    def titles(self) -> list[str]:
        return list(self.book.sheet_names)

    @property
    def tables(self) -> list[str]:
        return [entry.name for entry in self.book.sheets_metadata if "Chart" not in str(entry.typ)]

    def grid(self, title: str) -> Grid:
        outline = self.outlines.get(title, Outline())
        if outline.too_large:
            raise TooLarge(
                f"Sheet '{title}' of {self.name} reaches to {cell_name(*outline.corners[2:])}: "
                f"{outline.cells:,} cells, of which {outline.filled:,} are filled. The limit is "
                f"{limits.SHEET_CELLS:,} cells, or {limits.SHEET_RATIO} for each filled one. "
                "Delete the stray cells far from the table, or save the table as CSV."
            )
        sheet = self.book.get_sheet_by_name(title, load_merged_cells=self.lists_merged)
        if not sheet.start:
            return Grid([], 0, 0, [], {})
        rows, (above, before) = sheet.to_python(), sheet.start
        if self.path.suffix == ".xlsx" and any(time in map(type, row) for row in rows):
            # The reader wraps a time below zero around midnight: -6:00 comes as 18:00.
            for row, column, days in negatives_xlsx(self.path, title):
                if isinstance(rows[row - above][column - before], time):
                    span = timedelta(milliseconds=round(86_400_000 * float(days)))
                    rows[row - above][column - before] = span
        ranges = sheet.merged_cell_ranges if self.lists_merged else ()
        merged = outline.merged + [(range(top, end + 1), at) for (top, at), (end, _) in ranges]
        merged = [
            (range(span.start - above, span.stop - above), at - before)
            for span, at in merged
            if len(span) > 1 and 0 <= span.start - above < len(rows)
            if 0 <= at - before < len(rows[0])
        ]
        uncalculated = {}
        for (row, column), sums_up in outline.uncalculated.items():
            if 0 <= row - above < len(rows) and 0 <= column - before < len(rows[0]):
                rows[row - above][column - before] = ""
                uncalculated[row - above, column - before] = sums_up
        return Grid(rows, above, before, merged, uncalculated)


@contextlib.contextmanager
def opened(source: InputFile) -> Iterator[Workbook]:
    from python_calamine import CalamineWorkbook, PasswordError, ZipError

    with source.on_disk() as path, tempfile.TemporaryDirectory() as folder:
        suffix, outlines = _survey(path, source.name)
        # Told the format by a suffix, the reader says what is wrong. Left to guess, it does not.
        copy = Path(folder) / f"book.{suffix}"
        emptied = {title: found for title, found in outlines.items() if found.too_large}
        if suffix == "ods" and emptied:  # all its sheets are loaded at once
            _repack(path, copy, emptied)
        else:
            shutil.copyfile(path, copy)
        try:
            book = CalamineWorkbook.from_path(copy)
        except PasswordError:
            raise archives.has_password(source.name) from None
        except ZipError:  # it is stricter than Excel, as about a member's two time stamps
            _repack(path, copy, {})
            book = CalamineWorkbook.from_path(copy)
        with contextlib.closing(book):
            yield Workbook(source.name, book, outlines, suffix in ("xlsx", "xls"), copy)


def _survey(path: Path, name: str) -> tuple[str, dict[str, Outline]]:
    with path.open("rb") as stream:
        if stream.read(2) != b"PK":
            if _ENCRYPTED in stream.read():
                raise archives.has_password(name)
            return "xls", {}
    with zipfile.ZipFile(path) as archive:
        members = archive.namelist()
        unpacked = sum(item.file_size for item in archive.infolist())
        archives.check_unpacked(name, path.stat().st_size, unpacked, "Save the table as CSV.")
        manifest = "META-INF/manifest.xml"
        if manifest in members and b"encryption-data" in archive.read(manifest):
            raise archives.has_password(name)
        if "content.xml" in members:
            with archive.open("content.xml") as content:
                return "ods", OdsOutlines(content).found
        if "xl/workbook.bin" in members:
            return "xlsb", outline_xlsb(archive)
        if not any(member.lower().startswith("xl") for member in members):
            raise RODError(f"{name} is a document, not a workbook. Save the table as CSV or xlsx.")
        return "xlsx", outline_xlsx(archive)


def _repack(path: Path, copy: Path, emptied: dict[str, Outline]) -> None:
    with zipfile.ZipFile(path) as old, zipfile.ZipFile(copy, "w") as new:
        for member in old.namelist():
            data = old.read(member)
            for title, outline in reversed(emptied.items()) if member == "content.xml" else ():
                opening = f'<table:table table:name="{html.escape(title)}">'.encode()
                data = data[: outline.stretch.start] + opening + data[outline.stretch.stop :]
            new.writestr(member, data)
