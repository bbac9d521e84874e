"""The settings of a fit, and how to make it again."""

from dataclasses import fields
from pathlib import Path
from typing import Any

from retrodoe.data.survey import Survey
from retrodoe.fitting.sizes import Levels
from retrodoe.present.report.methods import reference_measure
from retrodoe.present.summary import rows_line
from retrodoe.present.view import FitView
from retrodoe.version import __version__

_AS_GIVEN: tuple[str, ...] = (
    "exposure",
    "frequency",
    "where",
    "missing",
    "categories",
    "imputations",
    "plausible",
)
_AS_GIVEN += ("labels", "read", "stream")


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
    ]
    return [(name, value) for name, value in found if value]


def call_of(view: FitView) -> list[str]:
    """Python that repeats the fit, once the reader has put in the data."""
    request, settings = view.request, view.settings
    is_auto = settings.completions == settings.policy.completions
    in_group = request.group is not None
    options: dict[str, Any] = {
        "by": request.by,
        "family": request.family if view.scale_name else None,
        "method": settings.method,
        "levels": _levels(view),
        "completion": "auto" if is_auto else list(settings.completions),
        "order": settings.order,
        "reference": settings.reference,
        "test_size": settings.test_size,
        "validation_size": settings.validation_size,
        **{name: getattr(request, name) for name in _AS_GIVEN},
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
