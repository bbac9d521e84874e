"""Predictors and blocks that are constant in a cluster, as the arms and strata of a trial are.

They are fitted to the clusters' means alone. So they take degrees of freedom from the clusters,
and leave those means' residuals too small: by half the variance, where clusters come in pairs.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg, sparse

from retrodoe.arrays import Floats, Ints
from retrodoe.data.sample import Rows, Sample
from retrodoe.data.schema import Schema
from retrodoe.data.within import members
from retrodoe.fitting.blocks import block_slices
from retrodoe.fitting.imputed import has_model
from retrodoe.fitting.pipeline import Pipeline
from retrodoe.inference.experiments import is_designed
from retrodoe.lattice.axis import Axis
from retrodoe.lattice.cells import assign_levels
from retrodoe.lattice.tables import Term

_BETWEEN = 0.8  # of a variable's variance, from which it counts as constant in a cluster
_NEGLIGIBLE = 0.05  # of the design's degrees of freedom
_LEAST_FREE = 0.1  # of a mean's variance, that its residual is taken to keep
_ROUNDING = 1e-8
_SPAN = 32_768  # rows whose residuals are held at once

Residuals = Callable[[Sample], tuple[Floats, Floats]]  # the rows' weights, and rows by columns


def fitted_by_level(pipeline: Pipeline) -> list[bool]:
    """For each axis, whether every level has an effect of its own, and not a place on a trend."""
    return [not (has_model(pipeline) and axis.ordered) for axis in pipeline.axes]


@dataclass(frozen=True)
class Variables:
    """The columns that a fit has for each predictor and block."""

    schema: Schema
    sizes: Sequence[int]  # each predictor's levels, or 0 if it has a line
    centres: Sequence[float]  # of the lines
    block_centre: Floats
    axes: tuple[Axis, ...] | None = None  # that give the levels; else they are the categories
    arms: int = 0  # the cells of a designed experiment

    @classmethod
    def of_fit(cls, pipeline: Pipeline) -> "Variables":
        axes, arms = pipeline.axes, len(pipeline.cells) * is_designed(pipeline)
        sizes = np.multiply(pipeline.cells.shape, fitted_by_level(pipeline)).tolist()
        centres = [float(axis.masses @ axis.knots) for axis in axes]
        return cls(pipeline.schema, sizes, centres, pipeline.block_centre, axes, arms)

    @classmethod
    def of_regression(cls, schema: Schema, sample: Sample) -> "Variables":
        sizes = [(own.width + 1) * own.is_category for own in schema.predictors]
        centres = np.mean(sample.predictors(), axis=1).tolist()
        return cls(schema, sizes, centres, sample.blocks.mean(axis=0))

    @property
    def width(self) -> int:
        return sum(size or 1 for size in self.sizes) + len(self.block_centre)

    def __call__(self, sample: Sample) -> list[sparse.csr_array | Floats]:
        """Rows by columns, for each predictor and then each block."""
        values, blocks, axes = sample.predictors(), sample.blocks - self.block_centre, self.axes
        codes = values if axes is None else assign_levels(axes, sample.predictor, len(sample))
        return [
            members(codes[at].astype(int), size).T if size else (values[at] - centre)[:, None]
            for at, (size, centre) in enumerate(zip(self.sizes, self.centres, strict=True))
        ] + [blocks[:, place] for place in block_slices(self.schema.blocks)]


@dataclass(frozen=True)
class BetweenClusters:
    """Arrays are by the design's units, whether or not they have rows."""

    columns: Floats  # the constant, and those variables' means
    axes: frozenset[int]  # the predictors among them
    spent: int  # degrees of freedom beyond the strata's; 0 unless a predictor has some
    # If so, a stratum's arms have like scores, and centring those would take away their noise.
    fits_the_strata: bool
    # Factors on a mean residual, as in the CR2 of Bell and McCaffrey (2002).
    for_all: Floats
    for_blocks: Floats
    typical: float  # of the first

    @classmethod
    def of(
        cls, variables: Variables, rows: Rows, strata: Ints, design_df: float
    ) -> "BetweenClusters | None":
        """None if there are none, or if they leave nothing of the means, as a panel's units do."""
        if variables.schema.absorbed or variables.width < _NEGLIGIBLE * design_df:
            return None
        weights, means = _constant_in_clusters(rows, variables, len(strata))
        if not means:
            return None
        axes = frozenset(at for at in means if at < len(variables.sizes))
        constant = np.ones((len(strata), 1))
        predictors = np.hstack([constant, *(means[at] for at in means if at in axes)])
        if variables.arms:  # whose interactions are all fitted
            arms = np.unique(predictors.round(9), axis=0, return_inverse=True)[1].ravel()
            if arms.max() <= variables.arms:
                predictors = np.eye(arms.max() + 1)[arms]
        columns = np.hstack([predictors, *(means[at] for at in means if at not in axes)])

        def leverages(groups: Ints) -> list[Floats]:
            return [_leverages(some, weights, groups) for some in (constant, predictors, columns)]

        within, pooled = leverages(strata), leverages(0 * strata)
        of_strata, with_predictors, rank = (round(each.sum()) for each in within)
        spent = (rank - of_strata) * (with_predictors > of_strata)
        fits_the_strata = spent > 0 and rank == round(pooled[-1].sum())
        negligible = 0 if variables.arms or fits_the_strata else _NEGLIGIBLE * design_df
        if rank == np.count_nonzero(weights) or rank - of_strata <= negligible:
            return None
        least, of_predictors, most = pooled if fits_the_strata else within
        factors = _factors(least, most), _factors(of_predictors, most)
        typical = float(np.average(factors[0] ** 2, weights=weights) ** 0.5)
        return cls(columns, axes, spent, fits_the_strata, *factors, typical)

    def _means(self, rows: Rows, residuals: Residuals) -> tuple[Floats, Floats]:
        weights, sums = rows.total(partial(_unit_sums, residuals, len(self.columns)))
        return weights, sums / np.maximum(weights, 1e-300)[:, None]

    def shifts(self, rows: Rows, residuals: Residuals, *, of_cells: bool) -> Floats:
        """Units by columns, to add. Residuals `of_cells` allow for the predictors already."""
        means = self._means(rows, residuals)[1]
        return np.asarray(means * ((self.for_blocks if of_cells else self.for_all) - 1)[:, None])

    def shifts_of_draws(self, rows: Rows, residuals: Residuals) -> Floats:
        """The same for residuals from draws of a fit, whose error in these columns is taken out."""
        weights, means = self._means(rows, residuals)
        roots = np.sqrt(weights)[:, None]
        fitted = self.columns @ np.linalg.lstsq(self.columns * roots, means * roots, _ROUNDING)[0]
        return np.asarray((means - fitted) * self.for_all[:, None] - means)

    def variances_of(self, term: Term, shape: Sequence[int]) -> float:
        """How many independent variances a cluster gives a term: one for each contrast in it."""
        return math.prod(max(shape[at] - 1, 1) for at in term if at not in self.axes)


def absorbs_the_strata(sample: Sample, strata: Ints) -> bool:
    """Whether an absorbed block's categories are strata, or parts of them that join clusters."""
    if sample.absorbed is None:
        return False
    units, in_category = sample.units, np.diff(sample.within.run) == 0
    return bool(np.diff(units)[in_category].any() and not np.diff(strata[units])[in_category].any())


def _constant_in_clusters(
    rows: Rows, variables: Variables, units: int
) -> tuple[Floats, dict[int, Floats]]:
    """Each unit's weight, and the standardised means of those variables, by their places."""

    def over(sample: Sample) -> tuple[Floats, ...]:
        summing = members(sample.units, units) @ sparse.diags_array(sample.weights)
        each = variables(sample)
        squares = np.array([np.sum(sample.weights @ (own * own)) for own in each])
        return summing.sum(axis=1), squares, *(sparse.csr_array(summing @ own) for own in each)

    weights, squares, *sums = rows.total(over)
    found, total = {}, weights.sum()
    for at, own in enumerate(sums):
        means = own.toarray() / np.maximum(weights, 1e-300)[:, None]
        centre = weights @ means / total
        between = weights @ np.sum((means - centre) ** 2, axis=1)
        whole = squares[at] - total * centre @ centre
        if between > max(_BETWEEN * whole, _ROUNDING * squares[at]):
            found[at] = (means - centre) * np.sqrt(total / between)
    return weights, found


def _unit_sums(residuals: Residuals, units: int, sample: Sample) -> tuple[Floats, Floats]:
    def of(piece: Sample) -> Floats:
        weights, values = residuals(piece)
        return np.asarray(members(piece.units, units) @ (np.insert(values, 0, 1, 1).T * weights).T)

    first, *rest = sample.pieces(_SPAN) or [sample]
    sums = sum(map(of, rest), of(first))
    return sums[:, 0], sums[:, 1:]


def _leverages(columns: Floats, weights: Floats, groups: Ints) -> Floats:
    """In a weighted regression on the columns, and on an indicator of each group."""
    shares = weights / np.maximum(np.bincount(groups, weights)[groups], 1e-300)
    means = members(groups, groups.max() + 1) @ (columns * shares[:, None])
    left = (columns - means[groups]) * np.sqrt(weights / weights.sum())[:, None]
    vectors, sizes, _ = linalg.svd(left, full_matrices=False)
    return np.asarray(shares + np.sum(vectors[:, sizes > _ROUNDING] ** 2, axis=1))


def _factors(allowed_for: Floats, leverages: Floats) -> Floats:
    """A cluster that is fitted exactly has no residual to stretch."""
    kept = (1 - leverages) / np.maximum(1 - allowed_for, _ROUNDING)
    return np.asarray(np.where(kept < _ROUNDING, 1, np.maximum(kept, _LEAST_FREE)) ** -0.5)
