"""The shapes that every term's test seeks. They are fixed beforehand, so no search biases it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from retrodoe.arrays import Floats
from retrodoe.lattice.tables import Term
from retrodoe.model import constants, prior
from retrodoe.model.features import Features, joined
from retrodoe.model.posterior import Posterior
from retrodoe.model.prior import AxisShapes

_INTERACTION_FEATURES = 2_000  # for all interactions together, but one at least for each
_MOST_BENDS = 32


@dataclass(frozen=True)
class Sought:
    """A term's trend and then its bends, with their weights in the test."""

    features: Features
    weights: Floats
    trend: int  # how many are the trend


def sought_shapes(
    posterior: Posterior, terms: Sequence[Term], graded: Collection[Term]
) -> list[Sought]:
    """For the terms that vary, in the posterior's order. `graded` are the ordered factors."""
    shapes, rank = posterior.shapes, {at: place for place, at in enumerate(posterior.shapes)}
    ordered = [tuple(sorted(t, key=rank.__getitem__)) for t in terms if rank.keys() >= set(t)]
    ordered.sort(key=lambda term: (len(term), [rank[at] for at in term]))
    trends = [_trend(term, shapes) for term in ordered]
    most = _allowance([len(trend) for trend in trends[len(shapes) :]])
    found = []
    for term, trend in zip(ordered, trends, strict=True):
        bends, weights = _bends(term, shapes, term in graded)
        features, weights = joined([trend, bends]), np.append(np.ones(len(trend)), weights)
        kept = np.arange(len(features) if len(term) == 1 else min(len(features), most))
        features = features.subset(kept).in_order()
        centred = features.component(features.term, posterior.binning.axes)
        found.append(Sought(centred, weights[kept], min(len(trend), len(kept))))
    return found


def _allowance(trends: Sequence[int]) -> int:
    """The most features that one interaction may have."""
    wanted = np.add(trends, constants.PAIR_BENDS**2)
    caps = np.arange(1, wanted.max(initial=0) + _MOST_BENDS + 1)
    return max(int(np.sum(np.minimum.outer(caps, wanted).sum(axis=1) <= _INTERACTION_FEATURES)), 1)


def _trend(term: Term, shapes: AxisShapes) -> Features:
    if term[1:]:
        return prior.trend_product(term, shapes).features
    return Features(term, (shapes[term[0]].trend,))


def _bends(term: Term, shapes: AxisShapes, is_whole: bool) -> tuple[Features, Floats]:
    """For a skewed predictor they start with its bell-shaped scale."""
    sides = [shapes[at] for at in term]
    if len(term) == 1:
        (side,) = sides
        count = (side.size if is_whole else constants.MAIN_BENDS) * side.ordered
        bends = Features(term, (side.smooth[:, 1 - side.is_skewed : count],))
        return bends, 1 / np.arange(1.0, 1 + len(bends))
    highest = constants.PAIR_BENDS if len(term) == 2 else 2
    bases = [side.smooth[:, :highest] if side.ordered else side.smooth for side in sides]
    bends, orders = prior.products(term, shapes, bases, np.inf)
    is_bend = (orders > 1) | any(side.is_skewed for side in sides)
    bends = bends.subset(np.flatnonzero(is_bend)[:_MOST_BENDS])
    return bends, np.ones(len(bends))
