"""A short stand-in for a predictor's distribution, which merges across partitions."""

from dataclasses import dataclass

import numpy as np

from retrodoe.lattice.marginal import Marginal

_RUNS = 16_384
_TAIL_RUNS = 512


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
    def merged(cls, parts: "list[Sketch]") -> "Sketch":
        whole = Marginal.merged([part.marginal for part in parts])
        return cls.of(whole, all(part.exact for part in parts))
