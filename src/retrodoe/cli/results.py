"""What `rod fit` prints and writes."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from retrodoe import progress
from retrodoe.api.groups import Groups
from retrodoe.api.result import Fit
from retrodoe.api.view import view_of, view_of_groups
from retrodoe.api.working import working
from retrodoe.cli.output import complain, print_json, show_warning
from retrodoe.errors import RODError
from retrodoe.files import check_target
from retrodoe.present import cautions
from retrodoe.present.export import export_format, write_tables
from retrodoe.present.sections import GROUP_SECTIONS, SECTIONS, Section, TableOptions, V
from retrodoe.present.summary import summarise, summarise_groups
from retrodoe.present.tables import Table, records
from retrodoe.present.text import paragraph, table_with_notes
from retrodoe.version import __version__


@dataclass(frozen=True)
class Outputs:
    report: Path | None
    save: Path | None
    export: Path | None
    inputs: tuple[str, ...] = ()
    cells: bool = False

    def check(self, *, grouped: bool) -> None:
        """Refuse a hopeless target before the work is done."""
        given = [path for path in (self.report, self.save, self.export) if path is not None]
        targets = [check_target(path, inputs=self.inputs) for path in given]
        if len({path.resolve() for path in targets}) < len(targets):
            raise RODError("Two outputs have the same path. Give each its own.")
        if self.export:
            export_format(self.export)
        if self.cells and not self.save:
            raise RODError("--cells says what the model file holds. Give --save too.")
        if grouped and self.save:
            raise RODError(
                "--save writes one model, and --by makes several. Fit one group with --where."
            )


@dataclass
class _Forms:
    """The same results as JSON, as tables to export, and as text to follow the summary."""

    json: dict[str, Any]
    tables: list[Table] = field(default_factory=list)
    text: list[str] = field(default_factory=list)

    def add(self, sections: list[Section[V]], view: V, options: TableOptions) -> None:
        for section in sections:
            content = section.compute(view, options)
            self.tables += content.tables
            if content.json is None:
                self.json |= {table.key: records(table.frame) for table in content.tables}
            else:
                self.json |= content.json
            if content.text is not None and not section.always:
                self.text.append(content.text)
            elif not section.always:
                self.text += [
                    f"{paragraph(t.title)}\n{table_with_notes(t)}" for t in content.tables
                ]


def _of_fit(fit: Fit, flags: Collection[str], options: TableOptions, as_json: bool) -> _Forms:
    names: tuple[str, ...] = (
        "formula",
        "method",
        "n",
        "dropped",
        "levels",
        "completion",
        "test_r2",
        "r2",
    )
    names += ("family", "event", "auc", "concordance", "dispersion", "labels")
    shown = names if as_json else ()  # a score costs further fits
    forms = _Forms({"version": __version__} | {name: getattr(fit, name) for name in shown})
    view = view_of(fit)
    forms.json |= {"exposure": view.exposure, "frequency": view.request.frequency or None}
    forms.add([section for section in SECTIONS if section.always], view, options)
    if (cuts := fit.cuts) is not None:
        forms.json["cuts"] = cuts.to_dict()
    if fit.imputations:
        forms.json |= {"imputations": fit.imputations, "plausible": view.request.plausible}
    forms.json |= {"notes": fit.notes, "warnings": fit.warnings}
    forms.add([section for section in SECTIONS if section.flag in flags], view, options)
    return forms


def _of_groups(
    groups: Groups, flags: Collection[str], options: TableOptions, as_json: bool
) -> _Forms:
    forms, view = _of_fit(groups.pooled, (), options, as_json), view_of_groups(groups)
    forms.add([section for section in GROUP_SECTIONS if section.always], view, options)
    each = {group: _of_fit(fit, flags, options, as_json) for group, fit in groups.items()}
    for group, own in each.items():
        if own.text:
            forms.text += [paragraph(f"== {groups.by} = {group} =="), *own.text]
        forms.tables += [
            replace(table, key=f"{table.key} {group}", title=f"{group}: {table.title}")
            for table in own.tables
        ]
    forms.add([section for section in GROUP_SECTIONS if section.flag in flags], view, options)
    forms.json |= {"by": groups.by, "groups": {group: own.json for group, own in each.items()}}
    return forms


def deliver(
    result: Fit | Groups,
    flags: Collection[str],
    options: TableOptions,
    outputs: Outputs,
    *,
    as_json: bool,
) -> None:
    """Compute and write everything first, so that a failure prints no partial result."""
    # A program that reads the JSON should not wait for the summary's intervals.
    if isinstance(result, Groups):
        forms, grouped = _of_groups(result, flags, options, as_json), view_of_groups(result)
        summary = None if as_json else summarise_groups(grouped, options)
        warnings = cautions.with_groups(grouped, list(result.pooled.warnings))
    else:
        forms, warnings = _of_fit(result, flags, options, as_json), list(result.warnings)
        summary = None if as_json else summarise(view_of(result), options)
    for warning in summary.warnings if summary else warnings:
        show_warning(warning)
    if outputs.save and isinstance(result, Fit):
        complain(f"Model written to {result.save(outputs.save, cells=outputs.cells)}")
    if outputs.export:
        titled = len(forms.tables) > 1
        path = write_tables(forms.tables, outputs.export, titled=titled, inputs=outputs.inputs)
        complain(f"Tables written to {path}")
    if outputs.report:
        complain(f"Report written to {report(result, options, outputs.report, outputs.inputs)}")
    if summary is None:
        print_json(forms.json)
    else:
        print("\n\n".join([summary.text(warnings=False), *forms.text]))


@working
def report(
    result: Fit | Groups, options: TableOptions, path: Path, inputs: tuple[str, ...]
) -> Path:
    progress.step("Writing the report")
    from retrodoe.present.report import write_report

    view = view_of_groups(result) if isinstance(result, Groups) else view_of(result)
    return write_report(view, path, options, inputs)
