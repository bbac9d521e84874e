"""The surface's error at any values of the predictors and the blocks."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from retrodoe.arrays import Floats
from retrodoe.errors import RODError
from retrodoe.fitting.pipeline import Estimate, Pipeline
from retrodoe.inference.linear.draws import Draws
from retrodoe.inference.model.bands import Bands
from retrodoe.lattice.axis import Axis
from retrodoe.lattice.cells import every_cell
from retrodoe.lattice.surface import Located, Surface, coordinates
from retrodoe.lattice.tables import Term, term_masses
from retrodoe.model.features import Features, slices_of
from retrodoe.threads import each, spans

_MOST_ENTRIES = 8_000  # of a linear fit's tables
_BATCH_ENTRIES = 1_000_000  # of the features at some rows
_STRIP = 48  # columns of a triangle that are multiplied at once


@dataclass(frozen=True)
class PointErrors:
    """Columns are the features of the bands' terms, a constant, and the centred blocks."""

    axes: tuple[Axis, ...]
    bands: Bands
    block_centre: Floats

    @cached_property
    def _by_term(self) -> list[tuple[Features, Floats]]:
        pooled = [(t, own) for t, own in self.bands.from_cells.items() if len(t) == 1]
        by_level = [(Features(term, (np.eye(len(own)),)), own) for term, own in pooled]
        return [*self.bands.terms.values(), *by_level]

    @cached_property
    def coefficients(self) -> Floats:
        """Columns by the centre of the limits, and then the errors."""
        of_terms = [own for _, own in self._by_term]
        return np.vstack([*of_terms, self.bands.intercepts, self.bands.block_coefficients])

    @cached_property
    def _root(self) -> Floats:
        """Lower triangular, which saves nearly half the work of a variance."""
        return np.asarray(np.transpose(np.linalg.qr(self.coefficients[:, 1:].T, mode="r")))

    @cached_property
    def _factors(self) -> list[list[Floats]]:
        return [list(map(np.ascontiguousarray, part.factors)) for part, _ in self._by_term]

    def columns(self, predictors: Sequence[Floats], blocks: Floats) -> Floats:
        """Rows by columns. No value may be missing."""
        at, parts = Located(self.axes, coordinates(self.axes, predictors)), self._by_term
        found = np.empty((len(blocks), len(self.coefficients)))
        places = slices_of([part for part, _ in parts])
        for (part, _), factors, place in zip(parts, self._factors, places, strict=True):
            first, *rest = (
                at.weights(axis, len(part.term)) @ factor
                for axis, factor in zip(part.term, factors, strict=True)
            )
            for values in rest:
                first *= values
            found[:, place] = first
        found[:, -1 - blocks.shape[1]] = 1
        found[:, found.shape[1] - blocks.shape[1] :] = blocks - self.block_centre
        return found

    def moments(self, predictors: Sequence[Floats], blocks: Floats) -> tuple[Floats, Floats]:
        """The centre of the limits, and the variance about it."""
        centres, variances = np.zeros((2, len(blocks)))
        coefficients, root = self.coefficients, self._root

        def fill(span: slice) -> None:
            columns = self.columns([values[span] for values in predictors], blocks[span])
            centres[span] = columns @ coefficients[:, 0]
            for some in spans(root.shape[1], _STRIP):
                errors = columns[:, some.start :] @ root[some.start :, some]
                variances[span] += np.einsum("re,re->r", errors, errors)

        step = max(_BATCH_ENTRIES // len(coefficients), 256)
        each(fill, spans(len(blocks), step), rows=len(blocks) * len(coefficients))
        if pooled := {t: own[..., None] ** 2 for t, own in self.bands.from_cells.items() if t[1:]}:
            added = Surface(self.axes, np.zeros(1), pooled).evaluate(predictors)[:, 0]
            variances += np.maximum(added, 0)
        return centres, variances


def table_entries(pipeline: Pipeline) -> int:
    return sum(term_masses(term, pipeline.axes).size for term in pipeline.terms)


def stacked(estimate: Estimate) -> Floats:
    """The tables' entries, the intercept and the blocks' coefficients, by response columns."""
    surface = estimate.surface
    tables = [table.reshape(-1, table.shape[-1]) for table in surface.tables.values()]
    return np.vstack([*tables, surface.intercept, estimate.block_coefficients])


def root_of_draws(draws: Draws) -> Floats:
    """Of a linear fit's covariance, with rows as `stacked` has them.

    It is rotated to its principal axes, so that it tells nothing of the draws themselves.
    """
    if (entries := table_entries(draws.pipeline)) > _MOST_ENTRIES:
        raise RODError(
            f"This fit's tables have {entries:,} entries, and limits are given for at most "
            f"{_MOST_ENTRIES:,}. Use fewer levels, a lower order, or the default completion."
        )
    errors = np.hstack(list(draws.gather(lambda batch: stacked(batch.error))))
    scales = np.maximum(np.linalg.norm(errors, axis=1, keepdims=True), 1e-300)
    scales[:entries] = scales[:entries].max()  # an entry without error holds rounding alone
    vectors, values, _ = linalg.svd(errors / scales, full_matrices=False)
    kept = values > 1e-7 * values[0]
    return np.asarray(scales * vectors[:, kept] * values[kept] / np.sqrt(draws.count))


def bands_of_tables(estimate: Estimate, root: Floats) -> Bands:
    """A linear fit's tables as features, one for each entry."""
    axes, parts = estimate.surface.axes, []
    for term in estimate.surface.tables:
        parts.append(_indicators(term, tuple(axes[at].size for at in term)))
    whole = np.hstack([stacked(estimate), root])
    terms = {p.term: (p, whole[own]) for p, own in zip(parts, slices_of(parts), strict=True)}
    entries = sum(map(len, parts))
    return Bands(terms, {}, whole[entries + 1 :], whole[entries])


def _indicators(term: Term, shape: tuple[int, ...]) -> Features:
    sides = zip(shape, every_cell(shape), strict=True)
    return Features(term, tuple(np.eye(size)[:, codes] for size, codes in sides))
