"""One line on standard error that says what long work is doing, on a terminal or in a notebook."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_QUIET_SECONDS = 1.0
_WIDTH = 79


class _Line(threading.local):
    started: float | None = None
    shown = 0


_line = _Line()


def _is_watched() -> bool:
    in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


def step(text: str) -> None:
    """Show `text` in place of the last step, once the work has lasted long enough to matter."""
    if _line.started and time.monotonic() - _line.started > _QUIET_SECONDS and _is_watched():
        text = text[:_WIDTH]
        print("\r" + text.ljust(_line.shown), end="", file=sys.stderr, flush=True)
        _line.shown = len(text)


def clear() -> None:
    if _line.shown:
        print("\r" + " " * _line.shown + "\r", end="", file=sys.stderr, flush=True)
        _line.shown = 0


@contextmanager
def reporting() -> Iterator[None]:
    """Let `step` speak for the length of the block, and wipe the line afterwards."""
    outer = _line.started
    _line.started = outer or time.monotonic()
    try:
        yield
    finally:
        _line.started = outer
        clear()
