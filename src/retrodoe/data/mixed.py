"""Regression with random intercepts, on given columns and rows that are in memory."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, special

from retrodoe import newton
from retrodoe.arrays import Floats
from retrodoe.data.grouping import Grouping, Nesting, Shrunk, Within
from retrodoe.data.sample import Sample
from retrodoe.families.family import Family

_NODES, _NODE_WEIGHTS = special.roots_hermitenorm(9)
_MOST_STEPS, _SETTLED = 40, 1e-4  # of the groups' effects, on the link scale
_NEAR, _SOLVED = 0.01, 1e-8  # the deviance that a step promises: for each group, and in all
_SPAN = 8_192  # rows
_LEAST_RATIO, _MOST_LOG = 1e-12, 25.0
_RIDGE = 0.01  # rows, on a column of unit size: it keeps a separation finite
_DISPERSION_ROUNDS, _SAME_DISPERSION = 5, 0.05


@dataclass(frozen=True)
class Expected:
    """A likelihood about a surface, averaged over the effects that the groups may have.

    Least squares on the surface plus `effects` plus `residuals`, with these curvatures and the
    groups shrunk, has the marginal likelihood's own score. So small groups do not bias it, as they
    do penalised quasi-likelihood.
    """

    effects: Floats | float
    residuals: Floats
    curvatures: Floats
    deviance: float
    df: float = 0.0  # that the effects use up

    @classmethod
    def of(cls, family: Family, grouping: Grouping, response: Floats, linear: Floats) -> "Expected":
        if isinstance(grouping, Shrunk) and grouping.count:
            return _integrated(family, grouping, response, linear)
        deviance = grouping.row_weights @ family.deviance(response, linear)
        return cls(0.0, *family.working(response, linear), float(deviance))


def _integrated(family: Family, groups: Shrunk, response: Floats, linear: Floats) -> Expected:
    """By adaptive Gauss-Hermite quadrature; outer levels, whose groups are large, by Laplace's."""
    nesting = replace(groups.nesting, ratios=np.maximum(groups.nesting.ratios, _LEAST_RATIO))
    weights, inner = groups.row_weights, groups.levels[0].groups
    effects = [np.zeros(level.groups.count) for level in groups.levels]

    def step(residuals: Floats, curvatures: Floats) -> tuple[Shrunk, float]:
        shrunk = Shrunk(groups.codes, weights * curvatures, nesting)
        found, longest = shrunk.effects(groups.by_row(effects) + residuals), 0.0
        for own, new in zip(effects, found, strict=True):
            longest = max(longest, np.abs(new - own).max())
            own += np.clip(new - own, -1, 1)
        return shrunk, longest

    for _ in range(_MOST_STEPS):  # to the mode, which is cheaper
        shrunk, length = step(*family.working(response, linear + groups.by_row(effects)))
        if length < 0.1:
            break
    for _ in range(_MOST_STEPS):
        level, centres = shrunk.levels[0], groups.by_row(effects)
        units = level.units * nesting.noise
        variances = level.spreads * units
        offsets = np.sqrt(variances / level.gains)[:, None] * _NODES
        at = (linear + centres)[:, None] + offsets[inner.run]
        logs = inner.totals(family.deviance(response[:, None], at)) / units[:, None]
        logs = (_NODES**2 - logs - (effects[0][:, None] + offsets) ** 2 / variances[:, None]) / 2
        logs += np.log(_NODE_WEIGHTS / _NODE_WEIGHTS.sum())
        totals = special.logsumexp(logs, axis=1)
        chances = np.exp(logs - totals[:, None])[inner.run]
        curvatures = np.einsum("rk,rk->r", chances, family.curvature(at))
        residuals = np.einsum("rk,rk->r", chances, family.score(response[:, None], at)) / curvatures
        outer = zip(effects[1:], shrunk.levels[1:], strict=True)
        deviance = nesting.noise * shrunk.log_determinant - 2 * units @ totals
        deviance += sum(own @ (own / level.spreads) for own, level in outer)
        shrunk, length = step(residuals, curvatures)
        if length < _SETTLED:
            break
    return Expected(centres, residuals, curvatures, float(deviance), shrunk.df)


def working(family: Family, sample: Sample, response: Floats, linear: Floats) -> Sample:
    """The rows as a linear mixed model with the same score. `exposure` takes the precisions."""
    found = Expected.of(family, sample.grouping, response, linear)
    chosen = slice(None) if sample.chosen is None else sample.chosen
    y, curvatures = np.zeros(len(sample.y)), np.ones(len(sample.y))
    y[chosen], curvatures[chosen] = linear + found.effects + found.residuals, found.curvatures
    exposure = curvatures if sample.exposure is None else curvatures * sample.exposure
    return replace(sample, y=y, w=sample.w * curvatures, exposure=exposure)


def typical_weight(sample: Sample) -> float:
    """The sampling weight of one row, as a row that is drawn by weight has it."""
    weights = sample.weights
    return float(weights @ (weights / sample.frequencies / sample.exposures) / weights.sum())


def solve(
    family: Family, sample: Sample, response: Floats, columns: Floats, start: Floats
) -> newton.Solution:
    """The coefficients, for the variances that the sample has."""
    nesting, codes = sample.nesting, sample.groups
    assert nesting is not None
    assert codes is not None

    def expand(coefficients: Floats) -> newton.Expansion:
        with np.errstate(all="ignore"):  # a step that goes so far is shortened
            found = Expected.of(family, sample.grouping, response, columns @ coefficients)
            weights = sample.weights * found.curvatures
            net = Shrunk(codes, weights, nesting)(columns) * np.sqrt(weights)[:, None]
            return found.deviance / 2, (weights * found.residuals) @ columns, net.T @ net

    unit = typical_weight(sample) * nesting.noise
    penalties = _RIDGE * unit * (np.arange(len(start)) > 0)
    found = newton.minimise(expand, start, penalties, _NEAR * unit * sample.grouping.count)
    # The score is not quite the gradient of an approximate integral, so the last steps seek its
    # root, and are not checked against the deviance.
    for _ in range(_MOST_STEPS):
        if found.last_step @ found.information @ found.last_step < _SOLVED * unit:
            break
        found = newton.minimise(expand, found.coefficients, penalties, np.inf)
    return found


def fit_mixed(family: Family, sample: Sample, columns: Floats) -> tuple[Sample, Sample]:
    """The rows with their variances, by REML; and the same as a linear mixed model.

    The columns are of about unit size, and the first is constant. They may be collinear.
    """
    gram = columns.T @ columns / len(columns)
    values, vectors = np.linalg.eigh(gram[1:, 1:] - np.outer(gram[0, 1:], gram[0, 1:]))
    basis = linalg.block_diag(1, vectors[:, values > 1e-9 * values[-1]])
    if not family.has_link:
        sample = replace(sample, nesting=_linear_variances(sample, columns, basis))
        return sample, sample
    columns = columns @ basis
    sample, coefficients = _linked_variances(family, sample, columns)
    return sample, working(family, sample, sample.response, columns @ coefficients)


def _least(loss: Callable[[Floats], float], start: Floats, size: float, step: float) -> Floats:
    """Over ratios of variances. With groups of this `size`, the loss is near a parabola in logs."""
    from scipy import optimize

    found = optimize.minimize(
        lambda logs: loss(np.expm1(logs) / size),
        np.log1p(start * size),
        method="L-BFGS-B",
        bounds=[(0, _MOST_LOG)] * len(start),
        options={"eps": step, "gtol": 10 * step, "ftol": step**2, "maxls": 5},
    )
    return np.asarray(np.expm1(found.x) / size)


def _log_determinant(gram: Floats) -> float:
    return float(np.log(np.maximum(np.linalg.eigvalsh(gram), 1e-300)).sum())


def _linear_variances(sample: Sample, columns: Floats, basis: Floats) -> Nesting:
    """The variances touch only the groups' means, so the rows are summed once."""
    within, nesting, unit = sample.within, sample.nesting, typical_weight(sample)
    assert nesting is not None
    response = sample.response - np.average(sample.response, weights=sample.weights)
    inside, each = np.zeros((basis.shape[1] + 1,) * 2), []
    for span in within.spans(_SPAN):
        groups = Within(within.run[span], sample.weights[span])
        values = np.column_stack([columns[span] @ basis, response[span]])
        each.append(groups.means(values))
        values -= each[-1][groups.run]
        inside += values.T * groups.row_weights @ values
    means, df = np.vstack(each), max(sample.weights.sum() / unit - basis.shape[1], 1)

    def fitted(ratios: Floats) -> tuple[float, float]:
        shrunk = Shrunk(within.categories, within.weights, replace(nesting, ratios=ratios))
        net = shrunk(means) * np.sqrt(within.weights)[:, None]
        gram = inside + net.T @ net
        slopes = newton.solve(gram[:-1, :-1], np.zeros(len(gram) - 1), gram[-1, :-1])
        left = max(gram[-1, -1] - slopes @ gram[-1, :-1], 1e-14 * gram[-1, -1])
        loss = df * np.log(left) + shrunk.log_determinant / unit + _log_determinant(gram[:-1, :-1])
        return loss / within.count, left / df / unit

    start = np.full(len(nesting.ratios), 0.2)
    ratios = _least(lambda own: fitted(own)[0], start, sample.n / within.count, 1e-6)
    return replace(nesting, ratios=ratios, noise=fitted(ratios)[1])


def _linked_variances(family: Family, sample: Sample, columns: Floats) -> tuple[Sample, Floats]:
    """Counts have a dispersion too, so that their excess variance is not put down to the groups."""
    response, weights, unit = sample.response, sample.weights, typical_weight(sample)
    coefficients, count = np.zeros(columns.shape[1]), sample.within.count
    coefficients[0] = family.start(float(np.average(response, weights=weights)))
    informed = float(weights.sum() * family.curvature(coefficients[:1])[0]) / unit / count
    rows = float(np.sum(weights / sample.exposures)) / unit

    def having(variances: Floats, noise: float) -> Sample:
        assert sample.nesting is not None
        nesting = replace(sample.nesting, ratios=variances / noise, noise=noise)
        return replace(sample, nesting=nesting)

    def loss(variances: Floats) -> float:
        found = solve(family, having(variances, noise), response, columns, coefficients.copy())
        coefficients[:] = found.coefficients
        return (found.deviance / unit / noise + _log_determinant(found.information)) / count

    def pearson(own: Sample) -> float:
        found = Expected.of(family, own.grouping, response, columns @ coefficients)
        squares = weights * found.curvatures @ found.residuals**2 / unit
        return (
            1.0 if family.is_binary else float(squares / max(rows - found.df - len(columns.T), 1))
        )

    assert sample.nesting is not None
    variances = np.full(len(sample.nesting.ratios), 0.2)
    noise = pearson(having(0 * variances, 1.0))
    for _ in range(_DISPERSION_ROUNDS):
        variances = _least(loss, variances, informed / noise, 1e-3)
        before, noise = noise, max(pearson(having(variances, noise)), 1e-6 * noise)
        if abs(noise / before - 1) < _SAME_DISPERSION:
            break
    return having(variances, noise), coefficients
