"""The options that override each guess, checked once."""

import codecs
import contextlib
import numbers
import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from retrodoe.errors import RODError, unknown
from retrodoe.names import find_column, matching_columns

_SPELLED = {"\\t": "\t", "tab": "\t", "comma": ",", "semicolon": ";", "space": " ", "bar": "|"}


def option(name: str, value: object) -> str:
    """An option as the library spells it and as the command does."""
    typed = f'"{value}"' if isinstance(value, str) else value
    return f"{name}={typed} / --{name} {shlex.quote(str(value))}"


@dataclass(frozen=True)
class Codes:
    """What stands for a missing value in one column: as written, and by numeric value."""

    words: tuple[str, ...] = ()
    numbers: tuple[float, ...] = ()


@dataclass(frozen=True)
class Options:
    columns: tuple[str, ...] | None = None
    sep: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    thousands: str | None = None
    header: int | None = None
    sheet: str | int | None = None
    missing: Any = None
    as_text: bool = False

    def positions(self, names: Sequence[str]) -> list[int]:
        """Where the wanted columns are, in the file's order."""
        if self.columns is None:
            return list(range(len(names)))
        return sorted({find_column(name, names) for name in self.columns})

    def codes(self, names: Sequence[str]) -> list[Codes]:
        """The missing codes of each column."""
        if not isinstance(self.missing, Mapping):
            return [_codes(_listed(self.missing))] * len(names)
        given: list[list[object]] = [[] for _ in names]
        for name, codes in self.missing.items():
            found = matching_columns(str(name), names)
            if not found:
                raise unknown("column", name, names)
            for at in found:
                given[at] += _listed(codes)
        return [_codes(codes) for codes in given]


def checked(
    columns: Iterable[str] | None,
    sep: str | None,
    encoding: str | None,
    decimal: str | None,
    thousands: str | None,
    header: int | None,
    sheet: str | int | None,
    missing: Any,
    as_text: bool = False,
) -> Options:
    if sep is not None:
        sep = _SPELLED.get(str(sep).lower(), str(sep))
        if len(sep) != 1 or not sep.isascii() or sep.isalnum() or sep in '"\r\n\0':
            raise RODError(f"The separator must be one sign or 'tab', as in {option('sep', ';')}.")
    if encoding is not None:
        try:
            "a".encode(encoding)
            encoding = codecs.lookup(encoding).name
        except (LookupError, TypeError, ValueError):
            usual = ["utf-8", "utf-16", "cp1252", "cp1250", "cp1251", "latin-1", "shift_jis", "gbk"]
            raise unknown("encoding", encoding, usual) from None
    if decimal not in (None, ".", ","):
        raise RODError(f"The decimal mark must be '.' or ',', as in {option('decimal', ',')}.")
    if thousands is not None:
        thousands = _SPELLED.get(str(thousands).lower(), str(thousands))
        if thousands not in ("", ",", ".", " ", "'", "_") or thousands == decimal:
            raise RODError(
                "The thousands separator must be a comma, point, space, apostrophe or underscore, "
                f"and differ from the decimal mark, as in {option('thousands', ',')}."
            )
        decimal = decimal or {",": ".", ".": ","}.get(thousands)
    if header is not None and (
        isinstance(header, bool) or not isinstance(header, numbers.Integral) or header < 1
    ):
        raise RODError(f"The header is a line's number from 1, as in {option('header', 1)}.")
    names = None if columns is None else tuple(str(name) for name in _listed(columns))
    line = None if header is None else int(header)
    return Options(names, sep, encoding, decimal, thousands, line, sheet, missing, as_text)


def _listed(items: Any) -> list[object]:
    if items is None:
        return []
    return list(items) if isinstance(items, Iterable) and not isinstance(items, str) else [items]


def _codes(given: list[object]) -> Codes:
    words = tuple(str(code).strip() for code in given)
    values = []
    for word in words:
        with contextlib.suppress(ValueError):
            values.append(float(word))
    return Codes(words, tuple(values))
