"""APA's conventions for headings and numbers."""

import re
from dataclasses import replace

import pandas as pd

from retrodoe.present.formats import Column, columns
from retrodoe.present.tables import Table

# A statistic's symbol is in italics, but not its exponent.
SYMBOL = re.compile(r"(^(?:p|q|t|F|n|N|SS|SE|SD)$|\bdf$|\bR(?=²))")

# One of these marks a table as this package's. In any other, "low" may well be a group's name.
_OUR_MARKS = {"share", "split", "slope", "coef", "effect", "statistic", "r2"}
_HEADINGS = {"ss": "SS", "se": "SE", "r2": "R²", "coef": "Coefficient", "raw": "Uncalibrated"}
_HEADINGS |= {"fmi": "FMI"}
_HEADINGS |= {"error_df": "Error df", "ss_unseen": "SS unseen", "share_min": "Least share"}
_HEADINGS |= {"share_max": "Greatest share", "low": "Lower limit", "high": "Upper limit"}
_HEADINGS |= {
    f"{of}_{end}": f"{of.capitalize()}, {word}"
    for of in ("main", "total", "difference", "ratio")
    for end, word in (("low", "lower"), ("high", "upper"))
}
_HEADINGS |= {
    f"{of}_{end}": f"{of.upper()}, {word}"
    for of in ("ols", "glm", "poly")
    for end, word in (("min", "least"), ("max", "greatest"))
}
_HEADINGS |= {
    name: name.replace("_", " ").capitalize()
    for name in (
        *("term", "predictor", "group", "model", "basis", "contrast", "first", "second", "last"),
        *("share", "adjusted", "main", "total", "split", "slope", "effect", "mass", "rows"),
        *("statistic", "selected", "stage", "observed", "unseen", "difference", "sampling_error"),
        *("shapley", "reason", "ratio"),
    )
}
_PARTS_OF_R2 = {"r2", "low", "high", "first", "last", "difference", "sampling_error"}
_PARTS_OF_R2 |= {"difference_low", "difference_high"}


def apa_columns(table: Table) -> list[Column]:
    frame = table.frame
    found = [_numbers(column, frame) for column in columns(frame, table.shares)]
    if frame.columns.name is None and _OUR_MARKS & set(frame.columns):
        # An effect's index is headed by the user's own names.
        own = len(found) - frame.shape[1] if "effect" in frame else 0
        found[own:] = [replace(c, heading=_heading(c.heading, table)) for c in found[own:]]
    return found


def apa_prose(text: str) -> list[tuple[str, bool]]:
    """The text in pieces, each with whether it is in italics. Its p-values are set as in tables."""
    text = re.sub(r"\bp ([<=]) 0(\.\d{3})(?=[),;])", "p\xa0\\1\xa0\\2", text)
    pieces = re.split(r"(\bp(?=\xa0[<=]\xa0\.)|\bR(?=²))", text)
    return [(piece, at % 2 == 1) for at, piece in enumerate(pieces)]


def _heading(name: str, table: Table) -> str:
    """A column that the notes mention must still be found by that word."""
    spelt = _HEADINGS.get(name, name)
    if spelt.lower() != name and name in re.findall(r"\w+", " ".join(table.notes)):
        return name.capitalize() if name.isalpha() else name
    return spelt


def _numbers(column: Column, frame: pd.DataFrame) -> Column:
    """With true minus signs, and no zero before the point of what cannot exceed 1."""
    if not column.numeric:
        return column
    cells = [text.replace("-", "\N{MINUS SIGN}") for text in column.cells]
    is_fraction = column.heading in ("p", "q") or ("r2" in frame and column.heading in _PARTS_OF_R2)
    if is_fraction and all(re.fullmatch(r"(\D?0\.\d+|1\.0+)?", text) for text in cells):
        cells = [text.replace("0.", ".").replace("<", "<\N{NO-BREAK SPACE}") for text in cells]
    return replace(column, cells=cells)
