"""Plain aligned text, 80 columns wide."""

import textwrap
import unicodedata
from collections.abc import Sequence

import numpy as np
import pandas as pd

WIDTH = 80
_PERCENT = {"share", "adjusted", "main", "total", "split", "observed", "unseen", "ss_unseen"}
_PERCENT |= {"share_min", "share_max"}


def printable(text: object) -> str:
    """Users' text without the control characters that a terminal would act on."""
    return "".join(" " if unicodedata.category(c) == "Cc" else c for c in str(text))


def paragraph(text: str, indent: str = "") -> str:
    return textwrap.fill(printable(text), WIDTH, subsequent_indent=indent)


def number(value: object, *, percent: bool = False) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, int | np.integer):
        return f"{value:,}" if abs(int(value)) < 10**9 else f"{float(value):.2e}"
    if not isinstance(value, float | np.floating):
        return printable(value)
    value = float(value)
    if np.isnan(value):
        return ""
    if percent:
        return f"{value:.1%}"
    return f"{value:,.1f}" if 100 <= abs(value) < 1e9 else f"{value:.4g}"


def table(frame: pd.DataFrame, percent: Sequence[str] = ()) -> str:
    """The index on the left, shortened if need be, and the columns right-aligned."""
    columns = [
        [printable(name), *(number(v, percent=name in _PERCENT or name in percent) for v in values)]
        for name, values in frame.items()
    ]
    widths = [max(map(len, column)) for column in columns]
    labels = [" ".join(map(str, at)) if isinstance(at, tuple) else at for at in frame.index]
    labels = [printable(label) for label in (frame.index.names[-1] or "", *labels)]
    room = min(max(map(len, labels)), max(WIDTH - sum(widths) - 2 * len(widths), 16))
    lines = []
    for at, label in enumerate(labels):
        *above, last = textwrap.wrap(label, room) or [""]
        cells = (column[at].rjust(width) for column, width in zip(columns, widths, strict=True))
        lines += [*above, "  ".join([last.ljust(room), *cells]).rstrip()]
    return "\n".join(lines)
