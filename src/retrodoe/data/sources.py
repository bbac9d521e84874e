"""Open whatever the user passed as data, as a header and partitions of pandas frames."""

import fnmatch
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from retrodoe import files
from retrodoe.data.partitions import ForWorkers, InMemory, Partitions, Streamed
from retrodoe.data.profiles import numbers_first
from retrodoe.data.steadiness import SHUFFLED_NOTE
from retrodoe.errors import RODError, unknown
from retrodoe.files import READ_OPTIONS
from retrodoe.names import matching_columns

_EXAMPLES = Path(__file__).with_name("examples")
_PREFIX = "example:"


@dataclass(frozen=True)
class Source:
    header: Sequence[object]
    frames: Partitions[pd.DataFrame]
    attrs: Mapping[str, Any]  # what a file reader noted: guesses, labels, value labels
    paths: tuple[str, ...] = ()  # the file that it came from, which no output may replace

    @property
    def index(self) -> pd.Index | None:
        """Of the user's frame, where it is in memory."""
        first = self.frames.imputations[0]
        return first.whole.index if isinstance(first, InMemory) else None


def locate(path: str | os.PathLike[str]) -> str | os.PathLike[str]:
    """The file behind "example:NAME"; any other path as it is."""
    if not (isinstance(path, str) and path.startswith(_PREFIX)):
        return path
    known = {file.name.removesuffix(".csv.gz"): file for file in _EXAMPLES.glob("*.csv.gz")}
    name = path.removeprefix(_PREFIX)
    if name not in known:
        raise unknown("example", name, sorted(known))
    return known[name]


def is_dask(data: object) -> bool:
    module = sys.modules.get("dask.dataframe")
    return module is not None and isinstance(data, module.DataFrame)


def open_source(
    data: Any,
    needed: Sequence[str] | None,
    optional: tuple[str, ...] = (),
    missing: Any = None,
    *,
    read: Mapping[str, Any] | None = None,
    stream: bool | None = False,
    sought: tuple[str, ...] = (),
) -> Source:
    """`needed` names the columns to load, as typed; None loads all. stream=None decides by size.

    `optional` are patterns of further columns to load, if the data have them.
    `sought` are the texts in a row filter. Rows of totals with such a label are not left out.
    """
    options = dict(read or {})
    for option in options.keys() - READ_OPTIONS:
        raise unknown("reading option", option, READ_OPTIONS)
    if isinstance(data, str | os.PathLike):
        options |= {"columns": needed, "optional": optional, "missing": missing, "sought": sought}
        path = locate(data)
        paths = (os.path.abspath(os.path.expanduser(path)),)
        if stream or (stream is None and files.is_large(path)):
            return replace(_streamed(files.scan(path, **options)), paths=paths)
        return replace(_in_memory(files.read(path, **options)), paths=paths)
    if options or stream:
        raise RODError("Reading options and stream=True apply to a file's path, not to a table.")
    if isinstance(data, ForWorkers):
        from retrodoe.data.on_dask import OnDask

        header, pieces = files.pieces(data.path, columns=needed, optional=optional, missing=missing)
        return Source(header, OnDask.reading(pieces), {}, (str(data.path),))
    if is_dask(data):
        from retrodoe.data.on_dask import OnDask

        parts = OnDask.of(data[_wanted(data.columns, needed, optional)])
        return Source(list(data.columns), parts, {"notes": [SHUFFLED_NOTE] if parts.load else []})
    return _in_memory(_as_frame(data, needed, optional))


def _in_memory(frame: pd.DataFrame) -> Source:
    return Source(list(frame.columns), InMemory(frame), frame.attrs)


def _wanted(
    header: Sequence[object], needed: Sequence[str] | None, optional: Sequence[str]
) -> list[object]:
    if needed is None or not all(matching_columns(name, header) for name in needed):
        return list(header)  # all of them, so that the error can suggest the nearest
    found = {at for name in needed for at in matching_columns(name, header)}
    names = [str(name).lower() for name in header]
    for pattern in map(str.lower, optional):
        found |= {at for at, name in enumerate(names) if fnmatch.fnmatchcase(name, pattern)}
    return [header[at] for at in sorted(found)]


def _streamed(batches: Callable[[], Any]) -> Source:
    first = next(iter(batches()), None)
    if first is None:
        raise RODError("The file has no rows.")
    return Source(list(first.columns), Streamed(batches), first.attrs)


def _as_frame(data: Any, needed: Sequence[str] | None, optional: Sequence[str]) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if hasattr(data, "__arrow_c_stream__") and not isinstance(data, pd.Series):
        import pyarrow as pa

        try:
            table = pa.RecordBatchReader.from_stream(data).read_all()
        except (pa.ArrowException, TypeError) as error:
            raise RODError(f"The data's Arrow stream is not a readable table: {error}") from None
        names = set(_wanted(table.column_names, needed, optional))
        table = table.select([at for at, name in enumerate(table.column_names) if name in names])
        fields = list(table.schema)
        for at, own in enumerate(fields):  # older pyarrow cannot convert polars' indices
            if pa.types.is_dictionary(own.type):
                signed = pa.dictionary(pa.int64(), own.type.value_type, own.type.ordered)
                table = table.set_column(at, own.name, table.column(at).cast(signed))
        frame = table.to_pandas(date_as_object=False, ignore_metadata=True)
        for at, own in enumerate(fields):
            # Unlike an Enum's, the levels of polars' Categorical are in no order that anyone chose.
            if any(key.startswith(b"_PL_CATEGORICAL") for key in own.metadata or ()):
                levels = frame.iloc[:, at].cat
                in_order = sorted(levels.categories, key=numbers_first)
                frame.isetitem(at, levels.reorder_categories(in_order))
        return frame
    if isinstance(data, Mapping):
        try:
            return pd.DataFrame(data)
        except (ValueError, TypeError) as error:
            raise RODError(f"The dict does not make a table: {error}.") from None
    raise RODError(
        f"Cannot take data from a {type(data).__name__}. Pass a pandas frame, a dict of columns, "
        "a table that exports an Arrow stream (polars, DuckDB, pyarrow), or a file's path."
    )
