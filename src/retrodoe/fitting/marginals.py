"""The pass that finds each predictor's distribution, exactly where cuts will fall.

Rows in memory are sorted. Rows in partitions take three passes: a sketch proposes bucket edges,
the buckets are weighed, and the few buckets that hold a cut are read value by value. The default
needs no exact cuts, and takes the sketch that came with its excerpt.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import and_
from typing import TypeVar

import numpy as np

from retrodoe.arrays import Flags, Floats
from retrodoe.data.partitions import InMemory
from retrodoe.data.sample import Rows, Sample
from retrodoe.fitting.excerpts import Excerpted
from retrodoe.fitting.sketches import Sketch
from retrodoe.fitting.splits import Subset, select
from retrodoe.lattice.marginal import Marginal, possible_cuts
from retrodoe.threads import each, spans

T = TypeVar("T")
Key = tuple[Subset, int]  # a subset of the rows, and a predictor

_MANY_ROWS = 1_000_000


class Marginals:
    """The marginals of several subsets of the rows, good for the given level counts."""

    def __init__(
        self,
        rows: Rows,
        predictors: int,
        subsets: Sequence[Subset],
        level_counts: Sequence[int],
        *,
        whole: bool,
    ) -> None:
        """`whole` keeps every distinct value where it can, for the paper's rank map."""
        self._rows, self._predictors = rows, range(predictors)
        self._level_counts = level_counts
        self.thinned = False
        keys = [(subset, at) for subset in subsets for at in self._predictors]
        if isinstance(rows, InMemory):
            self._found = self._pass(
                keys, lambda _, marginal: marginal if whole else marginal.thinned(level_counts)
            )
        elif isinstance(rows, Excerpted) and all(map(all, subsets)):
            self._found = {(subset, at): rows.marginals[at] for subset, at in keys}
        elif rows.in_memory:  # imputations, which can be thinned only once they are merged
            found = self._pass(keys, lambda _, marginal: marginal, Marginal.merged)
            self._found = {key: m if whole else m.thinned(level_counts) for key, m in found.items()}
        else:
            self._stream(keys)

    def of(self, subset: Subset) -> list[Marginal]:
        return [self._found[subset, at] for at in self._predictors]

    def _pass(
        self,
        keys: list[Key],
        summarise: Callable[[Key, Marginal], T],
        merge: Callable[[list[T]], T] = lambda parts: parts[0],
    ) -> dict[Key, T]:
        predictors = self._predictors  # so that the pass carries no reference to the rows

        def over(sample: Sample) -> dict[Key, T]:
            subsets = {subset for subset, _ in keys}
            count = len(keys[0][0])
            # Subsets share the sorting of their parts. A lone one is sorted whole.
            pieces = [tuple(at == part for at in range(count)) for part in range(count)]
            pieces = pieces if len(subsets) > 1 else [*subsets]
            members = {
                subset: tuple(
                    at for at, piece in enumerate(pieces) if any(map(and_, piece, subset))
                )
                for subset in subsets
            }
            rows = {at: select(sample, pieces[at]) for at in set().union(*members.values())}

            def of_predictor(at: int) -> dict[Key, T]:
                unions: dict[tuple[int, ...], Marginal] = {}
                summaries = {}
                for key in sorted((k for k in keys if k[1] == at), key=lambda k: sum(k[0])):
                    own = members[key[0]]
                    marginal = _union(rows, at, own, unions)
                    unions = {own: marginal}  # all that the next larger subset can use
                    summaries[key] = summarise(key, marginal)
                return summaries

            # Sorting a column takes several times its memory, so few are sorted at once.
            count = len(predictors)
            batches = spans(count, max(2, count // 3) if len(sample) > _MANY_ROWS else count)
            found = [
                summaries
                for batch in batches
                for summaries in each(of_predictor, predictors[batch], rows=len(sample))
            ]
            return {key: value for some in found for key, value in some.items()}

        return self._rows.reduce(
            over, lambda parts: {key: merge([part[key] for part in parts]) for key in keys}
        )

    def _stream(self, keys: list[Key]) -> None:
        sketches = self._pass(keys, lambda _, marginal: Sketch.of(marginal), Sketch.merged)
        self._found = {key: sketch.marginal for key, sketch in sketches.items() if sketch.exact}
        edges = {key: s.marginal.values for key, s in sketches.items() if not s.exact}
        if not edges:
            return
        self.thinned = True
        buckets = self._pass(
            list(edges), lambda key, marginal: _Buckets.of(edges[key], marginal), _Buckets.merged
        )
        opened = {key: found.holding_cuts(self._level_counts) for key, found in buckets.items()}
        windows = {key: buckets[key].windows(opened[key]) for key in edges}

        def inside(key: Key, marginal: Marginal) -> Marginal:
            wanted = np.searchsorted(windows[key], marginal.values, side="right") % 2 == 1
            return Marginal(marginal.values[wanted], marginal.weights[wanted])

        for key, exact in self._pass(list(edges), inside, Marginal.merged).items():
            self._found[key] = Marginal.merged([exact, buckets[key].stand_ins(~opened[key])])


def _union(
    rows: dict[int, Sample], at: int, parts: tuple[int, ...], known: dict[tuple[int, ...], Marginal]
) -> Marginal:
    """A subset that adds a part to a known one costs only that part's sort, and a merge."""
    if parts not in known:
        if len(parts) == 1:
            known[parts] = Marginal.of(rows[parts[0]].predictor(at), rows[parts[0]].weights)
        else:
            halves = (parts[:1], parts[1:])
            known[parts] = Marginal.merged([_union(rows, at, half, known) for half in halves])
    return known[parts]


@dataclass(frozen=True)
class _Buckets:
    """Bucket b holds the values from edges[b] up to edges[b + 1]; edges[0] is the least value."""

    edges: Floats
    weights: Floats
    moments: Floats  # about the bucket's edge
    lows: Floats
    highs: Floats

    @classmethod
    def of(cls, edges: Floats, marginal: Marginal) -> "_Buckets":
        bounds = np.searchsorted(marginal.values, np.append(edges, np.inf))
        sizes = np.diff(bounds)
        bucket = np.repeat(np.arange(len(edges)), sizes)
        lows, highs = np.full(len(edges), np.inf), np.full(len(edges), -np.inf)
        lows[sizes > 0] = marginal.values[bounds[:-1][sizes > 0]]
        highs[sizes > 0] = marginal.values[bounds[1:][sizes > 0] - 1]
        moments = marginal.weights * (marginal.values - edges[bucket])
        totals = (np.bincount(bucket, v, len(edges)) for v in (marginal.weights, moments))
        return cls(edges, next(totals), next(totals), lows, highs)

    @classmethod
    def merged(cls, parts: "list[_Buckets]") -> "_Buckets":
        return cls(
            parts[0].edges,
            np.sum([part.weights for part in parts], axis=0),
            np.sum([part.moments for part in parts], axis=0),
            np.min([part.lows for part in parts], axis=0),
            np.max([part.highs for part in parts], axis=0),
        )

    def holding_cuts(self, level_counts: Sequence[int]) -> Flags:
        cuts = possible_cuts(level_counts)
        opened = np.zeros(len(self.edges), bool)
        opened[np.searchsorted(np.cumsum(self.weights) / self.weights.sum(), cuts)] = True
        return opened

    def windows(self, opened: Flags) -> Floats:
        """Starts and ends, alternating, of the opened buckets."""
        ends = np.append(self.edges[1:], np.inf)
        return np.column_stack([self.edges[opened], ends[opened]]).ravel()

    def stand_ins(self, closed: Flags) -> Marginal:
        """Each closed bucket as its weight at its mean, between its weightless extremes."""
        closed = closed & (self.weights > 0)
        weights, lows, highs = self.weights[closed], self.lows[closed], self.highs[closed]
        means = np.clip(self.edges[closed] + self.moments[closed] / weights, lows, highs)
        values = np.concatenate([lows, means, highs])
        return Marginal.of(values, np.concatenate([0 * weights, weights, 0 * weights]))
