"""A few far responses must not choose the model's shapes, though they count in its mean.

A flexible group can pass through one such row. Its residual is then small, so that nothing shows
the group to be spurious.
"""

import numpy as np

from retrodoe.arrays import Floats
from retrodoe.lattice.axis import Axis
from retrodoe.model import constants
from retrodoe.model.observations import Binning, Observations

_MATERIAL = 0.05  # of a sum of squares
_LONE, _VERY_FAR = 1 / 3, 36.0  # a part of the squared residuals, and a multiple of the others'
_COARSE = 0.02  # a level's weight


def tempering(rows: Observations, residuals: Floats) -> Floats | None:
    """Factors on the weights, which cap a few far weighted squared residuals. None if none are.

    More rows that lie as far may be rare events, or a region of their own.
    """
    if rows.nuisance:  # a rank cannot be far
        return None
    repeats = rows.repeats
    squares = rows.weights / repeats * residuals**2
    falling = np.argsort(-squares)
    few = min(constants.FAR_ROWS, (repeats.sum() - 1) // 2)
    bound = squares[falling[np.searchsorted(np.cumsum(repeats[falling]), few + 1)]]
    bound = max(
        bound, constants.FAR_SQUARE * np.average(np.minimum(squares, bound), weights=repeats)
    )
    if bound == 0 or squares.max() <= bound:
        return None
    return np.asarray(bound / np.maximum(squares, bound))


def lone_outlier(binning: Binning, rows: Observations, residuals: Floats) -> float | None:
    """The response of a row that holds much of what the model leaves, if one does."""
    squares, response = rows.weights * residuals**2, rows.columns[:, -1]
    squares, total = squares / rows.repeats, squares.sum()
    at = np.argmax(squares)
    others = (total - squares[at]) / max(rows.repeats.sum() - 1, 1)
    least = max(_LONE * total, _VERY_FAR * others, _MATERIAL * rows.weights @ response**2)
    if rows.link is not None or squares[at] <= least:
        return None
    if any(map(_may_hide_a_far_value, binning.axes, rows.codes[:, at])):
        return None
    centre, scale = binning.centres[-1], binning.scales[-1]
    return float(round(centre + scale * response[at], 8 - int(np.log10(scale))) + 0)  # as given


def _may_hide_a_far_value(axis: Axis, level: int) -> bool:
    """In a coarse outer level it may be the predictor that is far, and the response right."""
    end = {0: axis.low, axis.size - 1: axis.high}.get(int(level), axis.means[level])
    is_wide = abs(end - axis.means[level]) > 1e-9 * (axis.high - axis.low)
    return bool(is_wide and axis.weights[level] > _COARSE)
