"""One offline HTML file to hand to a colleague."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from retrodoe.files import check_target, replacing
from retrodoe.present.html import render
from retrodoe.present.report import methods
from retrodoe.present.report.chapters import chapters
from retrodoe.present.report.findings import fit_findings, group_finding
from retrodoe.present.report.study import Study, warnings_into
from retrodoe.present.summary import group_warnings

if TYPE_CHECKING:
    from retrodoe.api.groups import Groups
    from retrodoe.api.result import Fit

__all__ = ["write_report"]

_LONGEST_OPEN = 24  # rows; a longer table is folded until it is clicked


def write_report(
    fit: "Fit",
    path: str | os.PathLike[str],
    *,
    inputs: Iterable[str],
    groups: "Groups | None" = None,
    level: float = 0.95,
    bases: Sequence[str] = (),
    points: str = "rows",
) -> Path:
    """What cannot be computed is left out, and the page says why. `bases` adds projections."""
    inputs = tuple(inputs)
    target = check_target(path, inputs=inputs)
    said = list(fit.warnings) if groups is None else group_warnings(groups)
    with warnings_into(said):
        study = Study(fit, groups, level, said)
        body = chapters(study, bases, points)
    scores = None if study.comparison is None else study.comparison.scores
    findings = fit_findings(fit, study.shares, scores, level)
    if groups is not None:
        findings.insert(2, group_finding(groups, study.differences, level))
    page = render(
        "report.html",
        formula=fit.formula,
        response=fit._pipeline.schema.response.label,
        findings=findings,
        warnings=list(dict.fromkeys(said)),
        chapters=body,
        longest_open=_LONGEST_OPEN,
        record=methods.record_of(fit),
        call=methods.call_of(fit),
        methods=methods.methods(fit, has_intervals=study.intervals is not None),
    )
    with replacing(target, inputs=inputs) as temporary:
        temporary.write_bytes(page.encode())
    return target
