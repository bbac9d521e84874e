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
    pieces = each(
        lambda span: _widen(starts, entries, *geometry, wanted, span.start, span.stop, widened[1:]),
        spans(len(wanted), _SPAN),
        rows=len(wanted),
    )
    return np.cumsum(widened), np.concatenate(pieces)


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
) -> Ints:
    out, used = np.empty(16 * (last - first), np.int64), 0
    for cell in range(first, last):
        if not wanted[cell]:
            continue
        level = cell // stride % levels
        held, bound = 0, _FAR  # entries at or above the bound are too far
        for move in range(2 * max(level, levels - 1 - level) + 1):
            step = (move + 1) >> 1
            cost = (step * step if ordered else min(step, 1)) << _SHIFT
            if cost >= bound:
                break
            step = step if move & 1 else -step
            if not 0 <= level + step < levels:
                continue
            begin, end = starts[cell + step * stride], starts[cell + step * stride + 1]
            if used + held + end - begin > len(out):
                out = np.concatenate((out, np.empty(len(out) + end - begin, np.int64)))
            for source in range(begin, end):
                entry = entries[source] + cost
                if entry >= bound:
                    break
                at, farther = used + held, ((entry >> _SHIFT) + 1) << _SHIFT
                while at > used and out[at - 1] >= farther:
                    out[at] = out[at - 1]
                    at -= 1
                out[at] = entry
                held += 1
                if held >= count:
                    bound = ((out[used + count - 1] >> _SHIFT) + 1) << _SHIFT
                    while out[used + held - 1] >= bound:
                        held -= 1
        lengths[cell] = held
        used += held
    return out[:used]
