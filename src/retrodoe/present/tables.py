"""Tables with their titles, and long ones cut down to their largest terms."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from retrodoe.arrays import Ints
from retrodoe.errors import counted

if TYPE_CHECKING:
    from retrodoe.api.groups import Groups
    from retrodoe.api.result import Fit

MOST_TERMS = 21  # every main effect and pair of six predictors
_KEPT_TERMS = 15
_NEGLIGIBLE = 0.0005


@dataclass(frozen=True)
class Section:
    key: str  # a short name: in the JSON, or of a sheet
    title: str
    table: pd.DataFrame
    notes: tuple[str, ...] = ()
    shares: Collection[object] = ()  # columns in percent whose headings do not say so


def largest(shares: pd.Series, most: int) -> Ints:
    """The positions of the largest values, in falling order. Missing ones come last."""
    return np.argsort(-shares.fillna(-np.inf).to_numpy(), kind="stable")[:most]


def notable(shares: pd.Series, most: int) -> Ints:
    """Like `largest`; but where some must go anyway, so do those that would print as 0.0%."""
    if len(shares) <= most + 1:
        return largest(shares, most + 1)
    return largest(shares, min(most, max(int((shares >= _NEGLIGIBLE).sum()), 1)))


def others(count: int) -> str:
    return f"({counted(count, 'other term')})"


def abridged(table: pd.DataFrame, sizes: pd.Series) -> pd.DataFrame:
    """A long table with its small terms added up in one row. Rows without a size all stay."""
    terms = int(sizes.notna().sum())
    if terms <= MOST_TERMS:
        return table
    kept = np.isin(np.arange(len(table)), notable(sizes, _KEPT_TERMS))
    unsized = sizes.isna().to_numpy()
    rest = table[~kept & ~unsized]
    row = pd.DataFrame({name: [column.sum()] for name, column in rest.items()}, [others(len(rest))])
    return pd.concat([table[kept], row, table[unsized]]).rename_axis(table.index.name)


def short_anova(fit: "Fit", *, split: bool = False) -> Section:
    whole = fit.anova(split=split)
    notes = []
    if not whole["df"].iloc[-1]:
        notes.append("There is no pure error: no cell has rows to spare.")
    if whole["share"].isna().all():
        notes.append("The surface is flat, so there is nothing to share out.")
    table = whole[whole["df"] > 0]
    return Section("anova", "Analysis of variance", abridged(table, table["share"]), tuple(notes))


def group_shares(groups: "Groups") -> Section:
    shares = groups.shares()
    table = abridged(shares, shares.max(axis=1))
    return Section("shares", f"Shares by {groups.by}", table, shares=list(shares.columns))
