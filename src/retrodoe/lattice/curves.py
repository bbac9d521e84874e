"""Interpolation that bends between a number's few settings, as weights on the levels.

In each gap it blends the parabolas through the gap's ends and a knot on either side, so it is exact
for a quadratic, and for a product of quadratics. It is linear in the table.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from retrodoe.arrays import Floats, Ints
from retrodoe.lattice.axis import Axis

FEW_SETTINGS = 12
# A third knot must be this many gaps away. Nearer ones would swing the curve far past its values,
# so the long last gap of doses such as 0, 1, 10 and 100 stays straight.
_LEAST_DISTANCE = 0.499


def smoothed(axis: Axis) -> Axis:
    """The axis of a number, marked as smooth if it has only a few settings."""
    has_few = axis.exact and 2 <= axis.size <= FEW_SETTINGS and axis.rank_map is None
    return replace(axis, smooth=True) if has_few and not axis.smooth else axis


def level_weights(axis: Axis, lower: Ints, fraction: Floats, beyond: Floats) -> sparse.csr_array:
    """Rows by levels, from the rows' `Positions` on this axis. `beyond` is already clipped."""
    is_known, lower, last = lower >= 0, np.maximum(lower, 0), axis.size - 1
    levels, weights = [lower, np.minimum(lower + 1, last)], [1 - fraction, fraction]
    if beyond.any():
        levels += [np.where(beyond < 0, 0, last), np.where(beyond < 0, *axis.tail_anchors)]
        weights += [np.abs(beyond), -np.abs(beyond)]
    values = np.column_stack(weights) * is_known[:, None]
    starts = np.arange(len(lower) + 1) * len(levels)
    entries = values.ravel(), np.column_stack(levels).ravel(), starts
    found = sparse.csr_array(entries, (len(lower), axis.size))
    if not axis.smooth or not (fraction * (1 - fraction)).any():
        return found
    (left, right), way = _bends(axis.knots), fraction[:, None]
    bends = way * (way - 1) * (left[lower] * (1 - way) + right[lower] * way)
    return sparse.csr_array(found.toarray() + bends)


def _bends(knots: Floats) -> Floats:
    """Sides by gaps by levels: second divided differences, times the squared gap."""
    bends = np.zeros((2, len(knots) - 1, len(knots)))
    for at, gap in enumerate(np.diff(knots)):
        before = np.flatnonzero(knots <= knots[at] - _LEAST_DISTANCE * gap)[-1:]
        after = np.flatnonzero(knots >= knots[at + 1] + _LEAST_DISTANCE * gap)[:1]
        thirds = [*before, *after]
        for side, third in enumerate(thirds[:1] + thirds[-1:]):
            three = [at, at + 1, third]
            apart = (knots[three, None] - knots[three]) / gap + np.eye(3)
            bends[side, at, three] = 1 / apart.prod(axis=1)
    return bends


def contracted(table: Floats, weights: Sequence[sparse.csr_array]) -> Floats:
    """Rows by response columns, from each axis's `level_weights`."""
    order = np.argsort([-own.shape[1] for own in weights], kind="stable")
    table = table.transpose(*order, -1)
    values = (weights[order[0]] @ table.reshape(len(table), -1)).reshape(-1, *table.shape[1:])
    for side in order[1:]:
        values = np.einsum("rl,rl...->r...", weights[side].toarray(), values)
    return np.asarray(values)
