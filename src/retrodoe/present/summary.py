"""What print(fit) and the command show."""

from typing import TYPE_CHECKING

import numpy as np

from retrodoe.present.tables import Section, group_shares, short_anova
from retrodoe.present.text import paragraph, table

if TYPE_CHECKING:
    from retrodoe.api.groups import Groups
    from retrodoe.api.result import Fit

_MOST_NAMED = 8


def rows_line(fit: "Fit") -> str:
    fitted = fit._pipeline.cells.rows
    line = f"{fit.n:,} used"
    if fitted < fit.n:
        line += f" ({fitted:,} for the tables, {fit.n - fitted:,} for the test)"
    dropped = "; ".join(f"{count:,} {reason}" for reason, count in fit.dropped.items())
    return f"{line}; left out: {dropped}" if dropped else line


def levels_line(fit: "Fit") -> str:
    levels = fit.levels
    fewest, most = min(levels.values()), max(levels.values())
    if len(levels) > _MOST_NAMED:
        span = f"{fewest} to {most}" if fewest < most else most
        line = f"{span} for each of {len(levels)} predictors"
    else:
        line = ", ".join(f"{name} {count}" for name, count in levels.items())
    full = fit._pipeline.cells.is_full
    return f"{line}; " + ("no empty cells" if full else f"empty cells filled by '{fit.completion}'")


def facts(fit: "Fit") -> list[tuple[str, str]]:
    found = [("Rows", rows_line(fit)), ("Levels", levels_line(fit))]
    if not np.isnan(fit.test_r2):
        found.append(("R-squared on held-out rows", f"{fit.test_r2:z.3f}"))
    return found + [("Note", note) for note in fit.notes]


def group_facts(groups: "Groups") -> list[tuple[str, str]]:
    sizes = ", ".join(f"{group} ({fit.n:,})" for group, fit in groups.items())
    return [*facts(groups.pooled), (f"Rows by {groups.by}", sizes)]


def group_warnings(groups: "Groups") -> list[str]:
    """The pooled fit's warnings, then those that a group adds."""
    shared = groups.pooled.warnings
    own = [
        f"In the group {group}: {warning}"
        for group, fit in groups.items()
        for warning in fit.warnings
        if warning not in shared
    ]
    return [*shared, *own]


def heading(fit: "Fit") -> str:
    return f"ROD ({fit.method}): {fit.formula}"


def section_text(section: Section, prefix: str = "") -> str:
    return "\n".join([paragraph(prefix + section.title), *_body(section)])


def _body(section: Section) -> list[str]:
    return [table(section.table, section.shares), *(paragraph(n, "  ") for n in section.notes)]


def _summary(fit: "Fit", lines: list[tuple[str, str]], main: Section, warnings: list[str]) -> str:
    top = [heading(fit), *(f"{name}: {value}" for name, value in lines)]
    parts = [
        [paragraph(line, "  ") for line in top],
        _body(main),
        [paragraph(f"Warning: {warning}", "  ") for warning in warnings],
    ]
    return "\n\n".join("\n".join(part) for part in parts if part)


def summary(fit: "Fit", *, split: bool = False, warnings: bool = True) -> str:
    shown = list(fit.warnings) if warnings else []
    return _summary(fit, facts(fit), short_anova(fit, split=split), shown)


def groups_summary(groups: "Groups", *, warnings: bool = True) -> str:
    shown = group_warnings(groups) if warnings else []
    return _summary(groups.pooled, group_facts(groups), group_shares(groups), shown)
