"""The groups of features, and what is believed of them before the response is seen."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import reduce

import numpy as np

from retrodoe.arrays import Floats
from retrodoe.lattice.tables import Term
from retrodoe.model.features import Features
from retrodoe.model.sampler import Hierarchy
from retrodoe.model.shapes import SMOOTH_FUNCTIONS, Shapes

AxisShapes = Mapping[int, Shapes]  # of the axes that vary


class Kind(IntEnum):
    """Groups of one kind share a chance of being present, and a typical size."""

    TREND = 0
    CURVE = 1
    LOCAL = 2
    TREND_PRODUCT = 3
    SMOOTH_PRODUCT = 4
    LOCAL_PRODUCT = 5


# By kind. A size is a mean square, as a multiple of the response's variance over the number of
# predictors; a spread is the standard deviation of a logarithm. Odds are multiplied by `heredity`.
# Local shapes are seen only where they fit, so their size and odds cannot be learnt.
SIZES = np.array([0.75, 0.09, 0.15, 0.18, 0.18, 0.3])
SPREADS = np.array([0.8, 1.0, 1.75, 1.0, 1.0, 1.75])
ODDS = np.array([np.inf, 0.7, 0.07, 2.0, 1.4, 0.3])
LEARNT = np.array([True, True, False, True, True, False])
SIZE_SPREAD, ODDS_SPREAD = 0.8, 2.5  # of a kind's typical size and odds, where they are learnt
HEREDITY_FLOOR, HEREDITY_CAP = 0.5, 4.0

# A name, how fast the variances fall with the order, a limit on the order, and relative odds.
CURVES = (("smooth", 4.0, 0.5, 1.0), ("rough", 2.0, 1.0, 0.4))  # limits: of `curve_orders`
PRODUCTS = (("bent", 0.0, 1, 1.0), ("smooth", 2.0, 6, 1.0), ("rough", 1.5, 40, 0.3))
_PRODUCT_ORDERS = 14  # on any one axis
_CATEGORIES_AN_ORDER, _PRODUCT_CATEGORIES = 8, 32

GRID = np.exp(np.arange(-12, 5.0))  # of sizes
TYPICAL = 11  # a place in the grid, from which a chain starts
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

    @property
    def roughens_a_curve(self) -> bool:
        """Whether it gives a main effect fine detail, as an uncentred local product does too."""
        is_rough = self.kind == Kind.CURVE and self.name == "rough"
        return is_rough or self.kind == Kind.LOCAL or self.name.startswith("raw")


def unit_size(features: Features, shapes: AxisShapes, variances: Floats | float = 1.0) -> Features:
    """Scale features whose coefficients have these relative variances."""
    sides = zip(features.term, features.factors, strict=True)
    squares = np.prod([shapes[at].masses @ factor**2 for at, factor in sides], axis=0)
    return features.scaled(np.sqrt(variances / np.sum(variances * squares)))


def trend(at: int, shapes: AxisShapes) -> Group:
    """A line, or a factor's effects, whose size grows with the root of their df."""
    features = unit_size(Features((at,), (shapes[at].trend,)), shapes)
    return Group(features.scaled(max(len(features) - 1, 1) ** 0.25), Kind.TREND, "trend")


def curve_orders(rows: float) -> float:
    return min(float(1.8 * rows ** (1 / 3)), SMOOTH_FUNCTIONS)


def curves(at: int, shapes: AxisShapes, rows: float) -> list[Group]:
    side, groups = shapes[at], []
    if side.is_skewed:
        groups.append(Group(Features((at,), (side.scale[:, None],)), Kind.CURVE, "bent"))
    if side.ordered and side.size > 4:  # splines are straight in the tails, and a square is not
        square = side.standardise((side.scale if side.is_skewed else side.line) ** 2)
        groups.append(Group(Features((at,), (square[:, None],)), Kind.CURVE, "square"))
    for name, decay, limit, odds in CURVES[: side.ordered * ((side.size > 2) + (side.size > 4))]:
        factor = side.smooth[:, : max(round(limit * curve_orders(rows)), 3)]
        variances = np.maximum(side.orders[: factor.shape[1]], 2) ** -decay
        features = unit_size(Features((at,), (factor,)), shapes, variances)
        groups.append(Group(features, Kind.CURVE, name, odds))
    return groups


def products(
    term: Term, shapes: AxisShapes, bases: Sequence[Floats], limit: int
) -> tuple[Features, Floats]:
    """Products of one column of each basis whose orders multiply to at most `limit`; and that.

    Categories all have order 1, so they are rationed by their rank in mass instead.
    """
    orders, ranks = [], []
    for at, basis in zip(term, bases, strict=True):
        side = shapes[at]
        count = min(basis.shape[1], _PRODUCT_ORDERS if side.ordered else _PRODUCT_CATEGORIES)
        orders.append(side.orders[:count])
        ranks.append(orders[-1] if side.ordered else np.arange(count) // _CATEGORIES_AN_ORDER + 1)
    picks = np.nonzero(reduce(np.multiply.outer, ranks) <= limit)
    factors = tuple(basis[:, pick] for basis, pick in zip(bases, picks, strict=True))
    return Features(term, factors), np.prod([o[p] for o, p in zip(orders, picks, strict=True)], 0)


def trend_product(term: Term, shapes: AxisShapes) -> Group:
    features, _ = products(term, shapes, [shapes[at].trend for at in term], 1)
    return Group(unit_size(features, shapes), Kind.TREND_PRODUCT, "trend")


def interactions(term: Term, shapes: AxisShapes) -> list[Group]:
    """The product of the trends, and ever more products of smooth shapes."""
    groups = [trend_product(term, shapes)]
    for name, decay, limit, odds in PRODUCTS:
        features, orders = products(term, shapes, [shapes[at].smooth for at in term], limit)
        bent = limit == 1 and any(shapes[at].is_skewed for at in term)
        if bent or len(features) > len(groups[-1].features):
            features = unit_size(features, shapes, orders**-decay)
            groups.append(Group(features, Kind.SMOOTH_PRODUCT, name, odds))
    return groups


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
        parents = min(math.prod(self.strengths[at] for at in term) ** (1 / len(term)), HEREDITY_CAP)
        rivals = len(self.strengths) ** (len(term) - 1)
        return float(HEREDITY_FLOOR + (1 - HEREDITY_FLOOR) * parents) / rivals

    def odds(self, group: Group) -> float:
        return float(ODDS[group.kind] * group.odds * self.heredity(group.features.term))


def hierarchy(
    groups: Sequence[Group], passed_over: Sequence[Group], context: Context, design_effects: Floats
) -> Hierarchy:
    """Groups that screening `passed_over` count as absent when a kind's odds are learnt."""
    centres = np.log(SIZES)[:, None, None] + _SHIFTS[:, None]
    log_sizes = -0.5 * ((np.log(GRID) - centres) / SPREADS[:, None, None]) ** 2
    log_sizes -= np.log(np.exp(log_sizes).sum(axis=2, keepdims=True))
    fixed = np.where(_SHIFTS == 0, 0, -np.inf)
    size_prior = np.where(LEARNT[:, None], -0.5 * (_SHIFTS / SIZE_SPREAD) ** 2, fixed)
    rate_prior = np.where(LEARNT[:, None], -0.5 * (_SHIFTS / ODDS_SPREAD) ** 2, fixed)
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
