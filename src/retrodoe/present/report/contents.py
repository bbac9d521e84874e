"""What a report says, and in what order."""

from retrodoe.errors import collected_warnings
from retrodoe.present import cautions
from retrodoe.present.document import (
    Block,
    Cautions,
    Chapter,
    Code,
    Document,
    Facts,
    Figure,
    Paragraph,
)
from retrodoe.present.report import methods
from retrodoe.present.report.chapters import chapters
from retrodoe.present.report.findings import fit_findings, group_finding
from retrodoe.present.report.results import Results
from retrodoe.present.sections import TableOptions
from retrodoe.present.view import FitView, GroupsView


def document_of(subject: FitView | GroupsView, options: TableOptions) -> Document:
    """What cannot be computed is left out, and the document says why."""
    view, grouped = (subject, None) if isinstance(subject, FitView) else (subject.pooled, subject)
    with collected_warnings() as messages:
        messages += (
            view.fit.warnings
            if grouped is None
            else cautions.with_groups(grouped, list(view.fit.warnings))
        )
        results = Results(view, grouped, options, messages)
        body = chapters(results)
    findings = fit_findings(view, results.shares, results.frame("scores"), options.level)
    if grouped is not None:
        differences = results.frame("differences")
        findings.insert(2, group_finding(grouped.groups, differences, options.level))
    opening: list[Block] = [*map(Paragraph, findings)]
    if messages:
        opening.append(Cautions("Before you quote these figures", list(dict.fromkeys(messages))))
    first = [Chapter("findings", "Findings", opening)]
    last: list[Chapter] = []
    for c in body:
        figures = [Figure(c.title, c.pictures)] if c.pictures else []
        blocks: list[Block] = [*map(Paragraph, c.paragraphs), *figures, *c.tables]
        folded = c.key not in ("shares", "groups", "effects")
        (last if folded else first).append(Chapter(c.key, c.title, blocks, folded))
    words = methods.methods(view, has_intervals=results.intervals is not None)
    first.append(Chapter("methods", "Methods", [*map(Paragraph, words)]))
    repeat: list[Block] = [Facts(methods.settings_of(view)), Code(methods.call_of(view))]
    last.append(Chapter("repeat", "To repeat it", repeat, is_diagnostic=True))
    title = f"What accounts for the variation in {view.schema.response.label}"
    return Document(title, f"Retrospective Orthogonal Design: {view.fit.formula}", first + last)
