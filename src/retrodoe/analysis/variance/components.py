"""The sampling error of the groups' variances and the noise's, from their likelihood."""

from dataclasses import dataclass, replace

import numpy as np

from retrodoe.analysis.variance.regression import Fitted
from retrodoe.arrays import Floats
from retrodoe.data.grouping import Shrunk
from retrodoe.data.mixed import solve

_STEP = 1e-3  # of each variance's own size
_LONG = 100  # such steps, over which a fit's own tolerance does not matter
_FLATTEST = 0.2


@dataclass(frozen=True)
class Components:
    """Each grouping's variance from the outermost, and last the noise's."""

    variances: Floats
    influences: Floats  # rows by those
    modelled: Floats  # their sampling variances if the effects are normal, and the noise even
    growths: Floats  # under a link: of the logarithm of the fitted values' variance, with each

    @classmethod
    def of(cls, fitted: Fitted) -> "Components":
        sample, noise, weights = fitted.sample, fitted.noise, fitted.sampling_weights
        is_free = fitted.family.has_dispersion
        if sample.nesting is None:
            left = weights * (1 - sample.grouping.leverages)
            squares = sample.weights * fitted.residuals**2
            influences = (squares - left * squares.sum() / left.sum()) / weights.sum() / fitted.free
            # The columns make the residuals' squares move together, which their spread cannot show.
            influences /= np.sqrt(max(1 - fitted.root.shape[1] / sample.n, fitted.free))
            return cls(np.array([noise]), influences[:, None] * is_free, np.zeros(1), np.zeros(1))
        variances = np.append(sample.nesting.ratios, 1) * noise
        chance = noise * fitted.unit * sample.grouping.count / sample.weights.sum()
        steps = np.diag(_STEP * (variances + chance))[: len(variances) - 1 + is_free]
        scores = [_losses(fitted, variances + s) - _losses(fitted, variances - s) for s in steps]
        # The covariance is linear in the variances, so this is the expected curvature of the loss.
        curvature = [[-_bend(fitted, variances, a, b) for a in steps] for b in steps]
        flattening, growths = np.ones(len(steps)), np.zeros(len(variances))
        if fitted.family.scale_name:
            for at, step in enumerate(steps[: len(variances) - 1]):
                flattening[at], growths[at] = _under_the_link(fitted, variances, _LONG * step)
        inverse = np.linalg.pinv(
            curvature * np.outer(flattening, flattening) ** 0.5, hermitian=True
        )
        influences = -np.column_stack(scores) / 2 @ inverse @ steps
        modelled = 2 * fitted.unit * (steps.T @ inverse @ steps).diagonal()
        return cls(variances, influences, modelled, growths)


def _under_the_link(fitted: Fitted, variances: Floats, step: Floats) -> tuple[float, float]:
    """The working response moves with a variance, which flattens the loss and stretches the fit.

    Gives the marginal likelihood's curvature over the working one's, and one of `growths`.
    """
    observed, start, found = fitted.observed, fitted.coefficients.copy(), []
    assert observed.nesting is not None
    start[0] += np.average(fitted.sample.response, weights=fitted.sample.weights)
    for own in variances + np.outer(range(3), step):
        rows = replace(observed, nesting=replace(observed.nesting, ratios=own[:-1] / own[-1]))
        solved = solve(fitted.family, rows, observed.response, fitted.columns, start)
        spread = np.cov(fitted.columns @ solved.coefficients, aweights=observed.weights)
        found.append([solved.deviance / own[-1], _losses(fitted, own).sum(), spread + 1e-12])
    marginal, working, _ = np.diff(found, 2, axis=0)[0]
    flattening = np.clip(marginal / working, _FLATTEST, 1) if working > 0 else 1.0
    return float(flattening), float(np.log(found[1][2] / found[0][2]) / step.sum())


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
