"""Freudenthal interpolation of a sum of term tables (step 7 of the paper).

The interpolant of a sum is the sum of each term's own interpolant: a line for a main effect, a
triangle for a pair, a simplex beyond. A term with a smooth axis bends instead, as in curves.py.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from retrodoe.arrays import Floats, Ints
from retrodoe.compiled import kernel
from retrodoe.lattice.axis import Axis
from retrodoe.lattice.cells import count_at_or_below
from retrodoe.lattice.curves import contracted, level_weights
from retrodoe.lattice.sorting import sort_with
from retrodoe.lattice.tables import Products, Tables, Term, mean_product
from retrodoe.threads import each, spans

_SPAN = 32_768
_NEGLIGIBLE = 1e-4  # a share
# How far past an outer knot a table is continued, in lengths of the stretch that gave its slope.
# Pairs stop sooner: their corners rest on few rows.
MAIN_REACH, PAIR_REACH = 1.0, 0.5


@dataclass(frozen=True)
class Positions:
    """Where rows lie on each axis: a lower vertex, the way to the next, and any way past the end.

    The lower vertex is -1 for a category that the axis lacks; its terms then count as average.
    """

    lower: Ints
    fraction: Floats
    beyond: Floats  # negative below the first knot


def coordinates(axes: Sequence[Axis], predictors: Sequence[Floats]) -> list[Floats]:
    """Predictors on the scale of interpolation: ranks on the paper's axes, else their own units."""

    def convert(at: int) -> Floats:
        rank_map, values = axes[at].rank_map, predictors[at]
        if rank_map is None:
            return values
        # In order, the search of a long rank map stays in the cache.
        ordered, rows = sort_with(np.where(np.isnan(values), 0, values), np.arange(len(values)))
        ranks = np.empty(len(values))
        ranks[rows.astype(int)] = np.interp(ordered, rank_map.values, rank_map.ranks)
        return np.where(np.isnan(values), np.nan, ranks)

    return each(convert, range(len(axes)), rows=len(predictors[0]))


def _locate_all(axes: Sequence[Axis], predictors: Sequence[Floats]) -> Positions:
    size = (len(axes), len(predictors[0]))
    found = Positions(np.empty(size, np.int16), np.empty(size), np.empty(size))
    for at, (axis, values) in enumerate(zip(axes, predictors, strict=True)):
        knots, spans_out = axis.knots, (np.inf, np.inf)
        if axis.rank_map is not None:
            values, knots = axis.size * values - 0.5, axis.nodes
        elif axis.ordered and axis.size > 1:
            low, high = axis.tail_anchors
            spans_out = (knots[low] - knots[0], knots[-1] - knots[high])
        count_at_or_below(knots[1:-1], values, found.lower[at])
        _locate(
            np.require(values, requirements=["C", "W"]),
            knots,
            *spans_out,
            found.lower[at],
            found.fraction[at],
            found.beyond[at],
        )
        if not axis.ordered:
            found.lower[at][~np.isin(values, knots)] = -1
    return found


class Located:
    """Some rows' weights on the levels of each axis, for a term of any order."""

    def __init__(self, axes: Sequence[Axis], coordinates: Sequence[Floats]) -> None:
        self._axes, self._at = axes, _locate_all(axes, coordinates)
        self._weights: dict[tuple[int, float], sparse.csr_array] = {}

    def weights(self, axis: int, order: int) -> sparse.csr_array:
        """Rows by levels."""
        at, reach = self._at, {1: MAIN_REACH, 2: PAIR_REACH}.get(order, 0.0)
        reach *= at.beyond[axis].any()
        if (axis, reach) not in self._weights:
            beyond = np.clip(at.beyond[axis], -reach, reach)
            found = level_weights(self._axes[axis], at.lower[axis], at.fraction[axis], beyond)
            self._weights[axis, reach] = found
        return self._weights[axis, reach]


@kernel
def _locate(
    values: Floats,
    knots: Floats,
    low_span: float,
    high_span: float,
    lower: Ints,
    fraction: Floats,
    beyond: Floats,
) -> None:
    last = len(knots) - 1
    for row in range(len(values)):
        value, at = values[row], lower[row]
        if value <= knots[0]:
            fraction[row], beyond[row] = 0.0, (value - knots[0]) / low_span
        elif value >= knots[last]:
            fraction[row], beyond[row] = 1.0, (value - knots[last]) / high_span
        else:
            fraction[row] = (value - knots[at]) / (knots[at + (at < last)] - knots[at])
            beyond[row] = 0.0


@dataclass(frozen=True)
class Surface:
    """An intercept and one orthogonal table for each retained term.

    The first response may also have triples that are not retained, and so have no table.
    """

    axes: tuple[Axis, ...]
    intercept: Floats
    tables: Tables
    products: Products = field(default_factory=dict)

    @property
    def vertex_tables(self) -> Tables:
        return {(): self.intercept, **self.tables}

    def mean_squares(self) -> Floats:
        """Of each term under the reference measure; terms by response columns."""
        return self._mean_squares.copy()

    def material_tables(self) -> dict[Term, Floats]:
        """Those of the terms whose share of the first response column is not negligible."""
        squares = self._mean_squares[:, 0]
        sized = zip(self.tables.items(), squares > _NEGLIGIBLE * squares.sum(), strict=True)
        return {term: table for (term, table), is_material in sized if is_material}

    @cached_property
    def _mean_squares(self) -> Floats:
        return np.array([mean_product(t, v, v, self.axes) for t, v in self.tables.items()])

    @cached_property
    def _plan(self) -> list[tuple[Ints, Ints, Floats]]:
        """Each term that varies: its axes, their tail anchors, and its table column by column."""
        anchors = np.array([axis.tail_anchors for axis in self.axes])
        return [
            (np.array(term), anchors[list(term)], np.ascontiguousarray(np.moveaxis(table, -1, 0)))
            for term, table in self.tables.items()
            if min(table.shape) > 0 and min(table.shape[:-1]) > 1
        ]

    def evaluate(self, predictors: Sequence[Floats]) -> Floats:
        """Rows by response columns; NaN for a row with a missing predictor."""
        return self.at_coordinates(coordinates(self.axes, predictors))

    def at_coordinates(self, predictors: Sequence[Floats]) -> Floats:
        out = np.empty((len(self.intercept), len(predictors[0])))
        plan = self._plan

        def fill(span: slice) -> None:
            values = [column[span] for column in predictors]
            at = _locate_all(self.axes, values)
            where = (at.lower, at.fraction, at.beyond)
            for column, sums in enumerate(out[:, span]):
                sums[:] = self.intercept[column]
                for term, anchors, table in plan:
                    if len(term) == 1:
                        _add_line(table[column], term[0], anchors[0], *where, sums)
                    elif len(term) == 2:
                        _add_triangle(table[column], term, anchors, *where, sums)
                    else:
                        sizes = np.array(table.shape[1:])
                        _add_simplex(table[column].ravel(), term, sizes, *where[:2], sums)
            for factors in self.products.items():
                out[0, span] += _product_at(*factors, at)
            ways = at.fraction[[axis.smooth for axis in self.axes]]
            if len(between := np.flatnonzero(((ways > 0) & (ways < 1)).any(axis=0))):
                out[:, span.start + between] = self._bent([own[between] for own in values]).T
            out[:, span][:, np.isnan(at.fraction.sum(axis=0))] = np.nan

        each(fill, spans(out.shape[1], _SPAN), rows=out.size)
        return out.T

    @cached_property
    def _straight(self) -> "Surface":
        """The terms that have no smooth axis."""
        tables = {t: v for t, v in self.tables.items() if not any(self.axes[a].smooth for a in t)}
        axes = tuple(replace(axis, smooth=False) for axis in self.axes)
        return Surface(axes, self.intercept, tables)

    def _bent(self, predictors: Sequence[Floats]) -> Floats:
        """For rows that lie between the settings of a smooth axis."""
        found, at = self._straight.at_coordinates(predictors), Located(self.axes, predictors)
        for term, table in self.tables.items():
            if term not in self._straight.tables:
                found += contracted(table, [at.weights(axis, len(term)) for axis in term])
        for term, factors in self.products.items():
            sides = [at.weights(a, len(term)) @ own for a, own in zip(term, factors, strict=True)]
            found[:, 0] += np.prod(sides, axis=0).sum(axis=1)
        return found


def _product_at(term: Term, factors: Sequence[Floats], at: Positions) -> Floats:
    """Each factor is straight between its knots, and flat past them."""
    product = np.ones((1, 1))
    for axis, factor in zip(term, factors, strict=True):
        lower, way = at.lower[axis], at.fraction[axis, :, None]
        product = (
            product * (factor[lower] * (1 - way) + factor[lower + 1] * way) * (lower >= 0)[:, None]
        )
    return np.asarray(product.sum(axis=1))


@kernel
def _clipped(value: float, reach: float) -> float:
    """Numba would compile min() and max() apart, on the first run."""
    return reach if value > reach else -reach if value < -reach else value


@kernel
def _add_line(
    table: Floats,
    axis: int,
    anchors: Ints,
    lower: Ints,
    fraction: Floats,
    beyond: Floats,
    sums: Floats,
) -> None:
    low_rise, high_rise = table[anchors[0]] - table[0], table[-1] - table[anchors[1]]
    for row in range(len(sums)):
        at, past = lower[axis, row], beyond[axis, row]
        if at >= 0:
            sums[row] += table[at] + fraction[axis, row] * (table[at + 1] - table[at])
            if past != 0:
                rise = high_rise if past > 0 else low_rise
                sums[row] += _clipped(past, MAIN_REACH) * rise


@kernel
def _add_triangle(
    table: Floats,
    axes: Ints,
    anchors: Ints,
    lower: Ints,
    fraction: Floats,
    beyond: Floats,
    sums: Floats,
) -> None:
    first, second = axes[0], axes[1]
    for row in range(len(sums)):
        if lower[first, row] < 0 or lower[second, row] < 0:
            continue
        i, j = np.uint64(lower[first, row]), np.uint64(lower[second, row])
        a, b, one = fraction[first, row], fraction[second, row], np.uint64(1)
        corner = table[i + np.uint64(a >= b), j + np.uint64(a < b)]
        value = table[i, j] + (a if a >= b else b) * (corner - table[i, j])
        value += (b if a >= b else a) * (table[i + one, j + one] - corner)
        past = beyond[first, row]
        if past != 0:
            start, end = (anchors[0, 1], -1) if past > 0 else (0, anchors[0, 0])
            rise = (1 - b) * (table[end, j] - table[start, j])
            rise += b * (table[end, j + one] - table[start, j + one])
            value += _clipped(past, PAIR_REACH) * rise
        past = beyond[second, row]
        if past != 0:
            start, end = (anchors[1, 1], -1) if past > 0 else (0, anchors[1, 0])
            rise = (1 - a) * (table[i, end] - table[i, start])
            rise += a * (table[i + one, end] - table[i + one, start])
            value += _clipped(past, PAIR_REACH) * rise
        sums[row] += value


@kernel
def _add_simplex(
    table: Floats, axes: Ints, sizes: Ints, lower: Ints, fraction: Floats, sums: Floats
) -> None:
    """Walk from the lower vertex along the axes in falling order of their fractions."""
    count = len(axes)
    strides, ways = np.ones(count, np.int64), np.empty(count)
    for at in range(count - 2, -1, -1):
        strides[at] = strides[at + 1] * sizes[at + 1]
    for row in range(len(sums)):
        vertex, known = 0, True
        for at in range(count):
            vertex += lower[axes[at], row] * strides[at]
            known &= lower[axes[at], row] >= 0
            ways[at] = fraction[axes[at], row]
        if not known:
            continue
        sums[row] += table[vertex]
        for _ in range(count):
            step = 0
            for at in range(1, count):
                if ways[at] > ways[step]:
                    step = at
            sums[row] += ways[step] * (table[vertex + strides[step]] - table[vertex])
            vertex += strides[step]
            ways[step] = -1.0


def shares_of(squares: Floats) -> Floats:
    total = squares.sum()
    return squares / total if total > 0 else np.full(len(squares), np.nan)
