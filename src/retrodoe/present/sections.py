"""The one list of what the summary, the command and the report show.

A new table is a function and a line in `SECTIONS`. With a `flag` it is printed, exported and put in
the JSON; with a `chapter` it is in the report.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from retrodoe.analysis.support import LATTICE
from retrodoe.errors import RODError, collected_warnings
from retrodoe.families.family import COX
from retrodoe.present import shapley, text, variance
from retrodoe.present.formats import confidence
from retrodoe.present.shapley import ShapleyOptions
from retrodoe.present.tables import Table, modelled, ranked, records, with_small_terms_summed
from retrodoe.present.view import FitView, GroupsView

V = TypeVar("V", FitView, GroupsView)


@dataclass(frozen=True, kw_only=True)
class TableOptions:
    details: bool = False  # whether the summary has the lattice and its analysis of variance
    split: bool = False
    level: float = 0.95
    with_limits: bool = False  # whether slopes and coefficients get intervals
    bases: tuple[str, ...] = ()
    points: str = "rows"
    sets: Mapping[str, Sequence[str]] | None = None
    focus: str | Sequence[str] | None = None  # the predictors that a report is about
    shapley: ShapleyOptions = field(default_factory=ShapleyOptions)

    @property
    def limits_level(self) -> float | None:
        return self.level if self.with_limits else None

    @property
    def with_intervals(self) -> str:
        return f"with {confidence(self.level)} intervals"


@dataclass(frozen=True)
class Content:
    tables: list[Table]
    json: dict[str, Any] | None = None  # by default, each table's rows under its key
    text: str | None = None  # for the terminal; by default, each table under its title


@dataclass(frozen=True)
class Section(Generic[V]):
    name: str  # as in "The ... could not be computed"
    compute: Callable[[V, TableOptions], Content]
    always: bool = False  # in the JSON and the export, and among the summary's details
    flag: str | None = None  # of `rod fit`, without its dashes
    chapter: str | None = None  # of the report; a new key makes a new chapter
    reported_if: Callable[[V], bool] = lambda _: True


def _anova(view: FitView, options: TableOptions) -> Content:
    whole, notes = view.fit.anova(split=options.split), []
    if not whole["df"].iloc[-1]:
        notes.append("There is no pure error: no cell has rows to spare.")
    if whole["share"].isna().all():
        notes.append("The surface is flat, so there is nothing to share out.")
    guide = (
        "Main effects are split into a straight line and the rest where the predictor is ordered. "
    ) * options.split + "Rows without a share are outside the decomposition."
    short = whole[whole["df"] > 0]
    short = with_small_terms_summed(short, short["share"])
    if view.is_experiment and view.has_intervals and not options.split:
        short = _with_textbook_tests(view, short)
    return Content([Table("anova", "Analysis of variance", whole, short, guide, tuple(notes))])


def _with_textbook_tests(view: FitView, table: pd.DataFrame) -> pd.DataFrame:
    """F and p, if they have the table's own degrees of freedom."""
    with collected_warnings(), suppress(RODError):  # the summary's first table says what is amiss
        tests = view.fit.tests().reindex(table.index)
        if np.allclose(tests["df"].fillna(table["df"]), table["df"]) and tests["p"].notna().any():
            return table.assign(F=tests["statistic"], p=tests["p"])
    return table


def _intervals(view: FitView, options: TableOptions) -> Content:
    table = view.fit.intervals(options.level)
    telling = len(table) > 1 and table[["share", "low"]].notna().any().all()
    title = f"Shares, raw and adjusted for noise, {options.with_intervals}"
    short = ranked(table, table["share"]) if telling else table.iloc[:0]
    if not view.settings.has_one_share:
        return Content([Table("intervals", title, table, short)])
    # `adjusted` repeats the share, and stays only in what programs read.
    title = f"Shares, {options.with_intervals}"
    printed = f"{title}\n{text.table(table.drop(columns='adjusted'))}"
    return Content([Table("intervals", title, table, short.drop(columns="adjusted"))], text=printed)


def _importance(view: FitView, options: TableOptions) -> Content:
    table = view.fit.importance(options.limits_level, options.sets)
    guide = (
        "Main: the predictor alone. Total: with all its interactions. Split: with an even part "
        "of each, so that the column adds up to 100%."
    ) + " The limits are those of that column." * options.with_limits
    short = ranked(table, table["split"]).dropna(how="all")
    short = short.filter(["main", "total", "split", "low", "high"])
    return Content([Table("importance", "By predictor", table, short, guide)])


def _slopes(view: FitView, options: TableOptions) -> Content:
    title = "Average slopes" + f", {options.with_intervals}" * options.with_limits
    guide = (
        "The change for one unit more (a day, for a date), or from the first category. An average "
        "slope can be near zero where a curve rises and falls."
    ) + f" The unit is the {view.scale_name}." * bool(view.scale_name)
    table = view.fit.slopes(level=options.limits_level)
    return Content([Table("slopes", title, table, guide=guide)])


def _variance(view: FitView, options: TableOptions) -> Content:
    tables = [variance.table(view, options.level)]
    if view.schema.contexts:
        tables.append(variance.contexts(view, options.level))
    return Content(tables)


def _proportionality(view: FitView, _: TableOptions) -> Content:
    family = view.schema.family
    along = "first event to the last" if family == COX else "lowest category to the highest"
    guide = (
        f"The change in a standard deviation of each effect, from the {along}; a negative one "
        "fades. Where it is clear, the predictor's share is that of its average effect."
    )
    title = f"Tests of {family.words.assumption}"
    return Content([Table("proportionality", title, view.fit.proportionality(), guide=guide)])


def _tests(view: FitView, _: TableOptions) -> Content:
    table = view.fit.tests()[["statistic", "p", "q", "selected"]]
    return Content([Table("tests", "Tests, at a false discovery rate of 5%", table)])


def _support(view: FitView, _: TableOptions) -> Content:
    table = view.fit.support()
    guide = (
        "Observed: the part of the term's reference measure that has rows. Unseen: the part where "
        "two predictors are never seen together, beyond chance. SS unseen: the part of the term's "
        "sum of squares that lies there."
    )
    terms = table.drop(LATTICE)
    if view.settings.has_fine_lattice:  # where the other rules say nothing but noise
        terms = terms.drop(columns=["share_min", "share_max"])
    else:
        guide += " The least and greatest shares span the rules that can fill this lattice."
    return Content([Table("support", "Support", table, ranked(terms, terms["share"]), guide)])


def _coefficients(view: FitView, options: TableOptions) -> Content:
    tables, entries = [], []
    for basis in options.bases:
        projection = view.fit.project(basis, options.points)
        table = projection.table(options.limits_level)
        tables.append(Table("coefficients", f"Calibrated coefficients on {basis}", table))
        entries.append(
            {
                "basis": basis,
                "points": options.points,
                "condition_number": projection.condition_number,
                "terms": records(table),
            }
        )
    return Content(tables, {"projections": entries})


def _shapley(view: FitView, options: TableOptions) -> Content:
    table, json = shapley.values(view.fit, options.level, options.shapley)
    return Content([table], json)


def _dominance(view: FitView, options: TableOptions) -> Content:
    return Content(*shapley.dominance(view.fit, options.level, options.shapley))


def _comparison(view: FitView, options: TableOptions) -> Content:
    comparison = view.fit.compare(level=options.level)
    scores, ranges, notes = comparison.scores, comparison.ranges, comparison.notes
    on_test_rows = f"R-squared on held-out rows, {options.with_intervals}"
    guide = "A difference is ROD's R² minus the regression's, on the same rows."
    over_orders = "Shares over regression's term orders"
    tables = [
        Table("scores", on_test_rows, scores, scores.dropna(how="all"), guide),
        Table("ranges", over_orders, ranges, modelled(ranges), notes=notes),
    ]
    if len((both := shapley.side_by_side(comparison.shapley)).frame) > 1:
        tables.append(replace(both, short=both.frame.iloc[:0]))  # the report draws it instead
    json = {"scores": records(scores), "ranges": records(ranges), "notes": notes}
    json["shapley"] = records(comparison.shapley)
    return Content(tables, {"comparison": json}, str(comparison))


def _candidates(view: FitView, _: TableOptions) -> Content:
    tried = view.fit.selection()
    index = "lattice" if len(view.axes) <= 5 else "levels"
    short = tried.set_index(index)[["completion", "score", "lattice_score"]]
    short = short.assign(outcome=tried["reason"].mask(tried["selected"], "chosen").to_numpy())
    return Content([Table("selection", "Candidates", tried, short)])


def _is_observational(view: FitView) -> bool:
    """And has its rows. In a balanced design every method divides the variance alike."""
    return view.has_rows and not view.is_experiment


def _has_rivals(view: FitView) -> bool:
    return _is_observational(view) and len(view.axes) > 1


def _is_coarse(view: FitView) -> bool:
    """On a fine lattice the degrees of freedom and the pure error say nothing."""
    return view.is_experiment or not view.settings.has_fine_lattice


def _has_interactions(view: FitView) -> bool:
    return view.order > 1


def _has_empty_cells(view: FitView) -> bool:
    return not (view.cells.is_full or view.is_experiment)


def _was_validated(view: FitView) -> bool:
    return bool(view.fit.selection()["score"].notna().any())


SECTIONS: list[Section[FitView]] = [
    Section("intervals", _intervals, flag="intervals"),
    Section("analysis of variance", _anova, always=True, chapter="lattice", reported_if=_is_coarse),
    Section(
        "shares by predictor",
        _importance,
        flag="importance",
        chapter="shares",
        reported_if=_has_interactions,
    ),
    Section(
        "parts of the variance",
        _variance,
        flag="variance",
        chapter="shares",
        reported_if=lambda view: view.has_parts and bool(view.schema.groups),
    ),
    Section("slopes", _slopes, chapter="effects"),
    Section("tests", _tests, flag="tests"),
    Section(
        "tests of proportionality",
        _proportionality,
        flag="proportionality",
        chapter="proportionality",
        reported_if=lambda view: bool(view.schema.family.words.assumption),
    ),
    Section("support", _support, flag="support", chapter="support", reported_if=_has_empty_cells),
    Section("coefficients", _coefficients, flag="basis", chapter="coefficients"),
    Section("Shapley shares", _shapley, flag="shapley", chapter="shapley", reported_if=_has_rivals),
    Section("dominance tables", _dominance, flag="dominance"),
    Section(
        "comparison with regression",
        _comparison,
        flag="compare",
        chapter="regression",
        reported_if=_is_observational,
    ),
    Section("candidates", _candidates, chapter="lattice", reported_if=_was_validated),
]


def _group_sizes(view: GroupsView, _: TableOptions) -> Content:
    table = pd.DataFrame(
        [{"rows": fit.n, "r2": fit.r2} for _, fit in view.groups.items()],
        pd.Index(list(view.groups), name=view.groups.by),
    )
    return Content([Table("sizes", "Rows, and cross-validated R²", table)])


def _group_shares(view: GroupsView, _: TableOptions) -> Content:
    shares, title = view.groups.shares(), f"Shares by {view.groups.by}"
    short = with_small_terms_summed(shares, shares.max(axis=1))
    raw = not view.pooled.settings.has_one_share
    guide = "They are raw: noise inflates them more in a small group." * raw
    table = Table("shares", title, shares, short, guide, shares=list(shares.columns))
    return Content([table], json={})  # the JSON has each group's whole ANOVA table


def _group_differences(view: GroupsView, options: TableOptions) -> Content:
    gaps = view.groups.differences(options.level)
    title = f"First group minus second, {options.with_intervals}"
    guide = "In percentage points. The intervals do not allow for the number of comparisons."
    short = ranked(gaps, gaps["adjusted"].abs())
    if view.pooled.settings.has_one_share:
        short = short.drop(columns="adjusted")
    return Content([Table("differences", title, gaps, short, guide)])


def _group_shapley(view: GroupsView, options: TableOptions) -> Content:
    return Content([shapley.between_groups(view.groups, options.level, options.shapley)])


GROUP_SECTIONS: list[Section[GroupsView]] = [
    Section("groups' sizes", _group_sizes, chapter="gaps"),
    Section("groups' shares", _group_shares, always=True),
    Section("groups' intervals", _group_differences, flag="intervals", chapter="gaps"),
    Section("groups' Shapley shares", _group_shapley, flag="shapley"),
]
