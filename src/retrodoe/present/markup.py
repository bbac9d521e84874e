"""Tables as Markdown and LaTeX, in which users' text stays text."""

import re
from collections.abc import Callable

from retrodoe.present.formats import Column, printable

# An underscore inside a word is plain in CommonMark, and column names are full of them.
_MARKDOWN = re.compile(r"[\\`*\[\]|~$#^@]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.")
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})
_LATEX = str.maketrans(
    {symbol: "\\" + symbol for symbol in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "~": r"\textasciitilde{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        # At the start of a row, these would be read as options of the line break before it.
        "[": "{[}",
        "]": "{]}",
        "*": "{*}",
    }
)


def markdown_text(text: object) -> str:
    return _MARKDOWN.sub(r"\\\g<0>", printable(text)).translate(_ENTITIES)


def latex_text(text: object) -> str:
    return re.sub("-(?=-)", "-{}", printable(text).translate(_LATEX))


def _padded(columns: list[Column], escape: Callable[[str, bool], str]) -> list[tuple[str, ...]]:
    """The heading and the rows, aligned so that the source reads as a table too."""
    found = []
    for column in columns:
        cells = [escape(column.heading, False), *(escape(c, column.numeric) for c in column.cells)]
        width = max(3, *map(len, cells))
        found.append([c.rjust(width) if column.numeric else c.ljust(width) for c in cells])
    return list(zip(*found, strict=True))


def markdown_table(columns: list[Column], title: str | None) -> str:
    heading, *rows = _padded(columns, lambda text, _: markdown_text(text))
    rule = [
        "-" * (len(text) - 1) + (":" if column.numeric else "-")
        for text, column in zip(heading, columns, strict=True)
    ]
    lines = [f"| {' | '.join(row)} |" for row in (heading, rule, *rows)]
    top = [] if title is None else [f"## {markdown_text(title)}", ""]
    return "\n".join([*top, *lines, ""])


def latex_table(columns: list[Column], title: str | None) -> str:
    """A booktabs tabular. With a title, it is the body of a captioned float."""

    def escape(text: str, numeric: bool) -> str:
        return latex_text(text).replace("-", "$-$") if numeric else latex_text(text)

    heading, *rows = (" & ".join(row) + r" \\" for row in _padded(columns, escape))
    alignment = "".join("r" if column.numeric else "l" for column in columns)
    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", heading, r"\midrule", *rows]
    lines += [r"\bottomrule", r"\end{tabular}"]
    if title is not None:
        caption = rf"\caption{{{latex_text(title)}}}"
        lines = [r"\begin{table}", r"\centering", caption, *lines, r"\end{table}"]
    return "\n".join([*lines, ""])
