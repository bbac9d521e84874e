"""The ways in: a whole table, a stream of batches, or pieces for a cluster's workers."""

import functools
import os
import zlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from retrodoe.errors import RODError
from retrodoe.files import delimited
from retrodoe.files.columnar import Parquet, read_feather
from retrodoe.files.extracts import find_extract
from retrodoe.files.folders import parts_of
from retrodoe.files.options import Options
from retrodoe.files.r_data import read_r
from retrodoe.files.replace import PathLike
from retrodoe.files.source import InputFile, explained, locate
from retrodoe.files.statistical import read_statistical

BATCH_ROWS = 500_000
PARQUET_BATCH_ROWS = 1_000_000
LARGE_BYTES = 1 << 30


def read(path: PathLike, **given: Any) -> pd.DataFrame:
    """Read a table from a CSV, Excel, ODS, Stata, SPSS, SAS, R, IPUMS or Arrow file.

    `path` is a file, a folder of Parquet files, or "-" for standard input. The options are the
    fields of `Options`. The frame's ``attrs`` hold "notes" on each guess, "labels" and
    "value_labels". For text and sheets, "layout" holds the options with which another call finds
    the same rows. "row_names" is the column that only names the rows, and "faults" says by column
    why some of its cells were left missing.
    """
    options = Options.checked(**given)
    with explained(path):
        source = locate(path)
        kind = _format(source, options)
        source.check_unpacked()
        if extract := find_extract(source, kind, options):
            return extract.read()
        if kind == "text":
            return delimited.Delimited(source, options, delimited.READ_BYTES).read()
        return _read_other(source, kind, options)


def scan(path: PathLike, **given: Any) -> Callable[[], Iterator[pd.DataFrame]]:
    """Prepare to stream a table that is too large to load. The options are those of `read`.

    The file is gone through once here, so that a column's type rests on all its rows. Each call
    of the result streams it again. A format that cannot be streamed comes as one batch.
    """
    options = Options.checked(**given)
    stream: Callable[[], Iterator[pd.DataFrame]]
    with explained(path):
        source = locate(path)
        kind, stamp = _format(source, options), _stamp(source)
        if extract := find_extract(_unmetered(source), kind, options):
            stream = extract.batches
        elif kind == "text":
            table = delimited.Delimited(_unmetered(source), options, delimited.SCAN_BYTES)
            table.survey()
            stream = functools.partial(table.batches, BATCH_ROWS)
        elif kind == "Parquet" and source.path and not source.packing:
            parquet = Parquet(source.path, source.name, options)
            stream = functools.partial(parquet.batches, PARQUET_BATCH_ROWS, parquet.gaps())
        else:
            stream = functools.partial(iter, [_read_other(source, kind, options)])
    return functools.partial(_unless_changed, path, source, stamp, stream)


def _unless_changed(
    path: PathLike, source: InputFile, stamp: object, stream: Callable[[], Iterator[pd.DataFrame]]
) -> Iterator[pd.DataFrame]:
    def check() -> None:
        if _stamp(source) != stamp:
            raise RODError(f"{source.name} changed while it was being read.")

    with explained(path):
        check()
        yield from stream()
        check()


def is_plain_parquet(path: PathLike) -> bool:
    with explained(path):
        source = locate(path)
        return source.format() == "Parquet" and source.path is not None and not source.packing


def pieces(path: PathLike, **given: Any) -> tuple[list[str], list[Callable[[], pd.DataFrame]]]:
    """The names in a Parquet file or folder, and functions that each read some of its rows."""
    with explained(path):
        parquet = Parquet(Path(path), f"'{path}'", Options.checked(**given))
    if not parquet.rows:
        raise RODError(f"'{path}' has no rows.")
    return parquet.names, [piece.read for piece in parquet.divided(PARQUET_BATCH_ROWS)]


def is_large(path: PathLike) -> bool:
    """Whether the file can be streamed, and would probably take more than 1 GB if loaded."""
    with explained(path):
        if path == "-":
            return False
        source = locate(path)
        if source.path is None:
            return False
        kind = source.format()
        if kind == "Parquet" and not source.packing:
            parquet = Parquet(source.path, source.name, Options())
            return 8 * parquet.rows * len(parquet.header) > LARGE_BYTES
        if kind != "text":
            return False
        sample, size = source.start(1 << 20), source.path.stat().st_size
        # Quick deflation packs less tightly than whatever made the file, hence the margin.
        unpacked = 1.3 * size * len(sample) / len(zlib.compress(sample, 1))
        cells = sum(sample.count(mark) for mark in b",;\t|\n")
        in_memory = max(1.0, 8 * cells / len(sample))
        return (unpacked if source.packing else size) * in_memory > LARGE_BYTES


def _format(source: InputFile, options: Options) -> str:
    if options.columns == ():
        raise RODError("No columns were asked for. Name some, or leave columns= out.")
    kind = source.format()
    if options.sheet is not None and kind not in ("spreadsheet", "R"):
        raise RODError(f"{source.name} is not a workbook, so sheet= / --sheet does not apply.")
    return kind


def _read_other(source: InputFile, kind: str, options: Options) -> pd.DataFrame:
    if kind == "spreadsheet":
        from retrodoe.files.sheets import read_workbook

        return read_workbook(source, options)
    if kind == "R":
        return read_r(source, options)
    if kind == "Feather":
        return read_feather(source, options)
    if kind != "Parquet":
        return read_statistical(source, kind, options)
    with source.on_disk() as place:
        return Parquet(place, source.name, options).read()


def _unmetered(source: InputFile) -> InputFile:
    """A stream holds one batch at a time, however far its file unpacks."""
    return replace(source, metered=False)


def _stamp(source: InputFile) -> list[tuple[int, int]]:
    if source.path is None:
        return []
    files = parts_of(source.path, source.name) if source.path.is_dir() else [source.path]
    return [(status.st_size, status.st_mtime_ns) for status in map(os.stat, files)]
