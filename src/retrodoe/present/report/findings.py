"""The sentences that the report opens with."""

import numpy as np
import pandas as pd

from retrodoe.errors import counted
from retrodoe.present.formats import confidence, percent
from retrodoe.present.tables import largest
from retrodoe.present.view import FitView, GroupTables

_NAMED = 3


def joined(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def fit_findings(
    view: FitView, shares: pd.DataFrame, scores: pd.DataFrame | None, level: float
) -> list[str]:
    """`shares` has a row for each term, with the columns of `Fit.intervals` if they are known."""
    schema = view.schema
    names = joined(schema.names) if len(schema.names) <= 4 else f"{len(schema.names)} predictors"
    blocks = [block.label for block in schema.blocks]
    adjusted = f", adjusting for {joined(blocks)}" if blocks else ""
    opening = (
        f"The mean of {schema.response.label} was reconstructed as a surface over {names}"
        f"{adjusted}, from {counted(view.cells.rows, 'row')}."
    )
    first = " ".join([opening, *_prediction(view, scores)])
    if shares["share"].isna().all():
        return [first, "The surface is flat, so there is no variation to share out."]
    if len(shares) == 1:
        return [first, " ".join(_single(view))]
    closing = (
        "Shares divide the surface's variation, not the total variance, as if the predictors "
        "varied independently. They do not depend on the order of terms, and they are not causal."
    )
    return [
        first,
        " ".join([*_leaders(view, shares, level), *_interactions(view, shares)]),
        closing,
    ]


def _prediction(view: FitView, scores: pd.DataFrame | None) -> list[str]:
    fit, said = view.fit, []
    if view.is_cross_validated:
        said.append(f"Its cross-validated R² is {fit.r2:z.3f}.")
    kinds = {"OLS": "linear", "POLY": "quadratic"}
    rivals = pd.Series(dtype=float) if scores is None else scores["r2"][list(kinds)].dropna()
    if len(rivals):
        against = joined([f"{r2:z.3f} for {kinds[model]}" for model, r2 in rivals.items()])
        said.append(f"On the test rows its R² is {fit.test_r2:z.3f}, against {against} regression.")
    elif not said and not np.isnan(fit.test_r2):
        said.append(f"On the test rows its R² is {fit.test_r2:z.3f}.")
    # The averaged model tests for a signal itself, and a balanced design is judged by its tests.
    if not view.settings.has_one_share and fit.r2 <= 0:
        said.append("It predicts no better than a constant, so its shares may describe only noise.")
    return said


def _single(view: FitView) -> list[str]:
    (name,) = view.schema.names
    said = [f"As the only predictor, {name} has the whole share."]
    split = view.fit.anova(split=True)
    if split["share"].notna().sum() == 2 and split["df"].iloc[1]:
        line, bend = map(percent, split["share"].iloc[:2])
        scale = " in its rank" if view.axes[0].rank_map else ""
        said.append(
            f"A straight line{scale} makes up {line} of it, and departures from one {bend}."
        )
    return [*said, "This describes an association, and is not causal."]


def _leaders(view: FitView, shares: pd.DataFrame, level: float) -> list[str]:
    top = shares.iloc[largest(shares["share"], _NAMED)]
    limits = [""] * len(top)
    if "low" in top and top[["low", "high"]].notna().all(axis=None):
        limits = [f"{percent(row.low)} to {percent(row.high)}" for row in top.itertuples()]
        limits[0] = f"{confidence(level)} interval {limits[0]}"
    beside = limits if view.settings.has_one_share else [""] * len(top)
    figures = [
        ", ".join(filter(None, both))
        for both in zip(map(percent, top["share"]), beside, strict=True)
    ]
    first, *rest = (f"{term} ({figure})" for term, figure in zip(top.index, figures, strict=True))
    opening = "The largest share of the surface's variation belongs to"
    said = [f"{opening} {first}, followed by {joined(rest)}."]
    if limits[0] and not view.settings.has_one_share and top["adjusted"].notna().all():
        values = [f"{percent(v)} ({text})" for v, text in zip(top["adjusted"], limits, strict=True)]
        said.append(f"Corrected for sampling noise, these are {joined(values)}.")
        if not top["adjusted"].between(-0.0005, 1.0005).all():
            said.append("The correction can carry a share a little past 0% or 100%.")
    return said


def _interactions(view: FitView, shares: pd.DataFrame) -> list[str]:
    crossed = shares[[len(term) > 1 for term in view.terms]]
    if len(crossed) < 2:
        return []
    said = f"The {len(crossed):,} interactions together take {percent(crossed['share'].sum())}"
    corrected = "adjusted" in crossed and not view.settings.has_one_share
    if corrected and crossed["adjusted"].notna().all():
        said += f", or {percent(crossed['adjusted'].sum())} once corrected"
    return [said + "."]


def group_finding(groups: GroupTables, differences: pd.DataFrame | None, level: float) -> str:
    opening = f"These figures pool the {len(groups)} groups of {groups.by}."
    if differences is None or differences["adjusted"].isna().all():
        return opening
    at = largest(differences["adjusted"].abs(), 1)[0]
    (first, second, term), row = differences.index[at], differences.iloc[at]
    gap, low, high = 100 * row[["adjusted", "low", "high"]]
    if gap < 0:
        first, second, gap, low, high = second, first, -gap, -high, -low
    corrected = "corrected " * (not differences["adjusted"].equals(differences["share"]))
    return (
        f"{opening} The widest gap between two of them is in the {corrected}share of {term}: "
        f"{first} exceeds {second} by {gap:.1f} percentage points ({confidence(level)} interval "
        f"{low:z.1f} to {high:z.1f}, which does not allow for picking the widest)."
    )
