"""Dates written as text."""

from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from retrodoe.files.text import matches, only

_MONTH = "(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-zA-Z]*"
_CLOCK = r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)?"
_TIME = rf"(?:[ T]{_CLOCK}(?: ?[AaPp][Mm])?)?"
_ZONE = r"(?:Z| ?UTC| ?[-+]\d\d(?::?\d\d)?)"
_TIMES = ["", " %H:%M:%S", " %H:%M", " %H:%M:%S.%f", " %I:%M:%S %p", " %I:%M %p"]
_NUMERIC = rf"\d\d?[-/.]\d\d?[-/.]\d{{4}}{_TIME}"

# Each way to write a date: its shape, and its formats once every separator is a space.
STYLES = {
    "year first": (rf"\d{{4}}[-/.]\d\d?[-/.]\d\d?{_TIME}", ["%Y %m %d"]),
    "in UTC": (rf"\d{{4}}-\d\d-\d\d[ T]{_CLOCK}{_ZONE}", []),
    "day first": (_NUMERIC, ["%d %m %Y"]),
    "month first": (_NUMERIC, ["%m %d %Y"]),
    "by the month's name": (
        rf"(?:\d\d?[-/. ]*{_MONTH}|{_MONTH}[-/. ]*\d\d?,? )[-/., ]*\d{{4}}{_TIME}",
        ["%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y"],
    ),
}
SHORT_YEAR = rf"\d\d?(?:/\d\d?/|[- ]{_MONTH}[- ])\d\d{_TIME}"
ANY_DATE = "|".join([SHORT_YEAR, *(shape for shape, _ in STYLES.values())])


def parse(cells: Any, style: str) -> Any:
    """Timestamps, missing where a cell is not a date in this style."""
    shape, formats = STYLES[style]
    distinct = pc.unique(only(cells, matches(cells, shape))).drop_null()
    return _timestamps(distinct, formats).take(pc.index_in(cells, distinct))


def _timestamps(cells: pa.Array, formats: list[str]) -> pa.Array:
    unit = pa.timestamp("us")
    if len(cells) == 0:
        return pa.array([], unit)
    if not formats:
        text = pc.replace_substring_regex(cells, " ?UTC$", "Z").to_pandas()
        stamps = pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce")
        return pa.array(stamps.dt.tz_localize(None), from_pandas=True).cast(unit, safe=False)
    parts = r"^(\d+|[a-zA-Z]+)[-/., ]*(\d+|[a-zA-Z]+)[-/., ]*(\d+)T?"
    cells = pc.replace_substring_regex(cells, parts, r"\1 \2 \3 ")
    cells = pc.replace_substring_regex(cells, r"(:\d\d)([AaPp])", r"\1 \2")
    cells = pc.replace_substring_regex(pc.utf8_rtrim_whitespace(cells), " +", " ")
    found = pa.nulls(len(cells), unit)
    for form in (date + time for date in formats for time in _TIMES):
        if found.null_count:
            text = only(cells, found.is_null()).to_pandas()
            stamps = pd.to_datetime(text, format=form, errors="coerce")
            found = pc.coalesce(found, pa.array(stamps, from_pandas=True).cast(unit, safe=False))
    return found
