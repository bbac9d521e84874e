"""Results to standard output, everything else to standard error."""

import json
import math
import sys
import textwrap
from typing import Any

from retrodoe import progress

_said: set[str] = set()


def complain(message: str) -> None:
    progress.clear()
    plain = "".join(c if c.isprintable() else " " for c in message)
    if sys.stderr.isatty():
        plain = textwrap.fill(plain, 80, subsequent_indent="  ", break_on_hyphens=False)
    print(plain, file=sys.stderr)


def show_warning(message: Warning | str, *_: object, **__: object) -> None:
    if str(message) not in _said:
        _said.add(str(message))
        complain(f"Warning: {message}")


def forget_warnings() -> None:
    _said.clear()


def _without_nan(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_nan(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_without_nan(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(result: dict[str, Any]) -> None:
    print(json.dumps(_without_nan(result), indent=2, allow_nan=False))
