"""CR2 for a weighted regression whose rows may be many, and in partitions.

The hat matrix is that of the rows that are held: all, up to 25,000. Past that a row is held with a
chance in proportion to its leverage, and counts for the others. So a rare category is held whole.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from retrodoe.arrays import Floats, Ints
from retrodoe.data.grouping import members
from retrodoe.data.sample import Rows, Sample
from retrodoe.fitting.splits import mix
from retrodoe.inference.design.categories import Coupling, stretched
from retrodoe.inference.design.cr2 import Hat, Satterthwaite, inflation, whitening
from retrodoe.inference.design.interface import Design, Scores, dense

Columns = Callable[[Sample], Scores]
Residuals = Callable[[Sample], Floats]

_MOST_HELD, _LEAST_HELD = 25_000, 5_000  # rows
_HELD_ENTRIES = 2_500_000  # rows times columns, which decide between those
_SPAN = 16_384


def pieces_of(sample: Sample) -> list[Sample]:
    return sample.pieces(_SPAN) or [sample]


@dataclass(frozen=True)
class Adjustment:
    """Turns residuals into CR2's. It holds no rows, since it is sent to wherever they are."""

    design: Design
    positions: Ints  # of the held rows, in order
    shifts: Floats

    def __call__(self, sample: Sample, residuals: Floats) -> Floats:
        """`sample` must part no group."""
        positions = sample.positions
        at = np.searchsorted(self.positions, positions).clip(max=len(self.positions) - 1)
        shifts = np.where(self.positions[at] == positions, self.shifts[at], 0)
        return stretched(sample, self.design, residuals[:, None])[:, 0] + shifts


@dataclass(frozen=True)
class _Columns:
    """What goes to the rows."""

    given: Columns
    design: Design

    def net(self, sample: Sample) -> Scores:
        columns = self.given(sample)
        return columns if sample.group is None else sample.grouping.of_columns(dense(columns))

    def squares(self, sample: Sample) -> Floats:
        return np.sum([p.weights @ self.net(p) ** 2 for p in pieces_of(sample)], axis=0)

    def held(
        self, scales: Floats | None, wanted: int, n: int, piece: Sample
    ) -> tuple[Sample, list[Floats]]:
        """Those rows; and their chances, columns, stretched columns and `Coupling.loadings`."""
        net, chances = self.net(piece), np.ones(len(piece))
        if scales is not None:
            parts = np.maximum(piece.weights * (net**2 @ scales), piece.frequencies / n)
            chances = np.minimum(parts * wanted, 1)
        kept = np.flatnonzero(mix(piece.positions.astype(np.uint64)) / 2.0**64 < chances)
        sample = replace(piece.narrowed(kept).copied(), places=piece.positions[kept])
        if piece.grouping.fixed is None:
            return sample, [chances[kept], dense(net[kept])]
        loadings = piece.within.weights[piece.within.run, None] ** -0.5
        both = stretched(piece, self.design, np.hstack([net, loadings]))[kept]
        return sample, [chances[kept], net[kept], both[:, :-1], both[:, -1]]

    def totals(self, residuals: Residuals, held: Ints, sample: Sample) -> Floats:
        """Of the stretched columns times the stretched residuals, in each of the held clusters."""

        def of(piece: Sample) -> Floats:
            net, left = self.net(piece), stretched(piece, self.design, residuals(piece)[:, None])
            if piece.grouping.fixed:
                net = stretched(piece, self.design, dense(net))
            clusters = self.design.clusters(piece)
            assert clusters is not None
            at = np.searchsorted(held, clusters).clip(max=len(held) - 1)
            weighted = piece.weights * left[:, 0] * (held[at] == clusters)
            return dense(members(at, len(held)) @ sparse.diags_array(weighted) @ net)

        first, *rest = pieces_of(sample)
        return np.asarray(sum(map(of, rest), of(first)))


class Regression:
    def __init__(
        self,
        rows: Rows,
        n: int,
        design: Design,
        columns: Columns,
        blocks: int,
        squares: Floats | None = None,
        *,
        is_brief: bool = False,
    ) -> None:
        """The last `blocks` of the columns are blocks. Any groups are added to them.

        Leverage is first judged column by column, so they should be centred, or indicators. Their
        weighted sums of `squares` save a pass. If it `is_brief`, only 5,000 rows are held.
        """
        self._rows, self._design, self._columns = rows, design, _Columns(columns, design)
        scales, wanted = None, _LEAST_HELD
        if n > wanted:
            squares = rows.total(self._columns.squares) if squares is None else squares
            scales = np.where(squares > 0, 1 / np.maximum(squares, 1e-300), 0) / len(squares)
            wanted = (
                wanted if is_brief else np.clip(_HELD_ENTRIES // len(squares), wanted, _MOST_HELD)
            )
        hold = partial(self._columns.held, scales, wanted, n)
        parts = rows.collect(lambda sample: list(map(hold, pieces_of(sample))))
        samples, arrays = zip(*(piece for part in parts for piece in part), strict=True)
        self.sample = Sample.joined(list(samples))
        self._chances, net, *fixed = map(np.concatenate, zip(*arrays, strict=True))
        self.roots = np.sqrt(self.sample.weights / self._chances)  # multiply all that `Hat` takes
        self._net = net * self.roots[:, None]
        self._stretched = fixed[0] * self.roots[:, None] if fixed else self._net
        self._loadings = fixed[1] * self.roots if fixed else None
        self._gram, self._own = self._net.T @ self._net, slice(net.shape[1] - blocks)
        self._whitening, self.width = whitening(self._gram), len(self._gram)

    @cached_property
    def _clusters(self) -> tuple[Ints, Ints] | None:
        """Those that have held rows, and each row's place among them."""
        found = self._design.clusters(self.sample)
        return None if found is None else np.unique(found, return_inverse=True)

    @cached_property
    def hat(self) -> Hat:
        root = self._stretched @ self._whitening
        if self._clusters is not None:
            return Hat(root, self._clusters[1])
        return Hat(root, None, self.sample.frequencies / self._chances)

    @cached_property
    def _own_leverages(self) -> Floats:
        """Each row's, on the columns that are not blocks."""
        root = self._stretched[:, self._own] @ whitening(self._gram[self._own, self._own])
        return Hat(root, None, self.sample.frequencies / self._chances).leverages

    def influences(self, contrasts: Floats) -> Floats:
        """Held rows by contrasts, each a column of weights on the coefficients."""
        return np.asarray(self._net @ (self._whitening @ (self._whitening.T @ contrasts)))

    def residuals(self, values: Floats) -> Floats:
        """Of columns for the held rows, which are multiplied by `roots`."""
        return values - self.influences(self._net.T @ values)

    def satterthwaite(self, influences: Floats, starts: Ints | None = None) -> Satterthwaite:
        """As `Hat` has it, but with any fixed effects, and never above the design's df."""
        found = self.hat.satterthwaite(influences, starts)
        starts = np.arange(influences.shape[1]) if starts is None else starts
        df, sizes = found.df, np.diff(starts, append=influences.shape[1])
        if self._loadings is not None and not self._hides_clusters:
            assert self.sample.group is not None
            coupling = Coupling(self.sample.group, self._loadings)
            added = [coupling.half_variance(self.hat, a) for a in self.hat.adjusted(influences).T]
            means = found.shown * np.add.reduceat(np.sum(influences**2, axis=0), starts)
            df = 1 / (1 / df + np.add.reduceat(added, starts) / np.maximum(means**2, 1e-300))
        is_whole = self._hides_clusters and self._loadings is not None
        shown = np.ones(len(df)) if is_whole else found.shown
        return Satterthwaite(np.clip(df, 1, self._design.df * sizes), shown)

    @property
    def _hides_clusters(self) -> bool:
        return self._design.clustered and self._clusters is None

    def adjustment(self, residuals: Residuals, *, corrected: bool = False) -> Adjustment:
        """`corrected` residuals make up already for each row's own leverage, but on the blocks."""
        sample, order = self.sample, np.argsort(self.sample.positions)
        held = self._held_residuals(residuals) * self.roots
        start = held * np.sqrt(np.maximum(1 - self._own_leverages, 0)) if corrected else held
        if self._hides_clusters:  # which may each have an effect of a block
            adjusted = held if corrected else held * inflation(self._own_leverages)
        elif self._clusters is None:
            adjusted = self.hat.adjusted(self._orthogonal(start[:, None], corrected))[:, 0]
        else:
            adjusted = self._in_clusters(residuals, held, start, corrected)
        # A held row stands for others in its cluster's total, but is one row among the squares.
        stands_for = 1 if self._clusters is None else 1 / self._chances
        shifts = (adjusted - held) * stands_for / np.maximum(self.roots, 1e-300)
        return Adjustment(self._design, sample.positions[order], shifts[order])

    def _orthogonal(self, values: Floats, corrected: bool) -> Floats:
        """Residuals that are not this regression's can be large where it fits almost exactly."""
        return self.residuals(values) if corrected and self._loadings is None else values

    def _in_clusters(
        self, residuals: Residuals, held: Floats, start: Floats, corrected: bool
    ) -> Floats:
        assert self._clusters is not None
        (clusters, places), root = self._clusters, self.hat.root
        whole = self._rows.total(partial(self._columns.totals, residuals, clusters))
        summing, whole = members(places, len(clusters)), whole @ self._whitening
        if corrected and self._loadings is None:
            start = start - root @ (whole.sum(axis=0) + (start - held) @ root)
        return start + self.hat.shifts(whole + summing @ (root * (start - held)[:, None]))

    def _held_residuals(self, residuals: Residuals) -> Floats:
        """Stretched. A group's rows are all in memory, though not all are held."""
        if self.sample.group is None:
            return residuals(self.sample)
        positions, found = self.sample.positions, []
        for piece in pieces_of(self._rows.collect(lambda whole: whole)[0]):
            values = stretched(piece, self._design, residuals(piece)[:, None])
            found.append(values[np.isin(piece.positions, positions), 0])
        return np.concatenate(found)
