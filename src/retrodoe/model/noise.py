"""How the noise's variance depends on the predictors, judged from residuals."""

from dataclasses import dataclass, replace

import numpy as np

from retrodoe.arrays import Codes, Floats
from retrodoe.data.within import Within
from retrodoe.model.features import Features, tables_of
from retrodoe.model.matrix import DesignMatrix
from retrodoe.model.observations import Observations
from retrodoe.model.prior import AxisShapes

_SLOPE_SD = 0.3  # the prior's, for the log variance against a standardised shape
_LOG_RANGE = 2.0  # no row's precision is further than this from the middle, on the log scale
_LOG_VARIANCE_RANGE = 4.0
_LARGEST_SQUARE = 20.0  # an outlier counts as a residual of this many times the variance
_CHANCE_F = 2.0  # an F statistic up to this is put down to chance
_HALF_WEIGHTED = 5_000  # rows
_LEAST_POWER = 1e-3  # below which the weights differ by too little to be worth finding
_MULTIPLICATIVE = (0.25, 0.75)  # the range of `_growth` over which the weights fade out
_FARTHEST = 6.0  # residual, in standard deviations, that counts toward a skewness
_STEPS, _DAMPING = 8, 0.7


@dataclass(frozen=True)
class Precision:
    """A weight for each cell: a power of its inverse noise variance, whose log is additive."""

    log_variances: dict[int, Floats]  # by axis, then level
    power: float = 1.0
    factor: float = 1.0
    unit: float = 1.0  # a factor on the variances

    def __call__(self, codes: Codes) -> Floats:
        if not self.log_variances or self.power < _LEAST_POWER:
            return np.broadcast_to(self.factor, codes.shape[1])
        logs = self.power * self._logs(codes)
        return self.factor * np.exp(-np.clip(logs, -_LOG_RANGE, _LOG_RANGE))

    def variances(self, codes: Codes) -> Floats:
        """As multiples of the fit's noise, which is the mean of the weights times them."""
        logs = np.clip(self._logs(codes), -_LOG_VARIANCE_RANGE, _LOG_VARIANCE_RANGE)
        return np.asarray(self.unit * np.exp(logs))

    def _logs(self, codes: Codes) -> Floats:
        logs = np.zeros(codes.shape[1])
        for at, table in self.log_variances.items():
            logs += table.take(codes[at])
        return logs


def fit_precision(
    shapes: AxisShapes, rows: Observations, residuals: Floats, by_weight: Floats, size: float
) -> Precision:
    """A ridge gamma regression of the squared residuals, shrunk to zero as by James and Stein.

    Weighting gains precision, but shifts the fit where the model misses something. That shift does
    not fall with the sample's `size`, so the weights fade as it grows.
    """
    parts = [
        Features((at,), (side.smooth[:, :2] if side.ordered else side.trend,))
        for at, side in shapes.items()
    ]
    fitted = rows.demeaned(rows.columns[:, -1]) - residuals
    known = by_weight  # of a residual's variance
    if rows.absorbed is not None:  # a row keeps only part of its noise, and a lone one none
        known = known * np.maximum(1 - Within(rows.absorbed, rows.weights).leverages, 1e-12)
    rows, residuals = replace(rows, weights=rows.weights * known), residuals / np.sqrt(known)
    shares, squares = rows.weights / rows.weights.sum(), residuals**2
    if rows.link is not None or not shares @ squares > 1e-20:
        return Precision({})
    design = np.vstack([values for _, values in DesignMatrix(parts).batches(rows.codes)])
    centres = shares @ design
    design -= centres
    gram, slopes = (design.T * rows.weights) @ design, np.zeros(len(centres))
    for _ in range(_STEPS):
        ratios = squares * np.exp(-np.clip(design @ slopes, -10, 10))
        ratios = np.minimum(ratios / (shares @ ratios) - 1, _LARGEST_SQUARE)
        dispersion = max(shares @ ratios**2, 1.0)
        penalty = dispersion / _SLOPE_SD**2
        score = (rows.weights * ratios) @ design - penalty * slopes
        slopes += _DAMPING * np.linalg.solve(gram + penalty * np.eye(len(gram)), score)
    f_statistic = slopes @ gram @ slopes / dispersion / len(gram)
    if f_statistic <= _CHANCE_F:
        return Precision({})
    tables = tables_of(parts, slopes * (1 - _CHANCE_F / f_statistic))
    logs = {at: table - shares @ table[rows.codes[at]] for (at,), table in tables.items()}
    variances = Precision(logs).variances(rows.codes)
    fade = np.interp(_growth(shares, fitted, residuals, variances), _MULTIPLICATIVE, (1, 0))
    precision = Precision(logs, float(fade) / (1 + size / _HALF_WEIGHTED))
    weights = shares * precision(rows.codes)
    return replace(precision, factor=1 / weights.sum(), unit=weights.sum() / (weights @ variances))


def _growth(shares: Floats, fitted: Floats, residuals: Floats, variances: Floats) -> float:
    """How far the noise looks like a factor on the mean, as that of incomes, counts and prices is.

    Their effects are largest where the noise is, and a stretch that happens to lack a large value
    looks both low and precise. So weights would mislead. One sign is noise that is skewed the way
    in which it grows. The other is a variance that follows the fitted values over a wide range.
    """

    def standard(values: Floats) -> Floats:
        centred = values - shares @ values
        return np.asarray(centred / (np.sqrt(shares @ centred**2) or 1))

    noise = np.clip(standard(residuals / np.sqrt(variances)), -_FARTHEST, _FARTHEST)
    logs, by_fit = np.log(variances), shares * standard(fitted)
    return float(max(shares @ noise**3 * (by_fit @ standard(logs)), (by_fit @ logs) ** 2 / 2))
