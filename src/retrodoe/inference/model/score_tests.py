"""Frequentist tests under the averaged model: each term's own features, given all the rest.

The features of a test are fixed beforehand, so that screening cannot bias it. The other terms are
fitted with their variances frozen, and their trends unshrunk.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from retrodoe.arrays import Floats, Ints
from retrodoe.inference.design.few_clusters import Allowance
from retrodoe.inference.model.quadratic_forms import equivalent_f
from retrodoe.inference.testing import FTests
from retrodoe.lattice.surface import Surface
from retrodoe.lattice.tables import Term, term_masses
from retrodoe.model import prior
from retrodoe.model.features import Features, joined, slices_of
from retrodoe.model.posterior import Posterior
from retrodoe.model.sampler import Conditional, Equations

_MAIN_SHAPES, _PRODUCT_LIMIT = 6, 2
_INTERACTION_FEATURES = 2_000  # for all interactions together, but one at least for each
_FLAT = 1e3  # a trend's variance, as a multiple of the response's
_LEAST_PRESENCE = 0.1
_DETERMINED = 1e-7  # the part of a feature that the others leave, below which it is dropped
_LEAST_SIZE = 1e-3  # a mean square; of a feature that the blocks determine, only rounding is left


@dataclass(frozen=True)
class Tested:
    """A term's features, the trend first. Later ones weigh less, as they are less often needed."""

    features: Features
    weights: Floats
    trend: int  # how many are the trend


def tested_features(posterior: Posterior, terms: Sequence[Term]) -> list[Tested]:
    """For the terms that vary, in the posterior's order of the axes."""
    shapes, rank = posterior.shapes, {at: place for place, at in enumerate(posterior.shapes)}
    ordered = [tuple(sorted(t, key=rank.__getitem__)) for t in terms if rank.keys() >= set(t)]
    ordered.sort(key=lambda term: (len(term), [rank[at] for at in term]))
    most = max(_INTERACTION_FEATURES // max(len(ordered) - len(shapes), 1), 1)
    found = []
    for term in ordered:
        side = shapes[term[0]]
        if len(term) == 1:
            trend = Features(term, (side.trend,))
            count = min(_MAIN_SHAPES, side.size - 1) * side.ordered
            rest = Features(term, (side.smooth[:, 1 - side.is_skewed : count],))
            weights = 2 / np.arange(2, 2 + len(rest)) ** 2  # together about as much as the trend
        else:
            trend = prior.trend_product(term, shapes).features
            bases = [shapes[at].smooth for at in term]
            rest, orders = prior.products(term, shapes, bases, _PRODUCT_LIMIT)
            rest = rest.subset((orders > 1) | any(shapes[at].is_skewed for at in term))
            weights = np.full(len(rest), 0.5 * len(trend) / max(len(rest), 1))
        features, weights = joined([trend, rest]), np.concatenate([np.ones(len(trend)), weights])
        kept = np.arange(len(features) if len(term) == 1 else min(len(features), most))
        features = features.subset(kept).in_order()
        centred = features.component(features.term, posterior.binning.axes)
        found.append(Tested(centred, weights[kept], min(len(trend), len(kept))))
    return found


@dataclass(frozen=True)
class Rest:
    """The frozen model, as orthogonal components, so that a test can leave out one term."""

    parts: list[Features]
    penalties: Floats
    pulls: Floats  # the variance that the prior's pull adds to each score, over the noise's
    flat: Floats  # the trends' penalties, which only keep the fit defined; 0 for the others

    @classmethod
    def of(cls, posterior: Posterior) -> "Rest":
        hierarchy, axes = posterior.prior, posterior.binning.axes
        flat = _FLAT * posterior.context.variance / posterior.chain.noise
        variances = posterior.variances[np.cumsum(hierarchy.sizes) - 1]
        is_trend = hierarchy.kinds == prior.Kind.TREND
        variances = np.where(is_trend, flat, variances)
        presence = posterior.chain.presence
        used = np.flatnonzero(presence >= _LEAST_PRESENCE)
        pieces = [(at, part) for at in used for part in posterior.parts[at].components(axes)]
        groups = np.repeat([at for at, _ in pieces], [len(part) for _, part in pieces])
        # Shrinkage biases a score only if the group is real, and in a small sample most are not.
        pulls = ~is_trend * presence * hierarchy.design_effects
        parts, penalties = [part for _, part in pieces], 1 / variances[groups]
        return cls(parts, penalties, pulls[groups] * penalties, is_trend[groups] * penalties)


@dataclass(frozen=True)
class _RestFit:
    given: Conditional
    covariance: Floats  # of its scores, with what the prior's pull adds
    flat: Floats


def marginal_errors(
    tested: Sequence[Tested], surface: Surface, masses: Sequence[Floats], scale: float
) -> dict[Term, Floats]:
    """Features by draws: the coefficients that a term gets from the sampling of other marginals.

    A term is an average of its interactions over the other axes. So one that is zero in the
    population is not quite zero under a sample's masses, of which `masses` are draws.
    """
    axes = surface.axes
    features = {test.features.term: test.features for test in tested}
    moments: dict[Term, Floats] = {}
    for term, table in surface.material_tables().items():
        for side, at in enumerate(term):
            if (rest := term[:side] + term[side + 1 :]) in features:
                by_level = np.moveaxis(table[..., 0], side, 0) * term_masses(rest, axes)
                errors = masses[at] - axes[at].masses[:, None]
                moments[rest] = moments.get(rest, 0) + features[rest].inner(by_level).T @ errors
    return {
        term: np.linalg.pinv(features[term].gram(axes), 1e-9, hermitian=True) @ found / scale
        for term, found in moments.items()
    }


def score_tests(
    terms: Sequence[Term],
    aliases: Sequence[Sequence[Term]],
    tested: Sequence[Tested],
    rest: Rest,
    equations: Equations,
    covariance: Floats,
    marginals: Mapping[Term, Floats],
    noise: float,
    df: float,
    allowance: Allowance,
) -> FTests:
    """The last features of `equations` are the rest's, and just before them the tested ones.

    The statistic is a weighted sum of squared scores, over its mean under the null hypothesis.
    Satterthwaite's approximation gives its degrees of freedom, and each of those has the design's
    `df` for its error, up to the term's `allowance`. `marginals` are `marginal_errors`.
    """
    width, places = len(equations.moments), slices_of([test.features for test in tested])
    first = width - len(rest.penalties)
    owners = [part.term for part in rest.parts for _ in range(len(part))]
    fits: dict[frozenset[Term], _RestFit] = {}
    # Aliases would hide each other's evidence. One that has an alias of lower order gets no test.
    together = {term: own for own in aliases for term in own if len(term) == len(own[0])}
    hidden = {term for own in aliases for term in own} - together.keys()
    scores = np.zeros((len(terms), max(len(test.features) for test in tested)))
    matched_df = np.full(len(terms), np.nan)
    for test, place in zip(tested, places, strict=True):
        term = test.features.term
        if term in hidden:
            continue
        left_out = frozenset(together.get(term, [term])).intersection(owners)
        if left_out not in fits:
            penalties = np.full(width, np.inf)
            penalties[first:] = np.where([o in left_out for o in owners], np.inf, rest.penalties)
            given = Conditional(equations, penalties)
            used = given.present - first
            of_rest = covariance[np.ix_(given.present, given.present)]
            of_rest += np.diag(noise * rest.pulls[used])
            fits[left_out] = _RestFit(given, of_rest, rest.flat[used])
        own = np.r_[place] + first - places[-1].stop
        at = terms.index(term)
        found = _scores(test, own, fits[left_out], equations, covariance, marginals.get(term))
        if found is not None:
            variance, most_df = found[1] / allowance.shown[at], allowance.most_df[at]
            standard, matched_df[at] = _standardised(
                found[0], variance, equations.total, df, most_df
            )
            scores[at, : len(own)] = standard
    statistic = np.where(np.isnan(matched_df), np.nan, np.sum(scores**2, axis=1))
    return FTests(statistic, matched_df, np.minimum(matched_df * df, allowance.most_df), scores)


def _scores(
    test: Tested,
    own: Ints,
    fit: _RestFit,
    equations: Equations,
    covariance: Floats,
    marginal: Floats | None,
) -> tuple[Floats, Floats] | None:
    """The weighted scores and their covariance; None if the rest determine every feature."""
    gram, given, of_rest = equations.gram, fit.given, fit.covariance
    rest = given.present
    between = gram[np.ix_(rest, own)]
    slopes = given.solve(between)
    scores = equations.moments[own] - slopes.T @ equations.moments[rest]
    information = gram[np.ix_(own, own)] - between.T @ slopes
    crossed = covariance[np.ix_(own, rest)] @ slopes
    variance = covariance[np.ix_(own, own)] - crossed - crossed.T + slopes.T @ of_rest @ slopes
    if marginal is not None:
        errors = information @ marginal
        variance += errors @ errors.T / errors.shape[1]
    # Of a feature that the trends determine, their penalty leaves a trace that has their effects.
    sizes = np.maximum(gram.diagonal()[own], _LEAST_SIZE * equations.df)
    kept, factor = independent(information - (slopes.T * fit.flat) @ slopes, sizes)
    if not len(kept):
        return None
    whitening = np.zeros((len(own), len(own)))
    inverse = linalg.solve_triangular(factor, np.eye(len(kept)), lower=True)
    whitening[np.ix_(kept, kept)] = inverse * np.sqrt(test.weights[kept])[:, None]
    return whitening @ scores, whitening @ variance @ whitening.T


def _standardised(
    scores: Floats, variance: Floats, total: float, df: float, most_df: float
) -> tuple[Floats, float]:
    """The scores, scaled so that their squares sum to an F statistic, and its df."""
    # Rounding error is no evidence, even where there is no noise.
    mean = max(np.trace(variance), 1e-16 * total)
    most = max(int(np.count_nonzero(variance.diagonal())), 1)
    matched = float(np.clip(mean**2 / max(np.sum(variance**2), 1e-300), 1, most))
    statistic, weights = scores @ scores / mean, np.linalg.eigvalsh(variance) / mean
    lowered = equivalent_f(statistic, weights, matched, min(matched * df, most_df))
    return scores * np.sqrt(lowered / max(statistic, 1e-300) / mean), matched


def independent(information: Floats, sizes: Floats) -> tuple[Ints, Floats]:
    """The features that add to those before them, and their Cholesky factor."""
    left, factor, kept = information.copy(), np.zeros_like(information), []
    for at in range(len(left)):
        if left[at, at] > _DETERMINED * max(sizes[at], 1e-9 * sizes.max(), 1e-12):
            factor[at:, at] = left[at:, at] / np.sqrt(left[at, at])
            left -= np.outer(factor[:, at], factor[:, at])
            kept.append(at)
    return np.array(kept, np.int64), factor[np.ix_(kept, kept)]
