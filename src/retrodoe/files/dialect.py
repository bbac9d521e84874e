"""What the top of a delimited file says: its separator, its names and where its rows start."""

import itertools
import re
from collections import Counter
from dataclasses import dataclass

from retrodoe.errors import RODError
from retrodoe.files import layout
from retrodoe.files.decoding import TAIL, Text
from retrodoe.files.options import Options, option
from retrodoe.files.records import Record, records

# In order of preference: a comma is the likeliest to stand inside a cell.
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}


@dataclass(frozen=True)
class Dialect:
    sep: str
    names: list[str]
    header: int  # the line of the names
    start: int  # bytes before the first row
    top: list[list[str]]  # the first rows, trimmed
    width: int  # cells in a row, which may count empty ones after the last name
    padded: bool  # spaces stand before opening quotes, which Arrow does not expect
    notes: list[str]


def find_dialect(text: Text, options: Options) -> Dialect:
    name, count = text.source.name, layout.SAMPLE + (options.header or 0)
    head = _head(text, count)
    declared = re.match(r'(?i)"?sep=([^\w\r\n"])"?[ \t,;]*(?![^\r\n])', head)
    if declared and not declared[1].isascii():
        declared = None
    sep = options.sep or (declared[1] if declared else _separator(head, options.header or 1))
    found = list(itertools.islice(records(head, sep), 1 if declared else 0, count))
    rows = [layout.trimmed(record.cells) for record in found]
    notes = []
    if sep != "," and not options.sep and sep in head:
        notes.append(f"Columns are separated by {SEPARATORS.get(sep, repr(sep))}.")

    if options.header:
        at = next((at for at, record in enumerate(found) if record.line == options.header), -1)
        if at < 0 or not any(rows[at]):
            raise RODError(
                f"Line {options.header} of {name} holds no names. "
                "Give their line with header= / --header, counting from 1."
            )
    else:
        at = layout.find_header(rows, options, name)
        if any(any(row) for row in rows[:at]):
            notes.append(layout.header_note(found[at].line, "line"))
    if found[at].fault:
        raise quote_error(name, found[at].line)

    first = at + 1
    if layout.starts_with_units(rows[first:]):
        notes.append(layout.units_note(rows[first]))
        first += 1
    top = [row for row in rows[first:] if any(row)]
    header = rows[at]
    while not header[-1] and not any(any(row[len(header) - 1 : len(header)]) for row in top):
        header = header[:-1]
    sizes = Counter(len(row) for row in top if len(row) >= len(header))
    return Dialect(
        sep=sep,
        names=layout.names_in(header),
        header=found[at].line,
        start=len(head[: found[first - 1].end].encode()),
        top=[row[: len(header)] for row in top],
        width=max(sizes, key=sizes.__getitem__, default=len(header)),
        padded=sep != " " and ' "' in head and bool(re.search(f'[\n{re.escape(sep)}] +"', head)),
        notes=notes,
    )


def quote_error(name: str, line: int) -> RODError:
    return RODError(
        f"{name} has a quotation mark on line {line:,} that is not closed where its cell ends. "
        'Close it, or write a mark inside a quoted cell twice ("").'
    )


def _head(text: Text, lines: int) -> str:
    head = b""
    for block, _ in text.streamed(2 * TAIL):
        head += block
        if max(head.count(b"\n"), head.count(b"\r")) > lines or len(head) > 1 << 23:
            break
    return head.decode()


def _separator(head: str, line: int) -> str:
    def sample(sep: str) -> list[Record]:
        found = (record for record in records(head, sep) if record.line >= line)
        return [row for row in itertools.islice(found, layout.SAMPLE) if any(row.cells)]

    present = [sep for sep in SEPARATORS if sep in head]
    if not present:
        return ","
    if len(present) == 1 and present[0] in head.partition("\n")[0] and line == 1:
        return present[0]
    samples = {sep: sample(sep) for sep in present}
    best = max(present, key=lambda sep: _fit(samples[sep], sep))
    found = samples[best]
    if found and len(found[0].cells) == 1 and best == ",":
        # One column, whose commas are decimal marks or stand in text.
        lines = [head[record.start : record.end].strip() for record in found[1:]]
        split = [line for line, row in zip(lines, found[1:], strict=True) if len(row.cells) > 1]
        if split and all(layout.is_value(line) and line.count(",") == 1 for line in split):
            return "\t"
    return best


def _fit(sample: list[Record], sep: str) -> float:
    """Rows of one length count for a separator, and more so if it leaves no rival in the cells."""
    rival = re.compile(f"[{''.join(SEPARATORS).replace(sep, '')}]")
    shares: dict[int, list[float]] = {}
    for record in sample:
        if (size := len(record.cells)) > 1:
            split = sum(not rival.search(c) or layout.is_value(c.strip()) for c in record.cells)
            shares.setdefault(size, []).append(split / size)
    # The first of these rows should be the names, which seldom hold a rival.
    scores = [(len(rows) + sum(rows)) * (2 if rows[0] == 1 else 1) for rows in shares.values()]
    return max(scores, default=0)


def separator_hint(dialect: Dialect) -> str:
    if len(dialect.names) > 1:
        return ""
    return f" Only one column was found: name the separator, as in {option('sep', 'space')}."
