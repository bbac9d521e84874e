"""The report's results: tables and figures, with the words that say how to read them."""

from collections.abc import Sequence
from functools import partial

import pandas as pd

from retrodoe.present.formats import confidence
from retrodoe.present.plots import curves, style, terms
from retrodoe.present.plots.scale import roomy
from retrodoe.present.report import checks
from retrodoe.present.report.pictures import picture
from retrodoe.present.report.study import Chapter, Study, section
from retrodoe.present.tables import short_anova

_TERMS, _CURVES, _PAIRS = 15, 9, 3


def chapters(study: Study, bases: Sequence[str], points: str) -> list[Chapter]:
    found = [_shares(study), _groups(study), _effects(study), _pairs(study)]
    found += [_coefficients(study, bases, points), checks.regression(study)]
    found += [checks.support(study), checks.lattice(study)]
    return [chapter for chapter in found if chapter is not None]


def _shares(study: Study) -> Chapter:
    fit, shares = study.fit, study.shares
    anova = short_anova(fit, split=True)
    guide = (
        "Main effects are split into a straight line and the rest where the predictor is ordered. "
        "Rows without a share are outside the decomposition."
    )
    tables = [section(anova.title, anova.table, guide, *anova.notes)]
    if len(shares) == 1 or shares["share"].isna().all():
        return Chapter("shares", "Shares", [], [], tables)
    words = "Each bar is a term's part of the surface's variation."
    if fit._pipeline.order > 1:
        words += " A term a:b is an interaction: what a and b do together beyond their own effects."
    if study.intervals is not None:
        words += (
            " Noise inflates a raw share, most for a term with many degrees of freedom. The dot is "
            "the share with that removed, and can fall just below zero."
        )
        if fit.completion == "pairwise" and not fit._pipeline.cells.is_full:
            words += (
                " It is also free of the smoothing that shrinks weak terms, so it can be higher."
            )
        title = f"Shares, raw and adjusted for noise, with {confidence(study.level)} intervals"
        tables.insert(0, section(title, shares, by=shares["share"]))
    if fit._pipeline.order > 1:
        importance = fit.importance()
        guide = (
            "main: the predictor alone. total: with all its interactions. split: with an even part "
            "of each, so that the column adds up to 100%."
        )
        tables.append(section("By predictor", importance, guide, by=importance["split"]))
    draw = partial(fit.plot.shares, level=study.drawn_level, top=_TERMS)
    size = terms.shares_size(shares["share"], _TERMS)
    return Chapter("shares", "Shares", [words], [picture("Each term's share", size, draw)], tables)


def _groups(study: Study) -> Chapter | None:
    if (groups := study.groups) is None:
        return None
    shares, level = groups.shares(), None if study.differences is None else study.level
    top = min(len(shares), max(2, 24 // len(groups)), 8)
    draw = partial(groups.plot.shares, level=level, top=top)
    with study.about_groups():
        pictures = [picture("Shares by group", style.groups_size(top, len(groups)), draw)]
    bands, names = level if len(groups) <= 4 else None, study.leading(3)
    with study.about_groups():
        found = {g: [fit.effect(name, level=bands) for name in names] for g, fit in groups.items()}
    for place, name in enumerate(names):
        at, own = list(study.fit.levels).index(name), {g: found[g][place] for g in groups}
        trace = partial(curves.effects_by_group, pooled=study.fit, at=at, tables=own, by=groups.by)
        size = roomy(style.group_curves_size(len(groups)), study.fit, name)
        pictures.append(picture(f"The effect of {name} by group", size, trace))
    sizes = pd.DataFrame(
        {"rows": [fit.n for fit in groups.values()], "r2": [f.test_r2 for f in groups.values()]},
        pd.Index(list(groups), name=groups.by),
    )
    tables = [
        section("Rows, and R² on held-out rows", sizes),
        section("Raw shares", shares, by=shares.max(axis=1), shares=list(shares.columns)),
    ]
    if (gaps := study.differences) is not None:
        title = f"First group minus second, with {confidence(study.level)} intervals"
        guide = "In percentage points. The intervals do not allow for the number of comparisons."
        tables.append(section(title, gaps, guide, by=gaps["adjusted"].abs()))
    words = (
        "Every group was fitted on the pooled fit's lattice and reference measure, so shares "
        "differ only where the surfaces do. Each curve is centred within its group."
    )
    return Chapter("groups", f"By {groups.by}", [words], pictures[len(shares) == 1 :], tables)


def _effects(study: Study) -> Chapter:
    fit, level, names = study.fit, study.drawn_level, study.leading(_CURVES)
    tables, slopes = [fit.effect(name, level=level) for name in names], fit.slopes(level=level)
    pictures = []
    for name, table in zip(names, tables, strict=True):
        at = list(fit.levels).index(name)
        draw = partial(curves.effect, fit=fit, at=at, table=table, level=level)
        pictures.append(picture(f"The effect of {name}", roomy(style.CURVE, fit, name), draw))
    averaged = ", averaged over the other predictors" * (len(fit.levels) > 1)
    words = f"The surface along one predictor{averaged}, measured from its overall mean."
    if level is not None:
        words += f" Bands and bars are pointwise {confidence(level)} intervals."
    words += " The grey strip shows where the rows lie."
    if len(names) > 1:
        words += " Each figure has its own vertical scale."
    if len(names) < len(fit.levels):
        words += f" Of {len(fit.levels)} main effects, only the largest are drawn."
    title = "Average slopes" + ("" if level is None else f", with {confidence(level)} intervals")
    guide = "The change for one unit more (a day, for a date), or from the first category."
    return Chapter("effects", "Main effects", [words], pictures, [section(title, slopes, guide)])


def _coefficients(study: Study, bases: Sequence[str], points: str) -> Chapter | None:
    level = study.drawn_level
    words = (
        f"The surface expressed in a declared basis, at the {points}. coef is calibrated to undo "
        "the lattice's smoothing, and raw is not."
    )
    if level is not None:
        words += f" Intervals are at {confidence(level)}."
    tables = [section(basis, study.fit.project(basis, points).table(level)) for basis in bases]
    return Chapter("coefficients", "Coefficients", [words], [], tables) if tables else None


def _pairs(study: Study) -> Chapter | None:
    fit, pictures = study.fit, []
    if fit._pipeline.order < 2:
        return None
    pairs = study.leading_pairs(_PAIRS)
    for x, y in pairs:
        over, size = f"over {x} and {y}", roomy(style.MAP, fit, x, y)
        pictures.append(picture(f"The surface {over}", size, partial(fit.plot.heatmap, x, y)))
        draw = partial(fit.plot.heatmap, x, y, interaction=True)
        pictures.append(picture(f"The interaction {over}", size, draw))
    axes = dict(zip(fit.levels, fit._pipeline.axes, strict=True))
    if all(axes[name].ordered and axes[name].size > 2 for name in pairs[0]):
        draw = partial(fit.plot.surface, *pairs[0])
        pictures.append(picture("The first surface in three dimensions", style.SOLID, draw, "3d"))
    words = "The surface over two predictors, then their interaction alone."
    if len(fit.levels) > 2:
        words = (
            f"For the {len(pairs)} largest interactions: the surface over the two predictors, "
            "averaged over the others, then their interaction alone."
        )
    if not fit._pipeline.cells.is_full:
        words += (
            " Hatching marks combinations that no row has, whose values were filled in. On a fine "
            "lattice it marks only the gaps that are too large to be chance."
        )
    return Chapter("pairs", "Pairs", [words], pictures)
