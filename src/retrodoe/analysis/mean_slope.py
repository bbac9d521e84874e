"""Weights on an effect's levels that give its mean slope under the reference measure."""

import numpy as np

from retrodoe.arrays import Floats
from retrodoe.lattice.axis import Axis

_AROUND = 0.25  # of the mass, to each side of a step
_HEAPED = 2.5  # times the density around it


def slope_weights(axis: Axis, rows: int, *, merges_heaps: bool = True) -> Floats:
    """A level's value is a mean over its rows, so it is set against their mean of the predictor.

    Fine levels are pooled first: a noisy step over a chance-thin gap would swamp the average. So
    would the step from a heap, such as zero income or an imputed mean, to a value just beside it.
    """
    levels = np.flatnonzero(axis.populated)
    weights = np.zeros(axis.size)
    if len(levels) < 2:
        return weights + np.nan
    masses, values = axis.masses[levels], axis.means[levels] - axis.means[levels[0]]
    middles = (np.cumsum(axis.masses) - axis.masses / 2)[levels]
    most = int(np.clip(rows // 40, 8, 32))
    runs = np.arange(len(levels)) if len(levels) <= most else np.floor(middles * most)
    while True:
        starts = np.unique(runs)
        pooling = (starts[:, None] == runs) * masses
        pooling /= pooling.sum(axis=1, keepdims=True)
        ranks, gaps = pooling @ middles, np.diff(pooling @ values)
        excess = np.diff(ranks) / gaps / _density_around(ranks, middles, values)
        if not merges_heaps or len(gaps) == 1 or excess.max() <= _HEAPED:
            break
        runs[runs == starts[excess.argmax() + 1]] = starts[excess.argmax()]
    widths = np.diff([0, *ranks[1:-1], 1])
    weights[levels] = (widths / gaps) @ np.diff(pooling, axis=0)
    return weights


def _density_around(ranks: Floats, middles: Floats, values: Floats) -> Floats:
    """Of each step between two `ranks`. The levels have those `middles` in rank, and `values`."""
    steps = (ranks[:-1] + ranks[1:]) / 2
    low, high = np.clip([steps - _AROUND, steps + _AROUND], middles[0], middles[-1])
    length = np.interp(high, middles, values) - np.interp(low, middles, values)
    return np.asarray((high - low) / length)
