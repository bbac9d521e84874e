"""The nine processes of the ROD paper's simulation (Fulton, Fulton, Sharma and Tomic, 2026)."""

from collections.abc import Callable
from itertools import combinations
from numbers import Real

import numpy as np
import pandas as pd
from scipy.special import expit

from retrodoe.arrays import Floats
from retrodoe.errors import RODError, unknown, whole_number

__all__ = ["PROCESSES", "covariance", "simulate", "true_mean"]


def _softplus(t: Floats) -> Floats:
    return np.logaddexp(0, t)


def _hurdle_parts(x1: Floats, x2: Floats, x3: Floats) -> tuple[Floats, Floats]:
    """The chance of a positive response, and its mean when it is positive."""
    return expit(x1 - 0.75 * x2 + 0.5 * x3), np.exp(0.5 + 0.55 * x1 + 0.25 * x2)


_MEANS: dict[str, Callable[[Floats, Floats, Floats], Floats]] = {
    "LINEAR": lambda a, b, c: 3 * a + 2 * b,
    "QUAD": lambda a, b, c: 3 * a + 2 * b + 1.5 * a * b + a**2,
    "LOGSAT": lambda a, b, c: 3 * _softplus(a) + 2 * _softplus(b) + 0.5 * c,
    "EXP": lambda a, b, c: 2 * np.exp(0.35 * a) + 1.5 * np.exp(0.25 * b) + 0.5 * c,
    "PIECEWISE": lambda a, b, c: (
        1.5 * a + 2.5 * np.maximum(a - 0.5, 0) - np.maximum(-b - 0.25, 0) + 0.5 * c
    ),
    "THRESHOLD": lambda a, b, c: 3.0 * (a > 0) + 2.5 * (b > 0) + 2.0 * (a > 0) * (b > 0),
    "HURDLE": lambda a, b, c: np.multiply(*_hurdle_parts(a, b, c)),
    "XOR": lambda a, b, c: 4.0 * (np.sign(a) == np.sign(b)) - 2 + 0.5 * c,
    "BUMP": lambda a, b, c: 5 * np.exp(-((a - 1) ** 2 + (b + 1) ** 2) / 0.5) + 0.5 * c,
}
PROCESSES = tuple(_MEANS)


def _name(process: str) -> str:
    if str(process).upper() not in _MEANS:
        raise unknown("process", process, PROCESSES)
    return process.upper()


def covariance(k: int, rho: float) -> Floats:
    """The covariance matrix of the simulation's predictors.

    Parameters
    ----------
    k : int
        The number of predictors, from 3.
    rho : float
        The correlation of the first two.

    Returns
    -------
    numpy.ndarray
        Unit variances, and correlations rho, rho/2, rho/4, ... for the pairs (1, 2), (1, 3), ...,
        (k - 1, k).

    References
    ----------
    Fulton, L. V., Fulton, C. P., Sharma, A. and Tomic, A. (2026). *Retrospective Orthogonal
    Design: Response-Surface Reconstruction from Observational Data*. Section 4.

    Examples
    --------
    >>> import retrodoe as rod
    >>> rod.datasets.covariance(3, 0.8)
    array([[1. , 0.8, 0.4],
           [0.8, 1. , 0.2],
           [0.4, 0.2, 1. ]])
    """
    matrix = np.eye(whole_number("k", k, 3))
    if not isinstance(rho, Real) or not -1 < float(rho) < 1:
        raise RODError(f"rho is a correlation, above -1 and below 1, not {rho!r}.")
    for step, (i, j) in enumerate(combinations(range(k), 2)):
        matrix[i, j] = matrix[j, i] = rho * 0.5**step
    if np.linalg.eigvalsh(matrix)[0] <= 1e-10:
        raise RODError(f"No {k} predictors have this pattern with rho = {rho}. Use a smaller rho.")
    return matrix


def true_mean(process: str, x: Floats) -> Floats:
    """The mean response of one of the simulation's processes.

    Parameters
    ----------
    process : str
        One of `PROCESSES`.
    x : array_like
        Rows whose first three columns are x1, x2 and x3.

    Returns
    -------
    numpy.ndarray
        The mean at each row.

    References
    ----------
    Fulton, L. V., Fulton, C. P., Sharma, A. and Tomic, A. (2026). *Retrospective Orthogonal
    Design: Response-Surface Reconstruction from Observational Data*. Section 4.

    Examples
    --------
    >>> import retrodoe as rod
    >>> rod.datasets.true_mean("LINEAR", [[1, 0, 0], [1, 1, 0]])
    array([3., 5.])
    """
    x = np.asarray(x, float)
    if x.ndim != 2 or x.shape[1] < 3:
        raise RODError(f"x must have at least three columns, and its shape is {x.shape}.")
    return _MEANS[_name(process)](*x.T[:3])


def simulate(process: str, n: int, *, k: int = 3, rho: float = 0.0, seed: int = 0) -> pd.DataFrame:
    """Draw a sample from one of the simulation's processes.

    Parameters
    ----------
    process : str
        One of `PROCESSES`, such as ``"QUAD"`` or ``"XOR"``.
    n : int
        The number of rows.
    k : int, default 3
        The number of predictors. Those past the third have no effect.
    rho : float, default 0
        Sets their correlations, as in `covariance`.
    seed : int, default 0
        For the random numbers.

    Returns
    -------
    pandas.DataFrame
        Normal predictors `x1` to `xk`, the response `y`, and its true `mean`.

    References
    ----------
    Fulton, L. V., Fulton, C. P., Sharma, A. and Tomic, A. (2026). *Retrospective Orthogonal
    Design: Response-Surface Reconstruction from Observational Data*. Section 4.

    Examples
    --------
    >>> import retrodoe as rod
    >>> rod.datasets.simulate("QUAD", 100, rho=0.5).columns.tolist()
    ['x1', 'x2', 'x3', 'y', 'mean']
    """
    name, root = _name(process), np.linalg.cholesky(covariance(k, rho))
    random = np.random.default_rng(whole_number("seed", seed, 0))
    x = random.standard_normal((whole_number("n", n, 1), k)) @ root.T
    mean, noise = true_mean(name, x), random.standard_normal(n)
    y = mean + noise
    if name == "HURDLE":
        chance, size = _hurdle_parts(*x.T[:3])
        positive = size * np.exp(0.3 * random.standard_normal(n) - 0.045)
        y = (random.random(n) < chance) * positive + 0.25 * noise
    return pd.DataFrame({f"x{at + 1}": x[:, at] for at in range(k)} | {"y": y, "mean": mean})
