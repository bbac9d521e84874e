"""The nearest occupied cells of every cell, ties included, by a separable distance transform.

A cell's nearest neighbours in the whole lattice are among its nearest within each slice. So the
lists can be widened one axis at a time, at a cost that does not depend on how many cells are
occupied.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from retrodoe.arrays import Flags, Ints
from retrodoe.compiled import kernel
from retrodoe.lattice.axis import Axis
from retrodoe.threads import each, spans

# A neighbour is one integer, squared distance above cell number, so that lists sort by distance.
_SHIFT = 32
_FAR = 1 << 62
_SPAN = 16_384


@dataclass(frozen=True)
class Neighbours:
    """Cell c of the lattice has the entries from starts[c] to starts[c + 1]."""

    starts: Ints
    occupied: Ints
    squared_distances: Ints


def nearest_occupied(
    axes: Sequence[Axis], positions: Ints, count: int, wanted: Flags
) -> Neighbours:
    """For the `wanted` cells, all occupied cells no farther than the `count`-th nearest.

    Distance is Euclidean in lattice steps; two different unordered categories are one step apart.
    """
    size = math.prod(axis.size for axis in axes)
    lengths = np.zeros(size, np.int64)
    lengths[positions] = 1
    entries = np.argsort(positions)
    starts = np.concatenate([[0], np.cumsum(lengths)])
    stride, everywhere = size, np.ones(size, bool)
    for at, axis in enumerate(axes):
        stride //= axis.size
        targets = wanted if at == len(axes) - 1 else everywhere
        geometry = (axis.size, stride, axis.ordered, count)
        starts, entries = _widen_all(starts, entries, geometry, targets)
    return Neighbours(starts, entries & ((1 << _SHIFT) - 1), entries >> _SHIFT)


def _widen_all(
    starts: Ints, entries: Ints, geometry: tuple[int, int, bool, int], wanted: Flags
) -> tuple[Ints, Ints]:
    widened = np.zeros(len(starts), np.int64)

    def widen(span: slice) -> Ints:
        room, used = 12 * (span.stop - span.start), -1
        while used < 0:
            room *= 2
            out = np.empty(room, np.int64)
            used = _widen(
                starts, entries, *geometry, wanted, span.start, span.stop, widened[1:], out
            )
        return out[:used]

    pieces = each(widen, spans(len(wanted), _SPAN), rows=len(wanted))
    return np.cumsum(widened, out=widened), np.concatenate(pieces)


@kernel
def _widen(
    starts: Ints,
    entries: Ints,
    levels: int,
    stride: int,
    ordered: bool,
    count: int,
    wanted: Flags,
    first: int,
    last: int,
    lengths: Ints,
    out: Ints,
) -> int:
    """Write the cells' widened lists to `out`. Gives the entries used, or -1 if it is too short."""
    cursors, ends, costs = np.empty((3, levels), np.int64)
    used = 0
    inner, level = (first - 1) % stride, (first - 1) // stride % levels
    for cell in range(first, last):
        inner, level = (inner + 1, level) if inner + 1 < stride else (0, (level + 1) % levels)
        if not wanted[cell]:
            continue
        # Merge the lists along the line, one distance at a time, opening each when it could matter.
        before, opened, step, nearest = used, 0, 0, _FAR
        reach = max(level, levels - 1 - level)
        while used - before < count:
            while step <= reach:
                cost = (step * step if ordered else min(step, 1)) << _SHIFT
                if cost > nearest:
                    break
                for side in range(-step, step + 1, max(2 * step, 1)):
                    if 0 <= level + side < levels:
                        source = np.uint64(cell + side * stride)
                        begin, end = starts[source], starts[source + np.uint64(1)]
                        if begin < end:
                            cursors[opened], ends[opened], costs[opened] = begin, end, cost
                            nearest = min(nearest, entries[np.uint64(begin)] + cost)
                            opened += 1
                step += 1
            if nearest == _FAR:
                break
            farther, nearest = ((nearest >> _SHIFT) + 1) << _SHIFT, _FAR
            for at in range(opened):
                cursor, end, cost = cursors[at], ends[at], costs[at]
                if used + end - cursor > len(out):
                    return -1
                while cursor < end:
                    entry = entries[np.uint64(cursor)] + cost
                    if entry >= farther:
                        nearest = min(nearest, entry)
                        break
                    out[np.uint64(used)] = entry
                    cursor, used = cursor + 1, used + 1
                cursors[at] = cursor
        lengths[cell] = used - before
    return used
