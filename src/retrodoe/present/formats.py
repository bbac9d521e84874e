"""How tables are rounded, the same on the terminal, in HTML, in Markdown and in LaTeX."""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

# Control characters, overrides of the writing direction, and what XML or UTF-8 cannot hold.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_IMPORTANCE = {"main", "total", "split"}
_BESIDE_SHARES = {
    *("share", "adjusted", "low", "high", "share_min", "share_max"),
    *("observed", "unseen", "ss_unseen", "ols_min", "ols_max", "poly_min", "poly_max"),
}
_MOST_DECIMALS, _MOST_DIGITS = 6, 9


@dataclass(frozen=True)
class Column:
    heading: str
    cells: list[str]
    numeric: bool


def printable(text: object) -> str:
    """Users' text without the characters that a terminal or a parser would act on."""
    return _UNPRINTABLE.sub(" ", str(text))


def percent(value: float) -> str:
    return "" if math.isnan(value) else f"{value:z.1%}"


def confidence(level: float) -> str:
    return f"{level * 100:g}%"


def cell(value: Any) -> str:
    """One value, rounded without regard to its neighbours."""
    if isinstance(value, tuple):
        return " ".join(map(cell, value)).strip()
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, int | np.integer):
        return str(value)
    if isinstance(value, float | np.floating):
        return f"{value:z.6g}"
    if isinstance(value, pd.Timestamp):
        return str(value.date() if value == value.normalize() else value)
    return printable(value)


def share_columns(frame: pd.DataFrame) -> Collection[object]:
    """The columns that hold shares, in the tables of this package that have any."""
    names = set(frame.columns)
    if names == _IMPORTANCE:
        marker, found = "total", names
    elif "share" in names:
        marker, found = "share", names & _BESIDE_SHARES
    else:
        return ()
    # A user's own table may have the same heading over numbers that are not fractions.
    values = frame[marker].to_numpy()
    return found if values.dtype.kind == "f" and not (np.abs(values) > 1.001).any() else ()


def flat(frame: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """The frame with its index as its first columns, and their number. Row numbers are dropped."""
    index = frame.index
    body = frame.reset_index(drop=True)
    if isinstance(frame.columns, pd.MultiIndex):
        body.columns = [cell(name) for name in frame.columns]
    if isinstance(index, pd.RangeIndex) and index.name is None:
        return body, 0
    labels = index.to_frame(index=False, name=list(range(index.nlevels)))
    labels.columns = ["" if name is None else name for name in index.names]
    return pd.concat([labels, body], axis=1), index.nlevels


def columns(frame: pd.DataFrame, shares: Collection[object] = ()) -> list[Column]:
    """The index and the columns as text. `shares` names further columns to show in percent."""
    shares = {*shares, *share_columns(frame)}
    table, labels = flat(frame)
    found = []
    for at, (name, values) in enumerate(table.items()):
        numeric = at >= labels and values.dtype.kind in "iuf"
        if not numeric:
            cells = [cell(value) for value in values]
        elif name in shares:
            cells = [percent(value) for value in values.to_numpy(float, na_value=np.nan)]
        elif "r2" in frame.columns:
            places = 4 if str(name).startswith("difference") else 3
            cells = ["" if pd.isna(value) else f"{value:z.{places}f}" for value in values]
        else:
            cells = _numbers(name, values.to_numpy(float, na_value=np.nan), values.dtype.kind)
        found.append(Column(cell(name), cells, numeric))
    return found


def _numbers(name: object, values: np.ndarray, kind: str) -> list[str]:
    """One number of decimals for the column where it can have one, so that the points align."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if name in ("p", "q") and not ((values < 0) | (values > 1)).any():
        return ["" if np.isnan(p) else "<0.001" if p < 0.001 else f"{p:.3f}" for p in values]
    if kind in "iu" or not len(sizes) or (name == "df" and not (sizes % 1).any()):
        # The degrees of freedom of a fine lattice can have dozens of digits.
        return ["" if np.isnan(v) else f"{v:z,.0f}" if abs(v) < 1e9 else f"{v:.1e}" for v in values]
    largest, smallest = (math.floor(math.log10(size)) for size in (sizes.max(), sizes.min()))
    if name in ("ss", "statistic"):  # read against the column's largest, so small ones may vanish
        smallest = largest - 2
    decimals = max(3 - largest, min(2 - smallest, _MOST_DECIMALS), 0)
    aligned = 1 - smallest <= decimals <= _MOST_DECIMALS and largest + decimals < _MOST_DIGITS
    style = f"z,.{decimals}f" if aligned else "z.4g"
    return ["" if np.isnan(value) else format(value, style) for value in values]
