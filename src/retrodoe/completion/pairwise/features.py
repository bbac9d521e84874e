"""Features of the model, and their cross-products over the occupied cells."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from retrodoe.arrays import Codes, Flags, Floats
from retrodoe.compiled import kernel
from retrodoe.completion.main_effects import level_gram
from retrodoe.lattice.cells import Cells
from retrodoe.lattice.tables import Term, term_sums
from retrodoe.threads import each, spans

_SPAN = 32_768
_BATCH = 2_048


@dataclass(frozen=True)
class Features:
    """Functions of one axis, or products of a function of each of two. A factor is levels by
    features."""

    term: Term
    factors: tuple[Floats, ...]

    def __len__(self) -> int:
        return self.factors[0].shape[1]

    def subset(self, kept: Flags) -> "Features":
        return Features(self.term, tuple(factor[:, kept] for factor in self.factors))

    def inner(self, table: Floats) -> Floats:
        """Each feature's inner product with a table of the term; features by columns."""
        if len(self.term) == 1:
            return self.factors[0].T @ table
        left, right = self.factors
        if table.shape[-1] > len(self):
            return self._products().T @ table.reshape(-1, table.shape[-1])
        return np.einsum("fjc,jf->fc", np.tensordot(left, table, (0, 0)), right)

    def table(self, coefficients: Floats) -> Floats:
        if len(self.term) == 1:
            return self.factors[0] @ coefficients
        left, right = self.factors
        return np.tensordot(left, right.T[:, :, None] * coefficients[:, None, :], 1)

    def _products(self) -> Floats:
        left, right = self.factors
        return (left[:, None, :] * right).reshape(-1, len(self))


def joined(groups: Sequence[Features]) -> Features:
    """Several groups of one term as a single group."""
    sides = zip(*(group.factors for group in groups), strict=True)
    return Features(groups[0].term, tuple(np.ascontiguousarray(np.hstack(side)) for side in sides))


def evaluate(groups: Sequence[Features], codes: Codes, span: slice) -> Floats:
    """Cells by features."""
    out = np.empty((span.stop - span.start, sum(map(len, groups))))
    start = 0
    for group in groups:
        left = np.ascontiguousarray(group.factors[0])
        right = np.ascontiguousarray(group.factors[1]) if group.term[1:] else np.ones_like(left)
        _fill(codes[group.term[0], span], codes[group.term[-1], span], left, right, start, out)
        start += len(group)
    return out


@kernel
def _fill(
    first: Codes, second: Codes, left: Floats, right: Floats, start: int, out: Floats
) -> None:
    offset = np.uint64(start)
    for cell in range(len(out)):
        i, j = first[cell], second[cell]
        for feature in range(left.shape[1]):
            out[cell, offset + np.uint64(feature)] = left[i, feature] * right[j, feature]


@kernel
def _add_by_level(codes: Codes, start: int, offsets: Floats, values: Floats, sums: Floats) -> None:
    for cell in range(len(values)):
        for axis in range(len(codes)):
            at = np.uint64(offsets[axis] + codes[axis, start + cell])
            for feature in range(values.shape[1]):
                sums[at, feature] += values[cell, feature]


class Precisions:
    """The occupied cells, weighted so that a weight of 1 is worth one ordinary row."""

    def __init__(self, cells: Cells) -> None:
        self.cells = cells
        self.scale = cells.weights.sum() / cells.square_weights.sum()
        self.weights = cells.weights * self.scale
        self.rows = float(self.weights.sum())  # Kish's effective sample size
        self.starts = np.cumsum([0, *cells.shape])

    def levels(self, axis: int) -> slice:
        return slice(self.starts[axis], self.starts[axis + 1])

    @cached_property
    def level_gram(self) -> Floats:
        return level_gram(self.cells.shape, self.cells.codes, self.weights)

    def sums(self, terms: Sequence[Term], values: Floats) -> dict[Term, Floats]:
        tables = term_sums(terms, self.cells.shape, self.cells.codes, values)
        return dict(zip(terms, tables, strict=True))


class NormalEquations:
    """The weighted cross-products of a changing list of features.

    Main effects need only count tables. Pairs take one pass over the cells when they are added.
    """

    def __init__(self, precisions: Precisions) -> None:
        self.precisions = precisions
        self.groups: list[Features] = []
        self.gram = np.zeros((0, 0))
        self.by_level = np.zeros((precisions.starts[-1], 0))  # with every level's indicator

    def _spread(self, groups: Sequence[Features], flags: Sequence[bool]) -> Flags:
        return np.repeat(np.array(flags, bool), [len(group) for group in groups])

    def keep(self, kept: Sequence[bool]) -> None:
        features = self._spread(self.groups, kept)
        self.groups = [group for group, keep in zip(self.groups, kept, strict=True) if keep]
        self.gram = self.gram[np.ix_(features, features)]
        self.by_level = self.by_level[:, features]

    def add(self, new: Sequence[Features]) -> None:
        old_size, precisions = len(self.gram), self.precisions
        self.groups = [*self.groups, *new]
        is_pair = self._spread(self.groups, [len(group.term) == 2 for group in self.groups])
        size = len(is_pair)
        gram, by_level = np.zeros((size, size)), np.zeros((len(self.by_level), size))
        gram[:old_size, :old_size], by_level[:, :old_size] = self.gram, self.by_level

        pairs = np.flatnonzero(is_pair)
        if len(fresh := pairs[pairs >= old_size]):
            products, by_level[:, fresh] = self._pass(len(fresh))
            gram[np.ix_(pairs, fresh)], gram[np.ix_(fresh, pairs)] = products, products.T
        ends = np.cumsum([len(group) for group in self.groups])
        mains = [
            (slice(end - len(group), end), precisions.levels(group.term[0]), group.factors[0])
            for group, end in zip(self.groups, ends, strict=True)
            if len(group.term) == 1
        ]
        for place, levels, factor in mains:
            if place.start >= old_size:
                by_level[:, place] = precisions.level_gram[levels].T @ factor
        for place, levels, factor in mains:
            against = slice(0 if place.start >= old_size else old_size, size)
            gram[place, against] = factor.T @ by_level[levels, against]
            gram[against, place] = gram[place, against].T
        self.gram, self.by_level = gram, by_level

    def _pass(self, fresh: int) -> tuple[Floats, Floats]:
        """Products of all pair features with the last `fresh` ones, and those ones by level."""
        precisions, codes = self.precisions, self.precisions.cells.codes
        groups = merge_neighbours([group for group in self.groups if len(group.term) == 2])

        def over(span: slice) -> tuple[Floats, Floats]:
            products = np.zeros((sum(map(len, groups)), fresh))
            by_level = np.zeros((len(self.by_level), fresh))
            for start in range(span.start, span.stop, _BATCH):
                batch = slice(start, min(start + _BATCH, span.stop))
                values = evaluate(groups, codes, batch)
                weighted = values[:, -fresh:] * precisions.weights[batch, None]
                products += values.T @ weighted
                _add_by_level(codes, start, precisions.starts, weighted, by_level)
            return products, by_level

        cells = codes.shape[1]
        size = max(_SPAN // 4, -(-cells // 16))
        parts = each(over, spans(cells, size), rows=cells * fresh)
        return np.sum([p for p, _ in parts], axis=0), np.sum([b for _, b in parts], axis=0)


def merge_neighbours(groups: Sequence[Features]) -> list[Features]:
    """Join successive groups of one term, which keeps the order of the features."""
    runs: list[list[Features]] = []
    for group in groups:
        if runs and runs[-1][0].term == group.term:
            runs[-1].append(group)
        else:
            runs.append([group])
    return [joined(run) for run in runs]
