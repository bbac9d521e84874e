"""What the user asked to analyse, with every name matched to a column of the data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from retrodoe.data.expression import Node
from retrodoe.data.formula import Formula, parse_condition, parse_formula
from retrodoe.data.names import find_column, matching_columns
from retrodoe.data.schema import Missing
from retrodoe.data.survey import Survey, replicate_columns
from retrodoe.data.tokens import tokenize
from retrodoe.errors import RODError


@dataclass(frozen=True)
class Request:
    """The options that decide which rows and numbers enter a fit, as the user gave them."""

    formula: str
    weights: Any = None
    design: Survey | None = None
    where: str | None = None
    missing: Any = None
    categories: Mapping[str, Sequence[object]] | None = None
    read: Mapping[str, Any] | None = None
    stream: bool | None = None
    by: str | None = None
    group: str | None = None  # the one value of `by` to keep

    def __post_init__(self) -> None:
        if not isinstance(self.formula, str):
            raise RODError("The formula comes first, as text: rod.fit('y ~ a + b', data).")
        if not isinstance(self.design, Survey | None):
            raise RODError("design= takes a rod.Survey, like Survey(strata='s', clusters='psu').")
        for option in ("categories", "read"):
            if not isinstance(getattr(self, option), Mapping | None):
                raise RODError(f"{option}= takes a dict, not {getattr(self, option)!r}.")

    def columns_as_typed(self) -> list[str] | None:
        """The columns to load from a file, or None where that depends on what the file has."""
        design = self.design or Survey()
        replicates = design.replicate_weights or ()
        if isinstance(replicates, str) or any(t.text == "." for t in tokenize(self.formula)):
            return None
        names: list[str] = []

        def note(name: str) -> str:
            names.append(name)
            return name

        try:
            parse_formula(self.formula, note)
        except RODError:
            return None  # the error is better told once the columns are known
        if self.where is not None:
            parse_condition(self.where, note)
        roles = (self.weights, design.strata, design.clusters, self.by, *replicates)
        keyed = [*(self.categories or ()), *(self.missing if _by_column(self.missing) else ())]
        return list(dict.fromkeys([*names, *(n for n in (*roles, *keyed) if isinstance(n, str))]))


@dataclass(frozen=True)
class Roles:
    """A request in the data's own column names."""

    formula: Formula
    where: Node | None
    weights: str | None
    strata: str | None
    clusters: str | None
    replicates: tuple[str, ...]
    by: str | None
    missing: Missing
    categories: Mapping[str, Sequence[object]] = field(default_factory=dict)

    @property
    def nodes(self) -> list[Node]:
        return [factor.node for factor in self.formula.factors]

    @property
    def formula_columns(self) -> list[str]:
        return list(dict.fromkeys(name for node in self.nodes for name in node.columns))

    @property
    def filter_columns(self) -> list[str]:
        return [*(self.where.columns if self.where else ()), *filter(None, [self.by])]


def _by_column(missing: Any) -> bool:
    return isinstance(missing, Mapping)


def _codes(given: Any) -> tuple[object, ...]:
    """Missing codes or category labels as plain numbers and text."""
    many = isinstance(given, list | tuple | set | frozenset | range | np.ndarray | pd.Index)
    plain = [c.item() if isinstance(c, np.generic) else c for c in (given if many else [given])]
    return tuple(c if isinstance(c, str | int | float) else str(c) for c in plain if c is not None)


def resolve_roles(request: Request, header: Sequence[object]) -> Roles:
    def resolve(name: object) -> str:
        try:
            return str(header[find_column(str(name), header)])
        except RODError as error:
            cut_short = [
                str(c) for c in header if str(name) in str(c) and str(c) in request.formula
            ]
            if not cut_short or matching_columns(str(name), header):
                raise
            raise RODError(f"{error} Write `{cut_short[0]}` with its backticks.") from None

    def optional(name: Any) -> str | None:
        return resolve(name) if isinstance(name, str) else None

    design = request.design or Survey()
    weights, strata, clusters, by = map(
        optional, (request.weights, design.strata, design.clusters, request.by)
    )
    replicates = tuple(n for n in replicate_columns(design, header, resolve) if n != weights)
    if replicates and request.weights is None:
        raise RODError("Replicate weights need the full-sample weight too. Give it as weights=.")
    taken = {weights, strata, clusters, by, *replicates}
    others = [str(name) for name in header if str(name) not in taken]
    if _by_column(request.missing):
        missing = {resolve(name): _codes(codes) for name, codes in request.missing.items()}
    else:
        missing = dict.fromkeys(map(str, header), _codes(request.missing))
    return Roles(
        parse_formula(request.formula, resolve, others),
        None if request.where is None else parse_condition(request.where, resolve),
        weights,
        strata,
        clusters,
        replicates,
        by,
        missing,
        {resolve(name): _codes(order) for name, order in (request.categories or {}).items()},
    )
