"""A few far responses must not choose the model's shapes, though they count in its mean.

A flexible group can pass through one such row. Its residual is then small, so that nothing shows
the group to be spurious.
"""

import numpy as np

from retrodoe.arrays import Floats
from retrodoe.lattice.axis import Axis
from retrodoe.model.observations import Binning, Observations
from retrodoe.model.sampler import Chain, Conditional, Equations, Hierarchy

_FEW = 5  # rows; more that lie as far may be rare events, or a region of their own
_FAR = 20.0  # a squared residual, as a multiple of the mean
_MATERIAL = 0.05  # of a sum of squares
_LONE, _VERY_FAR = 1 / 3, 36.0  # a part of the squared residuals, and a multiple of the others'
_COARSE = 0.02  # a level's weight
_STATES = 32


def tempering(squares: Floats) -> Floats | None:
    """Factors on the weights, which cap a few far weighted squared residuals. None if none are."""
    bound = np.sort(squares)[max(len(squares) - _FEW - 1, len(squares) // 2)]
    bound = max(bound, _FAR * np.minimum(squares, bound).mean())
    if bound == 0 or np.maximum(squares - bound, 0).sum() <= _MATERIAL * squares.sum():
        return None
    return np.asarray(bound / np.maximum(squares, bound))


def untempered(
    chain: Chain, tempered: tuple[Equations, Hierarchy], whole: tuple[Equations, Hierarchy]
) -> Chain:
    """The same states, with every row at its whole weight. A few of them show what that changes."""
    means, noises = np.zeros((2, len(chain.mean))), np.zeros(2)
    spread = [states for states, _ in chain.spread_over(_STATES, _STATES)]
    for at, (equations, prior) in enumerate((tempered, whole)):
        for states in spread:
            given = Conditional(equations, prior.penalties(states))
            means[at, given.present] += given.mean / len(spread)
            noises[at] += given.residual / equations.df
    noise = whole[0].noise or chain.noise * noises[1] / noises[0]
    return Chain(chain.states, chain.mean + means[1] - means[0], noise)


def lone_outlier(binning: Binning, rows: Observations, residuals: Floats) -> float | None:
    """The response of a row that holds much of what the model leaves, if one does."""
    squares, response = rows.weights * residuals**2, rows.columns[:, -1]
    at, total = np.argmax(squares), squares.sum()
    others = (total - squares[at]) / max(len(rows) - 1, 1)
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
