"""Assign rows to cells, and summarise the occupied ones (steps 4 and 5 of the paper)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from operator import call
from typing import Any

import numpy as np
from scipy import sparse

from retrodoe.arrays import Codes, Floats, Ints
from retrodoe.compiled import kernel
from retrodoe.lattice.axis import Axis
from retrodoe.lattice.sorting import sort_with
from retrodoe.threads import each, spans

Shape = tuple[int, ...]

_SLOTS = 8192
_SPAN = 16_384


def shape_of(axes: Sequence[Axis]) -> Shape:
    return tuple(axis.size for axis in axes)


def assign_levels(axes: Sequence[Axis], predictor: Callable[[int], Floats], rows: int) -> Codes:
    codes = np.empty((len(axes), rows), np.uint8)

    def assign(at: int) -> None:
        count_at_or_below(axes[at].cuts, predictor(at), codes[at])

    each(assign, range(len(axes)), rows=rows)
    return codes


def count_at_or_below(edges: Floats, values: Floats, counts: Codes) -> None:
    """For each value, how many of the sorted edges are at or below it. For NaN, any valid count.

    An even grid over the edges settles most values at one look, where a full binary search would
    mispredict a branch at every step. The slot rises with the value, so the count is exact.
    """
    finite = edges[np.isfinite(edges)]
    with np.errstate(all="ignore"):
        scale = (_SLOTS - 4) / np.ptp(finite) if len(finite) else np.inf
        if len(values) < _SLOTS or not 0 < scale < np.inf:
            counts[:] = np.searchsorted(edges, values, side="right")
            return
        low = finite[0] - 2 / scale
        slots = np.clip((edges - low) * scale, 0, _SLOTS - 1).astype(np.intp)
    before = np.cumsum(np.bincount(slots + 1, minlength=_SLOTS + 1), dtype=np.uint16)
    values = np.ascontiguousarray(values).view()
    values.flags.writeable = False  # as a stream's are, so that one compiled form serves all
    _count_by_slot(np.append(edges, np.nan), before, low, scale, values, counts)


@kernel
def _count_by_slot(
    edges: Floats, before: Ints, low: float, scale: float, values: Floats, counts: Codes
) -> None:
    """The edges end in a NaN, which no value reaches."""
    one = np.uint64(1)
    for row in range(len(values)):
        value = values[row]
        place = (value - low) * scale
        place = place if place > 0 else 0.0
        slot = np.uint64(np.int32(place if place < _SLOTS - 1 else _SLOTS - 1.0))
        first, last = np.uint64(before[slot]), np.uint64(before[slot + one])
        while last - first > one:
            middle = (first + last) >> one
            if edges[middle] <= value:
                first = middle
            else:
                last = middle
        counts[row] = first + np.uint64(edges[first] <= value)


def number_cells(codes: Codes, shape: Shape) -> tuple[Ints, int]:
    """Number the distinct cells in order of first appearance. Gives each row's, and the count."""
    keys, span = np.zeros(codes.shape[1], np.int64), 1
    for levels, size in zip(codes, shape, strict=True):
        if span * size > 2**53:
            span = _renumber_keys(keys, span)
        keys *= size
        keys += levels
        span *= size
    return keys, _renumber_keys(keys, span)


def _renumber_keys(keys: Ints, span: int) -> int:
    """In place, by a table where the keys are dense. A sort scales better than a hash table."""
    if len(keys) > _SLOTS and span <= 4 * len(keys):
        return _renumber(keys, np.zeros(span, np.int32))
    ordered, rows = sort_with(keys, np.arange(len(keys), dtype=float))
    is_shared = np.zeros(len(keys) + 1, bool)
    is_shared[1:-1] = ordered[1:] == ordered[:-1]  # with the key before it
    places = np.flatnonzero(is_shared[1:] | is_shared[:-1])
    repeats, starts = rows[places].astype(np.intp), np.flatnonzero(~is_shared[places])
    firsts = np.repeat(np.minimum.reduceat(repeats, starts), np.diff(starts, append=len(places)))
    keys[:] = 1
    keys[repeats] = repeats == firsts
    count = int(keys.sum())
    keys[:1] = 0
    np.cumsum(keys, out=keys)
    keys[repeats] = keys[firsts]
    return count


@kernel
def _renumber(keys: Ints, numbers: Ints) -> int:
    count = 0
    for row in range(len(keys)):
        if not numbers[keys[row]]:
            count += 1
            numbers[keys[row]] = count
        keys[row] = numbers[keys[row]] - 1
    return count


def cell_sums(cell: Ints, count: int, weights: Floats, values: Floats) -> Floats:
    """For each cell, the weighted sum of each column of `values`."""
    if values.shape[1] == 1:
        return _tally(cell, count, weights * values[:, 0])[:, None]
    members = sparse.csc_array((weights, cell, np.arange(len(cell) + 1)), (count, len(cell)))
    return np.asarray(members @ values)


def _tally(cell: Ints, count: int, values: Floats) -> Floats:
    return np.bincount(cell, values, count).astype(float, copy=False)  # integers if it has no rows


def _first_rows(cell: Ints) -> Ints:
    """Of cells that are numbered in order of first appearance."""
    highest = np.maximum.accumulate(cell)
    return np.flatnonzero(np.concatenate([cell[:1] == 0, highest[1:] > highest[:-1]]))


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
    groups: int = 0  # whose effects are already out of the first column
    thinning: Thinning | None = None  # where the rows were too many for all their cells to be kept

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def lattice_size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_even(self) -> bool:
        """Whether the occupied cells all have the same rows and weight."""
        return bool(not np.ptp(self.counts) and np.ptp(self.weights) <= 1e-9 * self.weights[0])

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
    def of_rows(
        cls,
        shape: Shape,
        codes: Codes,
        weights: Floats,
        values: Floats,
        frequencies: Floats | float = 1.0,
    ) -> "Cells":
        """`values` has a row for each row, and is overwritten. A weight is that of all repeats."""
        some = values[:: len(values) // 256 + 1] if len(values) else np.zeros((1, values.shape[1]))
        origin = np.clip(some.mean(axis=0), some.min(axis=0), some.max(axis=0))  # exact if constant
        values -= origin
        if isinstance(frequencies, np.ndarray):
            squares = weights**2 / frequencies
            return cls._grouped(shape, codes, weights, squares, frequencies, origin, values, 0)
        return cls._grouped(shape, codes, weights, None, None, origin, values, 0)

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
        squares: Floats | None,
        rows: Ints | None,
        origin: Floats,
        values: Floats,
        within: Floats | float,
    ) -> "Cells":
        """Without `squares` and `rows`, each entry is a single row."""
        cell, count = number_cells(codes, shape)

        def tally() -> tuple[Floats, Floats, Ints]:
            counts = np.bincount(cell, rows, count).astype(np.int64, copy=False)
            if rows is None and len(weights) and weights.min() == weights.max():
                return counts * weights[0], counts * weights[0] ** 2, counts
            own_squares = weights**2 if squares is None else squares
            return _tally(cell, count, weights), _tally(cell, count, own_squares), counts

        jobs: list[Callable[[], Any]] = [
            lambda: codes.take(_first_rows(cell), axis=1),
            lambda: cell_sums(cell, count, weights, values),
            tally,
        ]
        firsts, means, (totals, square_totals, counts) = each(call, jobs, rows=len(cell))
        means /= totals[:, None]
        for span in spans(len(cell), _SPAN) or [slice(0)]:
            deviations = values[span] - means.take(cell[span], axis=0)
            deviations *= np.sqrt(weights[span])[:, None]
            within = within + deviations.T @ deviations
        return cls(shape, firsts, totals, square_totals, counts, origin, means, np.asarray(within))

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
        masses *= axis.masses.take(levels)
    return masses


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
        keys *= size
        keys += levels
    return keys
