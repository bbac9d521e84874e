"""Columns that come with a type: one form for each kind, and the user's missing codes."""

import contextlib
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from retrodoe.files import text
from retrodoe.files.options import Codes


def converted(
    column: Any, codes: Codes, as_text: bool, gaps: bool = False, *, editable: bool = True
) -> pd.Series:
    """The column in pandas. With `as_text` no value changes, since it is only passed through."""
    if not isinstance(column, pa.ChunkedArray):
        column = pa.chunked_array([column])
    if pa.types.is_dictionary(column.type):
        return _categories(column, Codes() if as_text else codes)
    if pa.types.is_string_view(column.type):
        column = column.cast(pa.large_string())
    if as_text:
        if column.null_count and pa.types.is_integer(column.type):  # 7 must not become 7.0
            return column.to_pandas(types_mapper=pd.ArrowDtype)
        return text.series(column)
    column = _ordinary(column)
    if text.is_text(column):
        column = text.without_numbers(text.tidy(column, codes), codes)
    elif pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        column = text.without_numbers(column, codes)
        gaps = gaps or bool(codes.numbers)
    elif pa.types.is_timestamp(column.type):
        for word in codes.words:
            with contextlib.suppress(pa.ArrowInvalid):
                code = pa.scalar(word).cast(column.type)
                column = text.only(column, pc.not_equal(column, code))
    return text.series(column, gaps, editable=editable)


def _ordinary(column: pa.ChunkedArray) -> pa.ChunkedArray:
    dtype = column.type
    if pa.types.is_decimal(dtype):  # the direct cast is not correctly rounded
        return column.cast(pa.string()).cast(pa.float64())
    if pa.types.is_null(dtype) or pa.types.is_float16(dtype):
        return column.cast(pa.float64())
    if pa.types.is_date(dtype):
        return column.cast(pa.timestamp("us"))
    if pa.types.is_time(dtype):
        since_midnight = column.cast(pa.time64("us"), safe=False).cast(pa.int64())
        return since_midnight.cast(pa.duration("us"))
    if pa.types.is_binary(dtype) or pa.types.is_large_binary(dtype):
        with contextlib.suppress(pa.ArrowInvalid):  # older writers do not mark their text
            return column.cast(pa.large_string())
    return column


def _categories(column: pa.ChunkedArray, codes: Codes) -> pd.Series:
    own = column.type  # older pyarrow cannot convert polars' unsigned indices
    values = column.cast(pa.dictionary(pa.int64(), own.value_type, own.ordered)).to_pandas()
    coded = [
        level
        for level in values.cat.categories
        if str(level).strip() in ("", *codes.words) or level in codes.numbers
    ]
    return values.cat.remove_categories(coded) if coded else values
