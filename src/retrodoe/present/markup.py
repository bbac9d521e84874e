"""Users' text as Markdown and LaTeX, in which it stays text, and tables as Markdown."""

import re
import unicodedata

from retrodoe.present.formats import Column, printable
from retrodoe.present.latex_letters import escaped

# An underscore inside a word is plain in CommonMark, and column names are full of them.
_MARKDOWN = re.compile(r"[\\`*\[\]|~$#^@]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.")
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})


def markdown_text(text: object) -> str:
    return _MARKDOWN.sub(r"\\\g<0>", printable(text)).translate(_ENTITIES)


def latex_text(text: object, *, stand_ins: bool = False) -> str:
    """`stand_ins` lets any character compile, given `latex_letters.STAND_IN_DEFINITION`."""
    letters = re.findall(".[\u0300-\u036f]*", unicodedata.normalize("NFC", printable(text)))
    found = "".join(escaped(letter, stand_ins=stand_ins) for letter in letters)
    return re.sub(r"([-',])(?=\1)", r"\1{}", found)  # no ligatures


def padded(columns: list[Column]) -> list[tuple[str, ...]]:
    """The heading and the rows, aligned so that the source reads as a table too."""
    found = []
    for column in columns:
        cells = [column.heading, *column.cells]
        width = max(3, *map(len, cells))
        found.append([c.rjust(width) if column.numeric else c.ljust(width) for c in cells])
    return list(zip(*found, strict=True))


def markdown_table(columns: list[Column], title: str | None) -> str:
    heading, *rows = padded(
        [
            Column(markdown_text(c.heading), [*map(markdown_text, c.cells)], c.numeric)
            for c in columns
        ]
    )
    rule = [
        "-" * (len(text) - 1) + (":" if column.numeric else "-")
        for text, column in zip(heading, columns, strict=True)
    ]
    lines = [f"| {' | '.join(row)} |" for row in (heading, rule, *rows)]
    top = [] if title is None else [f"## {markdown_text(title)}", ""]
    return "\n".join([*top, *lines, ""])
