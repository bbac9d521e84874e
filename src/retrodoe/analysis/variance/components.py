"""The sampling error of the groups' variances and the noise's, from their likelihood."""

from dataclasses import dataclass, replace

import numpy as np

from retrodoe.analysis.variance.regression import Fitted
from retrodoe.arrays import Floats
from retrodoe.data.grouping import Shrunk

_STEP = 1e-3  # of each variance's own size


@dataclass(frozen=True)
class Components:
    """Each grouping's variance from the outermost, and last the noise's."""

    variances: Floats
    influences: Floats  # rows by those
    modelled: Floats  # their sampling variances if the effects are normal, and the noise even

    @classmethod
    def of(cls, fitted: Fitted) -> "Components":
        sample, noise, weights = fitted.sample, fitted.noise, fitted.sampling_weights
        is_free = not fitted.family.is_binary
        if sample.nesting is None:
            left = weights * (1 - sample.grouping.leverages)
            squares = sample.weights * fitted.residuals**2
            influences = (squares - left * squares.sum() / left.sum()) / weights.sum() / fitted.free
            return cls(np.array([noise]), influences[:, None] * is_free, np.zeros(1))
        variances = np.append(sample.nesting.ratios, 1) * noise
        chance = noise * fitted.unit * sample.grouping.count / sample.weights.sum()
        steps = np.diag(_STEP * (variances + chance))[: len(variances) - 1 + is_free]
        scores = [_losses(fitted, variances + s) - _losses(fitted, variances - s) for s in steps]
        # The covariance is linear in the variances, so this is the expected curvature of the loss.
        curvature = [[-_bend(fitted, variances, a, b) for a in steps] for b in steps]
        inverse = np.linalg.pinv(curvature, hermitian=True)
        influences = -np.column_stack(scores) / 2 @ inverse @ steps
        return cls(variances, influences, 2 * fitted.unit * (steps.T @ inverse @ steps).diagonal())


def _shrunk(fitted: Fitted, variances: Floats, *, by_row: bool) -> Shrunk:
    sample = fitted.sample
    assert sample.nesting is not None
    nesting, groups = replace(sample.nesting, ratios=variances[:-1] / variances[-1]), sample.within
    if by_row:
        return Shrunk(groups.categories[groups.run], sample.weights, nesting)
    return Shrunk(groups.categories, groups.weights, nesting)


def _losses(fitted: Fitted, variances: Floats) -> Floats:
    """Each row's part of minus twice the log likelihood."""
    shrunk, noise = _shrunk(fitted, variances, by_row=True), variances[-1]
    shared = [own.units * np.log(own.gains) / own.groups.weights for own in shrunk.levels]
    by_weight = shrunk(fitted.residuals) ** 2 / noise + shrunk.by_row(shared)
    return np.asarray(shrunk.row_weights * by_weight + fitted.sampling_weights * np.log(noise))


def _bend(fitted: Fitted, variances: Floats, first: Floats, second: Floats) -> float:
    """The second difference of the log determinant of the rows' covariance."""

    def at(own: Floats) -> float:
        of_noise = fitted.sampling_weights.sum() * np.log(own[-1] / variances[-1])
        return float(_shrunk(fitted, own, by_row=False).log_determinant + of_noise)

    return sum(a * b * at(variances + a * first + b * second) for a in (1, -1) for b in (1, -1)) / 4
