"""Split delimited text by hand: the top and foot of a file, and blocks that Arrow cannot take."""

import functools
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

_LINE = re.compile(r"([^\r\n]*)(?:\r\n?|\n|\Z)")
_BREAK = re.compile(r"\r\n?|\n")


class Record(NamedTuple):
    cells: list[str]
    line: int  # where it starts, from 1
    start: int
    end: int
    fault: str = ""  # "open": a quote is never closed; "stray": it closes within a later cell


def records(text: str, sep: str) -> Iterator[Record]:
    """Every record, blank ones too. One with a faulty quote is split as if it had none."""
    start, line = 0, 1
    while start < len(text) and (plain := _LINE.match(text, start)):
        cells, end, fault = plain[1].split(sep), plain.end(), ""
        lines = 1
        if '"' in plain[1]:
            quoted = _quoted(text, start, sep)
            if isinstance(quoted, str):
                fault = quoted
            else:
                cells, end = quoted
                lines = 1 if end == plain.end() else len(_BREAK.findall(text, start, end))
        yield Record(cells, line, start, end, fault)
        start, line = end, line + lines


@functools.cache
def _field(sep: str) -> re.Pattern[str]:
    mark = re.escape(sep)
    spaces = "" if sep == " " else " *+"
    return re.compile(rf'(?:{spaces}"((?:[^"]++|"")*+)("?))?([^{mark}\r\n]*+)({mark}|\r\n?|\n|\Z)')


def _quoted(text: str, start: int, sep: str) -> tuple[list[str], int] | str:
    cells = []
    for field in _field(sep).finditer(text, start):
        inside, closed, rest, after = field.groups()
        if inside is None:
            cells.append(rest)
        elif not closed:
            return "open"
        elif rest.strip() and _BREAK.search(inside):
            return "stray"
        else:
            cells.append(inside.replace('""', '"') + rest)
        if after != sep:
            break
    return cells, field.end()


def is_row_a_line(block: bytes, sep: str, start: int, end: int, rows: int) -> bool:
    """Whether `rows` accounts for every line. Arrow lets a stray quote swallow those after it."""
    data = np.frombuffer(block, np.uint8)[start:end]
    step = 1 << 18  # stays in the cache
    lines = sum(np.count_nonzero(data[at : at + step] == 10) for at in range(0, len(data), step))
    if lines + (data[-1] != 10) != rows:
        return False
    last = block[max(start, block.rfind(b"\n", start, end - 1) + 1) : end]
    return not any(record.fault for record in records(last.decode(), sep))


def quotes_pair_up(block: bytes, sep: str, start: int, end: int) -> bool:
    """Whether every quote opens a cell, closes one, or is doubled within one."""
    data = np.frombuffer(block, np.uint8)[start:end]
    quotes = np.flatnonzero(data == 34)
    if len(quotes) % 2:
        return False
    opening, closing = quotes[::2], quotes[1::2]
    edge = np.zeros(256, bool)
    edge[[10, 13, 34, ord(sep)]] = True
    before, after = data[opening[opening > 0] - 1], data[closing[closing < len(data) - 1] + 1]
    return bool(edge[before].all() and edge[after].all())
