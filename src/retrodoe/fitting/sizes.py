"""How many levels each axis gets, and which lattices are too large."""

import math
from collections.abc import Sequence

from retrodoe import limits
from retrodoe.completion.rule import rule_named
from retrodoe.lattice.cells import Shape
from retrodoe.model.inputs import Inadmissible

Levels = tuple[int, ...]  # the count asked for on each axis; ties may leave an axis with fewer

FINE_COUNTS = (192, 128, 96, 64, 48, 32, 24, 16, 12, 8, 6, 4, 3, 2)
COARSE_COUNTS = (2, 3, 4, 6, 8, 12, 16, 24, 32)
FEW_VALUES = 10  # an automatic lattice never merges the values of a predictor with so few
_FINEST_FOR = 3  # predictors to be cut; with more, finer pairs cost time and gain little
_AUTOMATIC_ENTRIES = 2_000_000
# Kept means add their noise to every table, unless the lattice is nearly empty or well filled.
_NEARLY_EMPTY, _WELL_FILLED = 0.005, 30  # rows a cell


def check_size(shape: Shape, order: int, completion: str) -> None:
    """Refuse, from the sizes alone, a lattice that the rule or the tables cannot hold."""
    terms = sum(math.comb(len(shape), size) for size in range(1, order + 1))
    if terms > limits.RETAINED_TERMS:
        raise Inadmissible(
            f"order {order} retains {terms:,} terms (the limit is {limits.RETAINED_TERMS:,})"
        )
    if (entries := table_entries(shape, max(order, 2))) > limits.TABLE_ENTRIES:
        raise Inadmissible(
            f"the terms' tables would have {entries:,} entries "
            f"(the limit is {limits.TABLE_ENTRIES:,})"
        )
    rule_named(completion)[0].check_size(shape)


def table_entries(shape: Shape, order: int) -> int:
    by_order = [1] + [0] * order
    for size in shape:
        for at in range(order, 0, -1):
            by_order[at] += by_order[at - 1] * size
    return sum(by_order[1:])


class AutomaticLevels:
    """The adaptive method's lattices. They follow from sizes alone, never from the response."""

    def __init__(
        self, values: Sequence[int], ordered: Sequence[bool], order: int, rows: int, in_memory: bool
    ) -> None:
        """`values` counts each predictor's distinct values."""
        self._values, self._order, self._rows, self._in_memory = values, order, rows, in_memory
        self._whole = [n <= FEW_VALUES or not o for n, o in zip(values, ordered, strict=True)]

    def _shape(self, count: int) -> Shape:
        pairs = zip(self._values, self._whole, strict=True)
        return tuple(values if whole else min(values, count) for values, whole in pairs)

    def _levels(self, count: int) -> Levels:
        return tuple(limits.LEVELS if whole else count for whole in self._whole)

    def _fits(self, count: int) -> bool:
        shape = self._shape(count)
        held = self._in_memory or min(self._rows, math.prod(shape)) <= limits.STREAMED_CELLS
        return held and table_entries(shape, max(self._order, 2)) <= _AUTOMATIC_ENTRIES

    def fine(self, *, keeps_means: bool) -> Levels:
        def is_quiet(count: int) -> bool:
            return not _NEARLY_EMPTY < self._rows / math.prod(self._shape(count)) < _WELL_FILLED

        counts = FINE_COUNTS[self._whole.count(False) > _FINEST_FOR :]
        usable = (c for c in counts if self._fits(c) and (not keeps_means or is_quiet(c)))
        return self._levels(next(usable, counts[-1]))

    def coarse(self) -> tuple[Levels, ...]:
        """Candidates for a rule that needs rows in most cells."""
        counts = {self._shape(count): count for count in COARSE_COUNTS if self._fits(count)}
        return tuple(map(self._levels, list(counts.values()) or COARSE_COUNTS[:1]))
