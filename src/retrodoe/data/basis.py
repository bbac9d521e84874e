"""A declared basis: functions of the predictors, given as a right-hand side or as callables."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, product
from typing import Any

import numpy as np
import pandas as pd

from retrodoe import limits
from retrodoe.arrays import Floats
from retrodoe.data.sample import Rows, Sample
from retrodoe.data.schema import Schema, source_columns
from retrodoe.data.states import learn_states
from retrodoe.errors import RODError, listing
from retrodoe.formula.columns import CATEGORY
from retrodoe.formula.evaluate import Scope, States, Value
from retrodoe.formula.expression import Node, column
from retrodoe.formula.grammar import Factor, Product, parse_basis
from retrodoe.names import find_column, matching_columns

Known = Mapping[Node, Value]


def known_at(
    schema: Schema, predictors: Sequence[Floats], sources: Mapping[str, Floats]
) -> dict[Node, Value]:
    """What a basis may be computed from: the predictors, and the columns behind them if at hand."""
    known = {column(name): Value(values, schema.kinds[name]) for name, values in sources.items()}
    for variable, values in zip(schema.predictors, predictors, strict=True):
        known[variable.node] = Value(values, variable.kind)
    return known


def known_in(schema: Schema, sample: Sample) -> dict[Node, Value]:
    sources = {name: sample.pick(values) for name, values in sample.sources.items()}
    return known_at(schema, sample.predictors(), sources)


@dataclass(frozen=True)
class Basis:
    schema: Schema
    terms: tuple[Product, ...] = ()
    functions: Mapping[str, Callable[[pd.DataFrame], Any]] | None = None
    states: States | None = None

    @classmethod
    def declare(cls, given: Any, schema: Schema, rows: Rows) -> "Basis":
        """Read the basis, and freeze on `rows` whatever its functions need to remember."""
        if isinstance(given, Mapping) and given and all(map(callable, given.values())):
            _check_width(len(given))
            return cls(schema, functions={str(name): f for name, f in given.items()})
        if not isinstance(given, str):
            raise RODError(
                "A basis is a right-hand side, like 'x + x^2', or a dict of functions of the "
                "predictors' frame, like {'kink': lambda d: np.maximum(d['x'], 0)}."
            )
        names = source_columns(schema.predictors)

        def resolve(name: str) -> str:
            if matching_columns(name, schema.kinds) and not matching_columns(name, names):
                raise RODError(
                    f"A basis describes the surface, so it can use only {listing(names)}, not "
                    f"'{name}'. Blocks are adjusted for already."
                )
            return names[find_column(name, names)]

        dot = [Factor(predictor.node, predictor.label) for predictor in schema.predictors]
        basis = cls(schema, tuple(parse_basis(given, resolve, dot)))
        nodes = [factor.node for term in basis.terms for factor in term]

        def scope_of(sample: Sample, states: States) -> tuple[Scope, Floats, Floats | float]:
            return Scope(known_in(schema, sample), states), sample.weights, sample.frequencies

        return replace(basis, states=learn_states(nodes, rows, scope_of, schema.states))

    def pairs(self) -> set[tuple[int, ...]] | None:
        """The pairs of predictors that some term involves together; None if that is unknown."""
        if self.functions is not None:
            return None
        pairs: set[tuple[int, ...]] = set()
        for term in self.terms:
            names = {name for factor in term for name in factor.node.columns}
            used = [
                at for at, p in enumerate(self.schema.predictors) if names & set(p.node.columns)
            ]
            pairs.update(combinations(used, 2))
        return pairs

    def columns(self, known: Known) -> dict[str, Floats]:
        if self.functions is not None:
            return self._called(self.functions, known)
        scope = Scope(known, self.states or {})
        present = {frozenset(term) for term in (*self.terms, ())}
        found: dict[str, Floats] = {}
        for term in self.terms:
            # As in R, a category drops its first level only if the term without it is there too.
            parts = [_expand(f, scope, frozenset(term) - {f} in present) for f in term]
            _check_width(len(found) + int(np.prod([len(part) for part in parts], dtype=float)))
            for choice in product(*(part.items() for part in parts)):
                with np.errstate(all="ignore"):
                    found[":".join(n for n, _ in choice)] = np.prod([v for _, v in choice], axis=0)
        return found

    def _called(self, functions: Mapping[str, Any], known: Known) -> dict[str, Floats]:
        named = {str(node.value): value for node, value in known.items() if node.op == "column"}
        named |= {predictor.label: known[predictor.node] for predictor in self.schema.predictors}
        frame = pd.DataFrame({name: value.kind.show(value.values) for name, value in named.items()})
        found = {}
        for name, function in functions.items():
            try:
                found[name] = np.asarray(function(frame.copy(deep=False)), float)
            except (KeyError, AttributeError, IndexError, TypeError, ValueError) as error:
                raise RODError(
                    f"The basis function '{name}' failed with {error!r}. It gets a frame with the "
                    f"columns {listing(frame.columns)}, and must give one number a row."
                ) from error
            if found[name].shape != (len(frame),):
                raise RODError(
                    f"The basis function '{name}' gave shape {found[name].shape} for "
                    f"{len(frame):,} rows. It must give one number a row."
                )
        return found


def _expand(factor: Factor, scope: Scope, drop_first: bool) -> dict[str, Floats]:
    value = scope.evaluate(factor.node)
    if value.kind.name == CATEGORY:
        levels = list(enumerate(value.kind.labels))[drop_first:]
        absent = np.where(np.isnan(value.values), np.nan, 0)
        return {f"{factor.label}[{label}]": (value.values == at) + absent for at, label in levels}
    if value.values.ndim == 2:
        return {f"{factor.label}[{at + 1}]": values for at, values in enumerate(value.values.T)}
    return {factor.label: value.values}


def _check_width(columns: int) -> None:
    if columns > limits.BASIS_TERMS:
        raise RODError(f"The basis has more than {limits.BASIS_TERMS} columns. Name fewer terms.")
