"""Intervals from estimates and their covariance, and from nothing else."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from retrodoe.arrays import Floats, Ints


@dataclass(frozen=True)
class Estimates:
    shown: Floats  # what the table reports, which its interval must hold
    adjusted: Floats  # unbiased, and so at times negative
    chance: Floats  # what noise alone adds to the unadjusted value
    missed: Floats  # what the value may lack, which only the upper limit allows for
    covariance: Floats  # of the unadjusted values, to first order
    df: Floats

    def limits(self, level: float) -> tuple[Floats, Floats]:
        """A small value is like a noncentral chi-square: its variance grows with its size.

        Less half of what chance adds beyond one degree of freedom, its root is close to normal
        with a steady variance (Sankaran's transformation). The root's arcsine stays so near 1.
        """
        unadjusted = np.clip(self.adjusted + self.chance, 1e-12, 1 - 1e-12)
        variances = self.covariance.diagonal() / (4 * unadjusted * (1 - unadjusted))
        offsets = np.maximum(self.chance - variances, 0) / 2
        # An estimate below 0 is chance, and must not shrink the interval to a point.
        centres = np.array([unadjusted, np.clip(self.chance, unadjusted, 1)])
        lower, upper = np.arcsin(np.sqrt(np.maximum(centres - offsets, 0)))
        margins = stdtrit(self.df, (1 + level) / 2) * np.sqrt(variances)
        ends = np.clip([lower - margins, upper + margins], 0, np.pi / 2)
        low, high = np.maximum(np.sin(ends) ** 2 - offsets, 0)
        return np.minimum(low, self.shown), np.maximum(
            np.minimum(high + self.missed, 1), self.shown
        )

    def difference_limits(self, first: Ints, second: Ints, level: float) -> tuple[Floats, Floats]:
        """From the two intervals and their correlation, which keeps their skew (MOVER)."""
        low, high = self.limits(level)
        centres = np.clip(self.adjusted, low, high)
        below, above = centres - low, high - centres
        errors = np.sqrt(self.covariance.diagonal())
        scale = errors[first] * errors[second]
        link = np.clip(self.covariance[first, second] / np.where(scale > 0, scale, np.inf), -1, 1)

        def margin(a: Floats, b: Floats) -> Floats:
            return np.sqrt((a - b) ** 2 + 2 * (1 - link) * a * b)

        centre, shown = centres[first] - centres[second], self.shown[first] - self.shown[second]
        return (
            np.minimum(centre - margin(below[first], above[second]), shown),
            np.maximum(centre + margin(above[first], below[second]), shown),
        )
