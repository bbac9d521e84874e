"""Fit the model to all the rows, and average over its states."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import compress

import numpy as np
from numpy.random import default_rng
from scipy import special

from retrodoe import progress
from retrodoe.arrays import Flags, Floats
from retrodoe.data.sample import Rows, Sample
from retrodoe.data.survey import Survey, replicate_scales
from retrodoe.lattice.cells import Cells
from retrodoe.lattice.tables import Term, term_sums
from retrodoe.model import constants
from retrodoe.model.constants import Kind
from retrodoe.model.dependence import seem_dependent
from retrodoe.model.designed import designed_squares
from retrodoe.model.features import Features, MeanSquares, slices_of
from retrodoe.model.inputs import BlockEstimate, Lattice, Training
from retrodoe.model.matrix import DesignMatrix
from retrodoe.model.noise import Noise
from retrodoe.model.observations import Binning, Observations, Products, Regression
from retrodoe.model.outliers import lone_outlier, tempering
from retrodoe.model.prior import AxisShapes, Context, Group
from retrodoe.model.sampler import ABSENT, Chain, Conditional, Equations, Hierarchy, Sampler
from retrodoe.model.search import Search
from retrodoe.model.shapes import Shapes

PILOT_ROWS = 25_000
# The chain's random numbers are fixed, so that the estimate is a function of the data alone.
STREAM = 0
_LEAST_BATCHES, _MOST_BATCHES = 4, 30
_SHARE_ERROR = 0.004  # the Monte Carlo standard error at which the chain stops
_FEW_STATES, _REPLAYED, _FOLD_DRAWS = 8, 200, 16
_SIGNAL_P, _SIGNAL_CHI_SQUARE = 0.03, 12.0  # for the warning


@dataclass(frozen=True)
class Posterior:
    """All but `outlier` is in units of the standardised response."""

    shapes: AxisShapes  # in an order taken from the data
    binning: Binning
    noise: Noise
    context: Context
    groups: tuple[Group, ...]
    parts: tuple[Features, ...]  # their features, with the axes in order
    regression: Regression
    prior: Hierarchy
    chain: Chain
    seem_dependent: bool  # the rows, of which no clusters were declared
    outlier: float | None  # the response of a row that holds much of the residuals
    is_tempered: bool  # whether far rows were weighed down while the states were drawn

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
        covariance *= self.binning.weight_scale * self.noise.gain / np.outer(scales, scales)
        return BlockEstimate(coefficients[:, None], covariance)

    @property
    def is_doubtful_triple(self) -> Flags:
        """By group: whether it is of a triple that is not retained, and more often absent."""
        found, terms = self.prior.kinds == Kind.TRIPLE, [part.term for part in self.parts]
        for at in np.flatnonzero(found):
            states = self.chain.states[:, [term == terms[at] for term in terms]]
            found[at] = np.mean((states != ABSENT).any(axis=1)) < 0.5
        return np.asarray(found)

    def mean_squares(self, terms: Collection[Term]) -> dict[Term, float]:
        """Of these terms in the response's units, with each one's share at its posterior centre.

        Those of the posterior mean lack what was shrunk, and their posterior means hold noise.
        """
        form = MeanSquares(self.parts, self.binning.axes)
        kept = [term in terms for term in form.terms]
        squares = form(self.chain.draws)[kept]
        totals = np.maximum(squares.sum(axis=0), 1e-300)
        ranked, tail = np.sort(squares / totals, axis=1), int(len(totals) * constants.TRIMMED)
        shares = ranked[:, tail : len(totals) - tail].mean(axis=1)
        found = shares / (shares.sum() or 1) * np.median(totals) * self.binning.scales[-1] ** 2
        return dict(zip(compress(form.terms, kept), found.tolist(), strict=True))

    @property
    def has_signal(self) -> bool:
        """Whether the trends pass an F test, together or singly, or the rest fits past chance."""
        equations, prior = self.regression.equations, self.prior
        trends = np.flatnonzero(prior.is_trend)
        places = [np.r_[slices_of(self.parts)[at]] for at in trends]
        effects = prior.design_effects[trends]
        singly = min(map(partial(_f_test, equations), places, effects)) * len(trends)
        together = _f_test(equations, np.concatenate(places), effects.mean())
        rest = np.where(prior.is_trend, 0, prior.design_effects**-0.5)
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


def fit_rows(
    lattice: Lattice,
    training: Training,
    binning: Binning | None = None,
    excluded: Collection[Term] = (),
) -> Posterior:
    """The model has none of the `excluded` interactions."""
    binning = binning or Binning.of(lattice.axes, lattice.cells, lattice.block_columns)
    rows, cells = training.rows, lattice.cells
    has_excerpt = rows.excerpt is not rows
    thin = partial(_pilot_rows, binning, training.design, pilot_fraction(rows, cells))
    pilot, shapes = rows.excerpt.reduce(thin, Observations.merged), _shapes_in_order(lattice)

    def all_rows(design: DesignMatrix, noise: Noise) -> Products:
        if has_excerpt and cells.thinning is None and binning.link is None:
            return _products_of_cells(binning, design, noise, cells)
        products, size = rows.total(partial(_products, binning, design, noise))
        return products, size

    is_whole = pilot.repeats.sum() == cells.fitted_rows
    return _fit(lattice, shapes, binning, pilot, None if is_whole else all_rows, excluded)


def pilot_fraction(rows: Rows, cells: Cells) -> float:
    """Of the rows in the excerpt. A table of frequencies is as long as its list."""
    if cells.fitted_rows <= PILOT_ROWS:
        return 1.0
    listed = rows.excerpt.total(len) if rows.excerpt.in_memory else cells.rows
    return min(float(PILOT_ROWS / listed), 1)


def refit(posterior: Posterior, rows: Rows) -> Posterior:
    """To some of the rows, for scoring the others. The candidates and the noise's model stay."""
    design, binning, prior = DesignMatrix(posterior.parts), posterior.binning, posterior.prior
    products = rows.total(partial(_products, binning, design, posterior.noise))
    regression, random = Regression.of(products, design.width, binning.link), default_rng(STREAM)
    equations = regression.equations
    if posterior.is_tempered:
        products = rows.total(partial(_tempered_products, posterior, design))
        equations = Regression.of(products, design.width, binning.link).equations
    sampler = Sampler(equations, prior, posterior.chain.states[-1], random)
    sampler.run(_FOLD_DRAWS // 4)
    chain = sampler.run(_FOLD_DRAWS)
    if posterior.is_tempered:
        chain = _replayed(regression, prior, chain, random)
    return replace(posterior, regression=regression, chain=chain)


def _tempered_products(posterior: Posterior, design: DesignMatrix, sample: Sample) -> Products:
    rows, mean = posterior.binning(sample), posterior.chain.mean[:, None]
    rows = replace(rows, weights=rows.weights * posterior.noise.precisions(rows.codes))
    blocks = rows.columns[:, :-1] @ posterior.regression.block_coefficients(mean)
    factors = tempering(rows, rows.residuals(design.times(rows.codes, mean) + blocks)[:, 0])
    return replace(rows, weights=rows.weights * (1 if factors is None else factors)).cross_products(
        design
    )


def _replayed(
    regression: Regression, prior: Hierarchy, chain: Chain, random: np.random.Generator
) -> Chain:
    """The states stay, but the surface is a mean of all the rows at their whole weights."""
    states = chain.states[:: -(-len(chain.states) // _REPLAYED)]
    return Sampler(regression.equations, prior, states[0], random).run(len(states), states)


def fit_means(lattice: Lattice, means: Floats) -> Posterior:
    """Where the rows are not at hand: each of the heaviest cells stands for one."""
    cells = lattice.cells
    kept = np.sort(np.argsort(-cells.weights, kind="stable")[:PILOT_ROWS])
    weights, means = cells.weights[kept], means[kept]
    scale = np.array([means.std() or 1.0])
    binning = Binning(lattice.axes, means[:1], scale, weights.sum() / (weights @ weights))
    columns = np.column_stack([np.ones(len(means)), (means - means.mean()) / scale])
    codes = cells.codes.take(kept, axis=1)
    rows = Observations(codes, weights * binning.weight_scale, columns, weights)
    return _fit(lattice, _shapes_in_order(lattice), binning, rows, None, ())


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
    return replace(rows, clusters=rows.group)


def _products(binning: Binning, design: DesignMatrix, noise: Noise, sample: Sample) -> Products:
    rows = binning(sample)
    return replace(rows, weights=rows.weights * noise.precisions(rows.codes)).cross_products(design)


def _products_of_cells(
    binning: Binning, design: DesignMatrix, noise: Noise, cells: Cells
) -> Products:
    """The same without a pass. Inside the cells it takes the precision as 1, as it all but is."""
    order, own = [*range(1, len(binning.scales)), 0], slice(design.width + 1, None)
    means = (cells.means[:, order] + (cells.origin[order] - binning.centres)) / binning.scales
    weights = cells.weights * binning.weight_scale * noise.precisions(cells.codes)
    columns = np.column_stack([np.ones(len(cells)), means])
    products = design.cross_products(cells.codes, weights, columns)
    within = cells.within[np.ix_(order, order)] / np.outer(binning.scales, binning.scales)
    products[own, own] += within * binning.weight_scale * noise.gain
    return products, products[design.width, design.width]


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
    all_rows: Callable[[DesignMatrix, Noise], Products] | None,
    excluded: Collection[Term],
) -> Posterior:
    """`all_rows` sums the cross-products, where the pilot is only some of the rows."""
    thinning = lattice.cells.fitted_rows / pilot.repeats.sum() if all_rows else 1.0
    random = default_rng(STREAM)
    search = Search(shapes, pilot, thinning, random)
    # The model always has pairs, so that a main effect does not depend on their being retained.
    given = designed_squares(lattice, shapes)
    search.run(lattice.cells.shape, max(lattice.order, 2), excluded, given)
    parts = tuple(group.features.in_order() for group in search.groups)
    design = DesignMatrix(parts)

    def model() -> tuple[Regression, Hierarchy]:
        rows = search.fit.rows
        products = all_rows(design, search.noise) if all_rows else rows.cross_products(design)
        return Regression.of(products, design.width, binning.link), search.hierarchy(design)

    if all_rows:  # their sums are of whole weights
        search.untemper()
    regression, prior = model()
    sampler = Sampler(regression.equations, prior, search.states, random)
    sampler.run(sampler.batch // 4)
    chain = _converged(sampler, MeanSquares(parts, lattice.axes))
    if is_tempered := search.untemper():
        regression, prior = model()
        chain = _replayed(regression, prior, chain, random)
    fit, groups = search.fit, tuple(search.groups)
    is_alike = seem_dependent(fit.rows, fit.residuals, search.unscreened_residuals)
    verdicts = is_alike, None if all_rows else lone_outlier(binning, pilot, fit.residuals)
    fitted = groups, parts, regression, prior, chain
    return Posterior(shapes, binning, search.noise, fit.context, *fitted, *verdicts, is_tempered)


def _converged(sampler: Sampler, mean_squares: MeanSquares) -> Chain:
    """Run batches until their means agree on the shares."""
    batches: list[Chain] = []
    batch, shares = sampler.batch, []
    while len(batches) < _MOST_BATCHES:
        progress.step(f"Fitting the surface: draw {len(batches) * batch:,}")
        batches.append(sampler.run(batch))
        squares = mean_squares(batches[-1].mean[:, None])[:, 0]
        shares.append(squares / max(squares.sum(), 1e-300))
        error = np.std(shares, axis=0).max() / np.sqrt(max(len(shares) - 1, 1))
        if len(batches) >= _LEAST_BATCHES and error < _SHARE_ERROR:
            break
    return Chain.joined(batches)
