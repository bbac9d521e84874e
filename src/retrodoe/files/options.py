"""The options that override each guess, checked once."""

import codecs
import contextlib
import fnmatch
import glob
import numbers
import shlex
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

from retrodoe.errors import RODError, unknown
from retrodoe.names import find_column, matching_columns

_SPELLED = {"\\t": "\t", "tab": "\t", "comma": ",", "semicolon": ";", "space": " ", "bar": "|"}


def option(name: str, value: object) -> str:
    """An option as the library spells it and as the command does."""
    typed = f'"{value}"' if isinstance(value, str) else value
    return f"{name}={typed} / --{name} {shlex.quote(str(value))}"


def missing_option(codes: Mapping[str, Sequence[object]]) -> str:
    """The `missing` option for these codes, ready to paste into a program or a command."""

    def plain(code: object) -> object:
        return int(code) if isinstance(code, float) and code.is_integer() else code

    def item(code: object) -> str:
        return (
            '"{}"'.format(code.replace('"', '""'))
            if isinstance(code, str) and "," in code
            else str(code)
        )

    lists = {name: [plain(code) for code in some] for name, some in codes.items()}
    typed = {name: some[0] if len(some) == 1 else some for name, some in lists.items()}
    flags = (shlex.quote(f"{name}={','.join(map(item, some))}") for name, some in lists.items())
    return f"missing={typed} ({' '.join(f'--missing {flag}' for flag in flags)})"


@dataclass(frozen=True)
class Codes:
    """What stands for a missing value in one column: as written, and by numeric value."""

    words: tuple[str, ...] = ()
    numbers: tuple[float, ...] = ()


@dataclass(frozen=True)
class Options:
    columns: tuple[str, ...] | None = None  # the only ones to convert; they also pick the sheet
    optional: tuple[str, ...] = ()  # patterns of further columns to convert, if there are any
    sep: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    thousands: str | None = None
    header: int | None = None  # the line or row of the names, from 1
    sheet: str | int | None = None  # a name, or a position from 1
    missing: Any = None  # a list of codes for all columns, or a dict by column
    as_text: bool = False  # keep every cell as it was typed, and ignore `missing`
    sought: tuple[str, ...] = ()  # the texts in a row filter, which may ask for rows of totals

    @classmethod
    def checked(cls, **given: Any) -> "Options":
        """The options as a user gave them, each in one spelling."""
        options = cls(
            **{
                name: _CHECKS[name](value) if name in _CHECKS else value
                for name, value in given.items()
                if value is not None
            }
        )
        if options.thousands is None:
            return options
        if options.thousands == options.decimal:
            raise _bad_thousands()
        implied = {",": ".", ".": ","}.get(options.thousands)
        return replace(options, decimal=options.decimal or implied)

    def positions(self, names: Sequence[str]) -> list[int]:
        """Where the wanted columns are, in the file's order."""
        if self.columns is None:
            return list(range(len(names)))
        wanted = {find_column(name, names) for name in self.columns}
        for pattern in map(str.lower, self.optional):
            wanted |= {at for at, n in enumerate(names) if fnmatch.fnmatchcase(n.lower(), pattern)}
        return sorted(wanted)

    def fault(self, faults: dict[str, str], column: str, message: str) -> None:
        """Refuse a column that was asked for. Otherwise nothing may depend on it, so record it."""
        if self.columns is not None and not self.as_text:
            raise RODError(message)
        faults[column] = message

    def codes(self, names: Sequence[str]) -> list[Codes]:
        """The missing codes of each column."""
        if not isinstance(self.missing, Mapping):
            return [_codes(_listed(self.missing))] * len(names)
        given: list[list[object]] = [[] for _ in names]
        for name, codes in self.missing.items():
            found = matching_columns(str(name), names)
            if not found and glob.escape(str(name)) not in self.optional:
                raise unknown("column", name, names)
            for at in found:
                given[at] += _listed(codes)
        return [_codes(codes) for codes in given]


_FROM_THE_FIT = ("columns", "optional", "missing", "as_text", "sought")
# Those that override a guess about the file.
READ_OPTIONS = tuple(item.name for item in fields(Options) if item.name not in _FROM_THE_FIT)


def _separator(given: object) -> str:
    sep = _SPELLED.get(str(given).lower(), str(given))
    if len(sep) != 1 or not sep.isascii() or sep.isalnum() or sep in '"\r\n\0':
        raise RODError(f"The separator must be one sign or 'tab', as in {option('sep', ';')}.")
    return sep


def _encoding(given: str) -> str:
    try:
        "a".encode(given)
        return codecs.lookup(given).name
    except (LookupError, TypeError, ValueError):
        usual = ["utf-8", "utf-16", "cp1252", "cp1250", "cp1251", "latin-1", "shift_jis", "gbk"]
        raise unknown("encoding", given, usual) from None


def _decimal(given: str) -> str:
    if given not in (".", ","):
        raise RODError(f"The decimal mark must be '.' or ',', as in {option('decimal', ',')}.")
    return given


def _thousands(given: object) -> str:
    sign = _SPELLED.get(str(given).lower(), str(given))
    if sign not in ("", ",", ".", " ", "'", "_"):
        raise _bad_thousands()
    return sign


def _bad_thousands() -> RODError:
    return RODError(
        "The thousands separator must be a comma, point, space, apostrophe or underscore, "
        f"and differ from the decimal mark, as in {option('thousands', ',')}."
    )


def _header(given: Any) -> int:
    if isinstance(given, bool) or not isinstance(given, numbers.Integral) or given < 1:
        raise RODError(f"The header is a line's number from 1, as in {option('header', 1)}.")
    return int(given)


_CHECKS: dict[str, Callable[[Any], Any]] = {
    "columns": lambda given: tuple(str(name) for name in _listed(given)),
    "sep": _separator,
    "encoding": _encoding,
    "decimal": _decimal,
    "thousands": _thousands,
    "header": _header,
}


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
