"""The predictors that a study is about: their effects in real units, and their coefficients."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from retrodoe.analysis.patterns import Change
from retrodoe.analysis.sets import players_of
from retrodoe.errors import RODError
from retrodoe.present.formats import confidence
from retrodoe.present.overview import Overview
from retrodoe.present.report.amounts import Amounts, capitalised, rounded
from retrodoe.present.report.study import shrinkage
from retrodoe.present.tables import Table
from retrodoe.present.view import FitView
from retrodoe.present.wording import has_two_values

_IN_PROSE = 3  # categories that are each set against the first


def places_of(focus: Any, sets: Any, view: FitView) -> list[int]:
    """The predictors in the order given. A set stands for its members."""
    if focus is None:
        return []
    schema, players = view.schema, players_of(sets, view.schema)
    found: list[int] = []
    for name in focus if isinstance(focus, Iterable) and not isinstance(focus, str) else [focus]:
        name = str(name)
        if name in players:
            found += players[name]
        elif any(name in (block.label, *block.node.columns) for block in schema.all_blocks):
            raise RODError(
                f"focus= names '{name}', which is a block: it is adjusted for, and not studied. "
                "Move it before the bar."
            )
        else:
            found.append(schema.position(name))
    return list(dict.fromkeys(found))


def _rows(view: FitView, slopes: pd.DataFrame, at: int) -> pd.DataFrame:
    """A predictor's rows of `Fit.slopes`, which has one for a number or for each later category."""
    pairs = zip(view.schema.predictors, view.axes, strict=True)
    starts = np.cumsum([0, *(axis.size - 1 if p.is_category else 1 for p, axis in pairs)])
    return slopes.iloc[starts[at] : starts[at + 1]]


def effect_sentences(overview: Overview, slopes: pd.DataFrame | None, at: int) -> list[str]:
    """Whatever the evidence: an estimate with its interval answers the study's question."""
    view, amounts = overview.view, Amounts(overview.view, overview.level)
    axis, pattern = view.axes[at], overview.patterns.get(at)
    said, is_category = [], view.schema.predictors[at].is_category
    is_listed = is_category and axis.size <= _IN_PROSE + 1
    if pattern and pattern.changes and not is_listed and not has_two_values(view, at):
        said = [f"{capitalised(amounts.of_predictor(at, pattern))}."]
        said += amounts.as_averages(at, pattern.changes)
    if slopes is None:
        return said
    if is_category and not is_listed:
        first = view.names.value(at, axis.knots[0])
        return [
            *said,
            f"Table 2 sets each category of {view.names.predictors[at]} against “{first}”.",
        ]
    rows = _rows(view, slopes, at).reindex(columns=["slope", "low", "high"]).to_numpy()
    for row, values in enumerate(rows):
        if np.isnan(values[0]):
            continue
        if is_category:
            change = Change(axis.knots[0], axis.knots[row + 1], *values)
        elif has_two_values(view, at):
            start, end = axis.means[axis.populated]
            change = Change(start, end, *(values * (end - start)))
        else:
            said.append(f"{capitalised(amounts.of_slope(at, Change(0, 1, *values)))}.")
            continue
        said.append(f"{capitalised(amounts.of_change(at, change))}.")
        said += amounts.as_averages(at, [change]) if len(rows) == 1 else []
    return said


def coefficients(overview: Overview, slopes: pd.DataFrame, places: list[int]) -> Table:
    view, amounts = overview.view, Amounts(overview.view, overview.level)
    parts = []
    for at in places:
        name, knots = view.names.predictors[at], view.axes[at].knots
        labels = [f"{name}, per {amounts.unit(at)}"]
        if view.schema.predictors[at].is_category:
            first, *others = (view.names.value(at, knot) for knot in knots)
            labels = [f"{name}: {other} vs {first}" for other in others]
        parts.append(_rows(view, slopes, at).set_axis(labels))
    frame = (
        pd.concat(parts).filter(["slope", "se", "low", "high"]).rename(columns={"slope": "coef"})
    )
    notes = ["A coefficient is averaged over the other predictors."] * bool(view.axes[1:])
    if not all(view.schema.predictors[at].is_category or has_two_values(view, at) for at in places):
        notes.append("A slope sums up an effect that may be curved, as Figure 1 shows it.")
    title = f"Coefficients on {'the ' * bool(view.scale_name)}{view.names.surface}"
    if "low" in frame:
        title += f", with {confidence(overview.level)} CIs"
        if heading := amounts.heading:
            limits = amounts.converted(frame[["coef", "low", "high"]].to_numpy())
            frame[heading] = [
                "{} ({} to {})".format(*rounded(*row)) if np.isfinite(row).all() else ""
                for row in limits
            ]
    notes += shrinkage(overview)
    return Table(
        "focus", title, frame.rename_axis("Predictor"), notes=(" ".join(notes),) * bool(notes)
    )
