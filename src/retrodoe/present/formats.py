"""How tables are rounded, the same on the terminal, in HTML, in Markdown and in LaTeX."""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from retrodoe.arrays import Floats

# Control characters, overrides of the writing direction, and what XML or UTF-8 cannot hold.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_IMPORTANCE = {"main", "total", "split"}
_IMPORTANCE_LIMITS = {"low", "high", "main_low", "main_high", "total_low", "total_high"}
_BESIDE_SHARES = {
    *("share", "adjusted", "low", "high", "share_min", "share_max", "shapley"),
    *("observed", "unseen", "ss_unseen", "ols_min", "ols_max", "poly_min", "poly_max"),
    *("glm_min", "glm_max"),
}
_SCORES = {"r2": 3, "low": 3, "high": 3, "difference": 4, "difference_low": 4, "difference_high": 4}
_SCORES |= {"first": 3, "last": 3, "sampling_error": 4}
_SCORES |= {f"{of}{end}": 3 for of in ("within", "between") for end in ("", "_low", "_high")}
_ESTIMATES = ("adjusted mean", "coef", "raw", "slope", "effect", "context", "se", "low", "high")
_MOST_DECIMALS, _MOST_DIGITS = 6, 9


@dataclass(frozen=True)
class Column:
    heading: str
    cells: list[str]
    numeric: bool


@dataclass(frozen=True)
class Span:
    """The limits of a share, and perhaps the share, as one cell of a table."""

    low: float
    high: float
    share: float | None = None

    def __str__(self) -> str:
        limits = "" if math.isnan(self.low) else f"{percent(self.low)} to {percent(self.high)}"
        if self.share is None:
            return limits
        return percent(self.share) + f" ({limits})" * bool(limits)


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
    if names - _IMPORTANCE_LIMITS == _IMPORTANCE:
        marker, found = "total", names
    elif "share" in names:
        marker, found = "share", {"share"} if "r2" in names else names & _BESIDE_SHARES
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
    labels = pd.DataFrame({at: index.get_level_values(at) for at in range(index.nlevels)})
    labels.columns = ["" if name is None else name for name in index.names]
    return pd.concat([labels, body], axis=1), index.nlevels


def columns(frame: pd.DataFrame, shares: Collection[object] = ()) -> list[Column]:
    """The index and the columns as text. `shares` names further columns to show in percent."""
    shares = {*shares, *share_columns(frame)}
    table, labels = flat(frame)
    found = []
    for at, (name, column) in enumerate(table.items()):
        if at < labels or column.dtype.kind not in "iuf":
            spans = len(column) > 0 and isinstance(column.iloc[0], Span)
            found.append(Column(cell(name), [cell(value) for value in column], numeric=spans))
            continue
        values = column.to_numpy(float, na_value=np.nan)
        if name in shares:
            cells = [percent(value) for value in values]
        elif column.dtype.kind != "f" or (name == "df" and not (values % 1).any()):
            cells = [_count(value) for value in values]
        elif name in ("p", "q") and not ((values < 0) | (values > 1)).any():
            cells = ["<0.001" if p < 0.001 else _fixed(p, 3) for p in values]
        elif name in _SCORES and "r2" in frame:
            cells = [_fixed(value, _SCORES[name]) for value in values]
        elif name in _ESTIMATES and (places := _places_by_error(frame)) is not None:
            cells = [_fixed(value, own) for value, own in zip(values, places, strict=True)]
        else:
            cells = _numbers(values, relative=name in ("ss", "statistic", "F"))
        found.append(Column(cell(name), cells, numeric=True))
    return found


def _count(value: float) -> str:
    # The degrees of freedom of a fine lattice can have dozens of digits.
    return f"{value:.1e}" if abs(value) >= 1e12 else _fixed(value, 0)


def _fixed(value: float, decimals: int) -> str:
    return "" if np.isnan(value) else f"{value:z,.{decimals}f}"


def _places_by_error(frame: pd.DataFrame) -> list[int] | None:
    """Decimals that give each row's standard error two digits; the same ones if they are few."""
    errors = frame["se"].to_numpy() if "se" in frame else np.array([np.nan])
    if errors.dtype.kind != "f" or errors.ndim > 1 or not ((errors > 1e-8) & (errors < 1e8)).all():
        return None
    places = [max(1 - math.floor(math.log10(error)), 0) for error in errors]
    alike = places and max(places) - min(places) <= 1
    return [max(places)] * len(places) if alike else places


def _numbers(values: Floats, *, relative: bool) -> list[str]:
    """One number of decimals for the column where it can have one, so that the points align.

    `relative` values are read against the column's largest, so small ones may round to zero.
    """
    sizes = np.abs(values[np.isfinite(values)])
    dust = 1e-14 * sizes.max(initial=0)  # what rounding leaves of an exact zero
    values, sizes = np.where(np.abs(values) <= dust, 0, values), sizes[sizes > dust]
    if not len(sizes):
        return [_fixed(value, 0) for value in values]
    largest, smallest = (math.floor(math.log10(size)) for size in (sizes.max(), sizes.min()))
    smallest = largest - 2 if relative else smallest
    decimals = max(3 - largest, min(2 - smallest, _MOST_DECIMALS), 0)
    if 1 - smallest <= decimals <= _MOST_DECIMALS and largest + decimals < _MOST_DIGITS:
        return [_fixed(value, decimals) for value in values]
    return ["" if np.isnan(value) else f"{value:z.4g}" for value in values]
