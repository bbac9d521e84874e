"""A predictor's weighted distribution, and its mid-ranks (step 2 of the paper)."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from retrodoe.arrays import Floats, Ints, is_one_number
from retrodoe.compiled import kernel
from retrodoe.lattice.sorting import sort_with

# Without it, a rank that is exactly on a cut would fall either way with the rounding of a sum.
CUT_TOLERANCE = 1e-9
_FEW = 8_192  # values, which are sorted together as quickly as merged
_SPARE_VALUES = 300  # more than any axis has levels, so a thinned marginal never looks discrete
# Where a long tail may be cut further. They avoid the ranks that equal weights can give exactly.
TAIL_RANKS = 0.5 ** np.arange(6, 18) * (1 + 1e-6)


def cut_ranks(levels: int) -> Floats:
    """The mid-ranks at which each level but the lowest begins."""
    return (np.arange(1, levels) - CUT_TOLERANCE) / levels


def even_ranks(levels: int, lean: float) -> Floats:
    """The same, alike from both ends: a rank on a cut goes outward, or in the middle by `lean`."""
    ranks = np.arange(1, levels) / levels
    return ranks + np.where(ranks == 0.5, lean, np.sign(0.5 - ranks)) * CUT_TOLERANCE / levels


def possible_cuts(level_counts: Iterable[int]) -> Floats:
    """Every rank, in order, at which an axis with one of these level counts may be cut."""
    ranks = [np.union1d(cut_ranks(count), even_ranks(count, 1)) for count in level_counts]
    return np.sort(np.concatenate([*ranks, TAIL_RANKS, 1 - TAIL_RANKS]))


@dataclass(frozen=True)
class Marginal:
    """Distinct values in rising order, each with its total weight."""

    values: Floats
    weights: Floats

    @classmethod
    def of(cls, values: Floats, weights: Floats) -> "Marginal":
        if len(weights) and weights.min() == weights.max():
            values, weights = (
                sort_with(values, weights[:0])[0],
                np.broadcast_to(weights[0], len(values)),
            )
        else:
            values, weights = sort_with(values, weights.copy())
        is_new = np.concatenate([values[:1] == values[:1], values[1:] != values[:-1]])
        if is_new.all():
            return cls(values, weights)
        starts = np.flatnonzero(is_new)
        return cls(values[starts], np.add.reduceat(weights, starts))

    @classmethod
    def _first(cls, count: int, values: Floats, weights: Floats) -> "Marginal":
        if count < len(values) // 2:  # a view would keep the whole array alive
            return cls(values[:count].copy(), weights[:count].copy())
        return cls(values[:count], weights[:count])

    @classmethod
    def merged(cls, parts: "list[Marginal]") -> "Marginal":
        def join(a: Marginal, b: Marginal) -> Marginal:
            values, weights = np.empty((2, len(a.values) + len(b.values)))
            left, right = (
                (m.values, np.require(m.weights, requirements=["C", "W"])) for m in (a, b)
            )
            count = _merge(*left, *right, values, weights)
            return cls._first(count, values, weights)

        if sum(len(part.values) for part in parts) < _FEW:
            values, weights = zip(*((part.values, part.weights) for part in parts), strict=True)
            return cls.of(np.concatenate(values), np.concatenate(weights))
        return reduce(join, [part for part in parts if len(part.values)])

    @property
    def _is_even(self) -> bool:
        """Whether one stored weight stands for all."""
        return is_one_number(self.weights)

    @cached_property
    def ranks(self) -> Floats:
        """(weight below the value + half the weight at it) / total."""
        if self._is_even:
            ranks = np.arange(0.5, len(self.weights))
            return np.divide(ranks, len(ranks), out=ranks)
        ranks = np.cumsum(self.weights)
        total = ranks[-1:] * 2
        ranks *= 2
        ranks -= self.weights
        ranks /= total
        return ranks

    def level_starts(self, levels: int) -> Ints:
        """For each level but the lowest, the place of the first value in it or above it."""
        return np.searchsorted(self.ranks, cut_ranks(levels))

    def level_totals(self, starts: Ints) -> tuple[Floats, Floats]:
        """The share of weight in each level, and its mean value (NaN if it has no rows)."""
        runs = self._runs(starts)
        return runs.weights / runs.weights.sum(), runs.values

    def _runs(self, starts: Ints) -> "Marginal":
        sizes = np.diff(starts, prepend=0, append=len(self.values))
        firsts = np.concatenate([[0], starts]).astype(np.intp)[sizes > 0]
        if self._is_even:
            totals = sizes[sizes > 0] * self.weights[0]
            moments = np.add.reduceat(self.values, firsts) * self.weights[0]
        else:
            totals = np.add.reduceat(self.weights, firsts)
            moments = np.add.reduceat(self.values * self.weights, firsts)
        ends = self.values[firsts], self.values[firsts + sizes[sizes > 0] - 1]
        runs = Marginal(np.full(len(sizes), np.nan), np.zeros(len(sizes)))
        with np.errstate(invalid="ignore"):  # a stand-in for a stream can have weightless values
            runs.values[sizes > 0] = np.clip(moments / totals, *ends)  # exact for a single value
        runs.weights[sizes > 0] = totals
        return runs

    def thinned(self, level_counts: Iterable[int]) -> "Marginal":
        """A short stand-in that gives the same cuts, masses and means for these level counts.

        The values on both sides of every cut stay. Each run between them becomes one value.
        """
        size = len(self.values)
        if size <= 4 * _SPARE_VALUES:
            return self
        cuts = np.searchsorted(self.ranks, possible_cuts(level_counts))
        spare = np.linspace(0, size - 1, _SPARE_VALUES).astype(int)
        kept = np.concatenate([cuts - 1, cuts, spare])
        starts = np.unique(np.concatenate([kept, kept + 1]))
        return self._runs(starts[(starts > 0) & (starts < size)])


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
