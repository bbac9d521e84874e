"""What a notebook shows for a fit: the summary, as HTML that takes the notebook's own style."""

from typing import TYPE_CHECKING

from retrodoe.present.html import render
from retrodoe.present.summary import facts, group_facts, group_warnings, heading
from retrodoe.present.tables import group_shares, short_anova

if TYPE_CHECKING:
    from retrodoe.api.groups import Groups
    from retrodoe.api.result import Fit


def fit_html(fit: "Fit") -> str:
    return render(
        "notebook.html",
        heading=heading(fit),
        facts=facts(fit),
        section=short_anova(fit),
        warnings=fit.warnings,
    )


def groups_html(groups: "Groups") -> str:
    return render(
        "notebook.html",
        heading=heading(groups.pooled),
        facts=group_facts(groups),
        section=group_shares(groups),
        warnings=group_warnings(groups),
    )
