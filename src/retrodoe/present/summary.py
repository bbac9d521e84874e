"""What print(fit) and the command show."""

from typing import TYPE_CHECKING

import numpy as np

from retrodoe.analysis.anova import PURE_ERROR
from retrodoe.present.text import paragraph, table

if TYPE_CHECKING:
    from retrodoe.api.groups import Groups
    from retrodoe.api.result import Fit


def heading(fit: "Fit") -> list[str]:
    dropped = "; ".join(f"{count:,} {reason}" for reason, count in fit.dropped.items())
    levels = ", ".join(f"{name} {count}" for name, count in fit.levels.items())
    lines = [
        f"ROD ({fit.method}): {fit.formula}",
        f"Rows: {fit.n:,} used" + (f"; left out: {dropped}" if dropped else ""),
        f"Levels: {levels}; empty cells filled by '{fit.completion}'",
        *([] if np.isnan(fit.test_r2) else [f"R-squared on held-out rows: {fit.test_r2:.3f}"]),
        *(f"Note: {note}" for note in fit.notes),
    ]
    return [paragraph(line, "  ") for line in lines]


def summary(fit: "Fit", *, split: bool = False, warnings: bool = True) -> str:
    anova = fit.anova(split=split)
    lines = [*heading(fit), "", table(anova[anova["df"] > 0])]
    if not anova["df"].iloc[-1]:
        lines.append(f"{PURE_ERROR} is unavailable: no cell has rows to spare.")
    if warnings and fit.warnings:
        lines += ["", *(paragraph(f"Warning: {warning}", "  ") for warning in fit.warnings)]
    return "\n".join(lines)


def groups_summary(groups: "Groups") -> str:
    shares = groups.shares()
    sizes = "; ".join(f"{group} {fit.n:,}" for group, fit in groups.items())
    return "\n".join(
        [
            *heading(groups.pooled),
            paragraph(f"Rows by {groups.by}: {sizes}", "  "),
            "",
            table(shares, percent=list(shares.columns)),
        ]
    )
