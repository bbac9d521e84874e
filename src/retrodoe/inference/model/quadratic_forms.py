"""The far tail of a weighted sum of chi-squares, where Satterthwaite's F is too light."""

import numpy as np
from scipy import special

from retrodoe.arrays import Floats

_TAIL = 2.0  # below this statistic, Satterthwaite's p is not too small


def tail_chance(statistic: float, weights: Floats, error_df: float) -> float:
    """That sum(weights x chi2(1)) exceeds statistic x chi2(error_df) / error_df, if that is rare.

    It is Kuonen's (1999) saddlepoint approximation.
    """
    scales = np.append(weights, -statistic / error_df)
    dfs = np.append(np.ones(len(weights)), error_df)
    low, high = 0.0, 0.5 / weights.max()
    for _ in range(45):  # by halves: to import an optimiser would take longer than all the tests
        point = (low + high) / 2
        tilted = scales / (1 - 2 * point * scales)
        low, high = (point, high) if dfs @ tilted < 0 else (low, point)
    root = np.sqrt(dfs @ np.log1p(-2 * point * scales))
    curvature = point * np.sqrt(2 * dfs @ tilted**2)
    return float(special.ndtr(-root - np.log(curvature / root) / root))


def equivalent_f(statistic: float, weights: Floats, df: float, error_df: float) -> float:
    """The statistic, lowered to the F that is as rare. The weights sum to 1."""
    if statistic < _TAIL or df * weights.max() < 1.01:  # equal weights give an F exactly
        return statistic
    chance = tail_chance(statistic, weights, error_df)
    if not chance > 1e-250:
        return statistic / (df * weights.max())  # the largest weight alone sets so far a tail
    beta = special.betaincinv(error_df / 2, df / 2, chance)
    return float(min(statistic, error_df * (1 - beta) / (df * beta)))
