"""Read a clean CSV or Parquet file."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import pandas as pd

from retrodoe.data.files.replace import PathLike
from retrodoe.data.names import find_column
from retrodoe.errors import RODError


def read(path: PathLike, *, columns: Iterable[str] | None = None, **options: Any) -> pd.DataFrame:
    try:
        if str(path).endswith(".parquet"):
            frame = pd.read_parquet(path)
        else:
            frame = pd.read_csv(path, dtype=str if options.get("as_text") else None)
    except (OSError, ValueError) as error:
        raise RODError(f"Cannot read '{path}': {error}") from error
    if columns is not None:
        frame = frame.iloc[:, sorted({find_column(name, frame.columns) for name in columns})]
    frame.attrs = {"notes": [], "labels": {}, "value_labels": {}}
    return frame


def scan(path: PathLike, **options: Any) -> Callable[[], Iterator[pd.DataFrame]]:
    return lambda: iter([read(path, **options)])


def header_of(path: PathLike, **options: Any) -> list[str]:
    return list(read(path, **options).columns)


def is_large(path: PathLike) -> bool:
    return False
