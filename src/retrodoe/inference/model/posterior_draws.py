"""Draws of the averaged model's surface, from which its intervals and bands all come."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress

import numpy as np

from retrodoe.arrays import Floats
from retrodoe.completion.pooling import Pooling
from retrodoe.fitting.pipeline import Estimate, Pipeline
from retrodoe.lattice.decompose import Completed, decompose
from retrodoe.lattice.surface import Surface
from retrodoe.lattice.tables import Term, term_masses, terms_through
from retrodoe.model.features import Features, by_term, components_by_term, joined
from retrodoe.model.matrix import DesignMatrix
from retrodoe.threads import spans

_TABLE_ENTRIES = 4_000_000  # in one batch of draws


@dataclass(frozen=True)
class CoefficientDraws:
    """In the response's units. Arrays have a column for each draw.

    A draw mostly lacks an interaction for which there is no evidence, but that does not show that
    it is small. So each also has the size that its trend would have, were it present.
    """

    parts: tuple[Features, ...]
    coefficients: Floats
    absent_parts: tuple[Features, ...]  # the trend of every interaction
    if_present: Floats  # their coefficients; 0 in a draw that has the term
    block_coefficients: Floats
    pooling: Pooling | None
    unshrunk: Mapping[Term, Floats] = field(default_factory=dict)  # tables, in place of the model's
    intercepts: Floats | None = None  # under a link, where a probability or a rate needs them
    # Where a model file withholds `pooling`: what the cells add to each main effect.
    from_cells: Mapping[Term, Floats] | None = None

    def joint(self, terms: Collection[Term]) -> "CoefficientDraws":
        """For a sum of all the terms, whose errors cancel in part only if they are of one draw.

        What was drawn apart is left out, but for the size that `terms` would have if present.
        """
        kept = [part.term in terms for part in self.absent_parts]
        rows = np.repeat(np.array(kept, bool), np.array(list(map(len, self.absent_parts)), int))
        parts = tuple(compress(self.absent_parts, kept))
        return replace(self, absent_parts=parts, if_present=self.if_present[rows], unshrunk={})


class SurfaceDraws:
    def __init__(self, pipeline: Pipeline, draws: CoefficientDraws, seed: int) -> None:
        self._pipeline, self._axes, self._draws, self._seed = pipeline, pipeline.axes, draws, seed
        self.count = draws.coefficients.shape[1]

    @cached_property
    def _components(self) -> dict[Term, tuple[Features, Floats]]:
        found = components_by_term(self._draws.parts, self._axes).items()
        return {t: (f, self._draws.coefficients[places]) for t, (f, places) in found}

    @cached_property
    def _absent(self) -> dict[Term, tuple[Features, Floats]]:
        found = by_term(self._draws.absent_parts).items()
        return {t: (f, self._draws.if_present[places]) for t, (f, places) in found}

    def batches(self, terms: Sequence[Term], count: int) -> list[slice]:
        entries = sum(term_masses(term, self._axes).size for term in terms)
        if self._draws.pooling is not None or self._draws.from_cells is not None:
            entries += len(self._pipeline.cells)
        return spans(min(count, self.count), max(_TABLE_ENTRIES // entries, 1))

    def estimate(self, terms: Sequence[Term], batch: slice) -> Estimate:
        """Some terms' tables, each as if the term were present."""
        width, tables = batch.stop - batch.start, {}
        for term in terms:
            found = [source[term] for source in (self._components, self._absent) if term in source]
            if term in self._draws.unshrunk:
                tables[term] = self._draws.unshrunk[term][:, batch]
            elif found:
                coefficients = np.vstack([drawn[:, batch] for _, drawn in found])
                tables[term] = joined([features for features, _ in found]).table(coefficients)
            else:
                tables[term] = np.zeros((*(self._axes[at].size for at in term), width))
        if (kept := self._kept(terms, batch)) is not None:
            tables = {term: table + kept.tables[term] for term, table in tables.items()}
        blocks = self._draws.block_coefficients[:, batch]
        intercepts = self._draws.intercepts
        intercept = np.zeros(width) if intercepts is None else intercepts[batch]
        surface = Surface(self._axes, intercept, tables)
        return Estimate(surface, blocks, self._pipeline.block_centre)

    def without_cells(self) -> CoefficientDraws:
        if self._draws.pooling is None:
            return self._draws
        mains = terms_through(1, len(self._axes))
        each = filter(None, (self._kept(mains, batch) for batch in self.batches(mains, self.count)))
        tables = map(np.hstack, zip(*(kept.tables.values() for kept in each), strict=True))
        return replace(self._draws, pooling=None, from_cells=dict(zip(mains, tables, strict=True)))

    def _kept(self, terms: Collection[Term], batch: slice) -> Surface | None:
        """What the occupied cells add to the model."""
        draws, cells = self._draws, self._pipeline.cells
        if draws.from_cells is not None and set(terms) <= draws.from_cells.keys():
            tables = {term: draws.from_cells[term][:, batch] for term in terms}
            return Surface(self._axes, np.zeros(batch.stop - batch.start), tables)
        if draws.pooling is None and draws.from_cells is None:
            return None
        fitted = DesignMatrix(draws.parts).times(cells.codes, draws.coefficients[:, batch])
        blocks = self._pipeline.block_means @ draws.block_coefficients[:, batch]
        residuals = cells.means[:, :1] - blocks - fitted
        residuals -= cells.weights @ residuals / cells.weights.sum()
        assert draws.pooling is not None
        normal = [
            np.random.default_rng([self._seed, 2, draw]).standard_normal(len(cells))
            for draw in range(batch.start, batch.stop)
        ]
        kept = draws.pooling.kept * residuals.T + draws.pooling.errors * np.array(normal)
        return decompose(Completed({}, cells.codes, kept.T), self._axes, list(terms))

    def mean_squares(self, centre: Surface, masses: Sequence[Floats]) -> tuple[Floats, Floats]:
        """Terms by draws: as drawn, and what would be added were the term present.

        `masses` are draws of each axis's reference measure. They act exactly on a main effect,
        and to first order, through the posterior mean `centre`, on an interaction.
        """
        terms = self._pipeline.terms
        squares, absent = np.zeros((2, len(terms), self.count))
        mains = self._main_tables(masses)
        for at, term in enumerate(terms):
            if term in mains:
                table, mass = mains[term], masses[term[0]]
                squares[at] = np.sum(mass * (table - np.sum(mass * table, axis=0)) ** 2, axis=0)
            elif term in self._components:
                squares[at] = self._square(*self._components[term]) * self._stretch(
                    centre, term, masses
                )
            if term in self._absent:
                absent[at] = self._square(*self._absent[term])
        if self._draws.pooling is not None:
            for batch in self.batches(terms, self.count):
                squares[:, batch] += self._added_by_cells(terms, batch)
        return np.maximum(squares, 0), absent

    def _square(self, features: Features, coefficients: Floats) -> Floats:
        return np.asarray(np.sum(coefficients * (features.gram(self._axes) @ coefficients), axis=0))

    def _main_tables(self, masses: Sequence[Floats]) -> dict[Term, Floats]:
        """A main effect averages its interactions over the other axes, whose masses are drawn."""
        tables: dict[Term, Floats] = {}
        for term, (features, places) in by_term(self._draws.parts).items():
            sides = dict(zip(term, features.factors, strict=True))
            means = {at: factor.T @ masses[at] for at, factor in sides.items() if term[1:]}
            for at, factor in sides.items():
                others = np.prod([mean for other, mean in means.items() if other != at], axis=0)
                tables[at,] = tables.get((at,), 0) + factor @ (
                    self._draws.coefficients[places] * others
                )
        return tables

    def _stretch(self, centre: Surface, term: Term, masses: Sequence[Floats]) -> Floats | float:
        squares = centre.tables[term][..., 0] ** 2 * term_masses(term, self._axes)
        if not squares.sum() > 0:
            return 1.0
        stretch = np.ones(self.count)
        for side, at in enumerate(term):
            by_level = np.moveaxis(squares, side, 0).reshape(self._axes[at].size, -1).sum(axis=1)
            stretch *= (by_level / self._axes[at].masses / squares.sum()) @ masses[at]
        return stretch

    def _added_by_cells(self, terms: Sequence[Term], batch: slice) -> Floats:
        kept = self._kept(terms, batch)
        assert kept is not None
        model = {term: 0 * table for term, table in kept.tables.items()}
        for term in model.keys() & self._components.keys():
            features, coefficients = self._components[term]
            model[term] = features.table(coefficients[:, batch])
        whole = {term: table + kept.tables[term] for term, table in model.items()}
        return (
            replace(kept, tables=whole).mean_squares() - replace(kept, tables=model).mean_squares()
        )
