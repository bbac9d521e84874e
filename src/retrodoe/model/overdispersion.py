"""Rates and proportions that vary from row to row however large their exposure, as districts' do.

A rate's variance is then phi V (1/t + 1/T) at an exposure t, as in Williams (1982). Under a plain
dispersion the largest rows would seem the most exact, and the fit hides that they are not.
"""

import numpy as np

from retrodoe.arrays import Floats

_SATURATIONS = np.append(np.inf, np.exp(np.arange(3, -11, -1.0)))  # T over the mean exposure
_LEAST_GAIN = 4.0  # a chi-square, over that of an infinite T


def likelihood_sums(squares: Floats, exposures: Floats, shares: Floats, repeats: Floats) -> Floats:
    """For each T, from squared Pearson residuals and the exposures over their mean.

    `shares` are the rows' parts of the scores' variance under a plain dispersion, up to a factor.
    """
    factors = (1 + exposures / saturation for saturation in _SATURATIONS)
    return np.array(
        [(repeats.sum(), repeats @ np.log(f), repeats @ (squares / f), shares @ f) for f in factors]
    )


def likeliest(sums: Floats, least: float) -> tuple[float, float, float]:
    """T, phi, and the mean of 1 + t/T over the scores. `least` is the dispersion of pure chance."""
    rows, logs, squares, factors = sums.T
    dispersions = np.maximum(squares / rows, least)
    deviances = logs + rows * np.log(dispersions) + squares / dispersions
    best = np.argmin(deviances + _LEAST_GAIN * np.isfinite(_SATURATIONS))
    return float(_SATURATIONS[best]), float(dispersions[best]), float(factors[best] / factors[0])
