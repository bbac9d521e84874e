"""One offline HTML file to hand to a colleague."""

import os
from collections.abc import Iterable
from pathlib import Path

from retrodoe.files import check_target, replacing
from retrodoe.present.html import render
from retrodoe.present.report import methods
from retrodoe.present.report.chapters import chapters
from retrodoe.present.report.findings import fit_findings, group_finding
from retrodoe.present.report.results import Results, warnings_into
from retrodoe.present.sections import TableOptions
from retrodoe.present.summary import group_warnings
from retrodoe.present.view import FitView, GroupsView

__all__ = ["write_report"]

_LONGEST_OPEN = 24  # rows; a longer table is folded until it is clicked


def write_report(
    subject: FitView | GroupsView,
    path: str | os.PathLike[str],
    options: TableOptions,
    other_inputs: Iterable[str] = (),
) -> Path:
    """What cannot be computed is left out, and the page says why."""
    view, grouped = (subject, None) if isinstance(subject, FitView) else (subject.pooled, subject)
    inputs = (*other_inputs, *view.inputs)
    target = check_target(path, inputs=inputs)
    messages = list(view.fit.warnings) if grouped is None else group_warnings(grouped)
    with warnings_into(messages):
        results = Results(view, grouped, options, messages)
        body = chapters(results)
    findings = fit_findings(view, results.shares, results.frame("scores"), options.level)
    if grouped is not None:
        differences = results.frame("differences")
        findings.insert(2, group_finding(grouped.groups, differences, options.level))
    page = render(
        "report.html",
        formula=view.fit.formula,
        response=view.schema.response.label,
        findings=findings,
        warnings=list(dict.fromkeys(messages)),
        chapters=body,
        longest_open=_LONGEST_OPEN,
        settings=methods.settings_of(view),
        call=methods.call_of(view),
        methods=methods.methods(view, has_intervals=results.intervals is not None),
    )
    with replacing(target, inputs=inputs) as temporary:
        temporary.write_bytes(page.encode())
    return target
