"""Tables out: CSV in which no text runs as a formula, and Parquet."""

import csv
import os
import re
import sys
from collections.abc import Iterable
from pathlib import Path

import pandas as pd
import pyarrow as pa

from retrodoe.errors import RODError, listing
from retrodoe.files.replace import PathLike, replacing
from retrodoe.pipes import is_closed_pipe

_FORMULA = re.compile(r"[\t\r]|\s*[-+=@]")
_HARMLESS = re.compile(r" *[-+](?:[.,]?\d[\d.,'\s]*(?:[eE][-+]?\d+)?%?|[iI]nf)? *")
_CODECS = {".gz": "gzip", ".bz2": "bz2", ".zst": "zstd"}
_SEPARATORS = {".csv": ",", ".txt": ",", "": ",", ".tsv": "\t"}


def csv_text(frame: pd.DataFrame, index: bool = False) -> str:
    """The frame as CSV. Text that a spreadsheet would run gets a leading apostrophe."""
    return _delimited(frame, index, ",")


def write_table(frame: pd.DataFrame, path: PathLike, *, inputs: Iterable[PathLike] = ()) -> None:
    """Write CSV or Parquet, as the suffix says. "-" is CSV on standard output."""
    if os.fspath(path) == "-":
        _print(csv_text(frame))
        return
    name = Path(os.fspath(path).lower())
    codec = _CODECS.get(name.suffix)
    suffix = Path(name.stem).suffix if codec else name.suffix
    parquet = name.suffix in (".parquet", ".pq")
    if not parquet and suffix not in _SEPARATORS:
        raise RODError(f"Cannot write '{path}': end its name with .csv, .tsv, .csv.gz or .parquet.")
    with replacing(path, inputs=inputs) as temporary:
        if parquet:
            _write_parquet(frame, temporary)
        else:
            with pa.output_stream(str(temporary), compression=codec) as sink:
                sink.write(_delimited(frame, False, _SEPARATORS[suffix]).encode(errors="replace"))


def _inert(value: object) -> object:
    if isinstance(value, str) and _FORMULA.match(value) and not _HARMLESS.fullmatch(value):
        return "'" + value
    return value


def _inert_index(index: pd.Index) -> pd.Index:
    levels = [index.get_level_values(at).map(_inert) for at in range(index.nlevels)]
    names = [_inert(name) for name in index.names]
    if len(levels) == 1:
        return levels[0].rename(names[0])
    return pd.MultiIndex.from_arrays(levels, names=names)


def _delimited(frame: pd.DataFrame, index: bool, sep: str) -> str:
    safe = frame.copy(deep=False)
    for at, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "biufmM":
            cells = [_inert(cell) for cell in frame.iloc[:, at].tolist()]
            safe.isetitem(at, pd.Series(cells, index=frame.index, dtype=object))
    safe.columns = _inert_index(frame.columns)
    if index:
        safe.index = _inert_index(frame.index)
    text = safe.to_csv(index=index, sep=sep, lineterminator="\n")
    if "\r" in text:  # older csv modules leave it unquoted, and it would start a new row
        text = safe.to_csv(index=index, sep=sep, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    return str(text)


def _print(text: str) -> None:
    try:
        sys.stdout.flush()
        if hasattr(sys.stdout, "buffer"):  # UTF-8 whatever the console's code page
            rest = memoryview(text.encode(errors="replace"))
            while rest:
                rest = rest[sys.stdout.buffer.write(rest) :]
        else:
            sys.stdout.write(text)
        sys.stdout.flush()
    except OSError as error:
        if is_closed_pipe(error):
            raise
        raise RODError(f"Cannot write to standard output: {error.strerror}.") from error


def _write_parquet(frame: pd.DataFrame, path: Path) -> None:
    import pyarrow.parquet as pq

    names = pd.Index([str(name) for name in frame.columns])
    if names.has_duplicates:
        raise RODError(
            f"Parquet cannot hold two columns named {listing(names[names.duplicated()].unique())}. "
            "Rename one, or write CSV."
        )
    arrays = []
    for _, column in frame.items():
        try:
            arrays.append(pa.array(column, from_pandas=True))
        except (pa.ArrowException, OverflowError):  # cells of several types
            arrays.append(pa.array(column.map(str, na_action="ignore"), from_pandas=True))
    pq.write_table(pa.table(arrays, names=list(names)), path)
