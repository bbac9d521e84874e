"""Options that several commands share, and how their text is read."""

import csv
import functools
import inspect
import re
from collections.abc import Callable
from typing import Annotated, Any

from typer import Argument, Option

from retrodoe.errors import RODError

File = Annotated[str, Argument(help="A data file, - for standard input, or example:cps1988.")]
Missing = Annotated[
    list[str] | None,
    Option(help="Codes that mean missing: COLUMN=CODE,CODE, or CODE for all columns. Repeatable."),
]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]
Threads = Annotated[int | None, Option(help="Use at most this many threads.")]


_READING = {
    "sep": Annotated[str | None, Option(help="The separator between cells.")],
    "encoding": Annotated[str | None, Option(help="The file's text encoding, such as cp1252.")],
    "decimal": Annotated[str | None, Option(help="The decimal mark: . or ,")],
    "thousands": Annotated[str | None, Option(help="The thousands separator.")],
    "header": Annotated[int | None, Option(help="The line that has the column names, from 1.")],
    "sheet": Annotated[str | None, Option(help="A workbook's sheet, or an R file's data frame.")],
}


def reads_a_file(command: Callable[..., None]) -> Callable[..., None]:
    """Put the reading flags in place of the parameter `reading`, which gets those that are set."""

    @functools.wraps(command)
    def run(**options: Any) -> None:
        reading = given(**{name: options.pop(name) for name in _READING})
        command(reading=reading, **options)

    parameters = list(inspect.signature(command).parameters.values())
    at = [parameter.name for parameter in parameters].index("reading")
    parameters[at : at + 1] = [
        parameters[at].replace(name=name, annotation=flag, default=None)
        for name, flag in _READING.items()
    ]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def items(text: str) -> list[str]:
    """Items between commas. One that has a comma of its own goes in double quotes."""
    line = " ".join(text.splitlines())
    return [item.strip() for item in next(csv.reader([line], skipinitialspace=True)) or [""]]


def by_column(
    flag: str, entries: list[str] | None, form: str = "COLUMN=VALUE,VALUE"
) -> dict[str, list[str]] | None:
    found: dict[str, list[str]] = {}
    for entry in entries or ():
        name, equals, values = entry.partition("=")
        if not equals:
            raise RODError(f"Write {flag} as {form}, not '{entry}'.")
        found.setdefault(name.strip(), []).extend(items(values))
    return found or None


def display_names(entries: list[str] | None) -> dict[str, str] | None:
    """A label may hold commas and equals signs, and a name may be a comparison like a >= 2."""
    found = {}
    for entry in entries or ():
        if not (parts := re.fullmatch(r"(.+?)(?<![<>!=])=(?!=)(.*)", entry, re.DOTALL)):
            raise RODError(f"Write --labels as COLUMN=LABEL, not '{entry}'.")
        found[parts[1].strip()] = parts[2]
    return found or None


def missing_codes(entries: list[str] | None) -> dict[str, list[str]] | list[str] | None:
    if any("=" in entry for entry in entries or ()):
        if bare := [entry for entry in entries or () if "=" not in entry]:
            raise RODError(
                f"--missing takes codes by column or for all columns, not both. Write '{bare[0]}' "
                f"as COLUMN={bare[0]}."
            )
        return by_column("--missing", entries)
    return [code for entry in entries or () for code in items(entry)] or None


def plausible_values(entries: list[str] | None) -> dict[str, str | list[str]] | None:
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
