"""The groups of features, and what is believed of them before the response is seen."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass
from functools import cache

import numpy as np

from retrodoe.arrays import Floats
from retrodoe.lattice.tables import Term
from retrodoe.model import constants
from retrodoe.model.constants import BELIEFS, Kind
from retrodoe.model.features import Features
from retrodoe.model.sampler import Hierarchy
from retrodoe.model.shapes import SMOOTH_FUNCTIONS, Shapes

AxisShapes = Mapping[int, Shapes]  # of the axes that vary


_SMOOTH_CATEGORIES = 8  # that share a rank, when the products of smooth shapes are rationed
_PRODUCT_ORDERS = 14  # on any one axis
_MOST_FEATURES = 200  # of a product; those of the lightest categories are left out

GRID = np.exp(np.arange(-12, 4.5, 0.5))  # of sizes
TYPICAL = 22  # a place in the grid, from which a chain starts
_SHIFTS = np.linspace(-6, 4, 21)  # of a kind's log size and log odds


@dataclass(frozen=True)
class Group:
    """Features that are present or absent together.

    They are scaled so that independent coefficients of variance 1 give a mean square of 1.
    """

    features: Features
    kind: Kind
    name: str  # tells it from the term's other groups
    odds: float = 1.0  # of being present, as a multiple of its kind's

    @property
    def key(self) -> tuple[Term, str]:
        return self.features.term, self.name


def unit_size(features: Features, shapes: AxisShapes, variances: Floats | float = 1.0) -> Features:
    """Scale features whose coefficients have these relative variances."""
    sides = zip(features.term, features.factors, strict=True)
    squares = np.prod([shapes[at].masses @ factor**2 for at, factor in sides], axis=0)
    return features.scaled(np.sqrt(variances / np.sum(variances * squares)))


def trend(at: int, shapes: AxisShapes) -> Group:
    """A line, or a factor's effects."""
    features = unit_size(Features((at,), (shapes[at].trend,)), shapes)
    return Group(features, Kind.TREND if shapes[at].ordered else Kind.FACTOR, "trend")


def square(at: int, shapes: AxisShapes) -> Group:
    """A line times itself.

    It is of one kind with the other products of trends, so that a quadratic surface is learnt as a
    whole, and does not make rough curves likelier.
    """
    features = Features((at,), (shapes[at].standardise(shapes[at].line ** 2)[:, None],))
    return Group(features, Kind.TREND_PRODUCT, "square", constants.SQUARE_ODDS)


def curve_orders(rows: float) -> float:
    return min(float(constants.ORDERS_A_CUBE_ROOT * rows ** (1 / 3)), SMOOTH_FUNCTIONS)


def curves(at: int, shapes: AxisShapes, rows: float) -> list[Group]:
    side, groups = shapes[at], []
    if side.ordered and side.size > 4:  # splines are straight in the tails, and a square is not
        groups.append(square(at, shapes))
    if side.is_skewed:
        groups.append(Group(Features((at,), (side.scale[:, None],)), Kind.CURVE, "bent"))
    if side.is_skewed and side.size > 4:
        bowl = side.standardise(side.scale**2)
        groups.append(Group(Features((at,), (bowl[:, None],)), Kind.CURVE, "bent square"))
    for name, decay, limit, odds in constants.CURVES[
        : side.ordered * ((side.size > 2) + (side.size > 4))
    ]:
        factor = side.smooth[:, : max(round(limit * curve_orders(rows)), 3)]
        variances = np.maximum(side.orders[: factor.shape[1]], 2) ** -decay
        features = unit_size(Features((at,), (factor,)), shapes, variances)
        groups.append(Group(features, Kind.CURVE, name, odds))
    return groups


def products(
    term: Term, shapes: AxisShapes, bases: Sequence[Floats], limit: float
) -> tuple[Features, Floats]:
    """Products of one column of each basis whose orders multiply to at most `limit`; and that.

    Categories all have order 1, so they are rationed by their rank in mass instead.
    """
    picks, orders, ranks = np.zeros((0, 1), int), np.ones(1), np.ones(1)
    for at, basis in zip(term, bases, strict=True):
        side = shapes[at]
        own = side.orders[: min(basis.shape[1], _PRODUCT_ORDERS) if side.ordered else None]
        both = np.outer(
            ranks, own if side.ordered else np.arange(len(own)) // _SMOOTH_CATEGORIES + 1
        )
        first = np.argsort(both, axis=None, kind="stable")[:_MOST_FEATURES]
        before, added = np.unravel_index(first[both.flat[first] <= limit], both.shape)
        picks, ranks = np.vstack([picks[:, before], added]), both[before, added]
        orders = orders[before] * own[added]
    factors = tuple(basis[:, pick] for basis, pick in zip(bases, picks, strict=True))
    return Features(term, factors), orders


def trend_product(term: Term, shapes: AxisShapes) -> Group:
    features, _ = products(term, shapes, [shapes[at].trend for at in term], np.inf)
    return Group(unit_size(features, shapes), Kind.TREND_PRODUCT, "trend")


def interactions(term: Term, shapes: AxisShapes, most: int = _MOST_FEATURES) -> list[Group]:
    """The product of the trends, and ever more products of smooth shapes."""
    groups, fewer = [trend_product(term, shapes)], 0
    for name, decay, limit, odds in constants.PRODUCTS:
        features, orders = products(term, shapes, [shapes[at].smooth for at in term], limit)
        is_bent = limit == 1 and any(shapes[at].is_skewed for at in term)
        if is_bent or (orders.max() > 1 and len(features) > fewer):
            features = unit_size(features, shapes, orders**-decay)
            groups.append(Group(features, Kind.SMOOTH_PRODUCT, name, odds))
        fewer = len(features)
        if fewer > most:
            break
    return [group for group in groups if len(group.features) <= most]


@dataclass(frozen=True)
class Context:
    """What the prior takes from a pilot fit."""

    variance: float  # of the response, beyond the blocks
    noise: float
    strengths: dict[int, float]  # each axis's main effect's mean square, over their mean

    @property
    def unit(self) -> float:
        return self.variance / len(self.strengths)

    def heredity(self, term: Term) -> float:
        """Curves and interactions are likelier where main effects are large, but never ruled out.

        The odds fall with the number of predictors, so that a few interactions are expected.
        """
        parents = math.prod(self.strengths[at] for at in term) ** (1 / len(term))
        floor, rivals = constants.HEREDITY_FLOOR, len(self.strengths) ** (len(term) - 1)
        return float(floor + (1 - floor) * min(parents, constants.HEREDITY_CAP)) / rivals

    def odds(self, group: Group) -> float:
        return BELIEFS[group.kind].odds * group.odds * self.heredity(group.features.term)


@cache
def _hyperprior() -> tuple[Floats, Floats, Floats]:
    """The `log_sizes`, `size_prior` and `rate_prior` of a `Hierarchy`, but for absent groups."""
    sizes, spreads, _, learnt = np.array([astuple(BELIEFS[kind]) for kind in Kind]).T[..., None]
    centres = np.log(sizes) + _SHIFTS
    log_sizes = -0.5 * ((np.log(GRID) - centres[..., None]) / spreads[..., None]) ** 2
    log_sizes -= np.log(np.exp(log_sizes).sum(axis=2, keepdims=True))
    size_prior, rate_prior = (
        np.where(learnt, -0.5 * (_SHIFTS / spread) ** 2, np.where(_SHIFTS == 0, 0, -np.inf))
        for spread in (constants.SIZE_SPREAD, constants.ODDS_SPREAD)
    )
    return log_sizes, size_prior, rate_prior


def hierarchy(
    groups: Sequence[Group], passed_over: Sequence[Group], context: Context, design_effects: Floats
) -> Hierarchy:
    """Groups that screening `passed_over` count as absent when a kind's odds are learnt."""
    log_sizes, size_prior, rate_prior = map(np.copy, _hyperprior())
    every = [*groups, *passed_over]
    kinds, odds = np.array([g.kind for g in every]), np.array([context.odds(g) for g in every])
    optional = np.isfinite(odds)
    np.subtract.at(rate_prior, kinds[optional], np.log1p(np.outer(odds[optional], np.exp(_SHIFTS))))
    return Hierarchy(
        sizes=np.array([len(group.features) for group in groups]),
        kinds=kinds[: len(groups)],
        log_odds=np.log(odds[: len(groups)]),
        design_effects=design_effects,
        variances=GRID * context.unit / context.noise,
        log_sizes=log_sizes,
        size_prior=size_prior,
        rates=_SHIFTS,
        rate_prior=rate_prior,
    )
