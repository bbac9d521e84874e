"""The report's chapters: words and figures from here, and tables from the list of sections."""

from dataclasses import replace
from functools import partial

from retrodoe.present.formats import confidence
from retrodoe.present.pictures import Picture
from retrodoe.present.plots import GroupPlots, Plots, curves, style, terms
from retrodoe.present.plots.scale import roomy
from retrodoe.present.report import checks
from retrodoe.present.report.observed import observed
from retrodoe.present.report.results import Chapter, Results
from retrodoe.present.tables import Table

_TERMS, _CURVES, _PAIRS = 15, 9, 3
_MOST_ROWS = 300


def chapters(results: Results) -> list[Chapter]:
    """A chapter with neither a figure nor a table is left out."""
    first = [write(results) for write in (_shares, _groups, _effects, _pairs, _coefficients)]
    last = [
        write(results) for write in (observed, checks.regression, checks.support, checks.lattice)
    ]
    written = {chapter.key for chapter in first + last}
    plain = [Chapter(key, key.capitalize()) for key in results.by_chapter if key not in written]
    found = []
    for chapter in first + plain + last:
        tables = [_for_the_page(table) for table in results.by_chapter.get(chapter.key, [])]
        found.append(replace(chapter, tables=[table for table in tables if len(table.frame)]))
    return [chapter for chapter in found if chapter.pictures or chapter.tables]


def _for_the_page(table: Table) -> Table:
    """With its guide, and cut short where it would swamp the page."""
    frame, notes = table.abridged().frame, [*filter(None, [table.guide]), *table.notes]
    if len(frame) > _MOST_ROWS:
        notes.append(f"The first {_MOST_ROWS} of {len(frame):,} rows are shown.")
    frame = frame.iloc[:_MOST_ROWS].dropna(axis=1, how="all")
    return replace(table, frame=frame, notes=tuple(notes))


def _shares(results: Results) -> Chapter:
    view, shares = results.view, results.shares
    if len(shares) == 1 or shares["share"].isna().all():
        return Chapter("shares", "Shares")
    words = "Each bar is a term's part of the surface's variation."
    if view.order > 1:
        words += " A term a:b is an interaction: what a and b do together beyond their own effects."
    if results.intervals is not None and not view.settings.has_one_share:
        words += (
            " Noise inflates a raw share, most for a term with many degrees of freedom. The dot is "
            "the share with that removed, and can fall just below zero."
        )
    draw = partial(Plots(view).shares, level=results.options.limits_level, top=_TERMS)
    size = terms.shares_size(shares["share"], _TERMS)
    return Chapter("shares", "Shares", [words], [Picture("Each term's share", size, draw)])


def _groups(results: Results) -> Chapter:
    if results.grouped is None:
        return Chapter("groups", "Groups")
    view, groups = results.view, results.grouped.groups
    level = None if results.frame("differences") is None else results.options.level
    top = min(len(view.terms), max(2, 24 // len(groups)), 8)
    draw = partial(GroupPlots(results.grouped).shares, level=level, top=top)
    bands, names = level if len(groups) <= 4 else None, results.leading(3)
    with results.about_groups():
        pictures = [Picture("Shares by group", style.groups_size(top, len(groups)), draw)]
        found = {g: [fit.effect(name, level=bands) for name in names] for g, fit in groups.items()}
    for place, name in enumerate(names):
        at, own = view.schema.names.index(name), {g: found[g][place] for g in groups}
        trace = partial(curves.effects_by_group, pooled=view, at=at, tables=own, by=groups.by)
        size = roomy(style.group_curves_size(len(groups)), view, name)
        pictures.append(Picture(f"The effect of {name} by group", size, trace))
    words = (
        "Every group was fitted on the pooled fit's lattice and reference measure, so shares "
        "differ only where the surfaces do. Each curve is centred within its group."
    )
    return Chapter("groups", f"By {groups.by}", [words], pictures[len(view.terms) == 1 :])


def _effects(results: Results) -> Chapter:
    view, level, names = results.view, results.options.limits_level, results.leading(_CURVES)
    pictures = []
    for name in names:
        at, table = view.schema.names.index(name), view.fit.effect(name, level=level)
        draw = partial(curves.effect, view=view, at=at, table=table, level=level)
        pictures.append(Picture(f"The effect of {name}", roomy(style.CURVE, view, name), draw))
    averaged = ", averaged over the other predictors" * (len(view.axes) > 1)
    words = f"The surface along one predictor{averaged}, measured from its overall mean."
    if level is not None:
        words += f" Bands and bars are pointwise {confidence(level)} intervals."
    words += " The grey strip shows where the rows lie."
    if len(names) > 1:
        words += " Each figure has its own vertical scale."
    if len(names) < len(view.axes):
        words += f" Of {len(view.axes)} main effects, only the largest are drawn."
    return Chapter("effects", "Main effects", [words], pictures)


def _coefficients(results: Results) -> Chapter:
    options = results.options
    words = (
        f"The surface expressed in a declared basis, at the {options.points}. coef is calibrated "
        "to undo the lattice's smoothing, and raw is not."
    )
    if options.with_limits:
        words += f" Intervals are at {confidence(options.level)}."
    return Chapter("coefficients", "Coefficients", [words])


def _pairs(results: Results) -> Chapter:
    view, plot, pictures = results.view, Plots(results.view), []
    if view.order < 2:
        return Chapter("pairs", "Pairs")
    pairs = results.leading_pairs(_PAIRS)
    for x, y in pairs:
        over, size = f"over {x} and {y}", roomy(style.MAP, view, x, y)
        pictures.append(Picture(f"The surface {over}", size, partial(plot.heatmap, x, y)))
        draw = partial(plot.heatmap, x, y, interaction=True)
        pictures.append(Picture(f"The interaction {over}", size, draw))
    axes = dict(zip(view.schema.names, view.axes, strict=True))
    if all(axes[name].ordered and axes[name].size > 2 for name in pairs[0]):
        draw = partial(plot.surface, *pairs[0])
        pictures.append(Picture("The first surface in three dimensions", style.SOLID, draw, "3d"))
    words = "The surface over two predictors, then their interaction alone."
    if len(axes) > 2:
        words = (
            f"For the {len(pairs)} largest interactions: the surface over the two predictors, "
            "averaged over the others, then their interaction alone."
        )
    if not view.cells.is_full:
        words += (
            " Hatching marks combinations that no row has, whose values were filled in. On a fine "
            "lattice it marks only the gaps that are too large to be chance."
        )
    return Chapter("pairs", "Pairs", [words], pictures)
