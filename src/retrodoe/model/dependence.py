"""Signs that rows for which no clusters were declared are not independent."""

import numpy as np

from retrodoe.arrays import Flags, Floats, Ints
from retrodoe.lattice.cells import number_cells
from retrodoe.model.observations import Observations

_MANY_REPEATS = 0.7  # specimens for each row
_MOST_MATCHES = 1  # other rows that a row would match by chance, past which none are sought
_BY_CHANCE = 0.03  # the part of the repeats that independent predictors would give
_ALIKE, _STANDARD_ERRORS = 0.2, 3.5  # a correlation of residuals, and its distance from 0
_EVENTS_ALIKE = 0.1  # a yes or no shows about half the correlation of what lies behind it
_SORTED = 0.05  # the part of the steps from row to row that go against the rest
_IN_RUNS = 0.25  # the part of the steps at which a column that is in runs may change
_LARGEST = 2.0  # residual, in standard deviations


def seem_dependent(rows: Observations, residuals: Floats, plain: Floats) -> bool:
    """Whether residuals are alike in a specimen's rows, or in rows that follow each other.

    Interactions can learn a panel's units by heart, so the residuals of a `plain` fit count too;
    but not in a sorted grid, where a real interaction would make neighbours alike.
    """
    # The order of a table of frequencies says nothing of its people's.
    if any(known is not None for known in (rows.clusters, rows.replicates, rows.frequencies)):
        return False
    roots = np.sqrt(rows.weights)
    follow = follow_each_other if rows.link is None else _events_follow_each_other
    scores = [own * roots for own in (residuals, plain)]
    if rows.link is not None:
        scores = [_clipped_evenly(own, rows.columns[:, -1] - residuals, roots) for own in scores]
    if (specimens := _specimens(rows)) is not None:
        order = np.argsort(specimens, kind="stable")
        if any(follow(own[order], np.diff(specimens[order]) == 0) for own in scores):
            return True
    responses = rows.columns[:, -1:] if rows.observed is None else rows.observed
    if any(_is_sorted_by(one, rows) or _has_heap_apart(one) for one in responses.T):
        return False
    is_grid = any(np.ptp(codes) and _is_sorted(codes) for codes in rows.codes)
    return follow(scores[0] if is_grid else scores[1])


def _specimens(rows: Observations) -> Ints | None:
    """Rows that differ in one predictor alone, far more often than by chance, share one."""
    masses = [np.bincount(codes, rows.weights) / rows.weights.sum() for codes in rows.codes]
    varying = [at for at, own in enumerate(masses) if np.count_nonzero(own) > 1]
    found, fewest = None, _MANY_REPEATS * len(rows)
    for free in varying:
        others = [at for at in varying if at != free]
        matches = len(rows) * np.prod([masses[at] @ masses[at] for at in others])
        if matches < _MOST_MATCHES:
            shape = tuple(len(masses[at]) for at in others)
            specimens, count = number_cells(rows.codes[others], shape)
            if count < fewest and matches < _BY_CHANCE * (len(rows) / count - 1):
                found, fewest = specimens, count
    return found


def _is_sorted(values: Floats) -> bool:
    """As a whole, or within a few groups."""
    return bool(min(np.mean(values[1:] < values[:-1]), np.mean(values[1:] > values[:-1])) < _SORTED)


def _is_sorted_by(response: Floats, rows: Observations) -> bool:
    """As a whole, within a few groups, or within the runs of a predictor or a block.

    Ties are no sign of order, so the steps are set against those of the same values shuffled.
    """
    steps = np.diff(response)
    masses = np.unique(response, return_counts=True)[1] / len(response)
    against = min(np.mean(steps < 0), np.mean(steps > 0))
    if against <= _SORTED * (1 - masses @ masses):
        return True
    changes = [np.diff(values) != 0 for values in (*rows.codes, *rows.columns.T[1:-1])]
    of_runs = [change for change in changes if change.mean() < _IN_RUNS]
    inside = steps[~np.any(of_runs, axis=0)] if of_runs else steps
    fewer, more = sorted([np.sum(inside < 0), np.sum(inside > 0)])
    return bool(fewer < _SORTED * more)


def _has_heap_apart(values: Floats) -> bool:
    """Whether many share an extreme and all stand at one end, as the people who did no work may."""
    heaps = (values == values.min(), values == values.max())
    return any(heap.mean() > _SORTED and np.diff(heap).sum() == 1 for heap in heaps)


def follow_each_other(scores: Floats, counted: Flags | slice = slice(None)) -> bool:
    """Whether each score is clearly correlated with the next, in the pairs that are `counted`."""
    bound = _LARGEST * scores.std()
    return _are_correlated(np.clip(scores, -bound, bound), counted, _ALIKE)


def _clipped_evenly(scores: Floats, fitted: Floats, weights: Floats) -> Floats:
    """Less the mean that clipping gives skewed scores, which follows the rate and the weight."""
    scores = np.clip(scores, -_LARGEST * scores.std(), _LARGEST * scores.std())
    for values in (fitted, weights):
        tenths = np.searchsorted(np.quantile(values, np.arange(1, 10) / 10), values)
        scores -= np.bincount(tenths, scores)[tenths] / np.bincount(tenths)[tenths]
    return scores


def _events_follow_each_other(scores: Floats, counted: Flags | slice = slice(None)) -> bool:
    return _are_correlated(scores, counted, _EVENTS_ALIKE)


def _are_correlated(scores: Floats, counted: Flags | slice, correlation: float) -> bool:
    scores = scores - scores.mean()
    first, second = scores[:-1][counted], scores[1:][counted]
    least = correlation * (first @ first + second @ second) / 2
    return bool(
        first @ second > max(least, _STANDARD_ERRORS * float(np.linalg.norm(first * second)))
    )
