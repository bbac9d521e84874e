"""A predictor's weighted distribution, and its mid-ranks (step 2 of the paper)."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from retrodoe.arrays import Floats, Ints
from retrodoe.compiled import kernel
from retrodoe.lattice.sorting import sort_with

# Without it, a rank that is exactly on a cut would fall either way with the rounding of a sum.
CUT_TOLERANCE = 1e-9
_SPARE_VALUES = 300  # more than any axis has levels, so a thinned marginal never looks discrete
# Where a long tail may be cut further. They avoid the ranks that equal weights can give exactly.
TAIL_RANKS = 0.5 ** np.arange(6, 18) * (1 + 1e-6)


def cut_ranks(levels: int) -> Floats:
    """The mid-ranks at which each level but the lowest begins."""
    return (np.arange(1, levels) - CUT_TOLERANCE) / levels


def possible_cuts(level_counts: Iterable[int]) -> Floats:
    """Every rank, in order, at which an axis with one of these level counts may be cut."""
    ranks = [cut_ranks(count) for count in level_counts]
    return np.sort(np.concatenate([*ranks, TAIL_RANKS, 1 - TAIL_RANKS]))


@dataclass(frozen=True)
class Marginal:
    """Distinct values in rising order, each with its total weight."""

    values: Floats
    weights: Floats

    @classmethod
    def of(cls, values: Floats, weights: Floats) -> "Marginal":
        if len(weights) and weights.min() == weights.max():
            values, weights = sort_with(values, weights[:0])[0], weights.copy()
        else:
            values, weights = sort_with(values, weights.copy())
        return cls._first(_merge_ties(values, weights), values, weights)

    @classmethod
    def _first(cls, count: int, values: Floats, weights: Floats) -> "Marginal":
        if count < len(values) // 2:  # a view would keep the whole array alive
            return cls(values[:count].copy(), weights[:count].copy())
        return cls(values[:count], weights[:count])

    @classmethod
    def merged(cls, parts: "list[Marginal]") -> "Marginal":
        def join(a: Marginal, b: Marginal) -> Marginal:
            values, weights = np.empty((2, len(a.values) + len(b.values)))
            count = _merge(a.values, a.weights, b.values, b.weights, values, weights)
            return cls._first(count, values, weights)

        return reduce(join, [part for part in parts if len(part.values)] or parts)

    @cached_property
    def ranks(self) -> Floats:
        """(weight below the value + half the weight at it) / total."""
        ranks = np.empty(len(self.weights))
        _fill_mid_ranks(self.weights, ranks)
        return ranks

    def level_starts(self, levels: int) -> Ints:
        """For each level but the lowest, the place of the first value in it or above it."""
        return np.searchsorted(self.ranks, cut_ranks(levels))

    def level_totals(self, starts: Ints) -> tuple[Floats, Floats]:
        """The share of weight in each level, and its mean value (NaN if it has no rows)."""
        weights, means = _level_totals(self.values, self.weights, starts)
        return weights / weights.sum(), means

    def thinned(self, level_counts: Iterable[int]) -> "Marginal":
        """A short stand-in that gives the same cuts, masses and means for these level counts.

        The values on both sides of every cut stay. Each run between them becomes one value.
        """
        size = len(self.values)
        if size <= 4 * _SPARE_VALUES:
            return self
        edges = possible_cuts(level_counts)
        cuts = _first_reaching(self.weights, edges)  # `ranks` would be one more long array
        spare = np.linspace(0, size - 1, _SPARE_VALUES).astype(int)
        kept = np.concatenate([cuts - 1, cuts, spare])
        starts = np.unique(np.concatenate([kept, kept + 1]))
        weights, means = _level_totals(
            self.values, self.weights, starts[(starts > 0) & (starts < size)]
        )
        return Marginal(means, weights)


@kernel
def _merge_ties(values: Floats, weights: Floats) -> int:
    """In place, on sorted values. Gives the number of distinct ones."""
    count = 0
    for row in range(len(values)):
        if count and values[row] == values[count - 1]:
            weights[count - 1] += weights[row]
        else:
            values[count], weights[count] = values[row], weights[row]
            count += 1
    return count


@kernel
def _merge(
    left: Floats,
    left_weights: Floats,
    right: Floats,
    right_weights: Floats,
    values: Floats,
    weights: Floats,
) -> int:
    i = j = count = 0
    while i < len(left) and j < len(right):
        from_left, from_right = left[i] <= right[j], right[j] <= left[i]
        values[count] = min(left[i], right[j])
        weights[count] = from_left * left_weights[i] + from_right * right_weights[j]
        i, j, count = i + from_left, j + from_right, count + 1
    for rest, rest_weights, start in ((left, left_weights, i), (right, right_weights, j)):
        for at in range(start, len(rest)):
            values[count], weights[count] = rest[at], rest_weights[at]
            count += 1
    return count


@kernel
def _fill_mid_ranks(weights: Floats, ranks: Floats) -> None:
    below = 0.0
    for at in range(len(weights)):
        ranks[at] = below + weights[at] / 2
        below += weights[at]
    for at in range(len(weights)):
        ranks[at] /= below


@kernel
def _first_reaching(weights: Floats, edges: Floats) -> Ints:
    """For each of the sorted edges, the first value whose mid-rank is at least that."""
    places, found = np.full(len(edges), len(weights)), 0
    total = below = 0.0
    for weight in weights:
        total += weight
    for at in range(len(weights)):
        while found < len(edges) and (below + weights[at] / 2) / total >= edges[found]:
            places[found], found = at, found + 1
        below += weights[at]
    return places


@kernel
def _level_totals(values: Floats, weights: Floats, starts: Ints) -> tuple[Floats, Floats]:
    levels = len(starts) + 1
    totals, means = np.empty(levels), np.empty(levels)
    for level in range(levels):
        first = starts[level - 1] if level else 0
        last = starts[level] if level < levels - 1 else len(values)
        total, moment = 0.0, 0.0
        for at in range(first, last):
            total += weights[at]
            moment += weights[at] * (values[at] - values[first])  # exact for a level of one value
        totals[level] = total
        means[level] = values[first] + moment / total if last > first else np.nan
    return totals, means
