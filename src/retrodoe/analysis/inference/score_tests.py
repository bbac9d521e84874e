"""Frequentist tests under the averaged model: each term's own features, given all the rest.

The features of a test are fixed beforehand, so that screening cannot bias it. The other terms are
fitted with their variances frozen, and their trends unshrunk.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from retrodoe.analysis.inference.testing import FTests
from retrodoe.arrays import Floats, Ints
from retrodoe.completion.averaged import prior
from retrodoe.completion.averaged.features import Features, joined, slices_of
from retrodoe.completion.averaged.posterior import Posterior
from retrodoe.completion.averaged.sampler import Conditional, Equations
from retrodoe.lattice.tables import Term

_MAIN_SHAPES, _PRODUCT_LIMIT = 6, 2
_INTERACTION_FEATURES = 2_000  # for all interactions together, but one at least for each
_FLAT = 1e3  # a trend's variance, as a multiple of the response's
_LEAST_PRESENCE = 0.1
_DETERMINED = 1e-7  # the part of a feature that the others leave, below which it is dropped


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
            weights = 1 / np.arange(2, 2 + len(rest))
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
    design_effects: Floats

    @classmethod
    def of(cls, posterior: Posterior) -> "Rest":
        hierarchy, axes = posterior.prior, posterior.binning.axes
        flat = _FLAT * posterior.context.variance / posterior.chain.noise
        variances = posterior.variances[np.cumsum(hierarchy.sizes) - 1]
        variances = np.where(hierarchy.kinds == prior.Kind.TREND, flat, variances)
        used = np.flatnonzero(posterior.chain.presence >= _LEAST_PRESENCE)
        pieces = [(at, part) for at in used for part in posterior.parts[at].components(axes)]
        groups = np.repeat([at for at, _ in pieces], [len(part) for _, part in pieces])
        return cls([p for _, p in pieces], 1 / variances[groups], hierarchy.design_effects[groups])


def score_tests(
    terms: Sequence[Term],
    tested: Sequence[Tested],
    rest: Rest,
    equations: Equations,
    covariance: Floats,
    noise: float,
    df: float,
) -> FTests:
    """The last features of `equations` are the rest's, and just before them the tested ones.

    The statistic is a weighted sum of squared scores, over its mean under the null hypothesis.
    Satterthwaite's approximation gives its degrees of freedom.
    """
    width, places = len(equations.moments), slices_of([test.features for test in tested])
    first = width - len(rest.penalties)
    owners = [part.term for part in rest.parts for _ in range(len(part))]
    fits: dict[Term, Conditional] = {}
    scores = np.zeros((len(terms), max(len(test.features) for test in tested)))
    matched_df = np.full(len(terms), np.nan)
    for test, place in zip(tested, places, strict=True):
        term = test.features.term
        left_out = term if term in owners else ()
        penalties = np.full(width, np.inf)
        penalties[first:] = np.where([owner == term for owner in owners], np.inf, rest.penalties)
        if left_out not in fits:
            fits[left_out] = Conditional(equations, penalties)
        given, own = fits[left_out], np.r_[place] + first - places[-1].stop
        bias = noise * (rest.penalties * rest.design_effects)[given.present - first]
        at = terms.index(term)
        scores[at, : len(own)], matched_df[at] = _test(
            test, own, given, bias, equations, covariance
        )
    statistic = np.where(np.isnan(matched_df), np.nan, np.sum(scores**2, axis=1))
    return FTests(statistic, matched_df, matched_df * df, scores)


def _test(
    test: Tested,
    own: Ints,
    given: Conditional,
    bias: Floats,
    equations: Equations,
    covariance: Floats,
) -> tuple[Floats, float]:
    """The scores, scaled so that their squares sum to the statistic, and its degrees of freedom.

    `bias` is the variance that the prior's pull on each of the rest adds to its score.
    """
    gram, rest = equations.gram, given.present
    between = gram[np.ix_(rest, own)]
    slopes = given.solve(between)
    scores = equations.moments[own] - slopes.T @ equations.moments[rest]
    information = gram[np.ix_(own, own)] - between.T @ slopes
    both, mapping = np.concatenate([own, rest]), np.vstack([np.eye(len(own)), -slopes])
    variance = mapping.T @ covariance[np.ix_(both, both)] @ mapping + (slopes.T * bias) @ slopes
    kept, factor = independent(information, gram.diagonal()[own])
    scaled = np.zeros(len(own))
    if not len(kept):
        return scaled, np.nan
    whitening = linalg.solve_triangular(factor, np.eye(len(kept)), lower=True)
    whitening *= np.sqrt(test.weights[kept])[:, None]
    scores, variance = (
        whitening @ scores[kept],
        whitening @ variance[np.ix_(kept, kept)] @ whitening.T,
    )
    # Rounding error is no evidence, even where there is no noise.
    mean = max(np.trace(variance), 1e-16 * equations.total)
    scaled[kept] = scores / np.sqrt(mean)
    return scaled, float(np.clip(mean**2 / max(np.sum(variance**2), 1e-300), 1, len(kept)))


def independent(information: Floats, sizes: Floats) -> tuple[Ints, Floats]:
    """The features that add to those before them, and their Cholesky factor."""
    left, factor, kept = information.copy(), np.zeros_like(information), []
    for at in range(len(left)):
        if left[at, at] > _DETERMINED * max(sizes[at], 1e-9 * sizes.max(), 1e-12):
            factor[at:, at] = left[at:, at] / np.sqrt(left[at, at])
            left -= np.outer(factor[:, at], factor[:, at])
            kept.append(at)
    return np.array(kept, np.int64), factor[np.ix_(kept, kept)]
