"""The report's chapter that compares the groups of fit_by."""

import math
from functools import partial

import pandas as pd

from retrodoe.present.document import Block, Chapter, Figure, Paragraph
from retrodoe.present.formats import Span, confidence
from retrodoe.present.naming import is_code
from retrodoe.present.overview import Overview
from retrodoe.present.pictures import Picture
from retrodoe.present.plots import curves
from retrodoe.present.plots.scale import panel_size
from retrodoe.present.report.results import Results
from retrodoe.present.tables import Table, largest
from retrodoe.present.view import GroupsView
from retrodoe.present.wording import spelt

_FEW = 4  # groups whose intervals fit in one table or one figure
_DRAWN = 3
_MOST_PREDICTORS, _MOST_INTERACTIONS = 12, 4


def groups_chapter(results: Results, view: GroupsView) -> Chapter:
    overview, by = results.overview, view.pooled.names.column(view.groups.by)
    differences = results.frame("differences")
    level = overview.level if differences is not None and len(view.groups) <= _FEW else None
    opening = (
        f"The results above pool the {spelt(len(view.groups))} groups of {by}. Each group was also "
        "fitted alone, with the predictors given their pooled distribution, so that shares differ "
        "only where effects do."
    )
    blocks: list[Block] = [
        Paragraph(" ".join([opening, *_gaps(view, differences, overview.level)]))
    ]
    with results.about("groups"):
        if len(overview.terms) > 1 and not overview.is_flat:
            blocks.append(_table(view, overview, level))
        blocks.append(_figure(view, overview, level))
    return Chapter("groups", f"By {by}", blocks)


def _gaps(view: GroupsView, differences: pd.DataFrame | None, level: float) -> list[str]:
    known = None if differences is None else differences.dropna(subset=["adjusted", "low"])
    if known is None or not len(known) or len(view.pooled.terms) == 1:
        return []
    clear = known[(known["low"] > 0) | (known["high"] < 0)]
    count = f"Of {spelt(len(known))} comparisons of a share between two groups"
    if not len(clear):
        return [f"{count}, none had a {confidence(level)} CI that excluded zero."]
    at = largest(clear["adjusted"].abs(), 1)[0]
    (first, second, term), row = clear.index[at], clear.iloc[at]
    gap, low, high = 100 * row[["adjusted", "low", "high"]]
    if gap < 0:
        first, second, gap, low, high = second, first, -gap, -high, -low
    names = view.pooled.names
    places = f"for “{first}” than for “{second}”"
    if is_code(first) or is_code(second):
        places = f"where {names.column(view.groups.by)} was {first} than where it was {second}"
    corrected = "noise-corrected " * (not view.pooled.settings.has_one_share)
    return [
        f"{count}, {spelt(len(clear))} had a {confidence(level)} CI that excluded zero, with no "
        "allowance for their number.",
        f"{'In the widest, the' if len(clear) > 1 else 'The'} {corrected}share of "
        f"{names.row(term)} was {gap:.1f} percentage points larger ({confidence(level)} CI "
        f"{low:z.1f} to {high:z.1f}) {places}.",
    ]


def _table(view: GroupsView, overview: Overview, level: float | None) -> Table:
    groups, by = view.groups, view.pooled.names.column(view.groups.by)
    rows, shares = overview.rows(_MOST_PREDICTORS, _MOST_INTERACTIONS), groups.shares()
    intervals = None if level is None else groups.intervals(level)
    columns = {}
    for group, fit in groups.items():
        cells = []
        for places in rows.values():
            low = high = math.nan
            if intervals is not None and len(places) == 1:
                low, high = intervals.loc[group].iloc[places[0]][["low", "high"]]
            cells.append(Span(low, high, shares[group].iloc[places].sum(min_count=1)))
        columns[f"{f'{by} = ' * is_code(group)}{group} (n = {fit.n:,})"] = cells
    title = f"Shares by {by}" + ("" if level is None else f", with {confidence(level)} CIs")
    return Table("groups", title, pd.DataFrame(columns, pd.Index(list(rows), name="Term")))


def _figure(view: GroupsView, overview: Overview, level: float | None) -> Figure:
    pooled, by = view.pooled, view.pooled.names.column(view.groups.by)
    tables = {
        at: {g: fit.effect(pooled.schema.names[at], level=level) for g, fit in view.groups.items()}
        for at in overview.predictors[:_DRAWN]
    }
    limits = curves.joint(
        curves.limits_with_rows(pooled, at, t.values()) for at, t in tables.items()
    )
    panels = [
        Picture(
            f"The effect of {pooled.names.predictors[at]} by {by}",
            panel_size(pooled, at),
            partial(curves.lines, view=pooled, at=at, tables=own, by=by, shared=limits),
            of_axes=True,
        )
        for at, own in tables.items()
    ]
    which = f"The {spelt(_DRAWN)} largest main" if overview.predictors[_DRAWN:] else "Main"
    note = "Each effect is centred within its group, and is faint beyond that group's data."
    if level is not None:
        note += f" Bands and bars are pointwise {confidence(level)} intervals."
    return Figure(f"{which} effects by {by}", panels, note)
