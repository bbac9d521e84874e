"""The options that shape a fit, checked against the formula's predictors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from retrodoe import limits
from retrodoe.data.schema import Schema
from retrodoe.errors import RODError, listing, unknown, whole_number

PAPER, ADAPTIVE = "paper", "adaptive"
ALONG = "along:"
_RULES = ("main", "idw", "pairwise")

Levels = tuple[int, ...]  # the count asked for on each axis; ties may leave an axis with fewer


@dataclass(frozen=True)
class Settings:
    method: str
    levels: tuple[Levels, ...] | None  # the candidates; None leaves them to the method
    completions: tuple[str, ...]
    order: int
    reference: str  # "marginal", "uniform", or "fit" for another fit's axes
    test_size: float
    validation_size: float | None
    seed: int


def check_settings(
    schema: Schema,
    *,
    method: str,
    levels: Any,
    completion: Any,
    order: int,
    reference: str,
    test_size: float,
    validation_size: float | None,
    seed: int,
) -> Settings:
    if method not in (ADAPTIVE, PAPER):
        raise unknown("method", method, (ADAPTIVE, PAPER))
    if validation_size is not None and not _fraction("validation_size", validation_size):
        raise RODError("validation_size must be above 0. To skip validation, fix the levels.")
    return Settings(
        method,
        _level_candidates(levels, schema, method),
        _completions(completion, schema, method),
        min(whole_number("order", order, 1), len(schema.predictors)),
        reference,
        _fraction("test_size", test_size),
        None if validation_size is None else float(validation_size),
        whole_number("seed", seed, 0),
    )


def _fraction(option: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 <= float(value) < 1:
        raise RODError(f"{option} is a fraction of the rows, from 0 to below 1, not {value!r}.")
    return float(value)


def same_count(count: int, schema: Schema, method: str) -> Levels:
    """`count` levels on every axis that can take a choice; other categories keep one each."""
    return tuple(
        len(p.kind.labels) if p.is_category and (method == PAPER or not p.kind.ordered) else count
        for p in schema.predictors
    )


def _level_count(value: Any) -> int:
    return whole_number("levels", value, 2, limits.LEVELS)


def _level_candidates(given: Any, schema: Schema, method: str) -> tuple[Levels, ...] | None:
    if isinstance(given, str):
        if given == "auto":
            return None
        raise RODError(f"levels is \"auto\", a number, a list or a dict, not '{given}'.")
    options = list(given) if isinstance(given, Sequence) or np.ndim(given) == 1 else [given]
    if not options:
        raise RODError('The list of levels is empty. Give at least one count, or "auto".')
    candidates = [
        _counts_by_name(option, schema)
        if isinstance(option, Mapping)
        else same_count(_level_count(option), schema, method)
        for option in options
    ]
    return tuple(sorted(dict.fromkeys(candidates), key=sum))


def _counts_by_name(given: Mapping[Any, Any], schema: Schema) -> Levels:
    counts = {schema.position(name): _level_count(count) for name, count in given.items()}
    for at, predictor in enumerate(schema.predictors):
        categories = len(predictor.kind.labels)
        if predictor.is_category and counts.setdefault(at, categories) >= categories:
            counts[at] = categories
        elif predictor.is_category and not predictor.kind.ordered:
            raise RODError(
                f"'{predictor.label}' has {categories} unordered categories, which cannot be "
                f"merged into {counts[at]} levels. Leave it out of levels=, or recode it."
            )
    if absent := [name for at, name in enumerate(schema.names) if at not in counts]:
        raise RODError(f"levels= gives no count for {listing(absent)}. Give one for each.")
    return tuple(counts[at] for at in range(len(counts)))


def _completions(given: Any, schema: Schema, method: str) -> tuple[str, ...]:
    if isinstance(given, str) and given == "auto":
        return ("main", "idw") if method == PAPER else ("pairwise",)
    names = list(given) if isinstance(given, list | tuple) and given else [given]
    return tuple(dict.fromkeys(_rule_name(name, schema) for name in names))


def _rule_name(name: object, schema: Schema) -> str:
    if isinstance(name, str) and name.startswith(ALONG):
        return ALONG + schema.names[schema.position(name.removeprefix(ALONG).strip())]
    if not isinstance(name, str) or name not in _RULES:
        raise unknown("completion rule", name, (*_RULES, *(ALONG + n for n in schema.names)))
    return name
