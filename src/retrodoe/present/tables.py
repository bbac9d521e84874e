"""Tables with their titles, and long ones cut down to their largest terms."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from retrodoe.arrays import Ints
from retrodoe.errors import counted

MOST_TERMS = 21  # every main effect and pair of six predictors
_KEPT_TERMS = 15
NEGLIGIBLE = 0.0005  # a share that prints as 0.0%


@dataclass(frozen=True)
class Table:
    key: str  # a short name: in the JSON, or of a sheet
    title: str
    frame: pd.DataFrame
    short: pd.DataFrame | None = None  # for a summary or a report; with no rows, it is left out
    guide: str = ""  # how to read it, for a report
    notes: tuple[str, ...] = ()
    shares: Collection[object] = ()  # columns in percent whose headings do not say so

    def abridged(self) -> "Table":
        return self if self.short is None else replace(self, frame=self.short, short=None)


def records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    return list(frame.reset_index().to_dict("records"))


def largest(shares: pd.Series, most: int) -> Ints:
    """The positions of the largest values, in falling order. Missing ones come last."""
    return np.argsort(-shares.fillna(-np.inf).to_numpy(), kind="stable")[:most]


def ranked(table: pd.DataFrame, by: pd.Series) -> pd.DataFrame:
    return table.iloc[largest(by, len(table))]


def notable(shares: pd.Series, most: int) -> Ints:
    """Like `largest`; but where some must go anyway, so do those that would print as 0.0%."""
    if len(shares) <= most + 1:
        return largest(shares, most + 1)
    return largest(shares, min(most, max(int((shares >= NEGLIGIBLE).sum()), 1)))


def others(count: int) -> str:
    return f"({counted(count, 'other term')})"


def with_small_terms_summed(table: pd.DataFrame, sizes: pd.Series) -> pd.DataFrame:
    """A long table with its small terms added up in one row. Rows without a size all stay."""
    terms = int(sizes.notna().sum())
    if terms <= MOST_TERMS:
        return table
    kept = np.isin(np.arange(len(table)), notable(sizes, _KEPT_TERMS))
    unsized = sizes.isna().to_numpy()
    rest = table[~kept & ~unsized]
    row = pd.DataFrame({name: [column.sum()] for name, column in rest.items()}, [others(len(rest))])
    return pd.concat([table[kept], row, table[unsized]]).rename_axis(table.index.name)


def modelled(ranges: pd.DataFrame) -> pd.DataFrame:
    """Without the families that no model has, such as the bend of a two-valued predictor."""
    return ranges[(ranges["share"] != 0) | ranges.drop(columns="share").notna().any(axis=1)]
