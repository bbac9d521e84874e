"""Text cells: trimming, the spellings of a missing value, and the way into pandas."""

import unicodedata
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from retrodoe.files.options import Codes

SPACES = " \t\r\n\0\x0b\x0c\x1a\xa0\u2007\u2009\u200b\u202f\u3000\ufeff"
TRUE = ["TRUE", "True", "true"]
FALSE = ["FALSE", "False", "false"]

# What a spreadsheet saves for a failed formula, in English and the larger European languages.
ERRORS = frozenset(
    ["#DIV/0!", "#N/A", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!", "#SPILL!", "#CALC!"]
    + ["#ERROR!", "#NV", "#WERT!", "#BEZUG!", "#ZAHL!", "#NOM?", "#NUL!", "#NOMBRE!", "#VALEUR!"]
    + ["#N/D", "#NOME?", "#VALORE!", "#RIF!", "#VALOR!", "#NÚM!", "#¡DIV/0!", "#¿NOMBRE?"]
    + ["#¡NULO!", "#¡NUM!", "#¡REF!", "#¡VALOR!", "#DEEL/0!", "#N/B", "#NAAM?", "#GETAL!"]
    + ["#VERW!", "#WAARDE!"]
    + [f"Err:{code}" for code in range(501, 541)]  # LibreOffice
)
# Missing in a column of numbers, dates or truth values; in text, NA may be Namibia.
NOT_AVAILABLE = ERRORS | frozenset(
    ["", ".", "NA", "na", "N/A", "n/a", "N/a", "#NA", "<NA>", "n.a.", "N.A.", "\\N"]
    + ["NULL", "null", "Null", "NaN", "nan", "NAN", "-nan", "NaT"]
    + [f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"]  # as Stata exports them
)
PLAIN_NUMBER = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|(?i:inf|infinity))"


def is_text(column: Any) -> bool:
    return bool(pa.types.is_string(column.type) or pa.types.is_large_string(column.type))


def matches(cells: Any, pattern: str) -> Any:
    return pc.match_substring_regex(cells, f"^(?:{pattern})$")


def only(cells: Any, keep: Any) -> Any:
    """The cells, missing wherever `keep` is not true."""
    return pc.if_else(keep, cells, pa.scalar(None, cells.type))


def without(cells: Any, words: Any) -> Any:
    return only(cells, pc.invert(pc.is_in(cells, pa.array(list(words), cells.type))))


def tidy(cells: pa.ChunkedArray, codes: Codes) -> pa.ChunkedArray:
    """Trimmed, in one Unicode form, and missing where empty or written as one of the codes."""
    if cells.type != pa.large_string():
        cells = cells.cast(pa.large_string())
    data = [np.frombuffer(chunk.buffers()[2] or b"", np.uint8) for chunk in cells.chunks]
    # A glance at the bytes spares most columns a copy.
    foreign = any(part.max(initial=0) > 127 for part in data)
    if foreign or any(part.min(initial=127) <= 32 for part in data):
        cells = pc.utf8_trim(cells, SPACES) if foreign else pc.ascii_trim(cells, SPACES[:8])
    # Only characters from U+0300, whose first byte is 0xCC or more, can compose.
    if foreign and any(part.max(initial=0) >= 0xCC for part in data):
        distinct = pc.unique(cells).drop_null()
        composed = [unicodedata.normalize("NFC", cell) for cell in distinct.to_pylist()]
        cells = pa.array(composed, cells.type).take(pc.index_in(cells, distinct))
    if codes.words:
        return without(cells, ["", *codes.words])
    lengths = pc.binary_length(cells)
    return only(cells, pc.greater(lengths, 0)) if pc.min(lengths).as_py() == 0 else cells


def without_numbers(cells: Any, codes: Codes) -> Any:
    """Numbers or text, missing wherever a cell's value equals a code."""
    if not codes.numbers:
        return cells
    values = only(cells, matches(cells, PLAIN_NUMBER)) if is_text(cells) else cells
    values, numbers = values.cast(pa.float64(), safe=False), pa.array(codes.numbers)
    # Stata and Parquet may hold the code 999.9 in single precision.
    single = numbers.cast(pa.float32(), safe=False).cast(pa.float64())
    coded = pc.is_in(values, single if cells.type == pa.float32() else numbers)
    return only(cells, pc.invert(coded))


def series(column: Any, gaps: bool = False, *, editable: bool = True) -> pd.Series:
    """An Arrow column in pandas. `gaps` says that other batches have missing values."""
    gaps = gaps or column.null_count > 0
    if gaps and pa.types.is_boolean(column.type):
        return column.to_pandas(types_mapper=lambda _: pd.BooleanDtype())
    if gaps and pa.types.is_integer(column.type):
        try:
            column = column.cast(pa.float64())
        except pa.ArrowInvalid:  # a float would merge neighbouring identifiers
            exact = pd.UInt64Dtype() if column.type == pa.uint64() else pd.Int64Dtype()
            return column.to_pandas(types_mapper=lambda _: exact)
    values = column.to_pandas()
    # What pandas shares with Arrow is read-only.
    if editable and isinstance(values.dtype, np.dtype) and getattr(column, "num_chunks", 1) == 1:
        return values.copy()
    return values


def frame_of(
    names: list[str], columns: list[pd.Series], notes: list[str], **attrs: Any
) -> pd.DataFrame:
    frame = pd.DataFrame(dict(enumerate(columns)), copy=False)
    frame.columns = pd.Index(names)
    frame.attrs = {"notes": list(dict.fromkeys(notes)), "labels": {}, "value_labels": {}}
    frame.attrs |= {name: value for name, value in attrs.items() if value}
    return frame
