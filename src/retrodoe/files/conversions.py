"""Decide from the evidence what a column is, and convert its cells."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from retrodoe.errors import RODError, shorten
from retrodoe.files import dates, numerals, text
from retrodoe.files.evidence import Evidence, kind_of
from retrodoe.files.options import Codes, Options, option

_MARKS = {".": "point", ",": "comma"}


@dataclass(frozen=True)
class Custom:
    """How the table's first rows write their numbers, for the columns that leave it in doubt."""

    rows: Sequence[Sequence[str]]
    options: Options
    sep: str | None
    fractions: bool = False  # a sheet stores some, or a file with commas has some like 1.234

    @cached_property
    def marks(self) -> set[str]:
        return numerals.marks_in(self.rows, self.options)

    def mark(self) -> str:
        comma = self.marks == {","} and not self.fractions
        return self.options.decimal or ("," if comma else ".")

    def has_points(self) -> bool:
        return self.fractions or "." in self.marks

    def assumed(self, sign: str) -> str | None:
        """The decimal mark for a column that shows only 1.234 or 1,234, given that sign."""
        proven = self.marks
        if not proven:  # semicolons are the habit of countries that write 1.234 for 1234
            return "." if sign == "." and self.sep != ";" else None
        if len(proven) > 1:
            return "." if sign == "." and self.sep == "," else None
        # Between commas, a quoted "1,2" is as likely a list as a number.
        if proven == {","} and sign == "." and self.sep == ",":
            return None
        return next(iter(proven))


@dataclass(frozen=True)
class Conversion:
    kind: str  # "text", "ticks", "number", "mixed" (numbers and words), "boolean", or a date style
    codes: Codes
    gaps: bool = True
    whole: bool = False
    decimal: str = "."
    thousands: str | None = None
    notes: list[str] = field(default_factory=list)

    def takes(self, dtype: pa.DataType) -> bool:
        """Whether a block of this type can be converted, or must be read again as strings."""
        if dtype in (pa.string(), pa.large_string()):
            return True
        return self.kind != "text" if dtype == pa.null() else kind_of(dtype) == self.kind

    def convert(self, blocks: Iterable[pa.ChunkedArray]) -> pd.Series:
        parts = [self._convert(block) for block in blocks]
        chunks = [chunk for part in parts for chunk in getattr(part, "chunks", [part])]
        values = text.series(pa.chunked_array(chunks, parts[0].type), self.gaps)
        # As plain text, the single ticks would pass for numbers.
        return values.astype("category") if self.kind == "ticks" else values

    def _convert(self, column: pa.ChunkedArray) -> pa.ChunkedArray:
        if pa.types.is_null(column.type):
            column = column.cast(pa.large_string())
        if text.is_text(column):
            column = self._parse(text.tidy(column, self.codes))
        if self.kind == "number":
            column = column.cast(pa.int64() if self.whole else pa.float64(), safe=False)
            return text.without_numbers(column, self.codes)
        if self.kind in dates.STYLES:
            return column.cast(pa.timestamp("us"), safe=False)
        return column

    def _parse(self, cells: pa.ChunkedArray) -> pa.ChunkedArray:
        if self.kind == "text":
            return text.without_numbers(text.without(cells, text.ERRORS), self.codes)
        cells = text.without(cells, text.NOT_AVAILABLE)
        if self.kind == "ticks":
            return text.without_numbers(cells, self.codes)
        if self.kind == "boolean":
            return pc.equal(pc.utf8_lower(cells), "true")
        if self.kind in dates.STYLES:
            return dates.parse(cells, self.kind)
        numbers = numerals.plain(cells, self.decimal, self.thousands)
        if self.kind == "number":
            return numbers
        return text.without_numbers(pc.coalesce(numbers, cells), self.codes)


def decide(name: str, evidence: Evidence, custom: Custom) -> Conversion:
    counts, codes = evidence.counts, evidence.codes
    filled = counts["filled"]
    gaps = filled < counts["rows"] or bool(codes.numbers)
    if filled == 0:
        return Conversion("number", codes)
    if counts["boolean"] == filled:
        return Conversion("boolean", codes, gaps)
    if _holds_ticks(evidence, custom):
        note = f"In '{name}', answers like '{evidence.examples['several ticks']}' were taken for "
        note += "lists of choices, and kept as categories."
        if not counts["no number"]:
            note += f" If they are numbers, use {option('decimal', ',')}."
        return Conversion("ticks", codes, notes=[note])
    try:
        if counts["accounting"] >= counts["number"] > 0:  # too many to pass for odd words
            raise RODError(
                f"Column '{name}' holds '{shorten(evidence.examples['accounting'])}' among its "
                "numbers. If that is a negative number, write it with a leading minus."
            )
        if 2 * counts["number"] >= filled:
            return _numbers(name, evidence, custom, gaps)
        if 2 * max(counts["dated"], counts["year first"]) > filled:
            return _dates(name, evidence)
    except RODError as error:
        # With no columns named, nothing is known to depend on this one. Numbers are still
        # refused: a later step would take their text at face value.
        if evidence.options.columns is not None or counts["number"] == filled:
            raise
        return Conversion("text", codes, notes=[f"Kept as text. {error}"])
    return Conversion("text", codes)


def _holds_ticks(evidence: Evidence, custom: Custom) -> bool:
    """Whether the cells answer "tick all that apply": 1, 3, "1,2", "2,3,10"."""
    counts, decimal = evidence.counts, evidence.options.decimal
    if not counts["several ticks"] or counts["ticks"] < counts["filled"]:
        return False
    if counts["no number"]:
        return True
    return not counts["tenths"] and (decimal == "." if decimal else custom.has_points())


def _numbers(name: str, evidence: Evidence, custom: Custom, gaps: bool) -> Conversion:
    counts, options = evidence.counts, evidence.options
    if counts["long"] and not counts["fraction"]:  # identifiers, which a float would merge
        return Conversion("text", evidence.codes)
    decimal = _decimal(name, evidence, custom)
    other = "," if decimal == "." else "."
    notes = []
    if not options.decimal and decimal == ",":
        notes.append(f"Numbers were read with a decimal comma ({option('decimal', ',')}).")
    if not options.decimal and counts[f"either {other}"]:
        example = evidence.examples[f"either {other}"]
        notes.append(f"In '{name}', the {_MARKS[other]} in {example} separates thousands.")
    if counts["spaced"] and options.thousands is None:
        notes.append(f"In '{name}', {evidence.examples['spaced']} was read as one number.")
    units = [unit for unit in numerals.UNITS if counts[unit]]
    if len(units) > 1 or 0 < counts["%"] < counts["number"]:
        raise RODError(
            f"Column '{name}' mixes units: only some of its numbers are like "
            f"'{shorten(evidence.examples[units[0]])}'. Write them all in one unit."
        )
    notes += [f"In '{name}', the sign {unit} was dropped from the numbers." for unit in units]
    kind = "number" if counts["number"] - counts[other] == counts["filled"] else "mixed"
    whole = not counts["fraction"]
    return Conversion(kind, evidence.codes, gaps, whole, decimal, options.thousands, notes)


def _decimal(name: str, evidence: Evidence, custom: Custom) -> str:
    counts, given = evidence.counts, evidence.options.decimal
    shown = {kind: f"'{shorten(cell)}'" for kind, cell in evidence.examples.items()}
    if given:
        other = "," if given == "." else "."
        # A few cells such as 2,5 can stay as words, but 2.5 would pass for a number later.
        if counts[other] and (other == "." or 2 * counts[other] >= counts["number"]):
            raise RODError(
                f"Column '{name}' holds {shown.get(other, 'numbers')}, which does not fit a "
                f"decimal {_MARKS[given]}. Mend the cell, or use {option('decimal', other)}."
            )
        return given
    if counts["."] and counts[","]:
        raise RODError(
            f"Column '{name}' mixes decimal points with decimal commas, as in {shown[',']}. Write "
            "them all one way, or declare the odd cells with missing= / --missing."
        )
    if counts["."] or counts[","]:
        return "." if counts["."] else ","
    signs = [sign for sign in ",." if counts[f"either {sign}"]]
    if not signs:
        return "."
    if assumed := custom.assumed(signs[0]):
        return assumed
    sign = signs[0]
    raise RODError(
        f"Column '{name}' holds {shown[f'either {sign}']}, whose {_MARKS[sign]} may mark decimals "
        f"or thousands. Say which with {option('decimal', sign)} or {option('thousands', sign)}."
    )


def _dates(name: str, evidence: Evidence) -> Conversion:
    counts, examples = evidence.counts, evidence.examples
    styles = [style for style in dates.STYLES if counts[style] == counts["filled"]]
    remedy = "Write the dates as year-month-day, such as 2024-01-31."
    if counts["short year"]:
        raise RODError(
            f"Column '{name}' holds '{examples['short year']}', whose century is unknown. {remedy}"
        )
    if not styles:
        best = max(dates.STYLES, key=counts.__getitem__)
        odd = examples.get("undated") or examples.get(f"not {best}") or examples.get("number", "")
        raise RODError(
            f"Column '{name}' holds dates, but '{shorten(odd)}' is not a date like the others. "
            "Mend it, or declare it with missing= / --missing."
        )
    if len(styles) > 1 and counts["swappable"]:
        raise RODError(
            f"Column '{name}' holds '{examples['swappable']}', which may have the day or the "
            f"month first. {remedy}"
        )
    plain = styles[0] == "year first"
    notes = [] if plain else [f"Dates in '{name}' were read {styles[0]}."]
    return Conversion(styles[0], evidence.codes, notes=notes)
