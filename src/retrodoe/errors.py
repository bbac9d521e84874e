"""The package's one error and one warning, and the wording that their messages share."""

import difflib
import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real
from typing import Any


class RODError(ValueError):
    """Input that cannot be analysed. The message names the cause and the remedy."""


class RODWarning(UserWarning):
    """A result was computed, but something about it needs the reader's attention."""


_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Keep this package's warnings in a list instead. Other threads are not affected."""
    found: list[str] = []
    token = _collected.set(found)
    try:
        yield found
    finally:
        _collected.reset(token)


@contextmanager
def each_warning_once() -> Iterator[None]:
    """For work that is repeated. Warnings that differ only in their numbers count as one."""
    with collected_warnings() as found:
        yield
    for message in {re.sub(r"\b\d[\d.,e+]*", "", text): text for text in found}.values():
        warn(message)


def warn(message: str) -> None:
    """Issue a RODWarning that points at the caller's own line."""
    if (found := _collected.get()) is not None:
        found.append(message)
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("retrodoe."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RODWarning, stacklevel=level)


def listing(items: Iterable[object], most: int = 8) -> str:
    """Quote the first few items and count the rest."""
    names = [f"'{shorten(str(item))}'" for item in items]
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def shorten(text: str, most: int = 80) -> str:
    return text if len(text) <= most else text[: most - 3] + "..."


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def unknown(kind: str, name: object, choices: Iterable[object]) -> RODError:
    """The error for a name that is not among the choices, with the nearest ones."""
    valid = [str(choice) for choice in choices]
    folded = {choice.casefold(): choice for choice in valid}
    typed = shorten(str(name))
    near = [folded[match] for match in difflib.get_close_matches(typed.casefold(), folded)]
    hint = f"Did you mean {listing(near)}?" if near else f"Choose from {listing(valid, 20)}."
    return RODError(f"There is no {kind} '{typed}'. {hint}")


def whole_number(option: str, value: Any, least: int, most: int | None = None) -> int:
    is_whole = isinstance(value, Integral) and not isinstance(value, bool)
    if not is_whole or value < least or (most is not None and value > most):
        span = f"of {least} or more" if most is None else f"from {least} to {most:,}"
        raise RODError(f"{option} must be a whole number {span}, not {value!r}.")
    return int(value)


def probability(option: str, value: object) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise RODError(f"{option} must lie between 0 and 1, not {value!r}.")
    return float(value)
