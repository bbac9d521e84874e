"""Draws of every term's mean square, whose spread is the sampling design's.

Given a state of the chain, a posterior draw is the ridge solution for scores with two errors added:
one for the noise and one for the prior. The first is taken from the sandwich, not the likelihood.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from retrodoe.arrays import Floats
from retrodoe.inference.model.bands import Bands
from retrodoe.inference.model.system import System
from retrodoe.lattice.axis import Axis
from retrodoe.lattice.surface import Surface
from retrodoe.lattice.tables import Term, term_masses
from retrodoe.model.features import Features, MeanSquares, by_term
from retrodoe.model.sampler import Conditional, Equations

_DRAWS_A_STATE = 16


def coefficient_draws(
    system: System, mixture: Floats, df: Mapping[Term, float], random: np.random.Generator
) -> Floats:
    """The model's features, then the constant and the blocks, by draws; on its standard scale.

    `mixture` turns the design's draws into the first half of these, and the second half has the
    opposite errors. `df` give each term Student's tails.
    """
    frozen, found, half = system.frozen, system.found, mixture.shape[1]
    posterior, width = frozen.posterior, len(frozen.penalties)
    prior, regression, columns = posterior.prior, posterior.regression, len(found.moments)
    # The model's features, net of the blocks, as sums of the sandwich's columns.
    used, parts = np.unique(frozen.sources), np.arange(len(frozen.sources))
    summing = sparse.csr_array(
        (np.ones(len(parts)), (np.searchsorted(used, frozen.sources), parts))
    )
    blocks = np.arange(columns - system.blocks, columns)
    slopes = -regression.on_blocks[:, used].T
    slopes[:, 0] += np.concatenate([p.means(posterior.binning.axes) for p in posterior.parts])[used]

    def net(values: Floats) -> Floats:
        return np.asarray(summing @ values[: len(parts)] + slopes @ values[blocks])

    moments, errors = np.zeros(width), np.zeros((width, half))
    moments[used] = net(found.moments)
    signs = np.where(moments < 0, -1.0, 1.0)[:, None]  # so that a negated feature mirrors the draws
    if found.errors is None:
        covariance = net(net(found.covariance).T)
        sizes = summing @ found.covariance.diagonal()[parts]
        covariance.flat[:: len(used) + 1] += 1e-8 * (sizes + sizes.mean()) + 1e-300
        normal = signs[used] * random.standard_normal((len(used), half))
        errors[used] = np.linalg.cholesky(covariance) @ normal
    else:
        errors[used] = net(found.errors) @ mixture

    equations = Equations(regression.equations.gram, moments, 1.0, 1.0)
    noises = posterior.chain.noise * np.repeat(prior.design_effects, prior.sizes)
    means, from_prior, from_noise = np.zeros((3, width, half))
    is_used = np.isin(np.arange(width), used)
    for states, draws in posterior.chain.spread_over(half, -(-2 * half // _DRAWS_A_STATE)):
        penalties = np.where(is_used, prior.penalties(states), np.inf)
        given = Conditional(equations, penalties)
        present, own = given.present, np.ix_(given.present, draws)
        pulls = signs[present] * np.sqrt(noises * penalties)[present, None]
        both = given.solve(
            np.hstack([pulls * random.standard_normal((len(present), len(draws))), errors[own]])
        )
        means[own], (from_prior[own], from_noise[own]) = given.mean[:, None], np.hsplit(both, 2)
    for term, (_, places) in by_term(posterior.parts).items():
        if term in df:
            from_noise[places] *= _tails(df[term], half)
    from_noise += from_prior
    coefficients = np.hstack([means + from_noise, means - from_noise])
    return np.vstack([coefficients, regression.block_coefficients(coefficients)])


def _tails(df: float, count: int) -> Floats:
    """Every term has the same quantiles, as they would if they shared one variance."""
    random = np.random.default_rng(0)
    order = random.permutation(count)
    return np.asarray(np.sqrt(df / np.sort(random.chisquare(df, count)))[order])


def mass_draws(axes: Sequence[Axis], level_errors: Floats) -> list[Floats]:
    """Lognormal, so that they stay positive. Equal masses on fixed values have no error."""
    masses = []
    pieces = np.split(level_errors, np.cumsum([axis.size for axis in axes])[:-1])
    for axis, errors in zip(axes, pieces, strict=True):
        relative = errors / np.where(axis.populated, axis.weights, np.inf)[:, None]
        if axis.exact and not axis.masses_are_weights:
            relative = 0 * relative
        variance = np.mean(relative**2, axis=1, keepdims=True) + 1e-300
        logs = relative * np.sqrt(np.log1p(variance) / variance) - np.log1p(variance) / 2
        drawn = axis.masses[:, None] * np.exp(np.minimum(logs, 30))
        masses.append(drawn / drawn.sum(axis=0))
    return masses


def mean_square_draws(
    parts: Sequence[Features], coefficients: Floats, centre: Surface, masses: Sequence[Floats]
) -> Floats:
    """The terms of `centre` by draws.

    The drawn `masses` act exactly on a main effect, and to first order on an interaction.
    """
    form, mains = MeanSquares(parts, centre.axes), _main_tables(parts, coefficients, masses)
    plain = dict(zip(form.terms, form(coefficients), strict=True))
    squares = np.zeros((len(centre.tables), coefficients.shape[1]))
    for at, term in enumerate(centre.tables):
        if term in mains:
            table, mass = mains[term], masses[term[0]]
            squares[at] = np.sum(mass * (table - np.sum(mass * table, axis=0)) ** 2, axis=0)
        elif term in plain:
            squares[at] = plain[term] * _stretch(centre, term, masses)
    return squares


def squares_if_present(
    bands: Bands,
    terms: Sequence[Term],
    axes: Sequence[Axis],
    count: int,
    random: np.random.Generator,
) -> Floats:
    """Terms by draws: an interaction's mean square, were it present. A main effect always is."""
    squares = np.zeros((len(terms), count))
    for term in (term for term in bands.if_present if term[1:]):
        found = bands.of_term(term, is_asked=True)
        assert found is not None
        # On an orthonormal basis, so that there are no more errors than features.
        values, vectors = np.linalg.eigh(found[0].gram(axes))
        own = (vectors * np.sqrt(np.maximum(values, 0))).T @ found[1]
        variances, vectors = np.linalg.eigh(own[:, 1:] @ own[:, 1:].T)
        normal = (
            random.standard_normal((len(own), count)) * np.sqrt(np.maximum(variances, 0))[:, None]
        )
        squares[terms.index(term)] = np.sum((np.abs(vectors.T @ own[:, :1]) + normal) ** 2, axis=0)
    return squares


def _main_tables(
    parts: Sequence[Features], coefficients: Floats, masses: Sequence[Floats]
) -> dict[Term, Floats]:
    """A main effect averages its interactions over the other axes, whose masses are drawn."""
    by_axis: dict[int, list[tuple[Floats, Floats]]] = {}
    for term, (features, places) in by_term(parts).items():
        used = np.flatnonzero(coefficients[places].any(axis=1))
        sides = dict(zip(term, features.subset(used).factors, strict=True))
        means = {at: factor.T @ masses[at] for at, factor in sides.items() if term[1:]}
        for at, factor in sides.items():
            others = np.prod([mean for other, mean in means.items() if other != at], axis=0)
            by_axis.setdefault(at, []).append((factor, coefficients[places[used]] * others))
    return {
        (at,): np.hstack([factor for factor, _ in own]) @ np.vstack([drawn for _, drawn in own])
        for at, own in by_axis.items()
    }


def _stretch(centre: Surface, term: Term, masses: Sequence[Floats]) -> Floats | float:
    axes = centre.axes
    squares = centre.tables[term][..., 0] ** 2 * term_masses(term, axes)
    if not squares.sum() > 0:
        return 1.0
    stretch = np.ones(masses[0].shape[1])
    for side, at in enumerate(term):
        by_level = np.moveaxis(squares, side, 0).reshape(axes[at].size, -1).sum(axis=1)
        stretch *= (by_level / axes[at].masses / squares.sum()) @ masses[at]
    return stretch
