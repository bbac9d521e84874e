"""Signs that rows for which no clusters were declared are not independent."""

from dataclasses import replace

import numpy as np

from retrodoe.arrays import Flags, Floats
from retrodoe.lattice.cells import Shape, number_cells
from retrodoe.model.observations import Observations
from retrodoe.model.prior import AxisShapes

_MANY_REPEATS = 0.7  # specimens for each row
_MOST_MATCHES = 1  # other rows that a row would match by chance, past which none are sought
_BY_CHANCE = 0.03  # the part of the repeats that independent predictors would give
_ALIKE, _STANDARD_ERRORS = 0.2, 3.5  # a correlation of residuals, and its distance from 0
_SORTED = 0.05  # the part of the steps from row to row that go against the rest
_LARGEST = 2.0  # residual, in standard deviations


def with_repeats_as_clusters(rows: Observations, shapes: AxisShapes, shape: Shape) -> Observations:
    """Rows that differ in one predictor alone, far more often than by chance, are one specimen's.

    They share whatever the model misses of the other predictors, which would pass for rough shapes.
    """
    if rows.clusters is not None or rows.replicates is not None:
        return rows
    found, fewest = rows, _MANY_REPEATS * len(rows)
    for free in shapes:
        others = [at for at in shapes if at != free]
        matches = len(rows) * np.prod([shapes[at].masses @ shapes[at].masses for at in others])
        if matches < _MOST_MATCHES:
            clusters, count = number_cells(rows.codes[others], tuple(shape[at] for at in others))
            if count < fewest and matches < _BY_CHANCE * (len(rows) / count - 1):
                found, fewest = replace(rows, clusters=clusters, repeats=True), count
    return found


def seem_dependent(rows: Observations, residuals: Floats, plain: Floats) -> bool:
    """Whether residuals are alike in a specimen's rows, or in rows that follow each other.

    Interactions can learn a panel's units by heart, so the residuals of a `plain` fit count too;
    but not in a sorted grid, where a real interaction would make neighbours alike.
    """
    if rows.replicates is not None or (rows.clusters is not None and not rows.repeats):
        return False
    roots = np.sqrt(rows.weights)
    if rows.clusters is not None:
        order = np.argsort(rows.clusters, kind="stable")
        if follow_each_other((residuals * roots)[order], np.diff(rows.clusters[order]) == 0):
            return True
    response = rows.columns[:, -1]
    # A working response would not show that the rows are sorted by the response.
    if rows.link is not None or _is_sorted(response) or _has_heap_apart(response):
        return False
    is_grid = any(np.ptp(codes) and _is_sorted(codes) for codes in rows.codes)
    return follow_each_other((residuals if is_grid else plain) * roots)


def _is_sorted(values: Floats) -> bool:
    """As a whole, or within a few groups."""
    return bool(min(np.mean(values[1:] < values[:-1]), np.mean(values[1:] > values[:-1])) < _SORTED)


def _has_heap_apart(values: Floats) -> bool:
    """Whether many share an extreme and all stand at one end, as the people who did no work may."""
    heaps = (values == values.min(), values == values.max())
    return any(heap.mean() > _SORTED and np.diff(heap).sum() == 1 for heap in heaps)


def follow_each_other(scores: Floats, counted: Flags | slice = slice(None)) -> bool:
    """Whether each score is clearly correlated with the next, in the pairs that are `counted`."""
    bound = _LARGEST * scores.std()
    scores = np.clip(scores, -bound, bound)
    scores -= scores.mean()
    first, second = scores[:-1][counted], scores[1:][counted]
    least = _ALIKE * (first @ first + second @ second) / 2
    return bool(
        first @ second > max(least, _STANDARD_ERRORS * float(np.linalg.norm(first * second)))
    )
