"""Numbers as people write them: decimal commas, thousands separators, currency signs."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import pyarrow.compute as pc

from retrodoe.files.options import Options
from retrodoe.files.text import matches, only

UNITS = "$€£¥%"
_GAPS = " \xa0\u2009\u202f"
_APOSTROPHES = "'\u2019"
_FRACTION = re.compile(r"-?\d+\.\d+")


def grouping(decimal: str, thousands: str | None) -> str:
    """The characters that may stand between thousands."""
    if thousands is None:
        return ("," if decimal == "." else ".") + _GAPS + _APOSTROPHES
    return {" ": _GAPS, "'": _APOSTROPHES}.get(thousands, thousands)


def pattern(decimal: str, thousands: str | None) -> str:
    """A number with this decimal mark. Both Python and Arrow understand the expression."""
    whole, groups = r"\d+", grouping(decimal, thousands)
    for group in groups:
        whole += rf"|[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+"
    if "," in groups:
        whole += r"|[1-9]\d?(?:,\d\d)+,\d{3}"  # lakhs and crores
    digits = rf"(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return rf"[-+]?(?:(?:{digits})(?:[eE][-+]?\d+)?|(?i:inf|infinity))"


def bare(cells: Any) -> Any:
    """The cells with an ordinary minus, and without a currency or percent sign."""
    if not pc.any(pc.match_substring_regex(cells, f"[{UNITS}\u2212\u2013]")).as_py():
        return cells
    cells = pc.replace_substring_regex(cells, "^[\u2212\u2013]", "-")
    cells = pc.replace_substring_regex(cells, f"^([-+]?)[{UNITS[:-1]}][{_GAPS}]?", r"\1")
    return pc.replace_substring_regex(cells, f"[{_GAPS}]?[{UNITS}]$", "")


def plain(cells: Any, decimal: str, thousands: str | None) -> Any:
    """Each number in Python's spelling; missing where a cell is none."""
    cells = bare(cells)
    cells = only(cells, matches(cells, pattern(decimal, thousands)))
    extra = f"[+{grouping(decimal, thousands)}]"
    if pc.any(pc.match_substring_regex(cells, extra)).as_py():  # far cheaper than replacing
        cells = pc.replace_substring_regex(cells, extra, "")
    return pc.replace_substring(cells, ",", ".") if decimal == "," else cells


def marks_in(rows: Sequence[Sequence[str]], options: Options) -> set[str]:
    """The decimal marks that some column of numbers in these rows shows beyond doubt."""
    forms = {mark: re.compile(pattern(mark, options.thousands)) for mark in ".,"}
    marks = set()
    for column in zip(*rows, strict=True):
        marks |= _proven((cell.strip(UNITS + _GAPS) for cell in column), forms)
    return marks


def has_fractions(rows: Sequence[Sequence[str]]) -> bool:
    return any("." in cell and _FRACTION.fullmatch(cell) for row in rows for cell in row)


def _proven(cells: Iterable[str], forms: dict[str, re.Pattern[str]]) -> set[str]:
    marks = set()
    for cell in cells:
        if ("." in cell or "," in cell) and any(map(str.isdigit, cell)):
            fits = [mark for mark, form in forms.items() if form.fullmatch(cell)]
            if not fits:  # lists such as 1,2,3 say nothing about numbers
                return set()
            if len(fits) == 1:
                marks.add(fits[0])
    return marks
