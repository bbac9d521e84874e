"""A short stand-in for a predictor's distribution, which merges across partitions."""

from dataclasses import dataclass

import numpy as np

from retrodoe.arrays import Floats, Ints
from retrodoe.lattice.marginal import Marginal

_RUNS = 16_384
_TAIL_RUNS = 512
_GLANCE, _TAIL = 4_096, 0.01


@dataclass(frozen=True)
class Sketch:
    """Runs of neighbouring values, each as its weight at its mean.

    The runs shorten toward the ends, so the extremes and the variance of a long tail are kept.
    """

    marginal: Marginal
    exact: bool

    @classmethod
    def of(cls, marginal: Marginal, exact: bool = True) -> "Sketch":
        size = len(marginal.values)
        if size <= 2 * (_RUNS + _TAIL_RUNS):
            return cls(marginal, exact)
        evenly = np.arange(_RUNS) / _RUNS
        by_weight, by_place = np.searchsorted(marginal.ranks, evenly), (evenly * size).astype(int)
        tail = np.geomspace(1, size / 128, _TAIL_RUNS).astype(int)
        is_start = np.zeros(size + 1, bool)
        is_start[np.concatenate([by_weight, by_place, tail, size - tail])] = True
        shares, means = marginal.level_totals(1 + np.flatnonzero(is_start[1:-1]))
        return cls(Marginal(means, shares * marginal.weights.sum()), False)

    @classmethod
    def of_rows(cls, values: Floats, weights: Floats, some: Ints | None) -> "Sketch":
        """Where `some` rows show that the values are many, they stand for all but the tails."""
        seen = np.zeros(0) if some is None else np.unique(values[some[:: len(some) // _GLANCE + 1]])
        if some is None or len(seen) < _GLANCE // 4:
            return cls.of(Marginal.of(values, weights))
        low, high = np.quantile(seen, [_TAIL, 1 - _TAIL])
        is_tail = (values < low) | (values > high)
        tails, middle = np.flatnonzero(is_tail), some[~is_tail[some]]
        rows = np.concatenate([tails, middle])
        kept, count = weights.take(rows), len(tails)
        kept[count:] *= (weights.sum() - kept[:count].sum()) / kept[count:].sum()
        return cls(Marginal.of(values.take(rows), kept), False)

    @classmethod
    def merged(cls, parts: "list[Sketch]") -> "Sketch":
        whole = Marginal.merged([part.marginal for part in parts])
        return cls.of(whole, all(part.exact for part in parts))
