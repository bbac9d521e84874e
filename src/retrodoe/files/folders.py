"""What a folder of Parquet files holds: its parts, and the columns in its subfolders' names."""

import contextlib
import re
from pathlib import Path
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.compute as pc

from retrodoe.errors import RODError
from retrodoe.files import text

# These keep replaced and deleted rows in their files, and only a log says which are current.
_LOGGED = {
    "a Delta": "_delta_log",
    "an Iceberg": "metadata/*.metadata.json*",
    "a Hudi": ".hoodie",
}


def parts_of(folder: Path, name: str) -> list[Path]:
    """The Parquet files below a folder, with part-2 before part-10."""
    _refuse_logged(folder, name)
    files = []
    for file in folder.rglob("*"):
        hidden = any(part[0] in "._" and "=" not in part for part in file.relative_to(folder).parts)
        if not hidden and file.is_file() and _is_parquet(file):
            files.append(file)
    if not files:
        raise RODError(f"{name} is a folder without Parquet files. Name the file to read.")
    return sorted(files, key=lambda file: re.sub(r"\d+", lambda n: n[0].zfill(20), str(file)))


def _is_parquet(file: Path) -> bool:
    if file.suffix.lower() == ".parquet":
        return True
    with file.open("rb") as stream:
        return stream.read(4) == b"PAR1"


def _refuse_logged(folder: Path, name: str) -> None:
    roots = [folder.resolve()]
    while "=" in roots[-1].name or roots[-1].name == "data":  # a part of a table
        roots.append(roots[-1].parent)
    for kind, log in _LOGGED.items():
        if any(folder.rglob(log)) or any(any(root.glob(log)) for root in roots):
            raise RODError(
                f"{name} belongs to {kind} table, whose files also hold rows that were replaced "
                "or deleted. Export its current version to plain Parquet, or load it with its "
                "own library and pass the table."
            )


def keys_of(folder: Path, files: list[Path]) -> dict[str, pa.Array]:
    """The columns that are stored in folder names such as year=2020: a value for each file."""
    found = [
        dict(part.split("=", 1) for part in file.relative_to(folder).parts[:-1] if "=" in part)
        for file in files
    ]
    return {
        unquote(key): _typed(pa.array([unquote(pairs.get(key, "")) for pairs in found]))
        for key in dict.fromkeys(key for pairs in found for key in pairs)
    }


def _typed(cells: pa.Array) -> pa.Array:
    cells = text.without(cells, ["", "__HIVE_DEFAULT_PARTITION__"])
    spellings = pc.unique(cells).drop_null().to_pylist()
    decimals = [cell.partition(".")[2] for cell in spellings]
    # No writer of numbers gives 1.10 beside 1.9, so these are versions or section numbers.
    numbered = len(set(map(len, decimals))) > 1 and any(re.fullmatch(r"\d+0", d) for d in decimals)
    for dtype in (pa.int64(), pa.date32(), pa.float64()):
        with contextlib.suppress(pa.ArrowInvalid):
            values = cells.cast(dtype)
            if numbered or len(pc.unique(values).drop_null()) < len(spellings):
                return cells.dictionary_encode()  # as plain text they would pass for numbers
            return values
    return cells
