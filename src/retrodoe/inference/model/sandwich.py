"""One pass for the averaged model's inference: a Gram matrix, and the design's covariances.

The likelihood takes the noise to be independent, with a variance that the model describes. The
covariance of the scores that is found here assumes neither.
"""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy import sparse

from retrodoe.arrays import Floats
from retrodoe.data.sample import Rows, Sample
from retrodoe.data.schema import Schema
from retrodoe.inference.design.absorbed import inflation
from retrodoe.inference.design.multipliers import (
    IndependentRows,
    Multipliers,
    centred_on_used_rows,
    random_signs,
)
from retrodoe.inference.model.group_noise import GroupNoise
from retrodoe.inference.model.within_levels import WithinLevels
from retrodoe.lattice.surface import Surface
from retrodoe.model.features import Features, slices_of
from retrodoe.model.matrix import DesignMatrix
from retrodoe.model.noise import Precision
from retrodoe.model.observations import Binning, Observations, Regression
from retrodoe.model.posterior import Posterior
from retrodoe.model.sampler import Conditional
from retrodoe.threads import each

_FITS, _FITS_FOR_MANY = 64, 8  # draws of the fitted values
_MANY = 100_000  # independent rows, among which the fits differ for a rare category alone
_LEAST_COLUMNS = 256  # a design with fewer replicates or clusters is repeated with other fits
_SMALL = 150  # rows, at which the sandwich is so noisy that it counts no more than the model
_FEW = 2_000  # rows, past which the model counts too little to be worth a pass to correct it
_BORROWED_DF = 4  # for which the model's variance counts among a category's own rows
_LARGE_MATRIX = 400
_SPAN, _RUNS = 4_096, 8  # rows in a piece; runs of pieces, which the threads share


@dataclass(frozen=True)
class Sandwich:
    """Columns are the model's features, the tested, the rest's, and the constant and blocks."""

    regression: Regression  # of the response less its rise inside the levels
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
    within_levels: WithinLevels
    fits: Floats  # the model's columns by draws
    noise: float
    reliance: float  # on a row's own residual, against the model's variance for it
    by_category: Mapping[int, Floats]  # factors on that
    shifts: Floats | None = None  # of each cluster's residuals, by draw
    by_group: GroupNoise | None = None

    def _rows(self, sample: Sample) -> Observations:
        rows = self.binning(sample)
        rows.columns[:, -1] -= self.within_levels(sample, rows.codes)
        return replace(rows, weights=rows.weights * self.precision(rows.codes))

    def weighted_residuals(self, sample: Sample) -> tuple[Floats, Floats]:
        rows = self._rows(sample)
        return rows.weights, self._residuals(sample, rows)

    def __call__(self, sample: Sample) -> tuple[Floats, ...]:
        rows = self._rows(sample)
        if not isinstance(self.multipliers, IndependentRows):
            placed = self._pieces(sample)
            runs = [placed[at::_RUNS] for at in range(min(_RUNS, len(placed)))]
            sums = each(lambda run: _added(self._by_design(p, rows.some(s)) for p, s in run), runs)
            return rows.cross_products(self.every), *_added(sums)

        own, modelled = self._variances(sample, rows)
        reliance: Floats | float = self.reliance
        for at, factors in self.by_category.items():
            reliance = np.minimum(reliance, self.reliance * factors.take(rows.codes[at]))
        variances = reliance * own + (1 - reliance) * modelled
        meat = rows.gram(self.every, rows.weights**2 * variances, rows.columns[:, :-1])
        levels = self._independent_levels(sample, rows, self.multipliers)
        return rows.cross_products(self.every), meat, levels

    def variance_ratios(self, sample: Sample) -> Floats:
        own, modelled = self._variances(sample, self._rows(sample))
        return np.asarray(own / np.maximum(modelled, 1e-100))

    def _pieces(self, sample: Sample) -> list[tuple[Sample, slice]]:
        pieces = sample.pieces(_SPAN * _FITS // self.fits.shape[1]) or [sample]
        return list(zip(pieces, slices_of(pieces), strict=True))

    def _variances(self, sample: Sample, rows: Observations) -> tuple[Floats, Floats]:
        """Each row's, by its own residuals and by the model."""

        def mean_squares(piece: Sample, span: slice) -> Floats:
            residuals = self._residuals(piece, rows.some(span))
            return np.asarray(np.einsum("rd,rd->r", residuals, residuals) / residuals.shape[1])

        own = np.concatenate(each(lambda pair: mean_squares(*pair), self._pieces(sample)))
        modelled = rows.variances
        if modelled is None:
            modelled = self.noise * self.precision.variances(rows.codes)
            modelled *= self.binning.relative_variances(sample.weights)
        return own, modelled if self.by_group is None else modelled * self.by_group(sample)

    def _residuals(self, sample: Sample, rows: Observations) -> Floats:
        """A row pulls the fit toward itself. Residuals from draws of the fit make up for that."""
        features, blocks = np.split(self.fits, [self.model.width])
        residuals = rows.columns @ np.vstack([-blocks, np.ones(blocks.shape[1])])
        residuals -= self.model.times(rows.codes, features)
        if self.shifts is not None:
            residuals += self.shifts[sample.units]
        if sample.absorbed is None:
            return residuals
        return rows.demeaned(residuals) * inflation(sample, self.multipliers)[:, None]

    def _independent_levels(
        self, sample: Sample, rows: Observations, design: IndependentRows
    ) -> Floats:
        """Each row, or absorbed category, enters one draw alone, with a random sign.

        The draws' covariance is then as good as if it entered them all.
        """
        units = sample.positions if rows.absorbed is None else rows.absorbed
        signed = sample.weights * random_signs(units, design.seed, slice(0, 1))[:, 0]
        draws = units % design.count

        def of_axis(at: int) -> Floats:
            places = rows.codes[at] * np.int64(design.count) + draws
            return np.bincount(places, signed, self.binning.axes[at].size * design.count)

        sums = np.concatenate(each(of_axis, range(len(rows.codes)), rows=len(rows)))
        return sums.reshape(-1, design.count) * self.binning.weight_scale * np.sqrt(design.count)

    def _by_design(self, sample: Sample, rows: Observations) -> tuple[Floats, Floats]:
        """The scores and the levels' weights, each under every one of the design's multipliers."""
        assert not isinstance(self.multipliers, IndependentRows)
        multipliers = centred_on_used_rows(self.multipliers, sample)
        multipliers = np.tile(multipliers, -(-_LEAST_COLUMNS // multipliers.shape[1]))
        scores = self._residuals(sample, rows)[:, np.arange(multipliers.shape[1]) % _FITS]
        scores *= multipliers
        scores = rows.demeaned(scores)
        scores *= rows.weights[:, None]
        meat = np.vstack([self.every.moments(rows.codes, scores), rows.columns[:, :-1].T @ scores])
        starts = np.cumsum([0, *(axis.size for axis in self.binning.axes)])
        places, k = (rows.codes.T + starts[:-1]).ravel(), len(rows.codes)
        weights = np.repeat(sample.weights * self.binning.weight_scale, k)
        levels = sparse.csr_array(
            (weights, places, np.arange(len(rows) + 1) * k), (len(rows), starts[-1])
        )
        return meat, levels.T @ multipliers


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


def covariance_root(matrix: Floats) -> Floats:
    """Cholesky's for a large matrix, where it is many times quicker, if that can be had."""
    if len(matrix) > _LARGE_MATRIX:
        with suppress(np.linalg.LinAlgError):
            return np.linalg.cholesky(matrix + np.diag(1e-9 * matrix.diagonal() + 1e-300))
    return symmetric_root(matrix)


def sandwich(
    posterior: Posterior,
    tested: Sequence[Features],
    rest: Sequence[Features],
    surface: Surface,
    schema: Schema,
    rows: Rows,
    multipliers: Multipliers,
    category_rows: Mapping[int, Floats],
    random: np.random.Generator,
) -> Sandwich:
    model = DesignMatrix(posterior.parts)
    # No test needs another's features, and the products among them would be most of the work.
    apart = range(model.width, model.width + sum(map(len, tested)))
    every = DesignMatrix([*posterior.parts, *tested, *rest], apart)
    fits = _fits(posterior, random)
    noise, df = posterior.chain.noise, posterior.regression.equations.df
    if isinstance(multipliers, IndependentRows) and df > _MANY:
        fits = fits[:, :_FITS_FOR_MANY]
    own_df = {at: np.maximum(counts - 1, 0) for at, counts in category_rows.items()}
    reliance = df / (df + _SMALL), {at: own / (own + _BORROWED_DF) for at, own in own_df.items()}
    binning, precision = posterior.binning, posterior.precision
    within = WithinLevels.of(surface, binning.scales[-1])
    over = _Pass(binning, precision, multipliers, model, every, within, fits, noise, *reliance)
    if (between := multipliers.between) is not None:
        over = replace(over, shifts=between.shifts_of_draws(rows, over.weighted_residuals))
    if isinstance(multipliers, IndependentRows) and df < _FEW:
        by_group = GroupNoise.of(schema, binning.axes, rows, over.variance_ratios)
        over = replace(over, by_group=by_group)
    products, meat, levels = rows.total(over)
    width = every.width
    regression = Regression.of(products, width, products[width, width])

    slopes = regression.on_blocks[:, :-1]
    if isinstance(multipliers, IndependentRows):
        # Both sides are made net of the blocks in one update, since the matrix can be large.
        half = meat[width:, :width] - meat[width:, width:] @ slopes / 2
        meat[:width, :width] -= np.vstack([slopes, half]).T @ np.vstack([half, slopes])
        meat[width:, :width] -= meat[width:, width:] @ slopes
        meat[:width, width:] = meat[width:, :width].T
        return Sandwich(regression, meat, None, levels)
    errors = np.vstack([meat[:width] - slopes.T @ meat[width:], meat[width:]])
    return Sandwich(regression, errors @ errors.T / errors.shape[1], errors, levels)
