"""The rows above the data: names on one row or several, then units, questions or import codes."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from retrodoe.errors import counted
from retrodoe.files import layout
from retrodoe.files.layout import Row, Shape, is_value
from retrodoe.files.options import Options
from retrodoe.files.text import NOT_AVAILABLE
from retrodoe.names import fold
from retrodoe.vocabulary import FLAGGED, means_no_answer

_DEEPEST = 3  # rows of names
_IMPORT_CODE = re.compile(r"""\{\s*["']?ImportId""")
_PLACEHOLDER = re.compile(r"(?i)(open-ended )?response")  # SurveyMonkey's, under a plain question
_QUESTION = re.compile(r"\w.* .*\?$|\w!!\w")  # the Census Bureau joins its labels' parts with !!
_DIGIT = re.compile(r"\d")
_ROW_NAMES = re.compile(r"(?i)|row\.?names|unnamed: 0|\.\.\.1")


@dataclass(frozen=True)
class Heading:
    at: int  # its first row
    first: int  # the first row of data
    names: list[str]  # empty where a column has none
    labels: list[str]
    notes: list[str] = field(default_factory=list)


def read_heading(
    rows: Sequence[Row], at: int, options: Options, joined: Sequence[range] = ()
) -> Heading:
    """The heading that includes row `at`. `joined` are the rows that each merged cell covers."""
    top, bottom = _rows_of_names(rows, at, options.header is not None, joined)
    names, labels, notes = list(rows[at]), [""] * len(rows[at]), []
    if bottom > top:
        names, labels = _combined(rows[top : bottom + 1], options.columns or ())
        notes.append(f"The names were made from {counted(bottom + 1 - top, 'row')} of headings.")
    first = bottom + 1
    for _ in range(_DEEPEST):
        if layout.starts_with_units(rows[first:]) and not _is_marked(rows[first]):
            if not _describes(rows[first], rows[first + 1 :]):
                notes.append(layout.units_note(rows[first]))
                first += 1
                continue
        elif first >= len(rows) or not _describes(rows[first], rows[first + 1 :]):
            break
        row, first = rows[first], first + 1
        if any(map(_IMPORT_CODE.match, row)):
            notes.append("Left out the row of import codes under the names.")
            continue
        notes.append(f"The row '{layout.shown(row)}' under the names was taken as their labels.")
        for column, cell in enumerate(row[: len(labels)]):
            if not _PLACEHOLDER.fullmatch(cell):
                labels[column] = labels[column] or " ".join(cell.split())
    return Heading(top, first, names, labels, notes)


def holds_row_names(name: str, cells: Sequence[str]) -> bool:
    """Whether a first column is what R and pandas write before the data."""
    numbered = all(cell.isdecimal() for cell in cells) and list(cells[:2]) in (
        ["0", "1"],
        ["1", "2"],
    )
    return bool(_ROW_NAMES.fullmatch(name)) and (numbered or len(set(cells)) == len(cells))


def _rows_of_names(
    rows: Sequence[Row], at: int, given: bool, joined: Sequence[range]
) -> tuple[int, int]:
    for size in range(2, _DEEPEST + 1):
        for top in [at] if given else range(max(0, at + 1 - size), at + 1):
            stack, body = rows[top : top + size], rows[top + size :]
            spans = [span for span in joined if top < span.stop and span.start < top + size]
            if not body or any(span.start < top or span.stop > top + size for span in spans):
                continue
            if any(span == range(top, top + size) for span in spans):
                if sum(map(bool, stack[0])) > 1:  # not a title
                    return top, top + size - 1
            elif _is_stack(stack, body):
                nameless = not any(row[0] for row in stack) and top > 0 and not given
                higher = nameless and _is_stack(rows[top - 1 : top + size], body)
                return top - higher, top + size - 1
    return at, at


def _is_stack(stack: Sequence[Row], body: Sequence[Row]) -> bool:
    """Whether these rows name every column between them, as none of them does alone."""
    shape, lowest = Shape(body), stack[-1]
    used = [at for at in range(shape.width) if any(row[at] for row in shape.rows)]
    if not used or any(len(row) != shape.width or not any(row[1:]) for row in stack):
        return False

    def name_all(names: Row) -> bool:
        found = [names[at] for at in used[1:] + used[:1] * bool(names[used[0]])]
        return all(found) and len(set(found)) == len(found)

    if name_all(stack[0]) or (name_all(lowest) and (lowest[used[0]] or not stack[0][used[0]])):
        return False
    if any(is_value(cell) and not re.fullmatch(r"\d{4}", cell) for cell in stack[0]):
        return False
    values, words = shape.tally(lowest)
    is_data = values or not words or any(map(_is_answer, (lowest[at] for at in shape.numeric)))
    if is_data and not any(map(_PLACEHOLDER.fullmatch, lowest)):
        return False
    return name_all(_combined(stack, ())[0])


def _combined(stack: Sequence[Row], asked: Sequence[str]) -> tuple[list[str], list[str]]:
    """Each column's name and label. The name is its lowest heading, if no other column has it."""
    paths: list[list[str]] = []
    above = [""] * len(stack)
    for cells in zip(*stack, strict=True):
        # A heading reaches over the blank cells to its right, up to the next heading.
        written = next((depth for depth, cell in enumerate(cells) if cell), None)
        above = [""] * len(stack) if written is None else [*above[:written], *cells[written:]]
        parts = (" ".join(part.split()) for part in above if not _PLACEHOLDER.fullmatch(part))
        paths.append([part for part in dict.fromkeys(parts) if part] or [""])
    labels = [" ".join(path) for path in paths]
    uses = Counter(path[-1] for path in paths)
    names = [
        path[-1] if uses[path[-1]] == 1 and not layout.is_unit(path[-1]) else label
        for path, label in zip(paths, labels, strict=True)
    ]
    for name in asked:  # the whole label will do as well, or a heading over one column
        found = [
            at for at, path in enumerate(paths) if fold(name) in map(fold, (*path, labels[at]))
        ]
        if len(found) == 1 and fold(name) not in map(fold, names):
            names[found[0]] = name
    return names, [label * (label != name) for name, label in zip(names, labels, strict=True)]


def _is_marked(row: Row) -> bool:
    """Whether a survey program has left its own mark on a row."""
    return any(_IMPORT_CODE.match(cell) or _PLACEHOLDER.fullmatch(cell) for cell in row)


def _is_answer(cell: str) -> bool:
    """A word that a real row may have in place of a number."""
    return bool(cell) and (means_no_answer(cell) or bool(FLAGGED.fullmatch(cell)))


def _describes(row: Row, below: Sequence[Row]) -> bool:
    """Whether a row says what its columns hold: it has words of its own in every one."""
    if any(map(_IMPORT_CODE.match, row)):
        return True
    if any(any(map(_IMPORT_CODE.match, other)) for other in below[:1]):
        return True
    body = [other for other in below if len(other) == len(row) and any(other)]
    numbers, categories, free = [], [], 0
    for cell, column in zip(row, zip(*body, strict=True), strict=False):
        cells = [other for other in column if other not in NOT_AVAILABLE]
        if not cell or not cells:
            continue
        if is_value(cell) or (cell in cells and not _is_marked(row)):
            return False
        coded = all(map(_DIGIT.search, cells)) and not _DIGIT.search(cell)  # identifiers, dates
        if coded or 2 * sum(map(is_value, cells)) > len(cells):
            numbers.append(cell)
        elif 3 * len(set(cells)) <= len(cells):
            categories += [cell] * (cell not in cells)
        else:
            free += 1
    words = numbers + categories
    if not words or any(cell in NOT_AVAILABLE or _is_answer(cell) for cell in words):
        return False
    if _is_marked(row) and any(map(_PLACEHOLDER.fullmatch, words)):
        return len(words) > 1 or not row[0]
    asks = any(map(_QUESTION.search, words))
    if not asks and (len(set(words)) < len(words) or 4 * sum(map(bool, row)) < 3 * len(row)):
        return False
    # A word among numbers says most. A new category is common in real rows, and so is free text.
    phrases = 2 * sum(" " in cell for cell in words) >= len(words)
    return 2 * len(numbers) + len(categories) + 3 * asks + phrases + (not free) >= 5
