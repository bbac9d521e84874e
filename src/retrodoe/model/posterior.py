"""Fit the model to all the rows, and average over its states."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import special

from retrodoe.arrays import Floats
from retrodoe.data.sample import Sample
from retrodoe.data.survey import Survey, replicate_scales
from retrodoe.lattice.axis import Axis
from retrodoe.lattice.cells import Cells
from retrodoe.lattice.tables import term_sums
from retrodoe.model.dependence import seem_dependent, with_repeats_as_clusters
from retrodoe.model.features import Features, components_by_term, slices_of
from retrodoe.model.inputs import BlockEstimate, Lattice, Training
from retrodoe.model.matrix import DesignMatrix
from retrodoe.model.noise import Precision
from retrodoe.model.observations import Binning, Observations, Regression
from retrodoe.model.outliers import lone_outlier, untempered
from retrodoe.model.precise_weights import precise_part
from retrodoe.model.prior import AxisShapes, Context, Kind
from retrodoe.model.sampler import ABSENT, Chain, Conditional, Equations, Hierarchy, Sampler
from retrodoe.model.search import Search
from retrodoe.model.shapes import Shapes

PILOT_ROWS = 25_000
# The chain's random numbers are fixed, so that the estimate is a function of the data alone.
STREAM = 0
_LEAST_BATCHES, _MOST_BATCHES = 5, 40
_SHARE_ERROR = 0.004  # the Monte Carlo standard error at which the chain stops
_FEW_STATES = 8
_SIGNAL_P, _SIGNAL_CHI_SQUARE = 0.03, 12.0


@dataclass(frozen=True)
class Posterior:
    """All but `outlier` is in units of the standardised response."""

    shapes: AxisShapes  # in an order taken from the data
    binning: Binning
    precision: Precision
    context: Context
    parts: tuple[Features, ...]  # one for each group
    regression: Regression
    prior: Hierarchy
    chain: Chain
    seem_dependent: bool  # the rows, of which no clusters were declared
    outlier: float | None  # the response of a row that holds much of the residuals

    @property
    def variances(self) -> Floats:
        """Each feature's mean prior variance, as a multiple of the noise variance."""
        states, prior = self.chain.states, self.prior
        of_groups = np.where(states == ABSENT, 0, prior.variances[states]).mean(axis=0)
        return np.repeat(of_groups / prior.design_effects, prior.sizes)

    @cached_property
    def effective_df(self) -> float:
        """The trace of the hat matrix, averaged over a few states."""
        equations, traces = self.regression.equations, []
        for states, _ in self.chain.spread_over(_FEW_STATES, _FEW_STATES):
            given = Conditional(equations, self.prior.penalties(states))
            traces.append(np.trace(given.solve(equations.gram[np.ix_(*[given.present] * 2)])))
        return float(np.mean(traces))

    @cached_property
    def block_estimate(self) -> BlockEstimate:
        """In the data's own units. The covariance is for variances frozen at their means."""
        regression, (*scales, scale) = self.regression, self.binning.scales
        coefficients = regression.block_coefficients(self.chain.mean)[1:] * scale / scales
        with np.errstate(divide="ignore"):
            frozen = Conditional(regression.equations, 1 / self.variances)
        slopes = regression.on_blocks[:, frozen.present]
        covariance = (regression.block_inverse + slopes @ frozen.solve(slopes.T))[1:, 1:]
        covariance *= self.binning.weight_scale / np.outer(scales, scales)
        return BlockEstimate(coefficients[:, None], covariance)

    @property
    def has_signal(self) -> bool:
        """Whether the trends pass an F test, together or singly, or the rest fits past chance."""
        equations, prior = self.regression.equations, self.prior
        trends = np.flatnonzero(prior.kinds == Kind.TREND)
        places = [np.r_[slices_of(self.parts)[at]] for at in trends]
        effects = prior.design_effects[trends]
        singly = min(map(partial(_f_test, equations), places, effects)) * len(trends)
        together = _f_test(equations, np.concatenate(places), effects.mean())
        rest = np.where(prior.kinds == Kind.TREND, 0, prior.design_effects**-0.5)
        rest = self.chain.mean * np.repeat(rest, prior.sizes)
        explained = rest @ equations.gram @ rest / self.chain.noise
        return bool(min(singly, together) < _SIGNAL_P or explained > _SIGNAL_CHI_SQUARE)


def _f_test(equations: Equations, places: Floats, design_effect: float) -> float:
    moments = equations.moments[places]
    solved, _, rank, _ = np.linalg.lstsq(equations.gram[np.ix_(places, places)], moments, 1e-9)
    explained, df = moments @ solved, equations.df - rank
    if not rank or df < 1:
        return 1.0
    noise = equations.noise or max(equations.total - explained, 1e-12 * equations.total) / df
    return float(special.fdtrc(rank, df, explained / rank / noise / design_effect))


def fit_rows(lattice: Lattice, training: Training, binning: Binning | None = None) -> Posterior:
    binning = binning or Binning.of(lattice.axes, lattice.cells, lattice.block_columns)
    rows, cells = training.rows, lattice.cells
    has_excerpt = rows.excerpt is not rows
    fraction = min(PILOT_ROWS / (rows.excerpt.total(len) if has_excerpt else cells.rows), 1)
    thin = partial(_pilot_rows, binning, training.design, fraction)
    pilot, shapes = rows.excerpt.reduce(thin, Observations.merged), _shapes_in_order(lattice)
    if binning.link is None and (part := precise_part(pilot, shapes)):
        as_given, binning = binning, binning.with_precise_part(part, cells)
        pilot = replace(pilot, weights=pilot.weights * binning.weight_scale / as_given.weight_scale)

    def all_rows(design: DesignMatrix, precision: Precision) -> Floats:
        if has_excerpt and cells.thinning is None and binning.link is None:
            return _products_of_cells(binning, design, precision, cells)
        return np.asarray(rows.total(partial(_products, binning, design, precision)))

    is_whole = len(pilot) == cells.fitted_rows
    return _fit(lattice, shapes, binning, pilot, None if is_whole else all_rows, training.quick)


def fit_means(lattice: Lattice, means: Floats) -> Posterior:
    """Where the rows are not at hand: each of the heaviest cells stands for one."""
    cells = lattice.cells
    kept = np.sort(np.argsort(-cells.weights, kind="stable")[:PILOT_ROWS])
    weights, means = cells.weights[kept], means[kept]
    scale = np.array([means.std() or 1.0])
    binning = Binning(lattice.axes, means[:1], scale, weights.sum() / (weights @ weights))
    columns = np.column_stack([np.ones(len(means)), (means - means.mean()) / scale])
    rows = Observations(cells.codes.take(kept, axis=1), weights * binning.weight_scale, columns)
    return _fit(lattice, _shapes_in_order(lattice), binning, rows, None, True)


def _pilot_rows(
    binning: Binning, design: Survey | None, fraction: float, sample: Sample
) -> Observations:
    if fraction < 1:
        sample = sample.thinned(fraction)
    rows = binning(sample)
    if design is not None and sample.replicate_ratios is not None:
        departures = sample.pick(sample.replicate_ratios) - 1
        scales = replicate_scales(design, departures.shape[1])
        return replace(rows, replicates=departures * np.sqrt(scales))
    if design is not None and design.clusters and sample.unit is not None:
        return replace(rows, clusters=sample.units)
    return replace(rows, clusters=rows.absorbed)


def _products(
    binning: Binning, design: DesignMatrix, precision: Precision, sample: Sample
) -> Floats:
    rows = binning(sample)
    rows.weights[:] *= precision(rows.codes)
    return rows.cross_products(design)


def _products_of_cells(
    binning: Binning, design: DesignMatrix, precision: Precision, cells: Cells
) -> Floats:
    """The same without a pass. Inside the cells it takes the precision as 1, as it all but is."""
    order, own = [*range(1, len(binning.scales)), 0], slice(design.width + 1, None)
    means = (cells.means[:, order] + (cells.origin[order] - binning.centres)) / binning.scales
    weights = cells.weights * binning.weight_scale * precision(cells.codes)
    columns = np.column_stack([np.ones(len(cells)), means])
    products = design.cross_products(cells.codes, weights, columns)
    within = cells.within[np.ix_(order, order)] / np.outer(binning.scales, binning.scales)
    products[own, own] += within * binning.weight_scale
    return products


def _shapes_in_order(lattice: Lattice) -> AxisShapes:
    """A chain's path depends on the order of its groups, which must not be the formula's."""
    cells = lattice.cells
    centred = cells.means[:, 0] - cells.weights @ cells.means[:, 0] / cells.weights.sum()
    total = max(cells.within[0, 0] + cells.weights @ centred**2, 1e-300)
    values, explained = np.column_stack([cells.weights * centred, cells.weights]), {}
    mains = [(at,) for at, size in enumerate(cells.shape) if size > 1]
    for (at,), table in zip(mains, term_sums(mains, cells.shape, cells.codes, values), strict=True):
        sums, weights = table.T
        explained[at] = sums**2 / np.maximum(weights, 1e-300) / total

    def key(at: int) -> tuple[float, int, str]:
        return -round(explained[at].sum(), 6), cells.shape[at], lattice.names[at]

    return {
        at: Shapes(lattice.axes[at], explained[at].round(9)) for at in sorted(explained, key=key)
    }


def _fit(
    lattice: Lattice,
    shapes: AxisShapes,
    binning: Binning,
    pilot: Observations,
    all_rows: Callable[[DesignMatrix, Precision], Floats] | None,
    quick: bool,
) -> Posterior:
    """`all_rows` sums the cross-products, where the pilot is only some of the rows."""
    thinning = lattice.cells.fitted_rows / len(pilot) if all_rows else 1.0
    random = np.random.default_rng(STREAM)
    pilot = with_repeats_as_clusters(pilot, shapes, lattice.cells.shape)
    by_weight = binning.relative_variances(pilot.weights / binning.weight_scale)
    search = Search(shapes, pilot, by_weight, thinning, random, quick)
    # The model always has pairs, so that a main effect does not depend on their being retained.
    search.run(lattice.cells.shape, max(lattice.order, 2))
    parts = tuple(group.features.in_order() for group in search.groups)
    design = DesignMatrix(parts)

    def model() -> tuple[Regression, Hierarchy]:
        rows = search.fit.rows
        products = all_rows(design, search.precision) if all_rows else rows.cross_products(design)
        size = products[design.width, design.width]
        return Regression.of(products, design.width, size, binning.link), search.hierarchy(design)

    if all_rows:  # their sums are of whole weights
        search.untemper()
    regression, prior = model()
    sampler = Sampler(regression.equations, prior, search.states, random)
    sampler.run(sampler.batch // 4)
    chain = sampler.run(sampler.batch) if quick else _converged(sampler, parts, lattice.axes)
    if search.untemper():
        tempered = regression.equations, prior
        regression, prior = model()
        chain = untempered(chain, tempered, (regression.equations, prior))
    fit = search.fit
    is_alike = seem_dependent(fit.rows, fit.residuals, search.unscreened_residuals)
    verdicts = is_alike, None if all_rows else lone_outlier(binning, pilot, fit.residuals)
    return Posterior(
        shapes, binning, search.precision, fit.context, parts, regression, prior, chain, *verdicts
    )


def _converged(sampler: Sampler, parts: Sequence[Features], axes: Sequence[Axis]) -> Chain:
    """Run batches until their means agree on the shares."""
    terms = [(f.gram(axes), places) for f, places in components_by_term(parts, axes).values()]
    batches: list[Chain] = []
    batch, shares = sampler.batch, []
    while len(batches) < _MOST_BATCHES:
        batches.append(sampler.run(batch))
        mean = batches[-1].mean
        squares = np.array([mean[places] @ gram @ mean[places] for gram, places in terms])
        shares.append(squares / max(squares.sum(), 1e-300))
        error = np.std(shares, axis=0).max() / np.sqrt(max(len(shares) - 1, 1))
        if len(batches) >= _LEAST_BATCHES and error < _SHARE_ERROR:
            break
    return Chain.joined(batches)
