"""One pass for the averaged model's inference: a Gram matrix, and the design's covariances.

The likelihood takes the noise to be independent, with a variance that the model describes. The
covariance of the scores that is found here assumes neither.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy import sparse

from retrodoe.analysis.inference.absorbed import category_signs, inflation
from retrodoe.analysis.inference.multipliers import IndependentRows, Multipliers
from retrodoe.arrays import Floats
from retrodoe.completion.averaged.features import Features
from retrodoe.completion.averaged.matrix import DesignMatrix
from retrodoe.completion.averaged.noise import Precision
from retrodoe.completion.averaged.observations import Binning, Observations, Regression
from retrodoe.completion.averaged.posterior import Posterior
from retrodoe.completion.averaged.sampler import Conditional
from retrodoe.data.sample import Rows, Sample
from retrodoe.threads import each

_FITS = 64  # draws of the fitted values
_LEAST_COLUMNS = 256  # a design with fewer replicates or clusters is repeated with other fits
_SMALL = 150  # rows, at which the sandwich is so noisy that it counts no more than the model
_SPAN, _RUNS = 4_096, 8  # rows in a piece; runs of pieces, which the threads share


@dataclass(frozen=True)
class Sandwich:
    """Columns are the model's features, then the further ones, then the constant and blocks."""

    regression: Regression  # of all those features
    covariance: Floats  # of the columns' scores, the features' being net of the blocks
    score_errors: Floats | None  # columns by draws; None where the rows are independent
    level_errors: Floats  # in the weight of every level of every axis, by the same draws


@dataclass(frozen=True)
class _Pass:
    """It holds no rows, since it is sent to wherever they are."""

    binning: Binning
    precision: Precision
    multipliers: Multipliers
    model: DesignMatrix
    every: DesignMatrix
    fits: Floats  # the model's columns by draws
    noise: float
    trust: float  # in the model's variance for a row, against the row's own residual

    def __call__(self, sample: Sample) -> tuple[Floats, ...]:
        pieces = sample.pieces(_SPAN) or [sample]
        runs = [pieces[at::_RUNS] for at in range(min(_RUNS, len(pieces)))]
        return _added(each(lambda run: _added(map(self._sums, run)), runs))

    def _sums(self, sample: Sample) -> tuple[Floats, Floats, Floats]:
        rows, every = self.binning(sample), self.every
        precision, blocks = self.precision(rows.codes), rows.columns[:, :-1]
        weights = rows.weights * precision
        rows = replace(rows, weights=weights)
        fitted = self.model.times(rows.codes, self.fits[: self.model.width])
        # A row pulls the fit toward itself. Residuals from draws of the fit make up for that.
        residuals = rows.columns[:, -1:] - fitted - blocks @ self.fits[self.model.width :]
        if sample.absorbed is not None:
            residuals = rows.demeaned(residuals) * inflation(sample, self.multipliers)[:, None]
        multipliers = self.multipliers.of_rows(sample)
        if isinstance(self.multipliers, IndependentRows):
            own = np.einsum("rd,rd->r", residuals, residuals) / _FITS
            modelled = self.noise / precision if rows.variances is None else rows.variances
            variances = (1 - self.trust) * own + self.trust * modelled
            meat = rows.gram(every, weights**2 * variances, blocks)
            if sample.absorbed is not None:
                draws = slice(0, self.multipliers.count)
                multipliers = category_signs(sample, self.multipliers, draws)[sample.within.run]
        else:
            multipliers = np.tile(multipliers, -(-_LEAST_COLUMNS // multipliers.shape[1]))
            scores = residuals[:, np.arange(multipliers.shape[1]) % _FITS]
            scores *= multipliers
            scores = rows.demeaned(scores)
            scores *= weights[:, None]
            meat = np.vstack([every.moments(rows.codes, scores), blocks.T @ scores])
        levels = self._levels(rows, sample.weights * self.binning.weight_scale).T @ multipliers
        return rows.cross_products(every), meat, levels

    def _levels(self, rows: Observations, weights: Floats) -> sparse.csr_array:
        starts = np.cumsum([0, *(axis.size for axis in self.binning.axes)])
        places, k = (rows.codes.T + starts[:-1]).ravel(), len(rows.codes)
        entries = (np.repeat(weights, k), places, np.arange(len(rows) + 1) * k)
        return sparse.csr_array(entries, (len(rows), starts[-1]))


def _added(sums: Iterable[tuple[Floats, ...]]) -> tuple[Floats, ...]:
    """As they come, so that many pieces' Gram matrices are never held at once."""
    return reduce(lambda total, more: tuple(map(np.add, total, more)), sums)


def _fits(posterior: Posterior, random: np.random.Generator) -> Floats:
    """Draws of all coefficients as the likelihood has them, widened by the design effects."""
    chain, prior, regression = posterior.chain, posterior.prior, posterior.regression
    spread = np.sqrt(chain.noise * np.repeat(prior.design_effects, prior.sizes))
    draws = np.zeros((len(chain.mean), _FITS))
    for states, places in chain.spread_over(_FITS, _FITS // 4):
        given = Conditional(regression.equations, prior.penalties(states))
        normal = random.standard_normal((len(spread), len(places)))[given.present]
        deviations = spread[given.present, None] * given.deviations(normal)
        draws[np.ix_(given.present, places)] = given.mean[:, None] + deviations
    blocks = regression.block_coefficients(draws)
    noise = random.standard_normal((len(blocks), _FITS))[regression.block_ranks] * np.sqrt(
        chain.noise
    )
    blocks += symmetric_root(regression.block_inverse) @ noise
    return np.vstack([draws, blocks])


def symmetric_root(matrix: Floats) -> Floats:
    """Unlike other roots, it is unique and changes little when the matrix does."""
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray(
        vectors * np.sqrt(np.where(values > 1e-13 * values[-1], values, 0)) @ vectors.T
    )


def sandwich(
    posterior: Posterior,
    further: Sequence[Features],
    rows: Rows,
    multipliers: Multipliers,
    random: np.random.Generator,
) -> Sandwich:
    model, every = DesignMatrix(posterior.parts), DesignMatrix([*posterior.parts, *further])
    fits = _fits(posterior, random)
    noise, trust = posterior.chain.noise, 1 / (1 + posterior.regression.equations.df / _SMALL)
    over = _Pass(
        posterior.binning, posterior.precision, multipliers, model, every, fits, noise, trust
    )
    products, meat, levels = rows.total(over)
    width = every.width
    regression = Regression.of(products, width, products[width, width])

    def net(scores: Floats) -> Floats:
        explained = regression.on_blocks[:, :-1].T @ scores[width:]
        return np.vstack([scores[:width] - explained, scores[width:]])

    if isinstance(multipliers, IndependentRows):
        return Sandwich(regression, net(net(meat).T), None, levels)
    errors = net(meat)
    return Sandwich(regression, errors @ errors.T / errors.shape[1], errors, levels)
