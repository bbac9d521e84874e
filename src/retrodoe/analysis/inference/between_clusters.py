"""Predictors and blocks that are constant in a cluster, as the arms and strata of a trial are.

They are fitted to the clusters' means alone. So they take degrees of freedom from the clusters,
and leave those means' residuals too small: by half the variance, where clusters come in pairs.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy import linalg, sparse

from retrodoe.analysis.inference.experiments import is_designed
from retrodoe.arrays import Floats, Ints
from retrodoe.data.sample import Rows, Sample
from retrodoe.data.within import members
from retrodoe.fitting.blocks import block_slices
from retrodoe.fitting.imputed import has_model
from retrodoe.fitting.pipeline import Pipeline
from retrodoe.lattice.axis import Axis
from retrodoe.lattice.cells import assign_levels
from retrodoe.lattice.tables import Term
from retrodoe.value_objects import value_object

_BETWEEN = 0.8  # of a variable's variance, from which it counts as constant in a cluster
_NEGLIGIBLE = 0.05  # of the design's degrees of freedom
_LEAST_FREE = 0.1  # of a mean's variance, that its residual is taken to keep
_ROUNDING = 1e-8
_SPAN = 32_768  # rows whose residuals are held at once

Residuals = Callable[[Sample], tuple[Floats, Floats]]  # the rows' weights, and rows by columns


@value_object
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

    @classmethod
    def of(
        cls, pipeline: Pipeline, rows: Rows, strata: Ints, design_df: float
    ) -> "BetweenClusters | None":
        """None if there are none, or if they leave nothing of the means, as a panel's units do."""
        by_level = fitted_by_level(pipeline)
        widths = [a.size if wide else 1 for a, wide in zip(pipeline.axes, by_level, strict=True)]
        widths += [block.width for block in pipeline.schema.blocks]
        if pipeline.cells.absorbed or sum(widths) < _NEGLIGIBLE * design_df:
            return None
        places = block_slices(pipeline.schema.blocks)
        variables = partial(_variables, pipeline.axes, by_level, places, pipeline.block_centre)
        weights, means = _constant_in_clusters(rows, variables, len(strata))
        if not means:
            return None
        axes = frozenset(at for at in means if at < len(pipeline.axes))
        constant = np.ones((len(strata), 1))
        predictors = np.hstack([constant, *(means[at] for at in means if at in axes)])
        if is_designed(pipeline):  # whose interactions are all fitted
            arms = np.unique(predictors.round(9), axis=0, return_inverse=True)[1]
            if arms.max() <= len(pipeline.cells):
                predictors = np.eye(arms.max() + 1)[arms]
        columns = np.hstack([predictors, *(means[at] for at in means if at not in axes)])

        def leverages(groups: Ints) -> list[Floats]:
            return [_leverages(some, weights, groups) for some in (constant, predictors, columns)]

        within, pooled = leverages(strata), leverages(0 * strata)
        of_strata, with_predictors, rank = (round(each.sum()) for each in within)
        negligible = 0 if is_designed(pipeline) else _NEGLIGIBLE * design_df
        if rank == np.count_nonzero(weights) or rank - of_strata <= negligible:
            return None
        spent = (rank - of_strata) * (with_predictors > of_strata)
        fits_the_strata = spent > 0 and rank == round(pooled[-1].sum())
        least, of_predictors, most = pooled if fits_the_strata else within
        factors = _factors(least, most), _factors(of_predictors, most)
        return cls(columns, axes, spent, fits_the_strata, *factors)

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


def fitted_by_level(pipeline: Pipeline) -> list[bool]:
    """For each axis, whether every level has an effect of its own, and not a place on a trend."""
    return [not (has_model(pipeline) and axis.ordered) for axis in pipeline.axes]


def _variables(
    axes: tuple[Axis, ...],
    by_level: Sequence[bool],
    blocks: Sequence[slice],
    block_centre: Floats,
    sample: Sample,
) -> list[sparse.csr_array | Floats]:
    """Rows by columns, for each predictor and then each block."""
    codes, centred = (
        assign_levels(axes, sample.predictor, len(sample)),
        sample.blocks - block_centre,
    )
    found = [
        members(own, axis.size).T if wide else (axis.knots - axis.masses @ axis.knots)[own, None]
        for axis, own, wide in zip(axes, codes, by_level, strict=True)
    ]
    return found + [centred[:, place] for place in blocks]


def _constant_in_clusters(
    rows: Rows, variables: Callable[[Sample], list[sparse.csr_array | Floats]], units: int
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
        if between > max(
            _BETWEEN * (squares[at] - total * centre @ centre), _ROUNDING * squares[at]
        ):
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
