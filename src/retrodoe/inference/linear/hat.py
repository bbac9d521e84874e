"""The regression that stands for a linear fit in CR2, and the degrees of freedom that it gives.

It has the blocks, and an indicator for each cell if they are few and well filled, or else for each
level. With few cells an estimate's weights on the rows are exact; else they are the regression's.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from retrodoe.arrays import Flags, Floats, Ints
from retrodoe.data.grouping import members
from retrodoe.data.sample import Rows, Sample
from retrodoe.data.schema import Variable
from retrodoe.fitting.blocks import block_categories, block_slices
from retrodoe.fitting.passes import Axes, Responses, place_rows
from retrodoe.fitting.pipeline import Estimate, Pipeline
from retrodoe.inference.design.cr2 import Satterthwaite
from retrodoe.inference.design.interface import Design
from retrodoe.inference.design.probes import Probes, probe_weights, read_probes
from retrodoe.inference.design.regression import Columns, Regression
from retrodoe.lattice.cells import Cells, assign_levels
from retrodoe.lattice.tables import Term, term_masses

_FEW_CELLS = 256
_MOST_CONTRASTS, _ENTRIES = 32, 2_000_000  # of a term; past them, random combinations stand in


@dataclass(frozen=True)
class _Indicators:
    axes: Axes
    cells: Cells | None  # if they take the place of the levels
    smooth: Columns | None  # or these do
    blocks: tuple[Variable, ...]
    block_centre: Floats

    def __call__(self, sample: Sample) -> sparse.csr_array:
        sample = sample.copied()
        codes = assign_levels(self.axes, sample.predictor, len(sample))
        if self.smooth is not None:
            found = [self.smooth(sample)]
        elif self.cells is not None:
            found = [members(self.cells.find(codes), len(self.cells)).T]
        else:
            found = [members(own, axis.size).T for own, axis in zip(codes, self.axes, strict=True)]
        for block, at in zip(self.blocks, block_slices(self.blocks), strict=True):
            if block.is_category and block.width:
                found.append(members(block_categories(at, sample), block.width + 1).T)
            else:
                found.append(sample.blocks[:, at] - self.block_centre[at])
        return sparse.hstack(list(map(sparse.csr_array, found)), "csr")


class LatticeHat:
    def __init__(
        self, pipeline: Pipeline, rows: Rows, design: Design, thin: Flags, smooth: Columns | None
    ) -> None:
        """A `smooth` fit has those columns, since its levels have no effects of their own."""
        self._pipeline, cells, blocks = pipeline, pipeline.cells, pipeline.schema.blocks
        self.is_exact = len(cells) <= _FEW_CELLS and not cells.groups and smooth is None
        own = cells if self.is_exact and not thin.any() else None
        columns = _Indicators(pipeline.axes, own, smooth, blocks, pipeline.block_centre)
        width = sum(block.width + (block.is_category and block.width > 0) for block in blocks)
        self.regression = Regression(rows, cells.rows, design, columns, width)

    @cached_property
    def _unit_fits(self) -> Estimate:
        """To a sum of 1 in each cell, and then in each covariate's products."""
        cells = self._pipeline.cells
        each = np.eye(len(cells) + len(cells.within) - 1)
        return self._pipeline.push(
            Responses(each[: len(cells)] / cells.weights[:, None], each[len(cells) :])
        )

    @cached_property
    def _places(self) -> tuple[Ints, Floats]:
        return place_rows(self.regression.sample, self._pipeline.axes, self._pipeline.cells)

    def _exact(self, weights: Floats) -> Floats:
        """Influences, from estimates by `_unit_fits`."""
        (cell, deviations), count = self._places, len(self._pipeline.cells)
        by_row = weights.T[cell] + deviations @ weights.T[count:]
        return np.asarray(by_row * self.regression.roots[:, None])

    def of_estimates(self, read: Callable[[Estimate], Floats]) -> Satterthwaite:
        """Where `is_exact`."""
        return self.regression.satterthwaite(self._exact(read(self._unit_fits)))

    def probes(self) -> Probes:
        pipeline = self._pipeline
        if self.is_exact:
            found = self.of_estimates(lambda estimate: read_probes(pipeline, estimate))
        else:
            *of_axes, _ = probe_weights(pipeline)
            contrasts = linalg.block_diag(*of_axes, *map(_slopes, pipeline.schema.blocks))
            found = self.regression.satterthwaite(self.regression.influences(contrasts.T))
        entries = [self._typical_entry(term) for term in pipeline.terms if term[1:]]
        of_interactions = [self.regression.satterthwaite(entry).df[0] for entry in entries]
        return Probes(found.df, found.shown.clip(0, 1), np.array(of_interactions))

    def of_terms(self) -> Satterthwaite:
        """For the sum of the variances of each term's contrasts."""
        terms, first = self._pipeline.terms, np.zeros(1, int)
        each = [self.regression.satterthwaite(self._contrasts(term), first) for term in terms]
        df, shown = np.hstack([[found.df, found.shown] for found in each])
        is_known = np.array([self.is_exact or not term[1:] for term in terms])
        return Satterthwaite(df, np.where(is_known & (shown > 0), shown, 1))

    def _typical_entry(self, term: Term) -> Floats:
        """The influence of that at each axis's level of median weight."""
        axes = [self._pipeline.axes[at] for at in term]
        held = [np.argsort(a.weights.round(9), stable=True)[np.sum(~a.populated) :] for a in axes]
        levels = tuple(own[len(own) // 2] for own in held)
        if self.is_exact:
            return self._exact(self._unit_fits.surface.tables[term][levels][None])
        return self._products(
            term, [np.eye(a.size)[[n]] for a, n in zip(axes, levels, strict=True)]
        )

    def _contrasts(self, term: Term) -> Floats:
        """Influences, whose variances add up to the noise in the term's mean square."""
        axes, hat, random = self._pipeline.axes, self.regression.hat, np.random.default_rng(0)
        size = 1 if hat.clusters is None else (hat.clusters.max() + 1) * hat.root.shape[1]
        most = int(np.clip(_ENTRIES // max(size, 1), 2, _MOST_CONTRASTS))
        roots = np.sqrt(term_masses(term, axes)).reshape(-1, 1)
        if self.is_exact:
            table = self._unit_fits.surface.tables[term].reshape(len(roots), -1)
            return self._exact(_fewer(table * roots, most, random))
        if term[1:]:
            sides = (axes[at] for at in term)
            return self._products(
                term, [random.normal(size=(most, a.size)) * np.sqrt(a.masses) for a in sides]
            )
        own = _fewer((np.eye(len(roots)) - roots.T**2) * roots, most, random)
        start, width = sum(axis.size for axis in axes[: term[0]]), self.regression.width
        return self.regression.influences(
            np.pad(own.T, [(start, width - start - len(roots)), (0, 0)])
        )

    def _products(self, term: Term, weights: list[Floats]) -> Floats:
        """Influences of products of each axis's centred effects, were the axes independent."""
        codes, product = (
            self._pipeline.cells.codes[:, self._places[0]],
            self.regression.roots[:, None],
        )
        for at, own in zip(term, weights, strict=True):
            axis = self._pipeline.axes[at]
            centred = own - np.outer(own.sum(axis=1), axis.masses)
            product = product * (centred / np.where(axis.populated, axis.weights, 1)).T[codes[at]]
        return self.regression.residuals(product)


def _slopes(block: Variable) -> Floats:
    """On its columns here."""
    if block.is_category and block.width:
        return np.eye(block.width + 1)[1:] - np.eye(block.width + 1)[0]
    return np.eye(block.width)


def _fewer(rows: Floats, most: int, random: np.random.Generator) -> Floats:
    """At most so many rows, with the same cross products if that is possible."""
    _, values, directions = np.linalg.svd(rows, full_matrices=False)
    kept = (values[:, None] * directions)[: max(np.count_nonzero(values > 1e-9 * values[0]), 1)]
    return kept if len(kept) <= most else random.normal(size=(most, len(rows))) @ rows
