"""What a report says, and in what order."""

from dataclasses import replace

from retrodoe.families.family import ORDINAL
from retrodoe.lattice.summary import CellSummary
from retrodoe.present import cautions
from retrodoe.present.document import (
    Block,
    Cautions,
    Chapter,
    Code,
    Document,
    Facts,
    Paragraph,
    References,
)
from retrodoe.present.formats import confidence
from retrodoe.present.overview import Overview
from retrodoe.present.quotations import unquoted
from retrodoe.present.report import focus, levels, repeat
from retrodoe.present.report.diagnostics import diagnostics
from retrodoe.present.report.figures import category_figures, effect_figures
from retrodoe.present.report.findings import findings
from retrodoe.present.report.groups import groups_chapter
from retrodoe.present.report.methods import methods
from retrodoe.present.report.references import cited_in
from retrodoe.present.report.results import Results
from retrodoe.present.report.study import LISTED
from retrodoe.present.sections import TableOptions
from retrodoe.present.sets import Sets
from retrodoe.present.tables import Table
from retrodoe.present.view import FitView, GroupsView
from retrodoe.present.wording import joined

_MOST_PREDICTORS, _MOST_INTERACTIONS = 40, 6


def document_of(subject: FitView | GroupsView, options: TableOptions) -> Document:
    """What cannot be computed is left out, and the document says why."""
    view, grouped = (subject, None) if isinstance(subject, FitView) else (subject.pooled, subject)
    view = labelled(view)
    if not isinstance(view.cells, CellSummary):  # a report is passed on, so it shows no single row
        view = replace(view, cells=CellSummary.of(view.cells, view.order))
    grouped = grouped and replace(grouped, pooled=view)
    studied = focus.places_of(options.focus, options.sets, view)
    sets = Sets(view, options.sets) if options.sets else None
    options = replace(options, shapley=replace(options.shapley, sets=options.sets))
    results = Results(view, grouped, options)
    overview = results.overview
    with results.about("findings"):
        figure, smaller_effects = effect_figures(overview, studied)
        support, slopes = results.frame("support"), results.frame("slopes")
        paragraphs = findings(overview, support, studied, slopes, options.sets)
    opening: list[Block] = [*map(Paragraph, paragraphs)]
    warnings = cautions.fit_warnings(view, [*overview.warnings, *results.warnings.pop("findings")])
    warnings = _lacking(view) + (cautions.with_groups(grouped, warnings) if grouped else warnings)
    if warnings:
        items = [view.names.in_text(warning) for warning in unquoted(warnings, view.schema)]
        opening.append(Cautions("Before you quote these results", items))
    if not overview.is_flat:
        opening.append(_first_table(overview, sets))
        if studied and slopes is not None:
            opening.append(focus.coefficients(overview, slopes, studied))
        opening.append(figure)
        opening += category_figures(overview, studied) if view.schema.family == ORDINAL else []
    opening += levels.blocks(view, options.level)

    words = methods(overview)
    notes: list[Block] = [
        Paragraph(view.names.in_text(note)) for note in unquoted(view.fit.notes, view.schema)
    ]
    chapters = [
        Chapter("findings", "Results", opening),
        *([groups_chapter(results, grouped, studied)] if grouped else []),
        *_coefficients(results),
        Chapter("methods", "Methods", [*map(Paragraph, words), References(cited_in(words))]),
        *[Chapter("notes", f"Notes on the data ({len(notes)})", notes, True)] * bool(notes),
        *diagnostics(results, smaller_effects),
        Chapter(
            "repeat",
            "Settings, and the call that repeats the fit",
            [Facts(repeat.settings_of(view)), Code(repeat.call_of(view))],
            is_diagnostic=True,
        ),
    ]
    said = {*warnings, *view.fit.notes}
    chapters = [_with_warnings(chapter, results, said) for chapter in chapters]
    title = f"What accounts for the variation in {view.names.outcome}"
    if 0 < len(studied) <= LISTED:
        named = joined([view.names.predictors[at] for at in studied])
        title = f"How {view.names.outcome} varies with {named}"
    return Document(
        title,
        f"Retrospective Orthogonal Design (ROD): {view.fit.formula}",
        [chapter for chapter in chapters if chapter.blocks],
    )


def labelled(view: FitView) -> FitView:
    """A report falls back on the file's labels, and calls C(column) by the column."""
    schema = view.schema
    factors = (v for v in (*schema.predictors, *schema.all_blocks) if v.node.op == "C")
    columns = (str(v.node.args[0].value) for v in factors if v.node.args[0].op == "column")
    plain = {name: name for name in columns}
    return replace(view, labels={**plain, **view.request.file_labels, **view.labels})


def _lacking(view: FitView) -> list[str]:
    lacking = "intervals and no " * (not view.has_intervals)
    return [
        f"This report was made from a model file, which holds no rows, so it has no {lacking}"
        "comparison with regression. Pass data= for the whole report."
    ] * (not view.has_rows)


def _with_warnings(chapter: Chapter, results: Results, said: set[str]) -> Chapter:
    """Those that only this chapter raised. They are added to what has been `said`."""
    new = [
        text for text in dict.fromkeys(results.warnings.get(chapter.key, [])) if text not in said
    ]
    if not new:
        return chapter
    said.update(new)
    title = "In at least one group" if chapter.key in ("groups", "gaps") else "Warnings"
    own = Cautions(
        title, [results.view.names.in_text(text) for text in unquoted(new, results.view.schema)]
    )
    return replace(chapter, blocks=[own, *chapter.blocks])


def _first_table(overview: Overview, sets: Sets | None) -> Table:
    view, level = overview.view, confidence(overview.level)
    rows = overview.rows(_MOST_PREDICTORS, _MOST_INTERACTIONS)
    frame = overview.table(overview.rows_by_set(sets, _MOST_INTERACTIONS) if sets else rows)
    headings = {"share": "Share", "adjusted": "Corrected", "direction": "Direction"}
    frame = frame.rename(columns=headings | {f"{level} interval": f"{level} CI"})
    notes = []
    if sets:
        for name in sets.names:
            members = [view.names.predictors[at] for at in sets.players[name][1]]
            notes.append(f"The set {name} is {joined(members)}.")
    if "Corrected" in frame:
        notes.append("Noise inflates a share. The corrected share and its CI have that removed.")
    if "Direction" in frame:
        notes.append("A direction is stated only as far as the intervals establish it.")
        if overview.interactions[1:]:
            notes.append("Interactions without evidence, and the smallest, are added up.")
    title = (
        f"Shares of the modelled variation in {'the ' * bool(view.scale_name)}{view.names.surface}"
    )
    shares = ("Share", "Corrected")
    return Table("overview", title, frame.rename_axis("Term"), notes=tuple(notes), shares=shares)


def _coefficients(results: Results) -> list[Chapter]:
    options, tables = results.options, results.shown("coefficients")
    if not options.bases:
        return []
    words = (
        f"The surface expressed in a declared basis, at the {options.points}. The coefficients are "
        "calibrated to undo the lattice's smoothing."
    )
    if options.with_limits:
        words += f" Intervals are at {confidence(options.level)}."
    return [Chapter("coefficients", "Coefficients", [Paragraph(words), *tables])]
