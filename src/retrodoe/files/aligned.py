"""Columns that are parted by spaces, as R, Stata and Fortran print them. They get tabs instead."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from retrodoe.files import layout

_CELL = re.compile(r'"(?:[^"\\]|\\.|"")*"(?!\S)|\S+')
_SINGLE = re.compile(rf"(?:^| )({_CELL.pattern}|)")
_LINE = re.compile(r"[^\r\n]+")
_NUMBER = re.compile(r"[-+]?[\d.,]*\d(?:[eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?\d{1,3}( \d{3})+([.,]\d+)?")  # one number: 1 234


@dataclass(frozen=True)
class Spacing:
    # Where each column stands, if cells are blank or hold spaces. Otherwise any gap parts two.
    spans: tuple[range, ...] = ()
    single: bool = False  # every space parts two cells, so two in a row mark a blank

    def tabbed(self, text: str) -> str:
        return _LINE.sub(lambda line: "\t".join(self.cells(line[0])), text)

    def cells(self, line: str) -> list[str]:
        if not self.spans:
            cells = (_SINGLE if self.single else _CELL).findall(line)
            return [cell.replace('\\"', '""') for cell in cells] if "\\" in line else cells
        words: list[list[str]] = [[] for _ in self.spans]
        for word in _CELL.finditer(line):
            under = [
                at
                for at, span in enumerate(self.spans)
                if word.start() < span.stop and span.start < word.end()
            ]
            if len(under) != 1:  # a title, a note, or a row that will be refused as ragged
                return [line.strip()]
            words[under[0]].append(word[0])
        return [" ".join(cell) for cell in words]


def find_spacing(head: str, given: bool) -> Spacing | None:
    """How spaces part the first lines, if they make a table. `given` says that they do."""
    lines = [line for line in _LINE.findall(head)[: layout.SAMPLE] if line.strip()]
    spacing = Spacing(single=True)
    rows = [spacing.cells(line) for line in lines]
    if len(set(map(len, rows[1:]))) != 1 or not all(rows[0]) or len(rows[1]) > len(rows[0]) + 1:
        spacing = Spacing()
        rows = [spacing.cells(line) for line in lines]
    sizes = Counter(map(len, rows[1:]))
    if not sizes:
        return None
    width, regular = sizes.most_common(1)[0]
    start = next(at for at, row in enumerate(rows) if len(row) in (width, width - 1))
    inside = [len(row) == width for row in rows[start + 1 :]]
    while inside and not inside[-1]:
        if any(map(layout.is_value, rows[start + len(inside)][1:])):
            break
        inside.pop()  # notes
    named = len(rows[start]) > 1 or '"' in lines[start]
    if not all(inside) or not _has_names(rows[start:]):
        for skipped in range(min(4, len(lines) - 2)):  # titles
            spans = _spans(lines[skipped:])
            cut = [Spacing(spans).cells(line) for line in lines[skipped:]]
            if len(spans) > 1 and all(cut[0][1:]) and _has_numbers(cut[1:]):
                return Spacing(spans)
    if given:
        return spacing
    body = [row for row in rows[start + 1 :] if len(row) == width]
    if all(_GROUPED.fullmatch(line.strip()) for line in lines[1:]):
        return None
    is_table = width > 1 and named and 4 * regular >= 3 * (len(rows) - start - 1)
    quoted = all(name.startswith('"') for name in rows[start])
    return spacing if is_table and (quoted or _has_numbers(body)) else None


def _has_names(rows: Sequence[Sequence[str]]) -> bool:
    return not any(map(layout.is_value, rows[0]))


def _has_numbers(rows: Sequence[Sequence[str]]) -> bool:
    return any(
        2 * sum(map(bool, map(_NUMBER.fullmatch, column))) > len(column)
        for column in zip(*rows, strict=True)
    )


def _spans(lines: Sequence[str]) -> tuple[range, ...]:
    """The stretches between gaps that run down all the lines, the names' included."""
    marks = [" "] * max(map(len, lines))
    for line in lines:
        for word in _CELL.finditer(line):
            marks[word.start() : word.end()] = "x" * len(word[0])
    spans: list[range] = []
    for found in re.finditer("x+", "".join(marks)):
        start, stop = found.span()
        # One space may also fall within every cell of a column, or within its name alone.
        named = lines[0][start:stop].strip()
        filled = any(line[start:stop].strip() for line in lines[1:])
        if spans and start == spans[-1].stop + 1 and not (named and filled):
            start = spans.pop().start
        spans.append(range(start, stop))
    return tuple(spans)
