"""Evaluate an expression tree on float arrays. A missing input gives a missing result."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from retrodoe.arrays import Floats
from retrodoe.errors import RODError, listing, unknown
from retrodoe.formula.columns import CATEGORY, DATE, Kind, label_of
from retrodoe.formula.conversion import days_of, unseen_categories
from retrodoe.formula.expression import COMPARISONS, ELEMENTWISE, GROUPWISE, STRATA, SURV, Node
from retrodoe.vocabulary import yes_or_no

# What center(), scale(), poly(), C() and a^b froze at the fit, by the node's canonical spelling.
States = Mapping[str, Floats]

_FUNCTIONS: dict[str, Callable[..., Any]] = {name: getattr(np, name) for name in ELEMENTWISE} | {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "pmin": np.minimum,
    "pmax": np.maximum,
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "not": np.logical_not,
}
_KEEPS_NAN = {*ELEMENTWISE, "+", "-", "*", "/", "pmin", "pmax"}


@dataclass(frozen=True)
class Value:
    """One number a row; poly() and Surv() give several, as a matrix with a column for each."""

    values: Floats
    kind: Kind


@dataclass(frozen=True)
class Scope:
    known: Mapping[Node, Value]
    states: States

    def evaluate(self, node: Node) -> Value:
        if node in self.known:
            return self.known[node]
        if node.op == "C":
            return self._factor(node)
        if node.op == "combine":
            return self._combined(node)
        with np.errstate(all="ignore"):
            return Value(np.asarray(self._compute(node), float), Kind())

    def numbers(self, node: Node) -> Floats:
        return _numbers_of(self.evaluate(node), node)

    def _compute(self, node: Node) -> Any:
        op = node.op
        if op == "number":
            return node.value
        if op == "text":
            raise RODError(
                f"The text '{node.value}' can only be compared with a category or a date. "
                "If it is a column's name, put it in backticks."
            )
        if op == "column":
            raise RODError(
                f"Column '{node.value}' is not known at these points. Write the basis in terms "
                "of the predictors as the formula has them, or project at the rows."
            )
        if op in GROUPWISE:
            raise RODError(
                f"{op}() stands alone among the predictors of a formula with groups, as in "
                "y ~ within(x) + between(x) + (1 | school). A basis can then name it."
            )
        if op == STRATA:
            raise RODError("strata() stands alone after the bar, as in y ~ x | strata(g).")
        if op == SURV:
            return self._survival(node)
        args = self._sides(node) if op in COMPARISONS.values() else map(self.numbers, node.args)
        inputs = list(args)
        if op in ("and", "or"):
            return _logical(op, inputs)
        if op == "powers":
            return inputs[0][:, None] ** np.arange(1, int(inputs[1]) + 1)
        if op in ("center", "scale", "poly"):
            return self._standardised(node, inputs[0])
        result = _FUNCTIONS[op](*inputs)
        if op in _KEEPS_NAN:
            return result
        return np.where(np.isnan(inputs[0]) | np.isnan(inputs[-1]), np.nan, result)

    def _survival(self, node: Node) -> Floats:
        """Start, stop and event. A label that is no yes or no gets 2 more than its place."""
        *times, event = map(self.evaluate, node.args)
        for time, arg in zip(times, node.args, strict=False):
            if time.kind.name == DATE:
                raise RODError(
                    f"{listing(arg.columns)} holds dates, and Surv() needs the time since each "
                    "row's origin. Subtract that, as in Surv(exit - entry, event)."
                )
        codes = event.values
        if labels := event.kind.labels:
            known = [yes_or_no(label) for label in labels]
            meanings = [at + 2 if own is None else own for at, own in enumerate(known)]
            codes = np.array([*meanings, np.nan])[np.nan_to_num(codes, nan=-1).astype(int)]
        *entry, stop = map(_numbers_of, times, node.args)
        start = entry[0] if entry else np.array(-1.0)  # so that an event at time 0 counts
        return np.column_stack(np.broadcast_arrays(start, stop, codes))

    def _standardised(self, node: Node, values: Floats) -> Floats:
        state = self.states[str(node)]
        centred = values - state[0]
        if node.op == "center":
            return centred
        scaled = centred / state[1]
        if node.op == "scale":
            return scaled
        coefficients = state[2:].reshape(int(node.args[1].value) + 1, -1)
        return np.polynomial.polynomial.polyval(scaled, coefficients).T

    def _sides(self, node: Node) -> list[Floats]:
        """Both sides of a comparison as numbers, a quoted label taking the other side's code."""
        for subject, constant in (node.args, node.args[::-1]):
            if constant.columns or not subject.columns:
                continue
            value = self.evaluate(subject)
            if value.kind.name == DATE and constant.op != "text":
                raise RODError(
                    f"{listing(subject.columns)} holds dates. Compare it with a date in quotes, "
                    "like '2020-01-31'."
                )
            if constant.args or (constant.op == "number" and value.kind.name != CATEGORY):
                sides = {subject: _numbers_of(value, subject), constant: self.numbers(constant)}
                return [sides[arg] for arg in node.args]
            if not value.kind.ordered and node.op not in ("==", "!="):
                raise RODError(
                    f"The categories of {listing(subject.columns)} have no order, so '{node.op}' "
                    "cannot compare them. Give one with categories= (--categories), or use '=='."
                )
            code = np.asarray(_code_of(constant.value, value.kind, subject))
            return [code if arg is constant else value.values for arg in node.args]
        return [self.numbers(arg) for arg in node.args]

    def _factor(self, node: Node) -> Value:
        inner = self.evaluate(node.args[0])
        if inner.kind.name == CATEGORY:
            return inner
        names = partial(_level_labels, kind=inner.kind)
        return _among(_numbers_of(inner, node.args[0]), self.states[str(node)], names, node)

    def combinations(self, node: Node) -> Floats:
        """A number for each row's combination of the node's factors."""
        factors = [self.evaluate(arg) for arg in node.args]
        if math.prod(len(factor.kind.labels) for factor in factors) >= 2**53:
            raise RODError(
                f"{listing(node.columns)} have too many categories to be combined. Number their "
                "combinations in one column."
            )
        keys = factors[0].values
        for factor in factors[1:]:
            keys = keys * len(factor.kind.labels) + factor.values
        return keys

    def _combined(self, node: Node) -> Value:
        kinds = [self.evaluate(arg).kind for arg in node.args]
        names = partial(_combination_labels, kinds=kinds)
        return _among(self.combinations(node), self.states[str(node)], names, node)


def _among(
    values: Floats, levels: Floats, names: Callable[[Floats], tuple[str, ...]], node: Node
) -> Value:
    """The values as a factor of the frozen levels."""
    labels = names(levels)
    codes = np.minimum(np.searchsorted(levels, values), len(levels) - 1)
    unseen = (levels[codes] != values) & np.isfinite(values)
    if unseen.any():
        raise unseen_categories(", ".join(node.columns), names(np.unique(values[unseen])), labels)
    return Value(np.where(np.isfinite(values), codes, np.nan), Kind(CATEGORY, labels, False))


def _combination_labels(keys: Floats, kinds: list[Kind]) -> tuple[str, ...]:
    parts, rest = [], keys.astype(np.int64)
    for kind in reversed(kinds):
        rest, places = np.divmod(rest, len(kind.labels))
        parts.append([kind.labels[at] for at in places.tolist()])
    combinations = list(zip(*reversed(parts), strict=True))
    labels = tuple(map("_".join, combinations))
    # 'a_b' with 'c' would be spelt as 'a' with 'b_c'.
    return labels if len(set(labels)) == len(labels) else tuple(map(str, combinations))


def _numbers_of(value: Value, node: Node) -> Floats:
    if value.kind.name == CATEGORY:
        raise RODError(
            f"{listing(node.columns)} holds categories ({listing(value.kind.labels, 3)}), so "
            "it cannot be used in arithmetic. Compare it with a label, or recode it as numbers."
        )
    if value.values.ndim > 1:
        raise RODError(f"poly() of {listing(node.columns)} cannot be used inside arithmetic.")
    return value.values


def _level_labels(levels: Floats, kind: Kind) -> tuple[str, ...]:
    plain = kind.show(levels).astype(str) if kind.name == DATE else map(label_of, levels)
    pairs = list(zip(levels, plain, strict=True))
    labels = [kind.value_labels.get(level, text) for level, text in pairs]
    if len(set(labels)) < len(labels):
        labels = [f"{label} ({text})" for label, (_, text) in zip(labels, pairs, strict=True)]
    return tuple(labels)


def _code_of(constant: str | float, kind: Kind, subject: Node) -> float:
    if kind.name == DATE:
        return days_of(str(constant))
    label = label_of(constant)
    if kind.name == CATEGORY:
        if (place := kind.place_of(constant, subject.columns[0])) is None:
            raise unknown(f"{listing(subject.columns)} category", label, kind.labels)
        return float(place)
    if not kind.value_labels:
        raise RODError(f"{listing(subject.columns)} holds numbers. Remove the quotes on '{label}'.")
    codes = kind.codes_of(label)
    if not codes:
        raise unknown(f"{listing(subject.columns)} category", label, kind.value_labels.values())
    if len(codes) > 1:
        raise RODError(
            f"In {listing(subject.columns)}, '{label}' labels the codes "
            f"{listing(map(label_of, codes))}. Compare with the codes instead."
        )
    return codes[0]


def _logical(op: str, inputs: list[Floats]) -> Floats:
    """Three-valued, as in R and SQL: one true side settles 'or', one false side 'and'."""
    settling = op == "or"
    settled, unsure = np.asarray(False), np.asarray(False)
    for values in inputs:
        unsure = unsure | np.isnan(values)
        settled = settled | (((values != 0) == settling) & ~np.isnan(values))
    return np.where(settled, float(settling), np.where(unsure, np.nan, float(not settling)))
