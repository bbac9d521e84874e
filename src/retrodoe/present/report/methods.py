"""What was done, and how to do it again."""

from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from retrodoe.data.survey import Survey
from retrodoe.fitting.sizes import Levels
from retrodoe.present.summary import rows_line
from retrodoe.present.view import FitView
from retrodoe.version import __version__

_CITATION = (
    "L. V. Fulton, C. P. Fulton, A. Sharma and A. Tomic (2026), “Retrospective Orthogonal Design: "
    "Response-Surface Reconstruction from Observational Data”"
)


def reference_measure(view: FitView) -> str:
    borrowed = view.settings.reference == "fit"
    if not all(axis.masses_are_weights for axis in view.axes):
        return "equal mass on every level of each predictor"
    weighted = "weighted " * (view.request.weights is not None and not borrowed)
    source = "the reference fit's sample" if borrowed else "this sample"
    return f"each predictor's {weighted}distribution in {source}"


def methods(view: FitView, *, has_intervals: bool) -> list[str]:
    variant = view.settings.policy.description
    credit = (
        f"The method is Retrospective Orthogonal Design, from {_CITATION}. This analysis used "
        f"{variant}, in retrodoe {view.version}, an independent implementation."
    )
    weighted = "weighted " * (view.request.weights is not None)
    adjusted = ", adjusted for the blocks" * bool(view.schema.blocks)
    mean = f"its {weighted}mean response{adjusted}"
    cells = [f"Each occupied cell kept {mean}.", _completion(view)]
    if not view.keeps_means:
        cells = [
            f"The cells were filled {view.rule_description}.",
            f"An occupied cell was drawn toward {mean}, as far as the model was seen to miss.",
        ]
    steps = [
        _lattice(view),
        *cells,
        _decomposition(view),
        "Shares describe that measure rather than the observed joint distribution, and they are "
        "not causal.",
        *_checks(view, has_intervals),
    ]
    return [credit, " ".join(steps)]


def _lattice(view: FitView) -> str:
    if view.settings.reference == "fit":
        return "The rows were sorted into the lattice of a reference fit."
    chosen = ", chosen by validation" * (view.fit.selection()["lattice"].nunique() > 1)
    return f"The rows were sorted into a lattice of the predictors' levels{chosen}."


def _completion(view: FitView) -> str:
    if view.cells.is_full:
        return "No cell was empty."
    return f"Empty cells were filled {view.rule_description}."


def _decomposition(view: FitView) -> str:
    order = view.order
    terms = {1: "main effects", 2: "main effects and two-way interactions"}.get(
        order, f"main effects and interactions through order {order}"
    )
    independent = ", with the predictors independent" * (len(view.fit.levels) > 1)
    return (
        f"The lattice was decomposed into orthogonal {terms} under a reference measure: "
        f"{reference_measure(view)}{independent}. A share is a term's sum of squares over that of "
        "all these terms."
    )


def _checks(view: FitView, has_intervals: bool) -> list[str]:
    said = []
    if has_intervals:
        design = "follow the survey design" if view.request.design else "treat rows as independent"
        said.append(f"Intervals {design}, and are conditional on the lattice settings.")
    if view.is_cross_validated:
        said.append("The cross-validated R² scores each row by a fit that was made without it.")
    if not np.isnan(view.fit.test_r2):
        tables = "the tables leave them out too"
        if view.cells.rows == view.fit.n:
            tables = "the tables were then refitted on all rows"
        said.append(f"The test rows' R² is that of a fit made without them; {tables}.")
    return said


def settings_of(view: FitView) -> list[tuple[str, str]]:
    version = f"retrodoe {view.version}"
    if view.version != __version__:
        version += f" (this report: {__version__})"
    # The folders are left out, since the report is made to be passed on.
    files = ", ".join(Path(path).name for path in view.inputs if path != "-")
    group, unfilled = view.request.group, view.cells.is_full and view.keeps_means
    found = [
        ("Formula", view.fit.formula),
        ("Data", files),
        ("Group", "" if group is None else f"{view.request.by} = {group}"),
        ("Rows", rows_line(view) + ("" if view.fit.dropped else "; none left out")),
        ("Method", view.fit.method),
        ("Levels", ", ".join(f"{name} {count}" for name, count in view.fit.levels.items())),
        ("Completion", "none needed" if unfilled else view.fit.completion),
        ("Reference", reference_measure(view)),
        ("Seed", str(view.settings.seed)),
        ("Version", version),
        *(("Note", note) for note in view.fit.notes),
    ]
    return [(name, value) for name, value in found if value]


def call_of(view: FitView) -> list[str]:
    """Python that repeats the fit, once the reader has put in the data."""
    request, settings = view.request, view.settings
    in_group = request.group is not None
    options: dict[str, Any] = {
        "by": request.by,
        "method": settings.method,
        "levels": _levels(view),
        "completion": list(settings.completions),
        "order": settings.order,
        "reference": settings.reference,
        "test_size": settings.test_size,
        "validation_size": settings.validation_size,
        **{n: getattr(request, n) for n in ("where", "missing", "categories", "read", "stream")},
        "seed": settings.seed,
    }
    typed = {name: repr(value) for name, value in options.items() if value is not None}
    if settings.reference == "fit":
        typed["reference"] = "reference_fit"
    if request.weights is not None:
        typed["weights"] = repr(request.weights) if isinstance(request.weights, str) else "weights"
    if request.design is not None:
        typed["design"] = _survey(request.design)
    if in_group:
        del typed["by"]
        typed["reference"] = "groups.pooled"
    name, function = ("groups", "fit_by") if "by" in typed else ("fit", "fit")
    data = "rows_of_the_group" if in_group else "data"
    arguments = [repr(view.fit.formula), data, *(f"{key}={value}" for key, value in typed.items())]
    lines = [f"    {argument}," for argument in arguments]
    return ["import retrodoe as rod", "", f"{name} = rod.{function}(", *lines, ")"]


def _levels(view: FitView) -> object:
    settings, schema = view.settings, view.schema

    def typed(counts: Levels) -> object:
        for count in counts:
            if settings.policy.same_count(count, schema) == counts:
                return count
        return dict(zip(schema.names, counts, strict=True))

    if settings.levels is None:
        return "auto"
    candidates = [typed(counts) for counts in settings.levels]
    return candidates if candidates[1:] else candidates[0]


def _survey(design: Survey) -> str:
    given = {field.name: getattr(design, field.name) for field in fields(design)}
    changed = [f"{f.name}={given[f.name]!r}" for f in fields(design) if given[f.name] != f.default]
    return f"rod.Survey({', '.join(changed)})"
