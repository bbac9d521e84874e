"""What the user asked to analyse, with every name matched to a column of the data."""

import math
from collections.abc import Iterable, Mapping, Sequence, Sized
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from retrodoe.data.implied import family_of
from retrodoe.data.labels import checked_labels, spelt_as
from retrodoe.data.replicates import replicate_columns
from retrodoe.data.schema import Missing
from retrodoe.data.survey import Survey, has_clusters
from retrodoe.errors import RODError, shorten, whole_number
from retrodoe.families.family import AUTO, GAUSSIAN, Family, check_family
from retrodoe.formula.columns import label_of
from retrodoe.formula.expression import Node
from retrodoe.formula.grammar import Formula, Resolve, parse_condition, parse_formula
from retrodoe.formula.groups import outermost_group
from retrodoe.formula.tokens import tokenize
from retrodoe.names import find_column, matching_columns

# How rows are read. AS_GIVEN, for arrays, looks for no codes, counts or copies among them. Nor
# does FORMAT_2, for model files up to that format, which also sorts the levels of an unordered
# factor and takes `a^b` after the bar as a power.
CONVENTIONS = CURRENT, AS_GIVEN, FORMAT_2 = "current", "as given", "format 2"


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
    family: str = AUTO
    exposure: str | None = None
    frequency: str | Literal[False] | None = None  # False: the weights are no counts
    imputations: int | str | None = None  # how many to make, or a column; False: no copies
    plausible: Mapping[str, str | tuple[str, ...]] | None = None
    labels: Mapping[str, str] | None = None
    file_labels: Mapping[str, str] = field(default_factory=dict)  # filled in by the fit
    conventions: str = CURRENT

    def __post_init__(self) -> None:
        check_family(self.family, self.exposure)
        if not isinstance(self.formula, str):
            raise RODError("The formula comes first, as text: rod.fit('y ~ a + b', data).")
        if not isinstance(self.design, Survey | None):
            raise RODError("design= takes a rod.Survey, like Survey(strata='s', clusters='psu').")
        for option in ("categories", "read", "plausible"):
            if not isinstance(getattr(self, option), Mapping | None):
                raise RODError(f"{option}= takes a dict, not {getattr(self, option)!r}.")
        if not isinstance(self.where, str | None):
            raise RODError('where= takes a condition as text, like "age >= 25".')
        if not (isinstance(self.frequency, str | None) or self.frequency is False):
            raise RODError("frequency= takes the name of the column of counts. Add it to the data.")
        if not (isinstance(self.imputations, str | None) or self.imputations is False):
            count = whole_number("imputations, unless it names a column,", self.imputations, 2)
            object.__setattr__(self, "imputations", count)
        if self.labels is not None:
            object.__setattr__(self, "labels", checked_labels(self.labels))
        if self.plausible is not None:
            columns = {str(name): _columns(name, given) for name, given in self.plausible.items()}
            object.__setattr__(self, "plausible", columns)
        if isinstance(self.missing, pd.Series) and self.missing.index.dtype.kind == "O":
            object.__setattr__(self, "missing", self.missing.to_dict())
        # Plain copies, which a model file can hold and the caller cannot change afterwards.
        if _by_column(self.missing):
            by_column = {str(name): _missing(given) for name, given in self.missing.items()}
            object.__setattr__(self, "missing", by_column)
        elif self.missing is not None:
            object.__setattr__(self, "missing", _codes(self.missing))
        if self.categories is not None:
            orders = {str(name): _order(name, given) for name, given in self.categories.items()}
            object.__setattr__(self, "categories", orders)
        if self.conventions != FORMAT_2 and not has_clusters(self.design):
            self._cluster_by_groups()

    def _cluster_by_groups(self) -> None:
        if "|" not in self.formula or not (name := outermost_group(self.formula)):
            return
        if self.design and self.design.fpc:
            raise RODError(
                f"The groups of '{name}' are the clusters, so an fpc must count those. If it does, "
                f"say so: Survey(clusters={name!r}, fpc=...)."
            )
        object.__setattr__(self, "design", replace(self.design or Survey(), clusters=name))

    def parsed(self, resolve: Resolve, others: Sequence[str] = ()) -> Formula:
        as_arithmetic = self.conventions == FORMAT_2
        return parse_formula(self.formula, resolve, others, as_arithmetic=as_arithmetic)

    def texts_in_filter(self) -> tuple[str, ...]:
        try:
            nodes = parse_condition(self.where, str).walk() if self.where else ()
            return tuple(str(node.value) for node in nodes if node.op == "text")
        except RODError:
            return ()  # the error is better told once the columns are known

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
            written = [factor.label for factor in self.parsed(note).factors]
        except RODError:
            return None  # the error is better told once the columns are known
        if self.where is not None:
            parse_condition(self.where, note)
        roles = (self.weights, design.strata, design.clusters, design.fpc, self.by, *replicates)
        roles += (self.exposure, self.frequency, self.imputations)
        keyed = [*(self.categories or ()), *(self.missing if _by_column(self.missing) else ())]
        keyed += [name for name in self.labels or () if not spelt_as(name, written)]
        return list(dict.fromkeys([*names, *(n for n in (*roles, *keyed) if isinstance(n, str))]))


@dataclass(frozen=True)
class Roles:
    """A request in the data's own column names."""

    formula: Formula
    where: Node | None
    weights: str | None
    strata: str | None
    clusters: str | None
    fpc: str | None
    replicates: tuple[str, ...]
    not_replicates: tuple[str, ...]  # matched by their pattern, and left out
    by: str | None
    missing: Missing
    categories: Mapping[str, Sequence[object]] = field(default_factory=dict)
    family: Family = GAUSSIAN
    frequency: str | None = None
    conventions: str = CURRENT

    def keeps_all(self, name: str) -> bool:
        """To list a column's categories, or none of its codes as missing, is to want them all."""
        return name in self.categories or self.missing.get(name) == ()

    @property
    def nodes(self) -> list[Node]:
        return self.formula.nodes

    @property
    def formula_columns(self) -> list[str]:
        return list(dict.fromkeys(name for node in self.nodes for name in node.columns))

    @property
    def row_columns(self) -> list[str]:
        """The columns that are read on the rows that pass the filter."""
        return list(dict.fromkeys([*filter(None, [self.by]), *self.formula_columns]))


def _by_column(missing: Any) -> bool:
    return isinstance(missing, Mapping)


def _codes(given: Any) -> tuple[object, ...]:
    """Missing codes or category labels as text and finite numbers."""

    def plain(code: Any) -> object:
        if not pd.api.types.is_scalar(code):
            raise RODError(
                f"A code or a category is one number or one word, not {shorten(repr(code))}."
            )
        if isinstance(code, np.floating):
            code = float(str(code))  # 999.99 as it was written, also in single precision
        elif isinstance(code, np.integer | np.bool_):
            code = code.item()
        is_plain = isinstance(code, str | int) or (isinstance(code, float) and math.isfinite(code))
        return code if is_plain else label_of(code)

    many = isinstance(given, Iterable) and not isinstance(given, str | bytes)
    codes = given if many else [given]
    return tuple(plain(code) for code in codes if pd.isna(code) is not True)


def _missing(given: Any) -> tuple[object, ...]:
    """Only an empty list says that every value is real. None or NaN is a blank like any other."""
    is_empty = isinstance(given, Sized) and not isinstance(given, str) and not len(given)
    return _codes(given) or ("",) * (not is_empty)


def _columns(name: object, given: Any) -> str | tuple[str, ...]:
    if not isinstance(given, Iterable) or isinstance(given, set | frozenset | Mapping):
        raise RODError(
            f"The plausible values of '{name}' are a list of columns, or a pattern such as "
            '"PV*MATH" (--plausible NAME=PATTERN).'
        )
    return given if isinstance(given, str) else tuple(map(str, given))


def _order(name: object, given: Any) -> tuple[object, ...]:
    order = () if isinstance(given, set | frozenset) else _codes(given)
    if len(order) < 2:
        raise RODError(
            f"The categories of '{name}' must be a list of two or more, from lowest to highest, "
            "like ['low', 'mid', 'high'] (--categories COLUMN=low,mid,high)."
        )
    return order


def resolve_roles(
    request: Request, header: Sequence[object], unused: Sequence[str | None] = ()
) -> Roles:
    """`unused` are further columns that the dot in a formula does not stand for."""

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
    weights, strata, clusters, fpc, by = map(
        optional, (request.weights, design.strata, design.clusters, design.fpc, request.by)
    )
    replicates, not_replicates = replicate_columns(design, header, resolve, weights)
    if replicates and request.weights is None:
        raise RODError("Replicate weights need the full-sample weight too. Give it as weights=.")
    exposure, frequency = optional(request.exposure), optional(request.frequency)
    if frequency and frequency in (weights, exposure):
        other = "weights" if frequency == weights else "exposure"
        raise RODError(
            f"'{frequency}' is given as both frequency= and {other}=, and would count twice. "
            "Keep one."
        )
    taken = {weights, strata, clusters, fpc, by, exposure, frequency, *unused}
    taken |= {*replicates, *not_replicates}
    others = [str(name) for name in header if str(name) not in taken]
    missing: dict[str, tuple[object, ...]] = {}
    if _by_column(request.missing):
        for name, codes in request.missing.items():
            missing[resolve(name)] = missing.get(resolve(name), ()) + codes
    elif request.missing:
        missing = dict.fromkeys(map(str, header), request.missing)
    formula = request.parsed(resolve, others)
    return Roles(
        formula,
        None if request.where is None else parse_condition(request.where, resolve),
        weights,
        strata,
        clusters,
        fpc,
        replicates,
        not_replicates,
        by,
        missing,
        {resolve(name): order for name, order in (request.categories or {}).items()},
        family=family_of(request.family, formula, exposure),
        frequency=frequency,
        conventions=request.conventions,
    )
