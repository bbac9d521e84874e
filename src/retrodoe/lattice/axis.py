"""One predictor's levels: where they are cut, where their knots stand, and what they weigh."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from retrodoe.arrays import Flags, Floats, Ints
from retrodoe.lattice.marginal import CUT_TOLERANCE, TAIL_RANKS, Marginal, cut_ranks, even_ranks

# A tail continues the slope over the outer part of the data that holds this much of its weight.
_TAIL_WEIGHT = 0.025
# An outer level is cut further where it hides more than this part of the predictor's variance,
# or so many rows' worth. A square loses ten times as much, which a large sample would show.
_HIDDEN_VARIANCE, _HIDDEN_ROWS = 0.002, 12


@dataclass(frozen=True)
class RankMap:
    """The paper's probability scale: linear between the fitted values, constant outside them."""

    values: Floats
    ranks: Floats


@dataclass(frozen=True)
class Axis:
    cuts: Floats  # a value's level is the number of cuts at or below it
    knots: Floats  # where the surface has its vertices, in the predictor's units
    masses: Floats  # the reference measure
    weights: Floats  # each level's share of the rows that made the axis
    means: Floats  # of the predictor in each level; NaN where ties left the level empty
    low: float
    high: float
    ordered: bool = True
    rank_map: RankMap | None = None  # if set, interpolation is in ranks, not in units
    masses_are_weights: bool = True
    exact: bool = False  # whether every level holds a single value
    smooth: bool = False  # whether the surface bends between the knots: see curves.py

    @property
    def size(self) -> int:
        return len(self.masses)

    @property
    def nodes(self) -> Floats:
        """The coordinates in which contrasts are polynomials."""
        return self.knots if self.rank_map is None else np.arange(self.size, dtype=float)

    @property
    def populated(self) -> Flags:
        return self.weights > 0

    def uniform(self) -> "Axis":
        return replace(self, masses=np.full(self.size, 1 / self.size), masses_are_weights=False)

    @cached_property
    def tail_anchors(self) -> tuple[int, int]:
        """The inner levels from which the slopes of the two tails are measured."""
        from_each_end = (self.weights, self.weights[::-1])
        inward = [int(np.searchsorted(np.cumsum(w), _TAIL_WEIGHT)) for w in from_each_end]
        low, high = (min(max(steps, 1), self.size - 1) for steps in inward)
        return low, self.size - 1 - high


def rank_axis(marginal: Marginal, levels: int) -> Axis:
    """The paper's axis: equal masses on the rank scale, keeping levels that ties leave empty."""
    values, ranks = marginal.values, marginal.ranks
    starts = marginal.level_starts(levels)
    weights, means = marginal.level_totals(starts)
    # A cut is where the rank map crosses the level's edge, kept between the two fitted values.
    crossings = np.interp(cut_ranks(levels), ranks, values)
    below = np.where(starts > 0, values[np.maximum(starts - 1, 0)], -np.inf)
    above = np.where(starts < len(values), values[np.minimum(starts, len(values) - 1)], np.inf)
    cuts = np.clip(crossings, np.nextafter(below, np.inf), above)
    cuts[starts == 0], cuts[starts == len(values)] = -np.inf, np.inf
    return Axis(
        cuts=cuts,
        knots=np.interp((np.arange(levels) + 0.5) / levels, ranks, values),
        masses=np.full(levels, 1 / levels),
        weights=weights,
        means=means,
        low=float(values[0]),
        high=float(values[-1]),
        rank_map=RankMap(values, ranks),
        masses_are_weights=False,
        exact=len(values) == np.count_nonzero(weights),
    )


def mass_axis(marginal: Marginal, levels: int, *, ordered: bool = True, tails_for: int = 0) -> Axis:
    """Up to `levels` levels that all have rows, each with its mass and a knot at its mean.

    `tails_for`, a number of rows, adds the levels of ever smaller mass that a tail then needs.
    """
    values = marginal.values
    exact = len(values) <= levels or not ordered
    starts = np.arange(1, len(values)) if exact else np.unique(marginal.level_starts(levels))
    if tails_for and not exact:  # so that a negated predictor has the same levels
        middle = values[np.searchsorted(marginal.ranks, 0.5 - CUT_TOLERANCE)]
        lean = 1 if np.average(values, weights=marginal.weights) > middle else -1
        starts = np.unique(np.searchsorted(marginal.ranks, even_ranks(levels, lean)))
    starts = starts[(starts > 0) & (starts < len(values))]
    if tails_for and not exact and len(starts):
        starts = _with_finer_tails(marginal, starts, tails_for)
    weights, means = marginal.level_totals(starts)
    below, above = values[starts - 1], values[starts]
    return Axis(
        cuts=np.maximum(below + (above - below) / 2, np.nextafter(below, np.inf)),
        knots=means,
        masses=weights,
        weights=weights,
        means=means,
        low=float(values[0]),
        high=float(values[-1]),
        ordered=ordered,
        exact=exact,
    )


def _with_finer_tails(marginal: Marginal, starts: Ints, rows: int) -> Ints:
    def variance(at: Ints) -> float:
        weights, means = marginal.level_totals(at)
        return float(weights @ (means - weights @ means) ** 2)

    low, high = (np.searchsorted(marginal.ranks, r) for r in (TAIL_RANKS, 1 - TAIL_RANKS))
    low = low[(low > 0) & (low < starts[0])]
    high = high[(high > starts[-1]) & (high < len(marginal.values))]
    enough = variance(starts) * (1 + min(_HIDDEN_VARIANCE, _HIDDEN_ROWS / rows))
    long_tails = [tail for tail in (low, high) if variance(np.union1d(starts, tail)) > enough]
    return np.unique(np.concatenate([starts, *long_tails]))
