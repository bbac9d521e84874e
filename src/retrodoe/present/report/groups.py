"""The report's chapter that compares the groups of fit_by."""

import math
from functools import partial

import numpy as np
import pandas as pd

from retrodoe.analysis.group_levels import has_error_of_mean, height, shares_blocks
from retrodoe.analysis.patterns import Change
from retrodoe.arrays import Floats
from retrodoe.errors import RODError
from retrodoe.present.document import Block, Chapter, Figure, Paragraph
from retrodoe.present.formats import Span, confidence
from retrodoe.present.naming import is_code
from retrodoe.present.overview import Overview
from retrodoe.present.pictures import Picture
from retrodoe.present.plots import curves
from retrodoe.present.plots.scale import panel_size
from retrodoe.present.report.amounts import Amounts
from retrodoe.present.report.results import Results
from retrodoe.present.tables import Table, largest
from retrodoe.present.view import GroupsView
from retrodoe.present.wording import joined, spelt

_FEW = 4  # groups whose intervals fit in one table or one figure
_DRAWN, _MOST_PANELS = 3, 6
_MOST_PREDICTORS, _MOST_INTERACTIONS = 12, 4


def groups_chapter(results: Results, view: GroupsView, focus: list[int]) -> Chapter:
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
        heights = _Heights(view)
        means = heights.table(overview.level if overview.has_limits else None)
        blocks += [Paragraph(words) for words in _widest_gap(view, heights, means, overview.level)]
        blocks.append(_means_table(view, heights, means, overview.level))
        if len(overview.terms) > 1 and not overview.is_flat:
            blocks.append(_table(view, overview, level))
        blocks.append(_figure(view, heights, overview, level, focus))
    return Chapter("groups", f"By {by}", blocks)


class _Heights:
    """The groups' surfaces at the same predictors and, if they can be, the same blocks."""

    def __init__(self, view: GroupsView) -> None:
        pooled, schema = view.pooled.patterns, view.pooled.schema
        self._each = {group: own.patterns for group, own in view.each().items()}
        self.has_errors = all(map(has_error_of_mean, self._each.values()))
        alike = all(shares_blocks(own, pooled) for own in self._each.values())
        self._blocks: Floats | None = pooled.estimate.block_centre if alike else None
        held = "predictors and controls" if alike and schema.declared_blocks else "predictors"
        kept = schema.controls[len(schema.declared_blocks) * alike :]
        self.condition = f"the pooled distribution of the {held}"
        self.caveat = (
            f" Each group keeps its own {joined([view.pooled.names.variable(b) for b in kept])}."
            if kept
            else ""
        )

    def curves(self, level: float | None, along: str | None) -> dict[str, pd.DataFrame]:
        return {g: height(own, self._blocks, level, along) for g, own in self._each.items()}

    def table(self, level: float | None) -> pd.DataFrame:
        try:
            found = self.curves(level, None)
        except RODError:  # a group has no intervals, as the chapter on their differences says
            found = self.curves(None, None)
        return pd.concat(found).droplevel(1)


def _place(view: GroupsView, first: str, second: str) -> tuple[str, str]:
    if is_code(first) or is_code(second):
        return (
            f"where {view.pooled.names.column(view.groups.by)} was {first}",
            f"where it was {second}",
        )
    return f"for “{first}”", f"for “{second}”"


def _widest_gap(
    view: GroupsView, heights: _Heights, means: pd.DataFrame, level: float
) -> list[str]:
    ends = means.iloc[largest(means["effect"], len(means))[[0, -1]]]
    ends = ends.reindex(columns=["effect", "low", "high"])
    (estimate, low, high), signs = ends.to_numpy().T, np.array([1, -1])
    middle, margin = signs @ (low + high) / 2, np.hypot(*(high - low)) / 2
    change = Change(0, 1, signs @ estimate, middle - margin, middle + margin)
    gap = Amounts(view.pooled, level).of_gap(change, *_place(view, *ends.index))
    said = f"At {heights.condition}, {gap}.{heights.caveat}"
    design, has_limits = view.pooled.request.design, bool(np.isfinite(margin))
    if len(means) > 2:
        picked = ", and its interval does not allow for its being picked" * has_limits
        said += f" That is the widest gap{picked}."
    if has_limits and design and (design.clusters or design.replicate_weights):
        said += " The interval takes no account of clusters that the groups share."
    return [said]


def _means_table(view: GroupsView, heights: _Heights, means: pd.DataFrame, level: float) -> Table:
    pooled, by = view.pooled, view.pooled.names.column(view.groups.by)
    title = f"Adjusted {'mean of ' * (not pooled.scale_name)}{pooled.names.surface} by {by}"
    title += f", with {confidence(level)} CIs" * ("low" in means)
    frame = means.filter(["effect", "se", "low", "high"]).rename(
        columns={"effect": "adjusted mean"}
    )
    note = f"Each is at {heights.condition}.{heights.caveat}"
    return Table("means", title, frame.rename_axis(by), notes=(note,))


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
    places = " than ".join(_place(view, first, second))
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


def _figure(
    view: GroupsView, heights: _Heights, overview: Overview, level: float | None, focus: list[int]
) -> Figure:
    pooled, by = view.pooled, view.pooled.names.column(view.groups.by)

    def from_the_mean(table: pd.DataFrame) -> pd.DataFrame:
        return table.assign(**(table.filter(["effect", "low", "high"]) - pooled.intercept))

    tables = {
        at: {g: from_the_mean(t) for g, t in heights.curves(level, pooled.schema.names[at]).items()}
        for at in focus[:_MOST_PANELS] or overview.predictors[:_DRAWN]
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
    which = (
        f"The {spelt(_DRAWN)} largest main"
        if overview.predictors[_DRAWN:] and not focus
        else "Main"
    )
    note = (
        "Effects are measured from the mean of all groups together, so the distance between two "
        "groups is their gap. A line is faint beyond its group's data."
    )
    if level is not None:
        own = ", without the error of a group's mean" * (not heights.has_errors)
        note += f" Bands and bars are pointwise {confidence(level)} intervals{own}."
    return Figure(f"{which} effects by {by}", panels, note)
