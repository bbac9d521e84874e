"""The model file's account of what was asked for: the request and the settings."""

import math
from collections.abc import Mapping
from numbers import Integral
from typing import Any

from retrodoe import limits
from retrodoe.api.attach import ARRAY_WEIGHTS
from retrodoe.api.model_file.schema import read_codes
from retrodoe.completion.rule import spellings
from retrodoe.data.request import CONVENTIONS, FORMAT_2, Request
from retrodoe.data.schema import Schema
from retrodoe.data.sources import READ_OPTIONS
from retrodoe.data.survey import Survey
from retrodoe.fields import Field
from retrodoe.fitting.methods import METHODS
from retrodoe.fitting.settings import Settings


def write_request(request: Request) -> dict[str, Any]:
    named = isinstance(request.weights, str | None)
    by_column = isinstance(request.missing, Mapping)
    return {
        "formula": request.formula,
        "weights": request.weights if named else None,
        "array_weights": not named,
        "design": request.design and _write_survey(request.design),
        "where": request.where,
        "missing_everywhere": None if by_column else request.missing,
        "missing_by_column": list(request.missing.items()) if by_column else None,
        "categories": list((request.categories or {}).items()),
        "read": [
            (option, int(value) if isinstance(value, Integral) else str(value))
            for option, value in (request.read or {}).items()
            if value is not None
        ],
        "stream": None if request.stream is None else bool(request.stream),
        "by": request.by,
        "group": request.group,
        "imputations": request.imputations,
        "plausible": list((request.plausible or {}).items()),
        "family": request.family,
        "exposure": request.exposure,
        "frequency": request.frequency,
        "conventions": request.conventions,
        "labels": list((request.labels or {}).items()),
        "file_labels": list(request.file_labels.items()),
    }


def read_request(field: Field, version: int) -> Request:
    def by_column(entries: Field) -> dict[str, tuple[object, ...]]:
        return {name.text(): read_codes(codes) for name, codes in entries.pairs()}

    def labels(key: str) -> dict[str, str]:
        entries = field[key].pairs() if key in field.value else ()  # not in format 1
        return {name.text(): label.text() for name, label in entries}

    weights = field["weights"].optional(Field.text)
    return Request(
        formula=field["formula"].text(),
        weights=ARRAY_WEIGHTS if field["array_weights"].flag() else weights,
        design=field["design"].optional(_read_survey),
        where=field["where"].optional(Field.text),
        missing=field["missing_by_column"].optional(by_column)
        or field["missing_everywhere"].optional(read_codes),
        categories=by_column(field["categories"]) or None,
        read={
            option.choice(READ_OPTIONS): value.whole() if type(value.value) is int else value.text()
            for option, value in field["read"].pairs()
        }
        or None,
        stream=field["stream"].optional(Field.flag),
        by=field["by"].optional(Field.text),
        group=field["group"].optional(Field.text),
        labels=labels("labels") or None,
        file_labels=labels("file_labels"),
        **_read_imputed(field) if "imputations" in field.value else {},  # not in format 1
        # Format 1 has neither.
        family=field["family"].text() if "family" in field.value else "gaussian",
        exposure=field["exposure"].optional(Field.text) if "family" in field.value else None,
        frequency=None if version < 3 else _read_column(field["frequency"]),
        conventions=FORMAT_2 if version < 3 else field["conventions"].choice(CONVENTIONS),
    )


def _read_column(field: Field) -> Any:
    """False says that there is none, whatever the rows look like."""
    return False if field.value is False else field.optional(Field.text)


def _read_imputed(field: Field) -> dict[str, Any]:
    plausible = {
        name.text(): given.value if type(given.value) is str else given.texts()
        for name, given in field["plausible"].pairs()
    }
    given = field["imputations"]
    return {
        "imputations": given.whole(2) if type(given.value) is int else _read_column(given),
        "plausible": plausible or None,
    }


def _write_survey(survey: Survey) -> dict[str, Any]:
    return {
        "strata": survey.strata,
        "clusters": survey.clusters,
        "replicate_weights": survey.replicate_weights,
        "replicate_method": survey.replicate_method,
        "fay": float(survey.fay),
        "scale": survey.scale,
        "lonely": survey.lonely,
        "fpc": survey.fpc,
    }


def _read_survey(field: Field) -> Survey:
    names = field["replicate_weights"]
    return Survey(
        strata=field["strata"].optional(Field.text),
        clusters=field["clusters"].optional(Field.text),
        replicate_weights=names.value if type(names.value) is str else names.optional(Field.texts),
        replicate_method=field["replicate_method"].optional(Field.text),
        fay=field["fay"].finite(),
        scale=field["scale"].optional(lambda scales: [s.finite() for s in scales.items()]),
        lonely=field["lonely"].text(),
        fpc=field["fpc"].optional(Field.text) if "fpc" in field.value else None,  # not in format 1
    )


def write_settings(settings: Settings) -> dict[str, Any]:
    return {
        "method": settings.method,
        "levels": settings.levels and [list(map(int, counts)) for counts in settings.levels],
        "completions": settings.completions,
        "order": settings.order,
        "reference": settings.reference,
        "test_size": settings.test_size,
        "validation_size": settings.validation_size,
        "seed": settings.seed,
    }


def read_settings(field: Field, schema: Schema) -> Settings:
    def fraction(entry: Field) -> float:
        entry.require(0 <= entry.real() < 1, "must be a fraction")
        return entry.real()

    return Settings(
        method=field["method"].choice(METHODS),
        levels=field["levels"].optional(
            lambda lattices: tuple(read_levels(counts, schema) for counts in lattices.items())
        ),
        completions=tuple(read_completion(rule, schema) for rule in field["completions"].items()),
        order=field["order"].whole(1, len(schema.predictors)),
        reference=field["reference"].choice(("marginal", "uniform", "fit")),
        test_size=fraction(field["test_size"]),
        validation_size=field["validation_size"].optional(fraction),
        seed=field["seed"].whole(0, math.inf),
    )


def read_levels(field: Field, schema: Schema) -> tuple[int, ...]:
    return field.wholes(1, limits.LEVELS, len(schema.predictors))


def read_completion(field: Field, schema: Schema) -> str:
    return field.choice(spellings(schema.names))
