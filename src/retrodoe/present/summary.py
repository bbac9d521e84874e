"""What print(fit), a notebook and the command show first."""

from dataclasses import dataclass

import numpy as np

from retrodoe.present.sections import GROUP_SECTIONS, SECTIONS, Section, TableOptions, V
from retrodoe.present.tables import Table
from retrodoe.present.text import paragraph, table_with_notes
from retrodoe.present.view import FitView, GroupsView

_MOST_NAMED = 8


@dataclass(frozen=True)
class Summary:
    heading: str
    facts: list[tuple[str, str]]
    tables: list[Table]
    warnings: list[str]

    def text(self, *, warnings: bool = True) -> str:
        top = [self.heading, *(f"{name}: {value}" for name, value in self.facts)]
        parts = [
            [paragraph(line, "  ") for line in top],
            *([table_with_notes(table.abridged())] for table in self.tables),
            [paragraph(f"Warning: {warning}", "  ") for warning in self.warnings if warnings],
        ]
        return "\n\n".join("\n".join(part) for part in parts if part)

    def html(self) -> str:
        """It takes the notebook's own style."""
        from retrodoe.present.html import render

        return render("notebook.html", summary=self)


def summarise(view: FitView, *, split: bool = False) -> Summary:
    tables = _tables(SECTIONS, view, TableOptions(split=split))
    return Summary(_heading(view), _facts(view), tables, list(view.fit.warnings))


def summarise_groups(view: GroupsView) -> Summary:
    sizes = ", ".join(f"{group} ({fit.n:,})" for group, fit in view.groups.items())
    facts = [*_facts(view.pooled), (f"Rows by {view.groups.by}", sizes)]
    tables = _tables(GROUP_SECTIONS, view, TableOptions())
    return Summary(_heading(view.pooled), facts, tables, group_warnings(view))


def _tables(sections: list[Section[V]], view: V, options: TableOptions) -> list[Table]:
    shown = (section for section in sections if section.in_summary)
    return [table for section in shown for table in section.compute(view, options).tables]


def _heading(view: FitView) -> str:
    return f"ROD ({view.fit.method}): {view.fit.formula}"


def rows_line(view: FitView) -> str:
    fit, fitted = view.fit, view.cells.rows
    line = f"{fit.n:,} used"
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
    filled = f"{'empty cells' if view.keeps_means else 'cells'} filled by '{view.fit.completion}'"
    return f"{line}; {'no empty cells' if view.cells.is_full and view.keeps_means else filled}"


def _facts(view: FitView) -> list[tuple[str, str]]:
    fit, found = view.fit, [("Rows", rows_line(view)), ("Levels", _levels_line(view))]
    if view.is_cross_validated:
        found.append(("Cross-validated R-squared", f"{fit.r2:z.3f}"))
    elif not np.isnan(fit.test_r2):
        found.append(("R-squared on held-out rows", f"{fit.test_r2:z.3f}"))
    return found + [("Note", note) for note in fit.notes]


def group_warnings(view: GroupsView) -> list[str]:
    """The pooled fit's warnings, then those that a group adds."""
    shared = view.pooled.fit.warnings
    own = [
        f"In the group {group}: {warning}"
        for group, fit in view.groups.items()
        for warning in fit.warnings
        if warning not in shared
    ]
    return [*shared, *own]
