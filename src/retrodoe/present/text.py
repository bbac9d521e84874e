"""Plain aligned text, 80 columns wide."""

import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import zip_longest

import pandas as pd
from rich.cells import cell_len, chop_cells

from retrodoe.present.formats import Column, columns, printable
from retrodoe.present.tables import Table

WIDTH = 80
_GAP = "  "
_NARROWEST, _WIDEST_CELL = 18, 40


def wrap(text: str, room: int, breaks: str = " ") -> list[str]:
    """Lines of at most `room` terminal cells, broken after one of `breaks` where possible."""
    lines = [""]
    for word in re.split(f"(?<=[{breaks}])", text):
        if lines[-1] and cell_len((lines[-1] + word).rstrip()) > room:
            lines.append("")
        if cell_len(word.rstrip()) > room:
            lines[-1:] = chop_cells(word, room)
        else:
            lines[-1] += word
    return [line.rstrip() for line in lines]


def paragraph(text: str, indent: str = "") -> str:
    text = printable(text)
    return text if cell_len(text) <= WIDTH else f"\n{indent}".join(wrap(text, WIDTH - len(indent)))


def table(frame: pd.DataFrame, shares: Collection[object] = ()) -> str:
    """The index on the left, wrapped if need be. Columns that do not fit continue underneath."""
    found = [_on_the_point(column) for column in columns(frame, shares)]
    count = len(found) - frame.shape[1]
    rows = zip(*([column.heading, *column.cells] for column in found[:count]), strict=True)
    labels = [" / ".join(row) for row in rows] or [""] * (len(frame) + 1)
    longest = max(map(cell_len, labels))
    panels = _panels(found[count:], WIDTH - min(longest, _NARROWEST))
    return "\n\n".join("\n".join(_lines(labels, longest, panel)) for panel in panels)


def table_with_notes(titled: Table) -> str:
    notes = (paragraph(note, "  ") for note in titled.notes)
    return "\n".join([table(titled.frame, titled.shares), *notes])


def _on_the_point(column: Column) -> Column:
    """Numbers with unequal decimals, padded so that their points line up."""
    if not column.numeric or any("e" in text for text in column.cells):
        return column
    tails = [len(text) - text.index(".") if "." in text else 0 for text in column.cells]
    longest = max(tails, default=0)
    padded = zip(column.cells, tails, strict=True)
    return replace(column, cells=[text + " " * (longest - tail) for text, tail in padded])


def _width(column: Column) -> int:
    return min(max(map(cell_len, [column.heading, *column.cells])), _WIDEST_CELL) or 1


def _panels(found: list[Column], room: int) -> list[list[Column]]:
    panels: list[list[Column]] = [[]]
    for column in found:
        if panels[-1] and sum(_width(c) + len(_GAP) for c in [*panels[-1], column]) > room:
            panels.append([])
        panels[-1].append(column)
    return panels


def _lines(labels: list[str], longest: int, panel: list[Column]) -> Iterator[str]:
    widths = [_width(column) for column in panel]
    widths.insert(0, min(longest, WIDTH - sum(widths) - len(_GAP) * len(panel)) or 1)
    to_right = [False, *(column.numeric for column in panel)]
    rows = zip(labels, *([column.heading, *column.cells] for column in panel), strict=True)
    for label, *texts in rows:
        first, *rest = (
            wrap(text, width, " :") if cell_len(text) > width else [text]
            for text, width in zip([label, *texts], widths, strict=True)
        )
        # The values stand on a label's last line, and long words run on below.
        cells = [first, *([""] * (len(first) - 1) + parts for parts in rest)]
        for line in zip_longest(*cells, fillvalue=""):
            pads = [" " * (width - cell_len(t)) for t, width in zip(line, widths, strict=True)]
            padded = zip(line, pads, to_right, strict=True)
            yield _GAP.join(pad + t if right else t + pad for t, pad, right in padded).rstrip()
