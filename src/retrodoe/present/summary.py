"""What print(fit), a notebook and the command show first."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from retrodoe.errors import RODError
from retrodoe.present import cautions, variance
from retrodoe.present.overview import Overview
from retrodoe.present.sections import SECTIONS, TableOptions
from retrodoe.present.tables import Table
from retrodoe.present.text import WIDTH, paragraph, table_with_notes
from retrodoe.present.view import FitView, GroupsView

_MOST_NAMED = 8
_MOST_PREDICTORS, _MOST_INTERACTIONS = 20, 4
_NUMBERS_WIDE = 33  # the share, its interval and p, with their gaps
_NARROWEST_WORDS = 17
_MEANING = "Shares divide the modelled variation, as if the predictors were independent."


@dataclass(frozen=True)
class Summary:
    heading: str
    facts: list[tuple[str, str]]
    tables: list[Table]
    notes: list[str]
    warnings: list[str]

    def text(self, *, warnings: bool = True) -> str:
        top = [self.heading, *(f"{name}: {value}" for name, value in self.facts)]
        last = [f"Note: {note}" for note in self.notes]
        last += [f"Warning: {warning}" for warning in self.warnings if warnings]
        parts = [
            [paragraph(line, "  ") for line in top],
            *([table_with_notes(table.abridged())] for table in self.tables),
            [paragraph(line, "  ") for line in last],
        ]
        return "\n\n".join("\n".join(part) for part in parts if part)

    def html(self) -> str:
        """It takes the notebook's own style."""
        from retrodoe.present.html import render

        return render("notebook.html", summary=self)


def summarise(view: FitView, options: TableOptions | None = None) -> Summary:
    options = options or TableOptions()
    return _summary(Overview(view, options.level), options)


def summarise_groups(view: GroupsView, options: TableOptions | None = None) -> Summary:
    options, pooled, groups = options or TableOptions(), view.pooled, view.groups
    overview = Overview(pooled, options.level)
    summary, shares, rows = _summary(overview, options), groups.shares(), _rows(overview)
    by = pooled.names.column(groups.by)
    sizes = ", ".join(f"{group} ({fit.n:,})" for group, fit in groups.items())
    summed = pd.DataFrame(
        [shares.iloc[places].sum(min_count=1) for places in rows.values()],
        pd.Index(list(rows), name=f"share by {by}"),
    )
    note = "For intervals on the gaps, use differences() or --intervals."
    table = Table("shares", "Shares by group", summed, notes=(note,), shares=list(summed.columns))
    return replace(
        summary,
        facts=[*summary.facts, (f"Rows by {by}", sizes)],
        tables=[*summary.tables, table],
        warnings=cautions.with_groups(view, summary.warnings),
    )


def _rows(overview: Overview) -> dict[str, list[int]]:
    return overview.rows(_MOST_PREDICTORS, _MOST_INTERACTIONS, ":")


def _summary(overview: Overview, options: TableOptions) -> Summary:
    view, fit = overview.view, overview.view.fit
    tables = []
    if not overview.is_flat:
        notes = (_MEANING,) * (len(view.axes) > 1 and not view.is_experiment)
        rows = _rows(overview)
        numbers = _NUMBERS_WIDE + len("  adjusted") * (not view.settings.has_one_share)
        room = max(WIDTH - numbers - max(map(len, rows)), _NARROWEST_WORDS)
        tables.append(Table("overview", "Shares", overview.table(rows, room), notes=notes))
    facts = [("Rows", rows_line(view)), *_scores(view)]  # late, as other cores may be on them
    facts += variance.facts(view, options.level)
    if view.schema.family.has_baseline and (tally := view.tally()) and tally.events is not None:
        strata = f" in {tally.strata:,} strata" * bool(view.schema.strata)
        facts.insert(1, ("Events", f"{round(tally.events):,}{strata}"))
    if view.schema.groups:
        facts.insert(1, ("Groups", variance.groups_line(view)))
    if view.schema.contexts and view.has_parts:
        with suppress(RODError):
            tables.append(variance.contexts(view, options.level))
    if overview.is_flat:
        facts.append(("Shares", "none, since the surface is flat"))
    # The lattice is the point of the paper's procedure, and an experiment's table is expected.
    is_paper = not view.settings.policy.refits_on_test_rows
    if options.details or view.is_experiment or is_paper:
        facts.insert(1, ("Levels", _levels_line(view)))
        shown = (section for section in SECTIONS if section.always)
        tables += [table for section in shown for table in section.compute(view, options).tables]
    heading = f"ROD ({fit.method}): {fit.formula}"
    warnings = cautions.fit_warnings(view, overview.warnings)
    return Summary(heading, facts, tables, list(fit.notes), warnings)


def rows_line(view: FitView) -> str:
    fit, fitted = view.fit, view.cells.fitted_rows
    line = f"{fit.n:,} used"
    if view.request.frequency:
        line += f", as counted by {view.request.frequency}"
    if fitted < fit.n:
        line += f" ({fitted:,} for the tables, {fit.n - fitted:,} for the test)"
    dropped = "; ".join(f"{count:,} {reason}" for reason, count in fit.dropped.items())
    return f"{line}; left out: {dropped}" if dropped else line


def _levels_line(view: FitView) -> str:
    levels = view.fit.levels
    fewest, most = min(levels.values()), max(levels.values())
    if len(levels) > _MOST_NAMED:
        span = f"{fewest} to {most}" if fewest < most else most
        line = f"{span} for each of {len(levels)} predictors"
    else:
        line = ", ".join(f"{name} {count}" for name, count in levels.items())
    if view.is_experiment and not view.cells.is_full:
        return f"{line}; an orthogonal fraction"
    filled = f"{'empty cells' if view.keeps_means else 'cells'} filled by '{view.fit.completion}'"
    is_unfilled = view.cells.is_full and (view.keeps_means or view.is_experiment)
    return f"{line}; {'no empty cells' if is_unfilled else filled}"


def _scores(view: FitView) -> list[tuple[str, str]]:
    fit, name = view.fit, "deviance explained" if view.scale_name else "R-squared"
    found = [("Scale", view.names.surface)] if view.scale_name else []
    if not np.isnan(view.dispersion):
        found = [("Scale", f"{view.names.surface}; dispersion {view.dispersion:.2f}")]
    if block := view.scored_within:
        name += f" within {block.label}"
    if view.schema.groups:
        name += " in new groups"
    if view.is_cross_validated:
        auc = "" if np.isnan(view.auc) else f"; AUC {view.auc:.3f}"
        if view.schema.family.has_baseline and not np.isnan(fit.concordance):
            auc = f"; concordance {fit.concordance:.3f}"
        found.append((f"Cross-validated {name}", f"{fit.r2:z.3f}{auc}"))
    elif not np.isnan(fit.test_r2):
        found.append((f"{name[0].upper()}{name[1:]} on held-out rows", f"{fit.test_r2:z.3f}"))
    return found
