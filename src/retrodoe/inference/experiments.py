"""Designed experiments, whose noise is one variance with the textbook's degrees of freedom."""

import math
from itertools import combinations

import numpy as np

from retrodoe.arrays import Floats
from retrodoe.completion.orthogonal_array import OrthogonalArray, least_squares_fit
from retrodoe.data.prepare import Prepared
from retrodoe.data.sample import Sample
from retrodoe.fitting.pipeline import Pipeline
from retrodoe.fitting.procedure import Outcome
from retrodoe.fitting.pure_error import pure_error
from retrodoe.fitting.settings import Settings
from retrodoe.lattice.tables import degrees_of_freedom

_FEW_REPLICATES = 5  # too few rows for a cell to have a variance of its own
_FEW_IN_BLOCKS = 30
_SMALL = 100  # rows

BROKEN_DESIGN = (
    "The rows are a small balanced design, which this method breaks by holding some out. A score "
    "on those rows says little, and the shares, intervals and tests are rough. The default method "
    "keeps the design whole, and gives the textbook's."
)


def is_unreplicated(pipeline: Pipeline) -> bool:
    """Under a link there is always a model, whose residuals measure the noise."""
    cells = pipeline.cells
    is_whole = cells.is_full or pipeline.rule.is_least_squares
    return is_whole and cells.rows == len(cells) and not pipeline.rule.lattice.needs_model


def _is_balanced(pipeline: Pipeline) -> bool:
    """And fitted by least squares, as such a design is unless its levels are its clusters."""
    rule = pipeline.rule
    return isinstance(rule, OrthogonalArray) or (rule.lattice.is_balanced and rule.is_least_squares)


def is_designed(pipeline: Pipeline) -> bool:
    """Balanced on the predictors' own values, and not by the chance of where they were cut."""
    return _is_balanced(pipeline) and all(axis.exact for axis in pipeline.axes)


def is_small_experiment(pipeline: Pipeline, rows: int) -> bool:
    """Whether to hold out some of all the `rows` would break a design, and so say little of it."""
    is_small = pipeline.cells.rows == rows <= _SMALL
    return is_small and (is_designed(pipeline) or is_orthogonal(pipeline))


def is_orthogonal(pipeline: Pipeline) -> bool:
    """As fractional factorials, Latin squares and composite designs are, and no sample by chance.

    Each predictor is spread symmetrically over a few values, and no two main effects correlate.
    """
    if pipeline.digest:
        return pipeline.digest.is_orthogonal
    cells, columns = pipeline.cells, []
    if len(pipeline.axes) < 2 or pipeline.rule.lattice.needs_model:
        return False
    for axis, codes in zip(pipeline.axes, cells.codes, strict=True):
        spread = np.bincount(codes, cells.weights, axis.size)
        is_even = np.allclose(spread, spread[::-1] if axis.ordered else spread[0], 1e-9, 0)
        if not (axis.exact and is_even and len(codes) > axis.size):
            return False
        own = axis.means[codes, None] if axis.ordered else np.eye(axis.size)[codes]
        own = own - np.average(own, axis=0, weights=cells.weights)
        columns.append(own / (np.sqrt(cells.weights @ own**2) + 1e-300))
    pairs = combinations(columns, 2)
    return all(np.abs((one.T * cells.weights) @ other).max() < 1e-6 for one, other in pairs)


def _points(sample: Sample) -> Floats:
    return np.repeat(sample.predictors(), np.asarray(sample.frequencies, int), axis=1)


def design_warnings(prepared: Prepared, settings: Settings, outcome: Outcome) -> list[str]:
    """For a method that leaves a small experiment's fit to the luck of the split."""
    is_split = outcome.split.has_test or outcome.split.folds
    if settings.policy.refits_on_test_rows or prepared.n > _SMALL or not is_split:
        return []
    rows = prepared.rows.imputations[0]
    points = np.hstack(rows.collect(_points))
    counts = np.unique(points, axis=1, return_counts=True)[1]
    is_full = len(counts) == math.prod(len(np.unique(values)) for values in points)
    is_balanced = is_full and not np.ptp(counts) and (len(points) > 1 or counts[0] > 1)
    is_whole = is_small_experiment(outcome.pipeline, prepared.n)
    return [BROKEN_DESIGN] * bool(is_balanced and not is_whole)


def has_one_variance(pipeline: Pipeline) -> bool:
    """Whether independent rows are given the residual mean square, and not their own residuals."""
    if pipeline.digest:
        return pipeline.digest.has_one_variance
    cells, blocks = pipeline.cells, pipeline.schema.blocks
    if is_unreplicated(pipeline):
        return _is_balanced(pipeline)
    sizes = [cells.groups, *(block.width + 1 for block in blocks)]
    most = max(_FEW_IN_BLOCKS, *sizes) if any(sizes) else _FEW_REPLICATES
    unweighted = np.allclose(cells.square_weights * cells.counts, cells.weights**2, 1e-9, 0)
    return bool(is_designed(pipeline) and unweighted and cells.counts[0] <= most)


def error_df(pipeline: Pipeline) -> int:
    """Of the pure error, or in an unreplicated factorial of the orders that are not retained."""
    if not is_unreplicated(pipeline):
        return pure_error(pipeline)[1]
    lattice = pipeline.rule.lattice
    retained = sum(degrees_of_freedom(term, lattice.cells.shape) for term in pipeline.estimable)
    spent = max(lattice.cells.groups, 1) + retained + lattice.block_columns
    return max(len(lattice.cells) - spent, 0) * _is_balanced(pipeline)


def retained_fit(pipeline: Pipeline, means: Floats) -> Floats:
    """Of a balanced design's means."""
    return least_squares_fit(pipeline.rule.lattice, pipeline.estimable, means)


def error_square(pipeline: Pipeline) -> float:
    """The sum of squares that has `error_df`."""
    if pipeline.digest:
        return pipeline.digest.error_square
    if not is_unreplicated(pipeline):
        return pure_error(pipeline)[2]
    means = pipeline.observed_means
    return float(np.sum((means - retained_fit(pipeline, means)) ** 2))


def pooling_notes(pipeline: Pipeline) -> list[str]:
    if not is_unreplicated(pipeline) or not (df := error_df(pipeline)):
        return []
    return [
        f"No cell has two rows, so intervals and tests pool the interactions above order "
        f"{len(pipeline.estimable[-1])} as error, on {df:,} df. If those are real, the tests are "
        f"{'conservative' if pipeline.cells.is_full else 'conservative or biased'}."
    ]
