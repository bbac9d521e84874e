"""Which lattices to try, and how to cut one for a subset of the rows."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from retrodoe import limits
from retrodoe.completion.rule import Inadmissible, require_dense
from retrodoe.data.schema import Schema
from retrodoe.fitting.passes import Axes
from retrodoe.fitting.settings import ALONG, PAPER, Levels, Settings, same_count
from retrodoe.lattice.axis import Axis, mass_axis, rank_axis
from retrodoe.lattice.cells import Cells, Shape, cell_masses
from retrodoe.lattice.marginal import Marginal

PAPER_COUNTS = (3, 4, 5, 6, 7, 8)
ADAPTIVE_COUNTS = (2, 3, 4, 6, 8, 12, 16, 24, 32, 64, 128, 256)
FEW_VALUES = 10  # an automatic lattice never merges the values of a predictor with so few


def cut(marginals: Sequence[Marginal], levels: Levels, schema: Schema, settings: Settings) -> Axes:
    def one(at: int) -> Axis:
        kind, count = schema.predictors[at].kind, levels[at]
        level_each = schema.predictors[at].is_category and count >= len(kind.labels)
        if settings.method == PAPER and not level_each:
            return rank_axis(marginals[at], count)
        axis = mass_axis(marginals[at], count, ordered=kind.ordered)
        return (
            axis.uniform() if settings.method == PAPER or settings.reference == "uniform" else axis
        )

    return tuple(map(one, range(len(levels))))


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
    if completion == "idw" or completion.startswith(ALONG):
        require_dense(completion, math.prod(shape))


def table_entries(shape: Shape, order: int) -> int:
    by_order = [1] + [0] * order
    for size in shape:
        for at in range(order, 0, -1):
            by_order[at] += by_order[at - 1] * size
    return sum(by_order[1:])


def kept_noise(axes: Axes, cells: Cells, order: int) -> float:
    """Roughly the noise, as a fraction of one row's, that the kept cell means bring to the surface.

    It is small on a lattice so fine that the occupied cells have almost no mass. A mostly occupied
    lattice gets infinity: there the estimate is too rough to settle anything.
    """
    masses = cell_masses(axes, cells.codes)
    if masses.sum() > 0.5:
        return np.inf
    spread = masses * (np.sqrt(cells.square_weights) / cells.weights)
    return float(spread @ spread) * table_entries(cells.shape, order)


@dataclass(frozen=True)
class Ladder:
    """The adaptive method's lattices, from coarse to fine."""

    counts: tuple[int, ...]
    values: tuple[int, ...]  # distinct values of each predictor
    fixed: tuple[bool, ...]  # whether the axis always has a level for each
    capped: bool  # whether rows outside memory ruled out finer lattices

    @classmethod
    def of(
        cls,
        marginals: Sequence[Marginal],
        schema: Schema,
        settings: Settings,
        rows: int,
        in_memory: bool,
    ) -> "Ladder":
        values = tuple(len(marginal.values) for marginal in marginals)
        fixed = tuple(
            count <= FEW_VALUES or not predictor.kind.ordered
            for count, predictor in zip(values, schema.predictors, strict=True)
        )
        sizes = cls(ADAPTIVE_COUNTS, values, fixed, False).shape
        # Finer axes cost time with their square, for every pair, and gain ever less.
        counts = [
            count
            for count in ADAPTIVE_COUNTS
            if table_entries(sizes(count), max(settings.order, 2)) <= 1_000_000
            and (count <= 128 or fixed.count(False) <= 3)
        ]
        held = [
            count
            for count in counts
            if in_memory or min(rows, math.prod(sizes(count))) <= limits.STREAMED_CELLS
        ]
        distinct = {sizes(count): count for count in held or [2]}
        return cls(tuple(distinct.values()), values, fixed, len(held) < len(counts))

    def shape(self, count: int) -> Shape:
        return tuple(
            n if f else min(n, count) for n, f in zip(self.values, self.fixed, strict=True)
        )

    def levels(self, count: int) -> Levels:
        return tuple(self._request(at, count) for at in range(len(self.values)))

    def _request(self, at: int, count: int) -> int:
        """One spelling for "a level for each value", so that no lattice is tried twice."""
        few = self.values[at] <= count
        return limits.LEVELS if self.fixed[at] else self.counts[-1] if few else count

    def neighbours(self, levels: Levels) -> Iterator[Levels]:
        """The lattices one step coarser or finer on a single axis."""
        for at in np.flatnonzero(~np.array(self.fixed)).tolist():
            size = min(levels[at], self.values[at])
            coarser = [count for count in self.counts if count < size][-1:]
            finer = [count for count in self.counts if count > size < self.values[at]][:1]
            for count in coarser + finer:
                yield (*levels[:at], self._request(at, count), *levels[at + 1 :])


def paper_candidates(schema: Schema) -> tuple[Levels, ...]:
    return tuple(dict.fromkeys(same_count(count, schema, PAPER) for count in PAPER_COUNTS))
