"""One model of the noise: a penalised regression of its log variance, fitted to the residuals.

The variance may follow each predictor, the blocks, and the logarithm of the row's weight. The last
tells inverse variances and populations from sampling weights, and under a link it lets rates vary
however large their exposure.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import linalg

from retrodoe.arrays import Codes, Floats
from retrodoe.model import constants
from retrodoe.model.features import Features, slices_of
from retrodoe.model.matrix import DesignMatrix
from retrodoe.model.observations import Observations
from retrodoe.model.prior import AxisShapes

_STEPS, _DAMPING = 8, 0.7
_LEAST_POWER = 1e-3  # below which the weights differ by too little to be worth finding
_MOST_LOG = 12.0


@dataclass(frozen=True)
class Noise:
    tables: dict[int, Floats] = field(default_factory=dict)  # log variances by axis, then level
    on_blocks: Floats | None = None  # slopes, the constant's first
    on_weight: float = 0.0
    unit: float = 1.0  # a factor on the variances
    power: float = 0.0  # of the precision by which rows are weighted
    factor: float = 1.0  # on the weights, so that they sum to the effective sample size
    gain: float = 1.0  # in that size, over Kish's

    def precisions(self, codes: Codes) -> Floats:
        """Factors on the weights. Only the predictors count, so that a cell has one."""
        if not self.tables or self.power < _LEAST_POWER:
            return np.broadcast_to(self.factor, codes.shape[1])
        most = constants.MOST_LOG_PRECISION
        return self.factor * np.exp(-np.clip(self.power * self._logs(codes), -most, most))

    def variances(self, rows: Observations) -> Floats:
        """As multiples of the fit's noise variance."""
        blocks = 0 if self.on_blocks is None else rows.columns[:, :-1] @ self.on_blocks
        given = (
            1 if rows.link is None or rows.variances is None else rows.variances / rows.link.noise
        )
        return given * self.in_cells(rows.codes, rows.given_weights, blocks)

    def in_cells(self, codes: Codes, weights: Floats, blocks: Floats | float = 0) -> Floats:
        logs = self._logs(codes) + blocks
        if self.on_weight:
            logs += self.on_weight * np.log(weights)
        return np.asarray(self.unit * np.exp(np.clip(logs, -300, 300)))

    def _logs(self, codes: Codes) -> Floats:
        logs = np.zeros(codes.shape[1])
        for at, table in self.tables.items():
            logs += table.take(codes[at])
        return logs


def fit_noise(
    shapes: AxisShapes,
    rows: Observations,
    surface: Floats,
    residuals: Floats,
    errors: Floats,
    thinning: float,
) -> Noise:
    """`errors` are the typical ones of the fitted values, which the residuals lack."""
    squares = residuals**2 + errors**2
    left = np.broadcast_to(1 - rows.grouping.leverages, len(rows))
    counts = rows.repeats * (left > 1e-9)  # a category's lone row shows no noise
    squares = squares / np.maximum(left, 1e-9) / Noise().variances(rows)
    if not counts @ squares > 1e-20 or (rows.link is not None and rows.link.is_known):
        return Noise()
    noise = _regression(shapes, rows, squares, counts)
    variances = noise.variances(rows)
    if rows.link is not None:  # its weights are the likelihood's
        spread = rows.weights**2 / rows.repeats
        matched = (spread @ Noise().variances(rows)) / (spread @ variances)
        seen = np.average(squares * Noise().variances(rows) / variances, weights=counts)
        return replace(noise, unit=max(matched, seen / rows.link.noise))

    # Weighting gains precision, but shifts the fit where the model misses something. That shift
    # does not fall with the sample's size, so the weights fade as it grows.
    growth = _growth(counts / counts.sum(), rows.demeaned(surface), residuals, variances)
    fade = float(np.interp(growth, constants.MULTIPLICATIVE, (1, 0)))
    noise = replace(noise, power=fade / (1 + rows.size * thinning / constants.HALF_WEIGHTED))
    weights = rows.weights * noise.precisions(rows.codes)
    factor = (weights @ variances) / ((weights**2 / rows.repeats) @ variances)
    factor = min(factor, rows.repeats.sum() / weights.sum())
    gain = factor * weights.sum() / rows.weights.sum()
    return replace(noise, unit=weights.sum() / (weights @ variances), factor=factor, gain=gain)


def _regression(shapes: AxisShapes, rows: Observations, squares: Floats, counts: Floats) -> Noise:
    """A ridge gamma regression, each variable's slopes then shrunk as by James and Stein."""
    parts = [
        Features((at,), (side.smooth[:, :2] if side.ordered else side.trend,))
        for at, side in shapes.items()
    ]
    others = np.column_stack([rows.columns[:, 1:-1], np.log(rows.given_weights)])
    design = np.vstack([some for _, some in DesignMatrix(parts).batches(rows.codes, None, others)])
    shares = counts / counts.sum()
    centres = shares @ design
    design -= centres
    gram, slopes = (design.T * counts) @ design, np.zeros(len(centres))
    width = len(gram) - others.shape[1]
    priors = np.append(np.full(len(gram) - 1, constants.NOISE_SLOPE), constants.WEIGHT_SLOPE)
    for _ in range(_STEPS):
        ratios = squares * np.exp(-np.clip(design @ slopes, -_MOST_LOG, _MOST_LOG))
        ratios = np.minimum(ratios / (shares @ ratios) - 1, constants.FAR_SQUARE)
        dispersion = max(shares @ ratios**2, 1.0)
        penalties = dispersion / priors**2
        factor = linalg.cho_factor(gram + np.diag(penalties), check_finite=False)
        score = (counts * ratios) @ design - penalties * slopes
        slopes += _DAMPING * linalg.cho_solve(factor, score, check_finite=False)
    for own in (slice(0, width), slice(width, len(gram) - 1), slice(len(gram) - 1, None)):
        explained = slopes[own] @ gram[own, own] @ slopes[own] / dispersion
        chance = constants.CHANCE_F * len(slopes[own])
        slopes[own] *= 1 - chance / explained if explained > chance else 0
    logs = {
        at: part.table(slopes[own]) - centres[own] @ slopes[own]
        for at, part, own in zip(shapes, parts, slices_of(parts), strict=True)
        if slopes[own].any()
    }
    on_blocks = np.append(-centres[width:-1] @ slopes[width:-1], slopes[width:-1])
    return Noise(logs, on_blocks if on_blocks.any() else None, float(slopes[-1]))


def _growth(shares: Floats, fitted: Floats, residuals: Floats, variances: Floats) -> float:
    """How far the noise looks like a factor on the mean, as that of incomes, counts and prices is.

    Their effects are largest where the noise is, and a stretch that happens to lack a large value
    looks both low and precise. So weights would mislead. One sign is noise that is skewed the way
    in which it grows. The other is a variance that follows the fitted values over a wide range.
    """

    def standard(values: Floats) -> Floats:
        centred = values - shares @ values
        return np.asarray(centred / (np.sqrt(shares @ centred**2) or 1))

    farthest = np.sqrt(constants.FAR_SQUARE)
    noise = np.clip(standard(residuals / np.sqrt(variances)), -farthest, farthest)
    logs, by_fit = np.log(variances), shares * standard(fitted)
    return float(max(shares @ noise**3 * (by_fit @ standard(logs)), (by_fit @ logs) ** 2 / 2))
