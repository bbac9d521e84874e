"""The tables of shares of the observed R², with their titles and guides."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from retrodoe.present.formats import confidence
from retrodoe.present.tables import Table, ranked, records
from retrodoe.present.view import FitTables, GroupTables

_DOMINANCE = {
    "conditional": "Conditional dominance: the mean R² added, by the number of others present",
    "complete": "Complete dominance: 1 where the row always adds more, -1 where the column does",
}


@dataclass(frozen=True)
class ShapleyOptions:
    sets: Mapping[str, Sequence[str]] | None = None
    linear: bool = False


def values(fit: FitTables, level: float, options: ShapleyOptions) -> tuple[Table, dict[str, Any]]:
    """The table, and its JSON."""
    frame = fit.shapley(level, options.sets, options.linear)
    kind = "LMG, by linear regression" if options.linear else "with curves and interactions"
    title = f"Shares of the observed R² ({kind}), with {confidence(level)} intervals"
    guide = (
        "R²: the part of the variance that the predictor adds, on average over all orders of "
        "entry. First: what it adds alone. Last: what it adds to all the others."
    )
    notes = tuple(frame.attrs["notes"])
    table = Table("shapley", title, frame, ranked(frame, frame["r2"]), guide, notes)
    return table, {"shapley": records(frame), "shapley_notes": notes}


def dominance(
    fit: FitTables, level: float, options: ShapleyOptions
) -> tuple[list[Table], dict[str, Any]]:
    frames = {
        name: fit.shapley(level, options.sets, options.linear, table=name)
        for name in (*_DOMINANCE, "differences")
    }
    gaps = f"First part of R² minus second, with {confidence(level)} intervals"
    titles = _DOMINANCE | {"differences": gaps}
    json = {
        "conditional": {name: list(row) for name, row in frames["conditional"].iterrows()},
        "complete": frames["complete"].to_dict("index"),
        "differences": records(frames["differences"]),
    }
    tables = [Table(f"dominance {name}", titles[name], frames[name]) for name in frames]
    tables[0] = replace(tables[0], shares=list(tables[0].frame.columns))
    return [table for table in tables if len(table.frame)], {"dominance": json}


def between_groups(groups: GroupTables, level: float, options: ShapleyOptions) -> Table:
    frame = groups.shapley(level, options.sets, options.linear, table="groups")
    title = f"Parts of R², first group minus second, with {confidence(level)} intervals"
    return Table("shapley_differences", title, frame)


def side_by_side(frame: pd.DataFrame) -> Table:
    """`frame` is `Comparison.shapley`."""
    shares = frame[["share", "shapley"]].set_axis(["ROD", "observed R2"], axis=1)
    shares = ranked(shares, shares.max(axis=1)).dropna(how="all")
    title = "By predictor: ROD's share, and the Shapley share of the observed R²"
    reasons = tuple(filter(None, frame["reason"]))
    return Table("beside", title, shares, notes=reasons, shares=list(shares.columns))
