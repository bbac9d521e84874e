"""What `rod fit` prints and writes."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from retrodoe.api.groups import Groups
from retrodoe.api.result import Fit
from retrodoe.cli.output import complain, print_json, records, show_warning
from retrodoe.data.files import check_target
from retrodoe.errors import RODError
from retrodoe.present import text
from retrodoe.present.summary import groups_summary, summary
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
        targets = [path for path in (self.report, self.save, self.export) if path is not None]
        for path in targets:
            check_target(path, inputs=self.inputs)
        if len({path.resolve() for path in targets}) < len(targets):
            raise RODError("Two outputs have the same path. Give each its own.")
        if grouped and self.save:
            raise RODError(
                "--save writes one model, and --by makes several. Fit one group with --where."
            )


@dataclass(frozen=True)
class Section:
    key: str  # in the JSON
    title: str
    table: pd.DataFrame
    percent: tuple[str, ...] = ()
    details: dict[str, Any] | None = None  # if set, the JSON lists this section among others


def sections(fit: Fit, wanted: Wanted) -> list[Section]:
    found, confidence = [], f"{wanted.level * 100:g}%"
    if wanted.intervals:
        title = f"Shares, corrected for noise, with {confidence} intervals"
        found.append(Section("intervals", title, fit.intervals(wanted.level), ("low", "high")))
    if wanted.tests:
        table = fit.tests()[["statistic", "p", "q", "selected"]]
        found.append(Section("tests", "Tests, at a false discovery rate of 5%", table))
    if wanted.support:
        found.append(Section("support", "Support", fit.support()))
    for basis in wanted.bases:
        projection = fit.project(basis, wanted.points)
        table = projection.table(wanted.level if wanted.intervals else None)
        details = {"basis": basis, "points": wanted.points}
        details |= {"condition_number": projection.condition_number}  # type: ignore[dict-item]
        title = f"Calibrated coefficients on {basis}"
        found.append(Section("projections", title, table, details=details))
    return found


def describe(fit: Fit, wanted: Wanted, extra: list[Section]) -> dict[str, Any]:
    result = {
        "version": __version__,
        "formula": fit.formula,
        "method": fit.method,
        "n": fit.n,
        "dropped": fit.dropped,
        "levels": fit.levels,
        "completion": fit.completion,
        "test_r2": fit.test_r2,
        "anova": records(fit.anova(split=wanted.split)),
        "notes": fit.notes,
        "warnings": fit.warnings,
    }
    return result | _as_json(extra)


def _as_json(extra: list[Section]) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for section in extra:
        if section.details is None:
            result[section.key] = records(section.table)
        else:
            entry = section.details | {"terms": records(section.table)}
            result.setdefault(section.key, []).append(entry)
    return result


def print_sections(extra: list[Section], prefix: str = "") -> None:
    for section in extra:
        print(f"\n{text.paragraph(prefix + section.title)}")
        print(text.table(section.table, section.percent))


def deliver(result: Fit | Groups, wanted: Wanted, outputs: Outputs, *, as_json: bool) -> None:
    """Compute everything first, so that a failure prints no partial result."""
    fits = dict(result) if isinstance(result, Groups) else {"": result}
    extras = {group: sections(fit, wanted) for group, fit in fits.items()}
    overall = []
    if isinstance(result, Groups) and wanted.intervals:
        table = result.differences(wanted.level)
        overall.append(Section("differences", "First group minus second", table, ("low", "high")))
    for group, fit in fits.items():
        for warning in fit.warnings:
            shared = isinstance(result, Fit) or warning in result.pooled.warnings
            show_warning(warning if shared else f"In the group {group}: {warning}")
    _write(result, wanted, outputs, extras, overall)

    if as_json and isinstance(result, Fit):
        print_json(describe(result, wanted, extras[""]))
    elif as_json and isinstance(result, Groups):
        groups = {group: describe(fit, wanted, extras[group]) for group, fit in fits.items()}
        print_json(describe(result.pooled, wanted, overall) | {"by": result.by, "groups": groups})
    else:
        is_fit = isinstance(result, Fit)
        print(
            summary(result, split=wanted.split, warnings=False)
            if isinstance(result, Fit)
            else groups_summary(result)
        )
        for group, extra in extras.items():
            print_sections(extra, "" if is_fit else f"{group}: ")
        print_sections(overall)


def _write(
    result: Fit | Groups,
    wanted: Wanted,
    outputs: Outputs,
    extras: dict[str, list[Section]],
    overall: list[Section],
) -> None:
    if outputs.save and isinstance(result, Fit):
        result.save(outputs.save)
        complain(f"Model written to {outputs.save}")
