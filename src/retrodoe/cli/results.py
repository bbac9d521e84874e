"""What `rod fit` prints and writes."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from retrodoe import progress
from retrodoe.api.groups import Groups
from retrodoe.api.result import Fit
from retrodoe.api.working import working
from retrodoe.cli.output import complain, print_json, records, show_warning
from retrodoe.errors import RODError
from retrodoe.files import check_target
from retrodoe.present.export import export_format, write_sections
from retrodoe.present.formats import confidence
from retrodoe.present.summary import group_warnings, groups_summary, section_text, summary
from retrodoe.present.tables import Section
from retrodoe.present.text import paragraph
from retrodoe.version import __version__


@dataclass(frozen=True)
class Wanted:
    split: bool = False
    intervals: bool = False
    level: float = 0.95
    tests: bool = False
    support: bool = False
    compare: bool = False
    bases: tuple[str, ...] = ()
    points: str = "rows"


@dataclass(frozen=True)
class Outputs:
    report: Path | None
    save: Path | None
    export: Path | None
    inputs: tuple[str, ...] = ()

    def check(self, *, grouped: bool) -> None:
        """Refuse a hopeless target before the work is done."""
        given = [path for path in (self.report, self.save, self.export) if path is not None]
        targets = [check_target(path, inputs=self.inputs) for path in given]
        if len({path.resolve() for path in targets}) < len(targets):
            raise RODError("Two outputs have the same path. Give each its own.")
        if self.export:
            export_format(self.export)
        if grouped and self.save:
            raise RODError(
                "--save writes one model, and --by makes several. Fit one group with --where."
            )


@dataclass
class _Results:
    """The same results in three forms."""

    json: dict[str, Any]
    tables: list[Section]
    text: list[str] = field(default_factory=list)

    def add(self, section: Section) -> None:
        self.json[section.key] = records(section.table)
        self.tables.append(section)
        self.text.append(section_text(section))


def _basics(fit: Fit, wanted: Wanted) -> _Results:
    anova = fit.anova(split=wanted.split)
    json = {
        "version": __version__,
        "formula": fit.formula,
        "method": fit.method,
        "n": fit.n,
        "dropped": fit.dropped,
        "levels": fit.levels,
        "completion": fit.completion,
        "test_r2": fit.test_r2,
        "anova": records(anova),
        "notes": fit.notes,
        "warnings": fit.warnings,
    }
    return _Results(json, [Section("anova", "Analysis of variance", anova)])


def _of_fit(fit: Fit, wanted: Wanted) -> _Results:
    results = _basics(fit, wanted)
    if wanted.intervals:
        title = f"Shares, raw and adjusted for noise, with {confidence(wanted.level)} intervals"
        results.add(Section("intervals", title, fit.intervals(wanted.level)))
    if wanted.tests:
        table = fit.tests()[["statistic", "p", "q", "selected"]]
        results.add(Section("tests", "Tests, at a false discovery rate of 5%", table))
    if wanted.support:
        results.add(Section("support", "Support", fit.support()))
    for basis in wanted.bases:
        projection = fit.project(basis, wanted.points)
        table = projection.table(wanted.level if wanted.intervals else None)
        entry = {
            "basis": basis,
            "points": wanted.points,
            "condition_number": projection.condition_number,
            "terms": records(table),
        }
        results.json.setdefault("projections", []).append(entry)
        results.tables.append(Section("coefficients", f"Calibrated coefficients on {basis}", table))
        results.text.append(section_text(results.tables[-1]))
    if wanted.compare:
        comparison = fit.compare(level=wanted.level)
        scores, ranges = comparison.scores, comparison.ranges
        results.json["comparison"] = {
            "scores": records(scores),
            "ranges": records(ranges),
            "notes": comparison.notes,
        }
        title = f"R-squared on held-out rows, with {confidence(wanted.level)} intervals"
        results.tables.append(Section("scores", title, scores))
        results.tables.append(Section("ranges", "Shares over regression's term orders", ranges))
        results.text.append(str(comparison))
    return results


def _of_groups(groups: Groups, wanted: Wanted) -> _Results:
    results, shares = _basics(groups.pooled, wanted), groups.shares()
    results.tables.append(Section("shares", f"Shares by {groups.by}", shares, shares=list(groups)))
    each = {group: _of_fit(fit, wanted) for group, fit in groups.items()}
    for group, own in each.items():
        if own.text:
            results.text += [paragraph(f"== {groups.by} = {group} =="), *own.text]
        results.tables += [
            replace(table, key=f"{table.key} {group}", title=f"{group}: {table.title}")
            for table in own.tables
        ]
    if wanted.intervals:
        title = f"First group minus second, with {confidence(wanted.level)} intervals"
        results.add(Section("differences", title, groups.differences(wanted.level)))
    results.json |= {"by": groups.by, "groups": {group: own.json for group, own in each.items()}}
    return results


def deliver(result: Fit | Groups, wanted: Wanted, outputs: Outputs, *, as_json: bool) -> None:
    """Compute and write everything first, so that a failure prints no partial result."""
    if isinstance(result, Groups):
        results, warnings = _of_groups(result, wanted), group_warnings(result)
        opening = groups_summary(result, warnings=False)
    else:
        results, warnings = _of_fit(result, wanted), list(result.warnings)
        opening = summary(result, split=wanted.split, warnings=False)
    for warning in warnings:
        show_warning(warning)
    if outputs.save and isinstance(result, Fit):
        complain(f"Model written to {result.save(outputs.save)}")
    if outputs.export:
        titled = len(results.tables) > 1
        path = write_sections(results.tables, outputs.export, titled=titled, inputs=outputs.inputs)
        complain(f"Tables written to {path}")
    if outputs.report:
        complain(f"Report written to {report(result, wanted, outputs.report, outputs.inputs)}")
    if as_json:
        print_json(results.json)
    else:
        print("\n\n".join([opening, *results.text]))


@working
def report(result: Fit | Groups, wanted: Wanted, path: Path, inputs: tuple[str, ...]) -> Path:
    progress.step("Writing the report")
    from retrodoe.present.report import write_report

    groups = result if isinstance(result, Groups) else None
    fit = result.pooled if isinstance(result, Groups) else result
    return write_report(
        fit,
        path,
        inputs=(*inputs, *fit._inputs),
        groups=groups,
        level=wanted.level,
        bases=wanted.bases,
        points=wanted.points,
    )
