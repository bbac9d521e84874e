"""The options that shape a fit, checked against the formula's predictors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from retrodoe import limits
from retrodoe.completion.rule import RULES, rule_named, spellings
from retrodoe.data.schema import Schema
from retrodoe.errors import RODError, listing, unknown, whole_number
from retrodoe.fitting.methods import METHODS, Method
from retrodoe.fitting.sizes import Levels

_ENOUGH_TEST_ROWS = 50_000  # their R² is then within about 0.004, and folds would add only time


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

    @property
    def policy(self) -> Method:
        return METHODS[self.method]

    @property
    def has_one_share(self) -> bool:
        """Whether noise is pooled away, so that no second, corrected share is called for."""
        return not any(rule_named(completion)[0].keeps_means for completion in self.completions)

    @property
    def chooses_axes_on_test_rows(self) -> bool:
        """Whether a fit's final axes would spoil a test on any of its rows.

        Fixed levels with a rule that fits no model choose nothing by the response.
        """
        smooths = any(rule_named(completion)[0].smooths for completion in self.completions)
        chosen = self.reference != "fit" and (smooths or len(self.levels or ()) != 1)
        return chosen and self.policy.refits_on_test_rows

    @property
    def has_fine_lattice(self) -> bool:
        return self.levels is None and self.policy.has_fine_lattice(self.completions)

    @property
    def takes_excerpt(self) -> bool:
        """Whether the one candidate needs no cell's own mean, so that an excerpt's cells do."""
        return self.has_fine_lattice and self.has_one_share

    def needs_folds(self, rows: int) -> bool:
        return rows * self.test_size < _ENOUGH_TEST_ROWS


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
    if not isinstance(method, str) or method not in METHODS:
        raise unknown("method", method, METHODS)
    if validation_size is not None and not _fraction("validation_size", validation_size):
        raise RODError("validation_size must be above 0. To skip validation, fix the levels.")
    completions = _completions(completion, schema, METHODS[method])
    if schema.family.has_link or schema.groups:
        _refuse_kept_means(schema, method, completions)
    return Settings(
        method,
        _level_candidates(levels, schema, METHODS[method]),
        completions,
        min(whole_number("order", order, 1), len(schema.predictors)),
        reference,
        _fraction("test_size", test_size),
        None if validation_size is None else float(validation_size),
        whole_number("seed", seed, 0),
    )


def _refuse_kept_means(schema: Schema, method: str, completions: Sequence[str]) -> None:
    rules = [name for name in completions if rule_named(name)[0].keeps_means]
    if rules or METHODS[method].needs_rank_map:
        what = "method" if METHODS[method].needs_rank_map else "completion"
        if schema.groups:
            raise RODError(
                f"The {what} {listing([method] if what == 'method' else rules)} keeps each cell's "
                "own mean, and has no random intercepts. Leave method= and completion= at their "
                "defaults, or give the groups as design=Survey(clusters=...) (--clusters)."
            )
        raise RODError(
            f"The {what} {listing([method] if what == 'method' else rules)} keeps each cell's own "
            f"mean, and a cell without events has no finite {schema.family.scale_name}. With "
            f'family="{schema.family.name}", leave method= and completion= at their defaults.'
        )


def _fraction(option: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 <= float(value) < 1:
        raise RODError(f"{option} is a fraction of the rows, from 0 to below 1, not {value!r}.")
    return float(value)


def _level_count(value: Any) -> int:
    return whole_number("levels", value, 2, limits.LEVELS)


def _level_candidates(given: Any, schema: Schema, method: Method) -> tuple[Levels, ...] | None:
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
        else method.same_count(_level_count(option), schema)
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


def _completions(given: Any, schema: Schema, method: Method) -> tuple[str, ...]:
    if isinstance(given, str) and given == "auto":
        return method.completions
    names = list(given) if isinstance(given, list | tuple) and given else [given]
    return tuple(dict.fromkeys(_rule_name(name, schema) for name in names))


def _rule_name(given: object, schema: Schema) -> str:
    name, colon, predictor = str(given).partition(":")
    if (
        not isinstance(given, str)
        or name not in RULES
        or RULES[name].names_a_predictor != bool(colon)
    ):
        raise unknown("completion rule", given, spellings(schema.names))
    return f"{name}:{schema.names[schema.position(predictor.strip())]}" if colon else name
