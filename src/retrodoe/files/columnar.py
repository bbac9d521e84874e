"""Parquet, as one file or a folder of them, and Feather."""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pandas as pd
import pyarrow as pa

from retrodoe.errors import RODError
from retrodoe.files import layout, text, typed
from retrodoe.files.options import Options
from retrodoe.files.source import Source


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
        parts = zip(columns, self.codes, gaps or [False] * len(columns), strict=True)
        values = [typed.converted(part, codes, self.as_text, gap) for part, codes, gap in parts]
        return text.frame_of(self.names, values, [])


class Parquet(Columnar):
    def __init__(self, path: Path, name: str, options: Options) -> None:
        import pyarrow.parquet as pq

        self.files = _parts(path, name) if path.is_dir() else [path]
        self.keys = _partitions(path, self.files) if path.is_dir() else {}
        schemas, self.rows = [], 0
        for file in self.files:
            with pa.OSFile(str(file)) as stream, pq.ParquetFile(stream) as reader:
                schemas.append(reader.schema_arrow)
                self.rows += reader.metadata.num_rows
        schema = _common(schemas, name)
        for key, values in list(self.keys.items()):
            if key in schema.names:
                del self.keys[key]
            else:
                schema = schema.append(pa.field(key, values.type))
        super().__init__(schema, options)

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
        def batch() -> pd.DataFrame:
            # Unordered categories would differ from batch to batch; their text does not.
            columns = [
                part.cast(part.type.value_type)
                if pa.types.is_dictionary(part.type) and not part.type.ordered
                else part
                for part in self._joined(held)
            ]
            return self.frame(columns, gaps)

        held: list[list[pa.Array]] = []
        count = size = 0
        for piece in self._pieces(max(rows // 8, 1), self.fields):
            held.append(piece)
            count, size = count + len(piece[0]), size + sum(part.nbytes for part in piece)
            if count >= rows or size > 1 << 26:
                yield batch()
                held, count, size = [], 0, 0
        if count:
            yield batch()

    def _joined(self, pieces: list[list[pa.Array]]) -> list[pa.ChunkedArray]:
        return [
            pa.chunked_array([piece[at] for piece in pieces], item.type)
            for at, item in enumerate(self.fields)
        ]

    def _pieces(self, rows: int, fields: list[pa.Field]) -> Iterator[list[pa.Array]]:
        import pyarrow.parquet as pq

        for number, file in enumerate(self.files):
            # Left to itself, Arrow would fetch whole row groups ahead.
            with (
                pa.OSFile(str(file)) as stream,
                pq.ParquetFile(stream, pre_buffer=False, buffer_size=1 << 20) as reader,
            ):
                stored = reader.schema_arrow.names
                names = list(dict.fromkeys(item.name for item in fields if item.name in stored))
                for batch in reader.iter_batches(rows, columns=names or stored[:1]):
                    yield [self._column(batch, fields, at, number) for at in range(len(fields))]

    def _column(self, batch: pa.RecordBatch, fields: list[pa.Field], at: int, file: int) -> Any:
        field = fields[at]
        if field.name in self.keys:
            return pa.repeat(self.keys[field.name][file], batch.num_rows)
        if field.name not in batch.schema.names:
            raise RODError(f"'{self.files[file]}' lacks the column '{field.name}'.")
        column = _pick(batch, fields, at)
        return column if column.type == field.type else column.cast(field.type)


def read_feather(source: Source, options: Options) -> pd.DataFrame:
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


def _parts(folder: Path, name: str) -> list[Path]:
    """The Parquet files below a folder, with part-2 before part-10."""
    files = []
    for file in folder.rglob("*"):
        hidden = any(part[0] in "._" and "=" not in part for part in file.relative_to(folder).parts)
        if file.is_file() and not hidden:
            with file.open("rb") as stream:
                if file.suffix.lower() == ".parquet" or stream.read(4) == b"PAR1":
                    files.append(file)
    if not files:
        raise RODError(f"{name} is a folder without Parquet files. Name the file to read.")
    return sorted(files, key=lambda file: re.sub(r"\d+", lambda n: n[0].zfill(20), str(file)))


def _partitions(folder: Path, files: list[Path]) -> dict[str, pa.Array]:
    """The columns that are stored in folder names such as year=2020: a value for each file."""
    found = [
        dict(part.split("=", 1) for part in file.relative_to(folder).parts[:-1] if "=" in part)
        for file in files
    ]
    keys = {}
    for key in dict.fromkeys(key for pairs in found for key in pairs):
        cells = pa.array([unquote(pairs.get(key, "")) for pairs in found])
        keys[unquote(key)] = cells = text.without(cells, ["", "__HIVE_DEFAULT_PARTITION__"])
        for dtype in (pa.float64(), pa.date32(), pa.int64()):
            with contextlib.suppress(pa.ArrowInvalid):
                keys[unquote(key)] = cells.cast(dtype)
    return keys


def _common(schemas: list[pa.Schema], name: str) -> pa.Schema:
    if all(schema.equals(schemas[0]) for schema in schemas):
        return schemas[0]
    try:
        return pa.unify_schemas(schemas, promote_options="permissive")
    except pa.ArrowException as error:
        raise RODError(f"The files in {name} do not form one table: {error}") from error
