"""What the top of a delimited file says: its separator, its names and where its rows start."""

import itertools
import re
from collections import Counter
from dataclasses import dataclass

from retrodoe.errors import RODError
from retrodoe.files import layout
from retrodoe.files.aligned import Spacing, find_spacing
from retrodoe.files.decoding import TAIL, Text
from retrodoe.files.heading import holds_row_names, read_heading
from retrodoe.files.numerals import has_fractions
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
    labels: list[str]
    row_names: bool  # the first column only names or numbers the rows


def find_dialect(text: Text, options: Options) -> Dialect:
    name, count = text.source.name, layout.SAMPLE + (options.header or 0)
    head = _head(text, count)
    declared = re.match(r'(?i)"?sep=([^\w\r\n"])"?[ \t,;]*(?![^\r\n])', head)
    if declared and not declared[1].isascii():
        declared = None
    sep = options.sep or (declared[1] if declared else _separator(head, options.header or 1))
    notes = []
    if not declared and (spacing := _spacing(head, sep, options)):
        text.rewrite, head, sep = spacing.tabbed, spacing.tabbed(head), "\t"
        notes += [] if options.sep else ["Columns are separated by spaces."]
    elif sep != "," and not options.sep and sep in head:
        notes.append(f"Columns are separated by {SEPARATORS.get(sep, repr(sep))}.")
    found = list(itertools.islice(records(head, sep), 1 if declared else 0, count))
    rows = [layout.trimmed(record.cells) for record in found]
    if (short := _one_name_short(rows, found, head, sep)) is not None:
        rows[short] = ["", *rows[short]]
        notes.append("The header is one name short, so the first column holds the rows' names.")

    if options.header:
        at = next((at for at, record in enumerate(found) if record.line == options.header), -1)
        if at < 0 or not any(rows[at]):
            raise RODError(
                f"Line {options.header} of {name} holds no names. "
                "Give their line with header= / --header, counting from 1."
            )
    else:
        at = layout.find_header(rows, options, name) if short is None else short
    if found[at].fault:
        raise quote_error(name, found[at].line)
    heading = read_heading(rows, at, options)
    at, first, header = heading.at, heading.first, heading.names
    if not options.header and any(any(row) for row in rows[:at]):
        notes.append(layout.header_note(found[at].line, "line"))
    top = [row for row in rows[first:] if any(row)]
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
        notes=notes + heading.notes,
        labels=heading.labels,
        row_names=len(header) > 1 and holds_row_names(header[0], [row[0] for row in top]),
    )


def _spacing(head: str, sep: str, options: Options) -> Spacing | None:
    """Spaces are the last resort, where no other separator gives rows of one length."""
    lines = re.split(r"\r\n?|\n", head, maxsplit=layout.SAMPLE + (options.header or 0))
    sample = "\n".join(lines[(options.header or 1) - 1 :][: layout.SAMPLE])
    if options.sep:
        if options.sep != " ":
            return None
        spacing = find_spacing(sample, True)
        # Single spaces are an ordinary separator, which Arrow reads far faster.
        return None if spacing == Spacing(single=True) and '\\"' not in sample else spacing
    if " " not in sample or "\t" in sample or lines[0].strip() in (options.columns or ()):
        return None
    first = next((row.cells for row in records(sample, sep) if any(row.cells)), [])
    if len(first) > 1 and not re.search(r'" +"', sample.lstrip().partition("\n")[0]):
        return None
    spacing = find_spacing(sample, False)
    if spacing is None:
        return None
    # A title above a table with commas must not pass for names. Decimal commas are in order.
    cells = [cell for line in sample.splitlines()[1:] for cell in Spacing().cells(line)]
    split = [cell for cell in cells if sep in cell and not cell.startswith('"')]
    return spacing if all(re.fullmatch(r"-?\d+,\d+(e[-+]\d+)?", c) for c in split) else None


def _one_name_short(rows: list[list[str]], found: list[Record], head: str, sep: str) -> int | None:
    """The header's place, if every row under it starts with a name of its own, as R writes them."""
    used = [at for at, row in enumerate(rows) if any(row) and not row[0].startswith("#")]
    if len(used) < 3 or any(map(layout.is_value, rows[used[0]])):
        return None
    header, *body = (rows[at] for at in used)
    if any(len(row) != len(header) + 1 for row in body) or not any(row[-1] for row in body):
        return None
    names = [row[0] for row in body]
    quoted = all(head[found[at].start] == '"' for at in used)
    if len(header) < 2 and not quoted:  # a title above two columns
        return None
    if len(set(names)) < len(names) or not all(names) or has_fractions([names]):
        return None
    shape = layout.Shape(body[1:])
    if shape.numeric and not shape.tally(body[0])[0] and shape.tally(body[0])[1]:
        return None  # a title with commas, above the names
    # With commas, the extra cell may be half of a number.
    counted = names == [str(at + 1) for at in range(len(names))] and (
        len(names) > 9 or not all(row[1].isdecimal() for row in body)
    )
    worded = not any(map(layout.is_value, names)) and all(row[-1] != "" for row in body)
    return used[0] if quoted or sep != "," or counted or (worded and has_fractions(body)) else None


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
    """Rows of one length count for a separator, and more so if it leaves no rival in the cells.

    `csv.Sniffer` gives up at a title, and CleverCSV parts `1.5,a;b;c` at its semicolons.
    """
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
