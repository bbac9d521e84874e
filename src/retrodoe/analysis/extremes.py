"""What the rows with the lowest and the highest predictions say of the surface there.

The model's errors take its shapes as given. But a bump, a hinge or a step was picked from a list,
so its place and its form are uncertain too; and a narrow peak in three or more predictors is a
shape that the model lacks. Both matter most at an optimum.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from retrodoe.arrays import Floats

_PART, _FEWEST, _MOST = 50, 10, 200  # an end is one row in so many, within these counts
_LEAST_ROWS = 100
_LEVEL = 0.975  # of a one-sided test


@dataclass(frozen=True)
class Extremes:
    """Each array is for the low end, and then the high end."""

    predictions: Floats  # the mean of an end's rows
    misses: Floats  # how far their mean residual could go; 0 where it may well be chance
    slack: float = 0.0  # the standard error of such a mean, if the model has picked shapes

    @classmethod
    def of(
        cls, predictions: Floats, residuals: Floats, weights: Floats, *, has_picked: bool
    ) -> "Extremes":
        found, order = np.zeros((2, 2)), np.argsort(predictions, kind="stable")
        count = int(np.clip(len(order) // _PART, _FEWEST, _MOST))
        for end, rows in enumerate((order[:count], order[-count:]) * (len(order) >= _LEAST_ROWS)):
            shares = weights[rows] / weights[rows].sum()
            mean = shares @ residuals[rows]
            error = np.linalg.norm(shares * (residuals[rows] - mean)) * np.sqrt(count / (count - 1))
            margin = special.stdtrit(count - 1, _LEVEL) * error
            miss = (mean + np.sign(mean) * margin) * (abs(mean) > margin)
            found[:, end] = shares @ predictions[rows], miss
        slack = np.sqrt(np.average(residuals**2, weights=weights) / count)
        return cls(found[0], found[1], float(slack) * (has_picked and len(order) >= _LEAST_ROWS))

    def miss_at(self, value: float) -> float:
        low, high = self.predictions
        return float(self.misses[0] if value <= low else self.misses[1] if value >= high else 0)
