"""Tables as LaTeX that stays on the page: long ones break, and wide ones continue underneath."""

import math
from collections.abc import Sequence
from itertools import pairwise

from retrodoe.present import paging
from retrodoe.present.formats import Column, columns
from retrodoe.present.latex_letters import STAND_IN, STAND_IN_DEFINITION, shown
from retrodoe.present.markup import latex_text, padded
from retrodoe.present.tables import Table

_MOST_LINES = 35  # what a page of the article class holds at 12 points, with a caption
# In ems: the article class's line and the gap between columns, and both in the small type.
_PLAIN, _SMALL = (34.0, 1.2), (40.3, 0.7)
_WIDEST = (46.0, 0.7)  # a little into the margin is better than a table in two parts
_SMALL_TYPE = r"\footnotesize\setlength{\tabcolsep}{3pt}"

Part = list[tuple[Column, float]]  # columns with their widths


def latex(tables: Sequence[Table], *, titled: bool) -> str:
    """A file for ``\\input``. With titles, each table has a caption."""
    blocks = [_table(table, table.title if titled else None) for table in tables]
    for at, (before, block) in enumerate(pairwise(blocks), 1):
        if before.startswith(r"\begin{table}") and not block.startswith(r"\begin{table}"):
            blocks[at] = "\\clearpage\n" + block  # or it would overtake the floats before it
    body = "\n".join(blocks)
    top = []
    if r"\begin{longtable}" in body:
        top.append(r"% The preamble needs \usepackage{booktabs,longtable}.")
    if STAND_IN in body:
        top.append("% pdfLaTeX prints a stand-in for a character that the preamble has not set up.")
        top.append(STAND_IN_DEFINITION + "%")
    return "\n".join([*top, body])


def _table(table: Table, title: str | None) -> str:
    found = columns(table.frame, table.shares)
    extents = [
        paging.Extent.of(_ems(c.heading), list(map(_ems, c.cells)), wraps=not c.numeric)
        for c in found
    ]
    is_wide = sum(extent.natural + _PLAIN[1] for extent in extents) > _PLAIN[0]
    labels = len(found) - table.frame.shape[1]
    panels = paging.panels(extents, labels, *(_SMALL if is_wide else _PLAIN))
    if len(panels) > 1 and len(whole := paging.panels(extents, labels, *_WIDEST)) == 1:
        panels = whole
    parts = [[(found[at], width) for at, width in widths.items()] for widths in panels]
    caption = None if title is None else latex_text(title, stand_ins=True)
    if sum(map(_height, parts)) > _MOST_LINES:
        lines = [line for at, part in enumerate(parts) for line in _long(part, caption, at > 0)]
    else:
        lines = [line for part in parts for line in [r"\par\medskip\noindent", *_short(part)]][1:]
    if is_wide:
        lines = [r"\begingroup" + _SMALL_TYPE, *lines, r"\endgroup"]
    if caption is not None and r"\end{longtable}" not in lines:
        top = [r"\begin{table}", r"\centering", rf"\caption{{{caption}}}"]
        lines = [*top, *lines, r"\end{table}"]
    return "\n".join([*lines, ""])


def _ems(text: str) -> float:
    return 1.03 * paging.ems(shown(text))  # Computer Modern runs wide


def _height(part: Part) -> int:
    """In lines, with one for the rules."""
    heights = [
        [math.ceil(_ems(text) / max(width, 1)) for text in [column.heading, *column.cells]]
        for column, width in part
    ]
    return 1 + sum(max(1, *row) for row in zip(*heights, strict=True))


def _cell(text: str, width: float, *, is_number: bool) -> str:
    escaped = latex_text(text, stand_ins=True)
    if is_number:
        return escaped.replace("-", "$-$")
    if _ems(text) <= width:
        return escaped
    for joint in (r"\_", ":", "/"):  # long names seldom have spaces
        escaped = escaped.replace(joint, joint + r"\allowbreak{}")
    return rf"\parbox[t]{{{width:.1f}em}}{{\raggedright {escaped}\strut}}"


def _rows(part: Part) -> tuple[str, list[str], list[str]]:
    """The alignment, the heading between its rules, and the body."""
    escaped = [
        Column(
            _cell(column.heading, width, is_number=False),
            [_cell(text, width, is_number=column.numeric) for text in column.cells],
            column.numeric,
        )
        for column, width in part
    ]
    heading, *rows = [" & ".join(row) + r" \\" for row in padded(escaped)]
    alignment = "".join("r" if column.numeric else "l" for column in escaped)
    return alignment, [r"\toprule", heading, r"\midrule"], rows


def _short(part: Part) -> list[str]:
    alignment, heading, rows = _rows(part)
    return [rf"\begin{{tabular}}{{{alignment}}}", *heading, *rows, r"\bottomrule", r"\end{tabular}"]


def _long(part: Part, caption: str | None, is_continued: bool) -> list[str]:
    """The heading is repeated on every page."""
    alignment, heading, rows = _rows(part)
    lines = [rf"\begin{{longtable}}{{{alignment}}}"]
    if caption is not None:
        again = rf"\caption[]{{{caption} (continued)}} \\"
        first = again if is_continued else rf"\caption{{{caption}}} \\"
        lines += [first, *heading, r"\endfirsthead", again]
    lines += [*heading, r"\endhead", r"\bottomrule", r"\endfoot", *rows, r"\end{longtable}"]
    # Every longtable takes a number, with a caption or without.
    back = [r"\addtocounter{table}{-1}"]
    return lines + back if caption is None else back * is_continued + lines
