"""Assign rows to cells, and summarise the occupied ones (steps 4 and 5 of the paper)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from retrodoe.arrays import Codes, Floats, Ints
from retrodoe.compiled import kernel
from retrodoe.lattice.axis import Axis
from retrodoe.lattice.sorting import sort_with
from retrodoe.threads import each

Shape = tuple[int, ...]

_SLOTS = 8192


def shape_of(axes: Sequence[Axis]) -> Shape:
    return tuple(axis.size for axis in axes)


def assign_levels(axes: Sequence[Axis], predictor: Callable[[int], Floats], rows: int) -> Codes:
    codes = np.empty((len(axes), rows), np.uint8)

    def assign(at: int) -> None:
        values = np.require(predictor(at), requirements=["C", "W"])
        count_at_or_below(axes[at].cuts, values, codes[at])

    each(assign, range(len(axes)), rows=rows)
    return codes


@kernel
def _slot(value: float, low: float, scale: float) -> int:
    place = (value - low) * scale
    return int(min(place, _SLOTS - 1.0)) if place > 0 else 0


@kernel
def count_at_or_below(edges: Floats, values: Floats, counts: Codes) -> None:
    """For each value, how many of the sorted edges are at or below it.

    An even grid over the edges settles most values at one look, where a full binary search would
    mispredict a branch at every step. The slot rises with the value, so the count is exact.
    """
    low, high = np.inf, -np.inf
    for edge in edges:
        if np.isfinite(edge):
            low, high = min(low, edge), max(high, edge)
    scale = (_SLOTS - 4) / (high - low) if high > low else 1.0
    low = low - 2 / scale if high >= low else 0.0
    before = np.zeros(_SLOTS + 1, np.uint16)
    for edge in edges:
        before[_slot(edge, low, scale) + 1] += 1
    for slot in range(_SLOTS):
        before[slot + 1] += before[slot]
    for row in range(len(values)):
        slot = _slot(values[row], low, scale)
        first, last = np.int64(before[slot]), np.int64(before[slot + 1])
        while first < last:
            middle = (first + last) >> 1
            if edges[middle] <= values[row]:
                first = middle + 1
            else:
                last = middle
        counts[row] = first


def number_cells(codes: Codes, shape: Shape) -> tuple[Ints, int]:
    """Number the distinct cells in order of first appearance. Gives each row's, and the count."""
    keys, span = np.zeros(codes.shape[1], np.int64), 1
    for levels, size in zip(codes, shape, strict=True):
        if span * size > 2**53:
            span = _renumber_keys(keys, span)
        _append_digit(keys, levels, size)
        span *= size
    return keys, _renumber_keys(keys, span)


def _renumber_keys(keys: Ints, span: int) -> int:
    """In place, by a table where the keys are dense. A sort scales better than a hash table."""
    if span <= 4 * len(keys):
        return _renumber(keys, span)
    return _renumber_sorted(*sort_with(keys, np.arange(len(keys), dtype=float)), keys)


@kernel
def _renumber_sorted(ordered: Floats, rows: Floats, keys: Ints) -> int:
    keys[:] = -1  # then, for a repeated key, the first row that has it
    start = 0
    for end in range(1, len(keys) + 1):
        if end == len(keys) or ordered[end] != ordered[start]:
            if end - start > 1:
                first = len(keys)
                for at in range(start, end):  # an array's `min` takes a second to compile
                    first = min(first, int(rows[at]))
                for at in range(start, end):
                    keys[int(rows[at])] = first
            start = end
    count = 0
    for row in range(len(keys)):
        if 0 <= keys[row] < row:
            keys[row] = keys[keys[row]]
        else:
            keys[row], count = count, count + 1
    return count


@kernel
def _append_digit(keys: Ints, levels: Codes, size: int) -> None:
    for row in range(len(keys)):
        keys[row] = keys[row] * size + levels[row]


@kernel
def _renumber(keys: Ints, span: int) -> int:
    numbers, count = np.zeros(span, np.int32), 0
    for row in range(len(keys)):
        if not numbers[keys[row]]:
            count += 1
            numbers[keys[row]] = count
        keys[row] = numbers[keys[row]] - 1
    return count


def cell_sums(cell: Ints, count: int, weights: Floats, values: Floats) -> Floats:
    """For each cell, the weighted sum of each column of `values`."""
    sums = np.zeros((count, values.shape[1]))
    _add_rows(cell, weights, np.ascontiguousarray(values), sums)
    return sums


@kernel
def _add_rows(cell: Ints, weights: Floats, values: Floats, sums: Floats) -> None:
    for row in range(len(cell)):
        for column in range(values.shape[1]):
            sums[cell[row], column] += weights[row] * values[row, column]


@kernel
def _tally(
    cell: Ints, weights: Floats, squares: Floats, rows: Ints, sums: Floats, counts: Ints
) -> None:
    """Without `squares` and `rows`, each entry is a single row."""
    for row in range(len(cell)):
        sums[0, cell[row]] += weights[row]
        sums[1, cell[row]] += squares[row] if len(squares) else weights[row] ** 2
        counts[cell[row]] += rows[row] if len(rows) else 1


@kernel
def _first_levels(cell: Ints, levels: Codes, firsts: Codes) -> None:
    seen = 0
    for row in range(len(cell)):
        if cell[row] == seen:
            firsts[seen], seen = levels[row], seen + 1


@kernel
def _to_weighted_deviations(values: Floats, cell: Ints, means: Floats, weights: Floats) -> None:
    for row in range(len(cell)):
        root = np.sqrt(weights[row])
        for column in range(values.shape[1]):
            values[row, column] = (values[row, column] - means[cell[row], column]) * root


@dataclass(frozen=True)
class Thinning:
    """How the rows in some cells were taken from more."""

    fraction: float
    of_rows: int


@dataclass(frozen=True)
class Cells:
    """The occupied cells, with the weighted means of some columns in each.

    Means are measured from `origin`, so that a large constant costs no precision.
    """

    shape: Shape
    codes: Codes
    weights: Floats
    square_weights: Floats
    counts: Ints
    origin: Floats
    means: Floats  # cells by columns
    within: Floats  # weighted cross-products of the columns about their cell means
    absorbed: int = 0  # categories of a block, whose effects are already out of the first column
    thinning: Thinning | None = None  # where the rows were too many for all their cells to be kept

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def lattice_size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_full(self) -> bool:
        return len(self) == self.lattice_size

    @property
    def rows(self) -> int:
        return int(self.counts.sum())

    @property
    def fitted_rows(self) -> int:
        return self.rows if self.thinning is None else self.thinning.of_rows

    @property
    def fitted_weight(self) -> float:
        return float(self.weights.sum() * (self.fitted_rows / self.rows))

    @classmethod
    def of_rows(cls, shape: Shape, codes: Codes, weights: Floats, values: Floats) -> "Cells":
        """`values` has a row for each row, and is overwritten."""
        some = values[:: len(values) // 256 + 1] if len(values) else np.zeros((1, values.shape[1]))
        origin = np.clip(some.mean(axis=0), some.min(axis=0), some.max(axis=0))  # exact if constant
        values -= origin
        return cls._grouped(shape, codes, weights, np.zeros(0), np.zeros(0, int), origin, values, 0)

    @classmethod
    def merged(cls, parts: "list[Cells]") -> "Cells":
        """Cells of several partitions, pooled as if each were one heavy row."""
        parts = [part for part in parts if len(part)] or parts
        origin = parts[0].origin
        return cls._grouped(
            parts[0].shape,
            np.concatenate([part.codes for part in parts], axis=1),
            np.concatenate([part.weights for part in parts]),
            np.concatenate([part.square_weights for part in parts]),
            np.concatenate([part.counts for part in parts]),
            origin,
            np.concatenate([part.means + (part.origin - origin) for part in parts]),
            sum(part.within for part in parts),
        )

    @classmethod
    def _grouped(
        cls,
        shape: Shape,
        codes: Codes,
        weights: Floats,
        squares: Floats,
        rows: Ints,
        origin: Floats,
        values: Floats,
        within: Floats | int,
    ) -> "Cells":
        cell, count = number_cells(codes, shape)
        sums, counts = np.zeros((2, count)), np.zeros(count, np.int64)
        means, firsts = np.zeros((count, values.shape[1])), np.empty((len(shape), count), np.uint8)
        jobs = [
            partial(_tally, cell, weights, squares, rows, sums, counts),
            partial(_add_rows, cell, weights, values, means),
            *(partial(_first_levels, cell, *pair) for pair in zip(codes, firsts, strict=True)),
        ]
        each(lambda job: job(), jobs, rows=len(cell))
        totals, squares = sums
        means /= totals[:, None]
        _to_weighted_deviations(values, cell, means, weights)
        return cls(
            shape, firsts, totals, squares, counts, origin, means, within + values.T @ values
        )

    def subset(self, kept: Ints) -> "Cells":
        """Some of the cells. `within` remains that of all."""
        fields = ("weights", "square_weights", "counts", "means")
        taken = {name: getattr(self, name)[kept] for name in fields}
        return replace(self, codes=self.codes.take(kept, axis=1), **taken)

    def find(self, codes: Codes) -> Ints:
        """The place of each row's cell among the occupied ones, or -1."""
        numbers = number_cells(np.concatenate([self.codes, codes], axis=1), self.shape)[0]
        found = numbers[len(self) :]
        return np.where(found < len(self), found, -1)


def cell_masses(axes: Sequence[Axis], codes: Codes) -> Floats:
    masses = np.ones(codes.shape[1])
    for axis, levels in zip(axes, codes, strict=True):
        _multiply_by_level(masses, axis.masses, levels)
    return masses


@kernel
def _multiply_by_level(products: Floats, factors: Floats, levels: Codes) -> None:
    for at in range(len(products)):
        products[at] *= factors[levels[at]]


def every_cell(shape: Shape) -> Codes:
    """The whole lattice, the last axis changing fastest."""
    wide = [at for at, size in enumerate(shape) if size > 1]
    codes = np.zeros((len(shape), math.prod(shape)), np.uint8)
    codes[wide] = np.indices([shape[at] for at in wide], np.uint8).reshape(-1, codes.shape[1])
    return codes


def flat_positions(shape: Shape, codes: Codes) -> Ints:
    """Each cell's place in `every_cell`."""
    keys = np.zeros(codes.shape[1], np.int64)
    for levels, size in zip(codes, shape, strict=True):
        _append_digit(keys, levels, size)
    return keys
