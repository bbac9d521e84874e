"""rod columns."""

from collections.abc import Sequence
from typing import Any

from click import argument, command

from retrodoe.cli import options as shared
from retrodoe.cli.output import complain, print_json
from retrodoe.errors import counted, warn


@command(short_help="List a file's columns.", epilog=shared.FILE_HELP)
@argument("file")
@shared.json
@shared.missing
@shared.reading
def columns(file: str, json: bool, missing: Sequence[str], reading: dict[str, Any]) -> None:
    """List a file's columns, spelt as a formula needs them, with their types and counts."""
    from retrodoe import files
    from retrodoe.data.codes import code_warnings
    from retrodoe.data.sources import locate
    from retrodoe.formula.tokens import as_typed

    frame = files.read(locate(file), missing=shared.missing_codes(missing), **reading)
    table, notes = files.describe_columns(frame), list(frame.attrs.get("notes", ()))
    messages = code_warnings(frame)
    for message in messages:
        warn(message)
    if json:
        described = {"rows": len(frame), "columns": table.to_dict("records")}
        print_json(described | {"notes": notes, "warnings": messages})
        return
    for note in notes:
        complain(f"Note: {note}")
    print(f"{counted(len(frame), 'row')}, {counted(len(table), 'column')}\n")
    rows = [("name", "type", "missing", "distinct", "label" * any(table["label"]))]
    rows += [
        (as_typed(row.name), row.type, f"{row.missing:,}", f"{row.distinct:,}", row.label)
        for row in table.itertuples()
    ]
    _print_aligned(rows, "<<>><")


def _print_aligned(rows: list[tuple[str, str, str, str, str]], sides: str) -> None:
    from rich.cells import cell_len

    # A name from a file must not be able to send control codes to the terminal.
    cells = [["".join(c if c.isprintable() else " " for c in text) for text in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        gaps = [" " * (width - cell_len(text)) for text, width in zip(row, widths, strict=True)]
        padded = (t + g if s == "<" else g + t for t, g, s in zip(row, gaps, sides, strict=True))
        print("  ".join(padded).rstrip())
