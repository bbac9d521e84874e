"""Learn, in passes over the rows, what center(), scale(), poly(), C() and a^b must freeze."""

from collections.abc import Callable, Collection, Iterable
from functools import partial
from typing import TypeVar

import numpy as np

from retrodoe import limits
from retrodoe.arrays import Floats, triangle_of
from retrodoe.data.partitions import Partitions
from retrodoe.data.profiles import too_many_categories
from retrodoe.errors import RODError, listing
from retrodoe.formula.columns import CATEGORY
from retrodoe.formula.evaluate import Scope, States
from retrodoe.formula.expression import STATEFUL, Node

T = TypeVar("T")
Part = tuple[Floats, Floats, float]  # values, their weights, and the rows that they stand for
Weighted = Partitions[Part]
ScopeOf = Callable[[T, States], tuple[Scope, Floats, Floats | float]]


def learn_states(
    nodes: Iterable[Node],
    parts: Partitions[T],
    scope_of: ScopeOf[T],
    known: States,
    blocks: Collection[Node] = (),
) -> States:
    """`scope_of` gives a part's usable rows, their weights and frequencies.

    `blocks` may have any number of levels.
    """
    states = dict(known)
    blocks = [*blocks, *(arg for block in blocks if block.op == "combine" for arg in block.args)]
    for node in (inner for outer in nodes for inner in outer.walk()):
        if node.op in STATEFUL and str(node) not in states:
            values = parts.map(partial(_argument, node, scope_of, dict(states)))
            most = np.inf if node in blocks else limits.FACTOR_LEVELS
            is_factor = node.op in ("C", "combine")
            states[str(node)] = _levels(node, values, most) if is_factor else _moments(node, values)
    return states


def _argument(node: Node, scope_of: ScopeOf[T], states: States, part: T, _: int) -> Part:
    scope, weights, frequencies = scope_of(part, states)
    if node.op == "C" and scope.evaluate(node.args[0]).kind.name == CATEGORY:
        return np.zeros(0), np.zeros(0), 0
    values = scope.combinations(node) if node.op == "combine" else scope.numbers(node.args[0])
    values = np.broadcast_to(values, weights.shape)
    finite = np.isfinite(values)
    return values[finite], weights[finite], float(np.sum(finite * frequencies))


def _levels(node: Node, values: Weighted, most: float) -> Floats:
    def distinct(arrays: list[Floats]) -> Floats:
        levels = np.unique(np.concatenate(arrays))
        if len(levels) > most:
            raise too_many_categories(", ".join(node.columns), len(levels), more=True)
        return levels

    levels = values.reduce(lambda part: distinct([part[0]]), distinct)
    if np.abs(levels).max(initial=0) >= 2**53:
        raise RODError(
            f"{listing(node.columns)} has codes of 16 digits or more, which C() could merge. "
            "Number its categories afresh, or make the column categorical."
        )
    return levels if len(levels) else np.zeros(1)


@np.errstate(all="ignore")
def _sums(part: Part) -> Floats:
    return np.array([part[2], part[1].sum(), part[0] @ part[1]])


@np.errstate(all="ignore")
def _spread(mean: float, part: Part) -> float:
    return float((part[0] - mean) ** 2 @ part[1])


def _moments(node: Node, values: Weighted) -> Floats:
    """The weighted mean and SD, then for poly() the coefficients of R's orthonormal polynomials."""
    count, total, moment = values.total(_sums)
    count /= len(values.imputations)  # people, and not their imputed copies
    mean = float(moment) / float(total) if count else 0.0
    spread = values.total(partial(_spread, mean))
    if not np.isfinite(spread):
        raise RODError(f"{node.op}() of {listing(node.columns)} overflows. Rescale the column.")
    degree = int(node.args[1].value) if node.op == "poly" else 1
    too_few = RODError(
        f"{node.op}() needs more than {degree} distinct value(s) of {listing(node.columns)}. "
        "Lower the degree, or leave the term out."
    )
    if count < 2 or not np.sqrt(spread / total) > 1e-15 * abs(mean):
        raise too_few
    sd = np.sqrt(spread / total * count / (count - 1))
    if node.op != "poly":
        return np.array([mean, sd])

    def powers(part: Part) -> Floats:
        root = np.sqrt(part[1] * count / total)[:, None]
        return triangle_of([np.vander((part[0] - mean) / sd, degree + 1, increasing=True) * root])

    triangle = values.reduce(powers, triangle_of)
    if (np.abs(np.diag(triangle)) < 1e-10 * np.linalg.norm(triangle, axis=0)).any():
        raise too_few
    coefficients = np.linalg.inv(triangle * np.sign(np.diag(triangle))[:, None])[:, 1:]
    return np.concatenate([[mean, sd], coefficients.ravel()])
