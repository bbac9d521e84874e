"""What the cells of a column could be. Counts add over blocks, so a stream is typed as a whole."""

from collections import Counter
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from retrodoe.files import dates, numerals
from retrodoe.files.options import Codes, Options
from retrodoe.files.text import NOT_AVAILABLE, is_text, matches, only, tidy, without

_GLANCE = 200
_TICKS = r"[1-9]\d?(?:(?: ?[,;|] ?| )[1-9]\d?)+"


class Evidence:
    """How many cells are of each kind, with the first example of each."""

    def __init__(self, options: Options, codes: Codes) -> None:
        self.options, self.codes = options, codes
        self.counts: Counter[str] = Counter()
        self.examples: dict[str, str] = {}

    def add(self, column: pa.ChunkedArray) -> None:
        self.counts["rows"] += len(column)
        if is_text(column):
            self._add_text(column)
            return
        filled = len(column) - column.null_count
        kinds = ["filled", kind_of(column.type)]
        if pa.types.is_floating(column.type):
            kinds += ["fraction", "."]
        self.counts.update(dict.fromkeys(kinds, filled))

    def _add_text(self, column: pa.ChunkedArray) -> None:
        if len(column) > 5 * _GLANCE and self._is_wordy(column):
            self.counts["filled"] += len(column)
            return
        tally = pc.value_counts(without(tidy(column, self.codes), NOT_AVAILABLE).drop_null())
        cells, weights = tally.field("values"), tally.field("counts")

        def count(kind: str, mask: Any) -> int:
            found = int(pc.sum(weights.filter(mask)).as_py() or 0)
            if found:
                self.counts[kind] += found
                self.examples.setdefault(kind, cells.filter(mask)[0].as_py())
            return found

        filled = count("filled", cells.is_valid())
        bare = numerals.bare(cells)
        point, comma = (
            matches(bare, numerals.pattern(mark, self.options.thousands)) for mark in ".,"
        )
        number = pc.or_(point, comma)
        numbers = count("number", number)
        if numbers and count("not whole", pc.and_not(number, matches(cells, r"-?\d{1,18}"))):
            count(".", pc.and_not(point, comma))
            count(",", pc.and_not(comma, point))
            either = pc.and_(point, comma)
            count("either .", pc.and_(either, pc.match_substring(bare, ".")))
            count("either ,", pc.and_(either, pc.match_substring(bare, ",")))
            count("fraction", pc.and_not(number, matches(bare, r"[-+]?\d+")))
            count("long", matches(bare, r"[-+]?\d{19,}"))
            count("spaced", pc.and_(number, pc.match_substring_regex(bare, r"\d[^\d.,eE]\d")))
            for unit in numerals.UNITS:
                count(unit, pc.and_(number, pc.match_substring(cells, unit)))
        count("ticks", matches(cells, rf"-?\d\d?|{_TICKS}"))
        several = matches(cells, _TICKS)
        if count("several ticks", several):
            count("no number", pc.and_not(several, number))
            count("tenths", matches(cells, r"(?:2[1-9]|[3-9]\d),\d"))  # no list starts 37,5
        if numbers == filled:
            return
        count("accounting", matches(cells, r"\([$€£¥]?\d[\d.,]*\)|\d[\d.,]*-"))
        count("boolean", matches(cells, "(?i:true|false)"))
        dated = matches(cells, dates.ANY_DATE)
        count("undated", pc.invert(dated))
        if count("dated", dated):
            count("short year", matches(cells, dates.SHORT_YEAR))
            parsed = {style: dates.parse(only(cells, dated), style) for style in dates.STYLES}
            for style, stamps in parsed.items():
                count(style, stamps.is_valid())
                count(f"not {style}", stamps.is_null())
            count("swappable", pc.not_equal(parsed["day first"], parsed["month first"]))

    def _is_wordy(self, column: pa.ChunkedArray) -> bool:
        """Whether cells from all over the column are plainly text, which spares a full count."""
        spots = np.random.default_rng(0).integers(len(column), size=_GLANCE)
        ends = np.cumsum([len(chunk) for chunk in column.chunks])
        owners = np.searchsorted(ends, spots, side="right")
        glance = [
            column.chunk(owner)[spot - ends[owner]].as_py()
            for owner, spot in zip(owners.tolist(), spots.tolist(), strict=True)
        ]
        cells = tidy(pa.chunked_array([glance], pa.large_string()), self.codes)
        cells = without(cells, NOT_AVAILABLE).drop_null()
        other = matches(cells, rf"[^\pL]*(?:[eE][-+]?\d+)?|(?i:true|false)|{dates.ANY_DATE}")
        return len(cells) >= 30 and 5 * (pc.sum(other).as_py() or 0) < len(cells)


def kind_of(dtype: pa.DataType) -> str:
    """The kind of cell that Arrow found, when it typed a block by itself."""
    if pa.types.is_integer(dtype) or pa.types.is_floating(dtype):
        return "number"
    if pa.types.is_date(dtype) or (pa.types.is_timestamp(dtype) and dtype.tz is None):
        return "year first"
    return "boolean" if pa.types.is_boolean(dtype) else str(dtype)
