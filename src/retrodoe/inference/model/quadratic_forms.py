"""The far tail of a weighted sum of chi-squares, where Satterthwaite's F is too light."""

import numpy as np
import scipy  # which imports its slow `optimize` only when that is used
from numpy.typing import ArrayLike
from scipy import special

from retrodoe.arrays import Floats

_TAIL = 1.5  # below this statistic, Satterthwaite's p is not too small


def tail_chance(statistic: float, weights: Floats, error_df: float) -> float:
    """That sum(weights x chi2(1)) exceeds statistic x chi2(error_df) / error_df, if that is rare.

    It is Kuonen's (1999) saddlepoint approximation.
    """
    scales = np.append(weights, -statistic / error_df)
    dfs = np.append(np.ones(len(weights)), error_df)

    def tilted(point: float) -> Floats:
        return np.asarray(scales / (1 - 2 * point * scales))

    point = scipy.optimize.brentq(lambda p: dfs @ tilted(p), 0, (0.5 - 1e-15) / weights.max())
    root = np.sqrt(dfs @ np.log1p(-2 * point * scales))
    curvature = point * np.sqrt(2 * dfs @ tilted(point) ** 2)
    return float(special.ndtr(-root - np.log(curvature / root) / root))


def f_at(p: ArrayLike, df: ArrayLike, error_df: ArrayLike) -> Floats:
    """The F that is exceeded with this chance, which may be far too small to take from 1."""
    beta = special.betaincinv(np.divide(error_df, 2), np.divide(df, 2), p)
    with np.errstate(divide="ignore", over="ignore"):
        return np.asarray(np.divide(error_df, df) * (1 - beta) / beta)


def chance_of(statistic: float, covariance: Floats, df: float, error_df: float) -> float:
    """Of a sum of squared scores whose variances add up to 1, and so have Satterthwaite's `df`."""
    chance = float(special.fdtrc(df, error_df, statistic))
    if statistic < _TAIL or len(covariance) == 1:
        return chance
    weights = np.linalg.eigvalsh(covariance)
    if df * weights.max() < 1.01:  # equal weights give an F exactly
        return chance
    return max(chance, tail_chance(statistic, weights, error_df))
