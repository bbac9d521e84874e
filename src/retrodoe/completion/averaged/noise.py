"""How the noise departs from being even and independent, judged from residuals."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from retrodoe.arrays import Codes, Floats
from retrodoe.completion.averaged.features import Features, tables_of
from retrodoe.completion.averaged.matrix import DesignMatrix
from retrodoe.completion.averaged.observations import Observations
from retrodoe.completion.averaged.prior import AxisShapes
from retrodoe.data.within import Within
from retrodoe.lattice.cells import Shape, number_cells

_SLOPE_SD = 0.3  # the prior's, for the log variance against a standardised shape
_LOG_RANGE = 2.0  # no row's precision is further than this from the middle, on the log scale
_LARGEST_SQUARE = 20.0  # an outlier counts as a residual of this many times the variance
_CHANCE_F = 2.0  # an F statistic up to this is put down to chance
_HALF_WEIGHTED = 5_000  # rows
_STEPS, _DAMPING = 8, 0.7
_CHANCE_REPEATS, _MANY_REPEATS = 0.01, 0.7  # matches expected for a row; specimens for each row


@dataclass(frozen=True)
class Precision:
    """Each cell's inverse noise variance, up to a factor. Its logarithm is additive."""

    log_variances: dict[int, Floats]  # by axis, then level
    factor: float = 1.0

    def __call__(self, codes: Codes) -> Floats:
        logs = np.zeros(codes.shape[1])
        for at, table in self.log_variances.items():
            logs += table[codes[at]]
        return self.factor * np.exp(-np.clip(logs, -_LOG_RANGE, _LOG_RANGE))


def fit_precision(
    shapes: AxisShapes, rows: Observations, residuals: Floats, size: float
) -> Precision:
    """A ridge gamma regression of the squared residuals, shrunk to zero as by James and Stein.

    Weighting gains precision, but shifts the fit where the model misses something. That shift does
    not fall with the sample's `size`, so the weights fade as it grows.
    """
    parts = [
        Features((at,), (side.smooth[:, :2] if side.ordered else side.trend,))
        for at, side in shapes.items()
    ]
    if rows.absorbed is not None:  # a row keeps only part of its noise, and a lone one none
        free = np.maximum(1 - Within(rows.absorbed, rows.weights).leverages, 1e-12)
        rows, residuals = replace(rows, weights=rows.weights * free), residuals / np.sqrt(free)
    shares, squares = rows.weights / rows.weights.sum(), residuals**2
    if rows.link is not None or not shares @ squares > 1e-20:
        return Precision({})
    design = np.vstack([values for _, values in DesignMatrix(parts).batches(rows.codes)])
    centres = shares @ design
    design -= centres
    gram, slopes = (design.T * rows.weights) @ design, np.zeros(len(centres))
    for _ in range(_STEPS):
        ratios = squares * np.exp(-np.clip(design @ slopes, -10, 10))
        ratios = ratios / (shares @ ratios) - 1
        dispersion = max(shares @ ratios**2, 1.0)
        penalty = dispersion / _SLOPE_SD**2
        score = (rows.weights * np.minimum(ratios, _LARGEST_SQUARE)) @ design - penalty * slopes
        slopes += _DAMPING * np.linalg.solve(gram + penalty * np.eye(len(gram)), score)
    f_statistic = slopes @ gram @ slopes / dispersion / len(gram)
    if f_statistic <= _CHANCE_F:
        return Precision({})
    tables = tables_of(parts, slopes * (1 - _CHANCE_F / f_statistic) / (1 + size / _HALF_WEIGHTED))
    logs = {at: table - shares @ table[rows.codes[at]] for (at,), table in tables.items()}
    return Precision(logs, 1 / (shares @ Precision(logs)(rows.codes)))


def with_repeats_as_clusters(rows: Observations, shapes: AxisShapes, shape: Shape) -> Observations:
    """Rows that differ in one predictor alone, far more often than by chance, are one specimen's.

    They share whatever the model misses of the other predictors, which would pass for rough shapes.
    """
    if rows.clusters is not None or rows.replicates is not None:
        return rows
    found = []
    for free in shapes:
        others = [at for at in shapes if at != free]
        by_chance = len(rows) * np.prod([shapes[at].masses @ shapes[at].masses for at in others])
        if by_chance < _CHANCE_REPEATS:
            found.append(number_cells(rows.codes[others], tuple(shape[at] for at in others)))
    clusters, count = min(found, key=lambda numbered: numbered[1], default=(None, len(rows)))
    return replace(rows, clusters=clusters) if count < _MANY_REPEATS * len(rows) else rows


def design_effects(
    design: DesignMatrix, rows: Observations, residuals: Floats, thinning: float
) -> Floats:
    """For each group, the variance of its scores over what even, independent noise would give.

    One standard error is taken off, and it is never below 1. `thinning` is the number of fitted
    rows for each of these: thinning hides the clusters' size.
    """
    scores, starts, multipliers = rows.weights * residuals, design.starts, rows.replicates
    if multipliers is None and rows.clusters is not None:
        clusters = np.unique(rows.clusters, return_inverse=True)[1]
        multipliers = sparse.csr_array((np.ones(len(rows)), clusters, np.arange(len(rows) + 1)))
    # Working residuals have no common spread: a rare event's is as large as it is rare.
    spreads = rows.weights**2 if rows.link is None else scores**4
    even, uneven, fourth = np.zeros((3, len(starts)))
    totals = np.zeros((0 if multipliers is None else multipliers.shape[1], design.width))
    for batch, values in rows.batches(design):
        if multipliers is not None:
            totals += multipliers[batch].T @ (values * scores[batch, None])
        squares = np.add.reduceat(np.square(values, out=values), starts, axis=1)
        even += rows.weights[batch] @ squares
        uneven += scores[batch] ** 2 @ squares
        fourth += spreads[batch] @ squares**2
    if rows.absorbed is not None:  # it is thinned by whole categories, whose means are gone
        thinning = 1
        even *= rows.weights.sum() / (Within(rows.absorbed, rows.weights).free_weight + 1)
    if multipliers is not None:
        uneven += thinning * (np.add.reduceat((totals**2).sum(axis=0), starts) - uneven)
    even *= scores @ residuals / rows.weights.sum() if rows.link is None else rows.link.noise
    standard_error = np.sqrt(fourth) * (np.std(scores * residuals) if rows.link is None else 1)
    return np.asarray(np.maximum((uneven - standard_error) / np.maximum(even, 1e-300), 1))
