"""Rows that are not in memory, with an even excerpt of them that is.

The default's estimate rests on sums over all the rows. What needs the rows themselves, or many
passes, is done on the excerpt: the pilot, held-out scores, and a fine lattice's occupied cells.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

from retrodoe import limits
from retrodoe.data.partitions import InMemory, Partitions, Stacked
from retrodoe.data.prepare import Prepared
from retrodoe.data.sample import Rows, Sample
from retrodoe.fitting.sketches import Sketch
from retrodoe.lattice.marginal import Marginal
from retrodoe.threads import each

T = TypeVar("T")
U = TypeVar("U")
_SKETCHED = 4  # times the excerpt's rows
Summary = tuple[list[Sample], list[Sketch]]  # pieces of the excerpt; a sketch for each predictor


@dataclass(frozen=True)
class Excerpted(Partitions[T]):
    whole: Partitions[T]
    held: Partitions[T]
    fraction: float
    marginals: tuple[Marginal, ...]  # of all the rows

    @property
    def excerpt(self) -> Partitions[T]:
        return self.held

    @property
    def imputations(self) -> tuple[Partitions[T], ...]:
        pairs = zip(self.whole.imputations, self.held.imputations, strict=True)
        return tuple(replace(self, whole=whole, held=held) for whole, held in pairs)

    def map(self, change: Callable[[T, int], U]) -> "Excerpted[U]":
        whole, held = self.whole.map(change), self.held.map(change)
        return Excerpted(whole, held, self.fraction, self.marginals)

    def reduce(self, summarise: Callable[[T], U], merge: Callable[[list[U]], U]) -> U:
        return self.whole.reduce(summarise, merge)


def with_excerpt(prepared: Prepared, fraction: float | None = None) -> Prepared:
    """One pass, before the rows are dealt. If the excerpt has them all, they are not read again.

    `fraction` is that of an earlier excerpt, which is then made again wherever the rows are.
    """
    rows = prepared.rows
    if fraction is None:
        if rows.in_memory:
            return prepared
        room = _room(prepared)
        fraction = 1 if prepared.listed <= room else room / prepared.n
    found = [one.reduce(partial(_summary, fraction), _merged) for one in rows.imputations]
    each_held = tuple(InMemory(Sample.joined(pieces)) for pieces, _ in found)
    held: Rows = Stacked(each_held) if each_held[1:] else each_held[0]
    if fraction == 1:
        return replace(prepared, rows=held)
    marginals = tuple(sketch.marginal for sketch in _merged(found)[1])
    return replace(prepared, rows=Excerpted(rows, held, fraction, marginals))


def only_excerpt(prepared: Prepared) -> Prepared:
    """Its rows keep their places among all, and so their parts of a split."""
    return replace(prepared, rows=prepared.rows.excerpt)


def _room(prepared: Prepared) -> int:
    schema = prepared.schema
    width = 2 * len(schema.predictors) + sum(block.width for block in schema.blocks)
    values = (width + prepared.replicates + 4) * len(prepared.rows.imputations)
    return min(limits.EXCERPT_ROWS, limits.EXCERPT_VALUES // values)


def _summary(fraction: float, sample: Sample) -> Summary:
    if fraction == 1:
        return [sample], []

    is_sketched = fraction * _SKETCHED < 0.5 and sample.frequency is None
    some = sample.thinned(fraction * _SKETCHED) if is_sketched else sample

    def sketch(at: int) -> Sketch:
        return Sketch.of_rows(sample.predictor(at), sample.weights, some.chosen)

    return [some.excerpt(fraction)], each(sketch, range(len(sample.x)), rows=len(sample))


def _merged(parts: list[Summary]) -> Summary:
    by_predictor = zip(*(sketches for _, sketches in parts), strict=True)
    pieces = [piece for some, _ in parts for piece in some]
    return pieces, [Sketch.merged(list(same)) for same in by_predictor]
