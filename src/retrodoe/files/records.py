"""Rows with their places: for the top and foot of a file, and blocks that Arrow cannot take."""

import csv
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_PADDED = re.compile(' +"')


class Record(NamedTuple):
    cells: list[str]
    line: int  # where it starts, from 1
    start: int
    end: int
    fault: str = ""  # "open": a quote is never closed; "stray": it closes within a later cell


def records(text: str, sep: str) -> Iterator[Record]:
    """Every record, blank ones too. One with a faulty quote is split as if it had none."""
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))  # a reader has none of its own
    lines = _LINE.findall(text)

    def parse(at: int, **how: Any) -> tuple[list[str], int]:
        # Only a quote that is still open reads on into the empty line after the last.
        source = (lines[row] if row < len(lines) else "" for row in range(at, len(lines) + 1))
        reader = csv.reader(source, delimiter=sep, **how)
        return next(reader) or [""], reader.line_num

    at = start = 0
    while at < len(lines):
        (cells, count), fault = parse(at), ""
        if padded := ' "' in lines[at] and any(map(_PADDED.match, cells)):
            cells, count = parse(at, skipinitialspace=True)
        if at + count > len(lines):
            fault = "open"
        elif count > 1:
            try:
                parse(at, skipinitialspace=padded, strict=True)
            except csv.Error:
                fault = "stray"
        if fault:
            cells, count = lines[at].rstrip("\r\n").split(sep), 1
        end = start + sum(map(len, lines[at : at + count]))
        yield Record(cells, at + 1, start, end, fault)
        at, start = at + count, end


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
