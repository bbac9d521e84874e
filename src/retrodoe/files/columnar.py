"""Parquet, as one file or a folder of them, and Feather."""

import contextlib
import copy
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from retrodoe.errors import RODError
from retrodoe.files import folders, layout, text, typed
from retrodoe.files.options import Options
from retrodoe.files.source import InputFile

_BATCH_BYTES = 1 << 25  # up to three are worked on, or wait, at once


class Columnar:
    """The columns of an Arrow schema, and those of them that are wanted."""

    def __init__(self, schema: pa.Schema, options: Options) -> None:
        # pandas stores row labels that have no name under names of this form.
        fields = [item for item in schema if not re.fullmatch(r"__index_level_\d+__", item.name)]
        self.header = layout.names_in([item.name for item in fields])
        wanted, codes = options.positions(self.header), options.codes(self.header)
        self.fields = [fields[at] for at in wanted]
        self.names = [self.header[at] for at in wanted]
        self.codes = [codes[at] for at in wanted]
        self.as_text = options.as_text

    def frame(self, columns: list[Any], gaps: list[bool] | None = None) -> pd.DataFrame:
        """A batch comes with the whole table's `gaps`. It never reaches the user."""
        parts = zip(columns, self.codes, gaps or [False] * len(columns), strict=True)
        values = [
            typed.converted(part, codes, self.as_text, gap, editable=gaps is None)
            for part, codes, gap in parts
        ]
        return text.frame_of(self.names, values, [])


@dataclass(frozen=True)
class Part:
    file: Path
    keys: dict[str, pa.Array]  # the one value of each column that its folders' names hold
    sizes: dict[int, int]  # the rows of each row group


class Parquet(Columnar):
    def __init__(self, path: Path, name: str, options: Options) -> None:
        files = folders.parts_of(path, name) if path.is_dir() else [path]
        schemas, sizes = [], []
        for file in files:
            with _opened(file) as reader:
                schemas.append(reader.schema_arrow)
                groups = range(reader.num_row_groups)
                sizes.append({at: reader.metadata.row_group(at).num_rows for at in groups})
        schema = _common(schemas, name)
        keys = folders.keys_of(path, files) if path.is_dir() else {}
        keys = {key: values for key, values in keys.items() if key not in schema.names}
        for key, values in keys.items():
            schema = schema.append(pa.field(key, values.type))
        self.parts = [
            Part(file, {key: values.take([at]) for key, values in keys.items()}, sizes[at])
            for at, file in enumerate(files)
        ]
        self.rows = sum(sum(part.sizes.values()) for part in self.parts)
        super().__init__(schema, options)

    def divided(self, rows: int) -> Iterator["Parquet"]:
        """The same table in pieces of whole row groups, each of about `rows` rows or of a file."""
        for part in self.parts:
            held: dict[int, int] = {}
            for group, size in part.sizes.items():
                held[group] = size
                if sum(held.values()) >= rows or group == len(part.sizes) - 1:
                    piece = copy.copy(self)
                    piece.parts, held = [replace(part, sizes=held)], {}
                    yield piece

    def read(self) -> pd.DataFrame:
        return self.frame(self._joined(list(self._pieces(1 << 20, self.fields))))

    def gaps(self) -> list[bool]:
        """Which whole-number and boolean columns have gaps, since that changes their dtype."""
        fields = [item for item in self.fields if item.type == pa.bool_() or _is_whole(item)]
        found = set()
        for piece in self._pieces(1 << 17, fields) if fields else ():
            found |= {f.name for f, part in zip(fields, piece, strict=True) if part.null_count}
        return [item.name in found for item in self.fields]

    def batches(self, rows: int, gaps: list[bool]) -> Iterator[pd.DataFrame]:
        held: list[list[pa.Array]] = []
        count = size = 0
        # Text can be of any size. Numbers are read a batch at once, and then need no joining.
        is_plain = all(pa.types.is_primitive(item.type) for item in self.fields)
        step = min(rows, -(-_BATCH_BYTES // (8 * len(self.fields)))) if is_plain else rows // 8
        for piece in self._pieces(max(step, 1), self.fields):
            held.append(piece)
            count, size = count + len(piece[0]), size + sum(part.nbytes for part in piece)
            if count >= rows or size >= _BATCH_BYTES:
                yield self.frame(self._joined(held), gaps)
                held, count, size = [], 0, 0
        if count:
            yield self.frame(self._joined(held), gaps)

    def _joined(self, pieces: list[list[pa.Array]]) -> list[pa.ChunkedArray]:
        return [
            pa.chunked_array([piece[at] for piece in pieces], item.type)
            for at, item in enumerate(self.fields)
        ]

    def _pieces(self, rows: int, fields: list[pa.Field]) -> Iterator[list[pa.Array]]:
        for part in self.parts:
            with _opened(part.file) as reader:
                stored = reader.schema_arrow.names
                names = list(dict.fromkeys(item.name for item in fields if item.name in stored))
                for batch in reader.iter_batches(rows, list(part.sizes), names or stored[:1]):
                    yield [_column(batch, fields, at, part) for at in range(len(fields))]


@contextlib.contextmanager
def _opened(file: Path) -> Iterator[Any]:
    import pyarrow.parquet as pq

    # Left to itself, Arrow would fetch whole row groups ahead, and read the INT96 times of Spark
    # and Hive as nanoseconds, which wrap around outside the years 1677 to 2262.
    how = {"pre_buffer": False, "buffer_size": 1 << 20, "coerce_int96_timestamp_unit": "us"}
    with pa.OSFile(str(file)) as stream, pq.ParquetFile(stream, **how) as reader:
        yield reader


def _column(batch: pa.RecordBatch, fields: list[pa.Field], at: int, part: Part) -> Any:
    field = fields[at]
    if field.name in part.keys:
        return part.keys[field.name].take(np.zeros(batch.num_rows, np.int8))
    if field.name not in batch.schema.names:
        raise RODError(f"'{part.file}' lacks the column '{field.name}'.")
    column = _pick(batch, fields, at)
    return column if column.type == field.type else column.cast(field.type)


def read_feather(source: InputFile, options: Options) -> pd.DataFrame:
    with source.on_disk() as path, pa.OSFile(str(path)) as stream:
        start = source.start(4)
        if start == b"FEA1":
            raise RODError(f"{source.name} is in the first Feather format. Save it again.")
        opener = pa.ipc.open_file if start == b"ARRO" else pa.ipc.open_stream
        schema = opener(stream).schema
        found = Columnar(schema, options)
        names = {item.name for item in found.fields}
        only = [at for at, name in enumerate(schema.names) if name in names]
        stream.seek(0)
        reader = opener(stream, options=pa.ipc.IpcReadOptions(included_fields=only))
        table = reader.read_all()
        table.validate(full=True)  # the format itself checks nothing
        return found.frame([_pick(table, found.fields, at) for at in range(len(found.fields))])


def _pick(table: Any, fields: list[pa.Field], at: int) -> Any:
    """The column for a field, even among columns that share its name."""
    before = sum(other.name == fields[at].name for other in fields[:at])
    return table.column(table.schema.get_all_field_indices(fields[at].name)[before])


def _is_whole(field: pa.Field) -> bool:
    return bool(pa.types.is_integer(field.type))


def _common(schemas: list[pa.Schema], name: str) -> pa.Schema:
    if all(schema.equals(schemas[0]) for schema in schemas):
        return schemas[0]
    try:
        return pa.unify_schemas(schemas, promote_options="permissive")
    except pa.ArrowException as error:
        raise RODError(f"The files in {name} do not form one table: {error}") from error
