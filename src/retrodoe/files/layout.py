"""Find a table among titles and notes. Delimited text and sheets share these rules."""

import re
from collections import Counter
from collections.abc import Sequence

from retrodoe.errors import RODError, counted, shorten
from retrodoe.files.options import Options, option
from retrodoe.files.text import NOT_AVAILABLE, SPACES
from retrodoe.names import fold

Row = Sequence[str]

# How many rows are looked at, at the top and at the foot.
SAMPLE = 120

_VALUE = re.compile(
    r"[-+\u2212]?[$€£¥]? ?[.,]?\d[\d.,'\u2019 \xa0\u202f]*+(?:[eE][-+]?\d+)?[%€]?"
    r"|\d{1,4}[-/]\d\d?[-/]\d{1,4}(?:[ T]\d.*)?|(?i:true|false)"
)
_NOTE = re.compile(r"(?i)(?:(?:data )?sources?|(?:foot)?notes?|quelle|fuente|fonte) ?:")
_UNIT = re.compile(r"\(\D.*\)|\[\D.*\]|-")


def is_value(cell: str) -> bool:
    """Whether a trimmed cell is a number, a date or a truth value, as a name seldom is."""
    return _VALUE.fullmatch(cell) is not None


def is_unit(cell: str) -> bool:
    return _UNIT.fullmatch(cell) is not None


def trimmed(row: Row) -> list[str]:
    return [cell.strip(SPACES) for cell in row]


def names_in(row: Row) -> list[str]:
    """A header's names on one line each. A column without one is named for its position."""
    return [
        " ".join(filter(None, trimmed(name.splitlines()))) or f"column{at + 1}"
        for at, name in enumerate(trimmed(row))
    ]


def names_found(row: Row, columns: Sequence[str]) -> int:
    folded = {fold(name) for name in names_in(row)}
    return sum(fold(name) in folded for name in columns)


class Shape:
    """What the data rows of a sample of trimmed rows look like."""

    def __init__(self, rows: Sequence[Row]) -> None:
        sizes: Counter[int] = Counter()
        for row in rows:
            sizes[len(row)] += _filled(row)
        self.width = max(sizes, key=sizes.__getitem__, default=0)
        regular = [row for row in rows if len(row) == self.width]
        self.most = max(map(_filled, regular), default=0)
        self.rows = [row for row in regular if 2 * _filled(row) >= self.most]
        self.numeric = []
        for at, cells in enumerate(zip(*self.rows, strict=True)):
            filled = [cell for cell in cells if cell not in NOT_AVAILABLE]
            if filled and 3 * sum(map(is_value, filled)) >= len(filled):
                self.numeric.append(at)

    def tally(self, row: Row) -> tuple[int, int]:
        """How many values, and how many words, the row has in the number columns."""
        cells = [row[at] for at in self.numeric if at < len(row) and row[at] not in NOT_AVAILABLE]
        values = sum(map(is_value, cells))
        return values, len(cells) - values


def find_header(rows: Sequence[Row], options: Options, name: str) -> int:
    """The position of the names among the first trimmed rows."""
    used = [at for at, row in enumerate(rows) if any(row)]
    if not used:
        deep = f" in its first {len(rows)} lines. Point to the names with header= / --header"
        raise RODError(f"{name} is empty{deep if len(rows) >= SAMPLE - 1 else ''}.")
    shape = Shape(rows)
    guess = _by_shape(rows, used, shape)
    if options.columns and names_found(rows[guess], options.columns) < len(options.columns):
        # Without a full match the guess stands, so that a misspelt name is reported as one.
        for at in used:
            if names_found(rows[at], options.columns) == len(options.columns):
                return at
    above = rows[max(0, guess - 3) : guess]
    if above and not shape.tally(rows[guess])[1] and _name_all_between_them(above, shape):
        return guess - 1
    asked = options.columns and names_found(rows[guess], options.columns)
    if not asked and not shape.tally(rows[guess])[1] and _is_measured(rows[guess]):
        raise RODError(
            f"{name} seems to have no row of names: its table starts with "
            f"'{shown(rows[guess])}'. Add one, or point to it, as in {option('header', 1)}."
        )
    return guess


def _name_all_between_them(rows: Sequence[Row], shape: Shape) -> bool:
    """Whether these are the sparse rows of a header with merged cells."""
    regular = [row for row in rows if len(row) == shape.width and shape.tally(row)[1]]
    return len(regular) > 2 and all(map(any, zip(*regular, strict=True)))


def _is_measured(row: Row) -> bool:
    """Numbers that serve as names (years, ages, positions) are whole and in order."""
    if any(re.fullmatch(r"-?\d+[.,]\d+", cell) for cell in row):
        return True
    whole = [int(cell) for cell in row if re.fullmatch(r"-?\d{1,18}", cell)]
    return sorted(set(whole)) not in (whole, whole[::-1])


def _by_shape(rows: Sequence[Row], used: list[int], shape: Shape) -> int:
    full = [at for at in used if 2 * _filled(rows[at]) > shape.most or _spans(rows[at], shape)]
    full = [at for at in full if not _is_remark(rows[at], shape)] or used
    above: list[int] = []
    for at in full:
        values, words = shape.tally(rows[at])
        if not shape.numeric or (values > words and _filled(rows[at][shape.width :]) == 0):
            if above and len(rows[at]) == shape.width:
                break
            if not shape.numeric:
                return at
        if words >= max(values, 1):
            # What stands before an empty row is a preamble, if names follow the gap.
            gap = above and not all(any(row) for row in rows[above[-1] : at])
            fresh = gap and not values and _distinct(rows[at]) >= _distinct(rows[above[0]])
            above = [at] if fresh else [*above, at]
        elif not above and _is_unbroken(rows, at, shape):
            return at
    if not above:
        return full[0]
    # Group headings above the names repeat or leave gaps, as do units below them.
    return max(above, key=lambda at: (len(rows[at]) == shape.width, _distinct(rows[at])))


def _spans(row: Row, shape: Shape) -> bool:
    """A word over every number column: a header, even if the other columns have no names."""
    return shape.tally(row)[1] == len(shape.numeric) > 0 and any(row[1:])


def _is_remark(row: Row, shape: Shape) -> bool:
    return row[0].startswith("#") and len(row) != shape.width


def _is_unbroken(rows: Sequence[Row], at: int, shape: Shape) -> bool:
    """Whether only data follow, so that this row of values must be the names (years, say)."""
    return not any(_spans(row, shape) and not any(map(is_value, row)) for row in rows[at : at + 12])


def starts_with_units(rows: Sequence[Row]) -> bool:
    """Whether the first row under the names holds units (kg, [years], -) and no data."""
    if len(rows) < 2 or _filled(rows[0]) < 2:
        return False
    bare = [at for at, cell in enumerate(rows[0]) if cell and not is_unit(cell)]
    if not bare:
        return True
    shape = Shape(rows[1:])
    values, words = shape.tally(rows[0])
    return words > 1 and not values and all(at in shape.numeric for at in bare)


def find_foot(rows: Sequence[Row], top: Sequence[Row], width: int) -> int:
    """Where the table ends among the last trimmed rows, given its first data rows in `top`."""
    if width < 2:
        return len(rows)
    shape = Shape([row for row in top if len(row) == width])
    gaps = [at for at, row in enumerate(rows) if not any(row)]
    start = len(rows)
    while start and _may_be_note(rows[start - 1], shape, width, bool(gaps) and gaps[0] < start):
        start -= 1
    end = len(rows)
    for at in range(start, len(rows)):
        row = rows[at]
        if not any(row) or len(row) != width or _NOTE.match(row[0]) or _is_prose(row, shape):
            end = at
            break
        if shape.tally(row)[1]:
            end = start
            break
    if end == 0 and len(rows) <= len(top):  # notes need a table above them
        return len(rows)
    return end


def _may_be_note(row: Row, shape: Shape, width: int, apart: bool) -> bool:
    if not any(row) or _NOTE.match(row[0]):
        return True
    values, words = shape.tally(row)
    if len(row) != width:
        # A data row that was cut short must be reported, not passed over.
        prose = bool(row[0]) and not is_value(row[0])
        alone = apart and (0 in shape.numeric or row[0].count(" ") > 1 or row[0].endswith(":"))
        return prose and (alone or (not values and bool(words or shape.numeric or len(row) == 1)))
    if values or any(row[at] for at in shape.numeric if row[at] in NOT_AVAILABLE):
        return False
    return _filled(row) == 1 or (bool(words) and 2 * _filled(row) <= width)


def _is_prose(row: Row, shape: Shape) -> bool:
    longest = max((len(other[0]) for other in shape.rows if any(other[1:])), default=0)
    return not any(row[1:]) and row[0].count(" ") > 2 and len(row[0]) > longest


def header_note(line: int, unit: str) -> str:
    return f"The names were taken from {unit} {line} ({option('header', line)})."


def units_note(row: Row) -> str:
    return f"Left out the row of units '{shown(row)}'."


def foot_notes(rows: Sequence[Row]) -> list[str]:
    left = [row for row in rows if any(row)]
    if not left:
        return []
    return [f"Left out {counted(len(left), 'row')} below the table, from '{shown(left[0])}'."]


def _filled(row: Row) -> int:
    return len(row) - row.count("")


def _distinct(row: Row) -> int:
    return len({cell for cell in row if cell})


def shown(row: Row) -> str:
    return shorten(" ".join(", ".join(cell for cell in row if cell).split()), 50)
