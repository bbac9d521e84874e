"""What the rows with the lowest and the highest predictions say of the surface there.

The model's errors take its shapes as given. But a bump, a hinge or a step was picked from a list,
so its place and its form are uncertain too; and a narrow peak in three or more predictors is a
shape that the model lacks. Both matter most at an optimum.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import special

from retrodoe.arrays import Floats

_PART, _FEWEST, _MOST = 50, 10, 200  # a picked shape rests on one row in so many, within these
_END = 3  # times as many rows make an end
_LEAST_ROWS = 100
_QUANTILE = special.stdtrit(_END * _FEWEST - 2, 0.975)


@dataclass(frozen=True)
class Extremes:
    """Each array is for the low end, and then the high end.

    A flattened peak is missed most at its top, where few rows are. So each end has a line of its
    rows' residuals on their predictions, which is read at the optimum's.
    """

    predictions: Floats = field(default_factory=lambda: np.zeros(2))  # the mean of an end's rows
    lines: Floats = field(default_factory=lambda: np.zeros((2, 2)))  # the height there, and slope
    covariances: Floats = field(default_factory=lambda: np.zeros((2, 2, 2)))
    slack: float = 0.0  # the standard error of a picked shape's rows' mean, if there is any

    @classmethod
    def of(
        cls, predictions: Floats, residuals: Floats, weights: Floats, *, has_picked: bool
    ) -> "Extremes":
        if len(predictions) < _LEAST_ROWS:
            return cls()
        order = np.argsort(predictions, kind="stable")
        count = int(np.clip(len(order) // _PART, _FEWEST, _MOST))
        ends = (
            _line(predictions[rows], residuals[rows], weights[rows])
            for rows in (order[: _END * count], order[-_END * count :])
        )
        centres, lines, covariances = map(np.array, zip(*ends, strict=True))
        slack = np.sqrt(np.average(residuals**2, weights=weights) / count)
        return cls(centres, lines, covariances, float(slack) * has_picked)

    def miss_at(self, value: float) -> float:
        """How far the mean residual could go at this prediction; 0 where it may well be chance."""
        low, high = self.predictions
        if low < value < high:
            return 0.0
        end = int(value >= high)
        at = np.array([1, value - self.predictions[end]])
        miss = at @ self.lines[end]
        margin = _QUANTILE * np.sqrt(max(at @ self.covariances[end] @ at, 0))
        return float(miss + np.sign(miss) * margin) if abs(miss) > margin else 0.0


def _line(predictions: Floats, residuals: Floats, weights: Floats) -> tuple[float, Floats, Floats]:
    """The mean prediction, a weighted line about it, and the line's covariance."""
    centre = float(np.average(predictions, weights=weights))
    apart = predictions - centre
    squares = weights * apart**2
    # A slope must not rest on rounding, nor on one row, whose residual a model file would show.
    has_slope = np.ptp(apart) > 1e-6 * residuals.std() and squares.max() < 0.7 * squares.sum()
    columns = np.column_stack([np.ones(len(apart)), apart * has_slope])
    solver = columns.T * weights / np.maximum(weights @ columns**2, 1e-300)[:, None]
    line = solver @ residuals
    noise = np.average((residuals - columns @ line) ** 2, weights=weights)
    return centre, line, solver @ solver.T * noise * len(apart) / (len(apart) - 2)
