"""Options that several commands share, and how their text is read."""

import csv
import functools
import re
from collections.abc import Callable, Sequence
from typing import Any

from click import option

from retrodoe.errors import RODError

FILE_HELP = "FILE is a data file, - for standard input, or example:cps1988."

missing = option(
    "--missing",
    multiple=True,
    help="Codes that mean missing: COLUMN=CODE,CODE, or CODE for all columns. Repeatable.",
)
json = option("--json", is_flag=True, help="Print one JSON object.")
threads = option("--threads", type=int, help="Use at most this many threads.")

_READING = {
    "sep": (str, "The separator between cells."),
    "encoding": (str, "The file's text encoding, such as cp1252."),
    "decimal": (str, "The decimal mark: . or ,"),
    "thousands": (str, "The thousands separator."),
    "header": (int, "The line that has the column names, from 1."),
    "sheet": (str, "A workbook's sheet, or an R file's data frame."),
}


def reading(command: Callable[..., None]) -> Callable[..., None]:
    """Add the flags for reading a file. The parameter `reading` gets those that are set."""

    @functools.wraps(command)
    def run(**options: Any) -> None:
        command(reading=given(**{name: options.pop(name) for name in _READING}), **options)

    flagged: Callable[..., None] = run
    for name, (kind, text) in reversed(_READING.items()):
        flagged = option(f"--{name}", type=kind, help=text)(flagged)
    return flagged


def given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def items(text: str) -> list[str]:
    """Items between commas. One that has a comma of its own goes in double quotes."""
    line = " ".join(text.splitlines())
    return [item.strip() for item in next(csv.reader([line], skipinitialspace=True)) or [""]]


def by_column(
    flag: str, entries: Sequence[str], form: str = "COLUMN=VALUE,VALUE"
) -> dict[str, list[str]] | None:
    found: dict[str, list[str]] = {}
    for entry in entries:
        name, equals, values = entry.partition("=")
        if not equals:
            raise RODError(f"Write {flag} as {form}, not '{entry}'.")
        found.setdefault(name.strip(), []).extend(items(values))
    return found or None


def display_names(entries: Sequence[str]) -> dict[str, str] | None:
    """A label may hold commas and equals signs, and a name may be a comparison like a >= 2."""
    found = {}
    for entry in entries:
        if not (parts := re.fullmatch(r"(.+?)(?<![<>!=])=(?!=)(.*)", entry, re.DOTALL)):
            raise RODError(f"Write --labels as COLUMN=LABEL, not '{entry}'.")
        found[parts[1].strip()] = parts[2]
    return found or None


def missing_codes(entries: Sequence[str]) -> dict[str, list[str]] | list[str] | None:
    if any("=" in entry for entry in entries):
        if bare := [entry for entry in entries if "=" not in entry]:
            raise RODError(
                f"--missing takes codes by column or for all columns, not both. Write '{bare[0]}' "
                f"as COLUMN={bare[0]}."
            )
        return by_column("--missing", entries)
    return [code for entry in entries for code in items(entry)] or None


def plausible_values(entries: Sequence[str]) -> dict[str, str | list[str]] | None:
    """One item is a pattern."""
    found = by_column("--plausible", entries, "NAME=PATTERN or NAME=A,B,C") or {}
    return {name: given if given[1:] else given[0] for name, given in found.items()} or None


def level_counts(text: str) -> Any:
    if text == "auto":
        return text
    try:
        if "=" in text:
            pairs = (item.rpartition("=") for item in items(text))
            return {name.strip(): int(count) for name, _, count in pairs}
        return [int(item) for item in items(text)]
    except ValueError:
        raise RODError(
            f"--levels takes auto, a count (8), candidates (4,6,8) or a count for each predictor "
            f"(a=4,b=8), not '{text}'."
        ) from None
