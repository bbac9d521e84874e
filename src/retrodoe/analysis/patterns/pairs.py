"""An interaction as simple effects: one predictor's effect at two values of the other."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np
import pandas as pd

from retrodoe.analysis import effects
from retrodoe.analysis.patterns import points
from retrodoe.analysis.patterns.points import Change, Contrasts, Points, WithErrors
from retrodoe.arrays import Floats
from retrodoe.fitting.pipeline import Estimate, Pipeline
from retrodoe.inference.estimands import Linear
from retrodoe.lattice.overlap import Overlap
from retrodoe.lattice.tables import Term

_TAIL = 0.2  # nearer the middle than for a main effect, since corners have few rows
_COMMONEST = 6  # categories that are compared
FEW_VALUES = 5


@dataclass(frozen=True)
class Moderation:
    """Two simple effects of the focal predictor that differ. The second is the larger in size."""

    focal: int
    moderator: int
    at: tuple[float, float]  # the moderator's values
    changes: tuple[Change, Change]
    reverses: bool  # both are established, and their signs differ
    is_stronger: bool  # the second's greater size is established


def roles(pipeline: Pipeline, estimate: Estimate, pair: Term) -> tuple[int, int]:
    """The focal predictor and the moderator, which is the few-valued one if there is one.

    Otherwise the focal one is that whose effect is easier to state, or else the larger.
    """

    def claim(at: int) -> tuple[bool, bool, bool, float]:
        axis, effect = pipeline.axes[at], estimate.surface.tables[at,][:, 0]
        many = not axis.exact or axis.size > FEW_VALUES
        return many, axis.ordered and axis.size > 2, axis.size == 2, float(axis.masses @ effect**2)

    moderator, focal = sorted(pair, key=claim)
    return focal, moderator


def profiles(pipeline: Pipeline, focal: int, moderator: int) -> Linear:
    """The surface over two predictors, averaged over the others, in the rows of their effect."""
    names = pipeline.schema.names
    pair = effects.effect(pipeline, [names[focal], names[moderator]])

    def read(estimate: Estimate) -> Floats:
        tables = estimate.surface.tables
        mains = tables[focal,][:, None] + tables[moderator,]
        return pair.read(estimate) + mains.reshape(len(pair.frame), -1)

    return Linear(pair.frame, "effect", read, [(focal,), (moderator,), *pair.terms])


@dataclass(frozen=True)
class _Plan:
    """The two-by-two tables of a pair's values whose four corners the data have."""

    roles: tuple[int, int]
    sides: tuple[Points, Points]
    squares: list[tuple[tuple[int, int], tuple[int, int]]]

    def read(self, estimate: Estimate) -> Floats:
        """For each square: the two simple effects, their difference and their sum."""
        tables, (down, across) = estimate.surface.tables, (side.weights for side in self.sides)
        pair = tables[tuple(sorted(self.roles))]
        if self.roles[0] < self.roles[1]:
            grid = across @ np.tensordot(down, pair, 1)
        else:
            grid = (down @ np.tensordot(across, pair, 1)).transpose(1, 0, 2)
        grid += (down @ tables[self.roles[:1]])[:, None]
        rows = []
        for (start, end), columns in self.squares:
            first, second = (grid[end, at] - grid[start, at] for at in columns)
            rows += [first, second, second - first, second + first]
        return np.array(rows)


def _points(pipeline: Pipeline, at: int) -> Points:
    axis = pipeline.axes[at]
    if axis.ordered:
        ends = points.outer_values(axis, _TAIL)
        return points.at_values(pipeline.schema.predictors[at], axis, ends)
    commonest = np.argsort(-axis.weights, kind="stable")[:_COMMONEST]
    return points.at_levels(axis, np.sort(commonest[axis.populated[commonest]]))


def _plan(pipeline: Pipeline, estimate: Estimate, overlap: Overlap, pair: Term) -> _Plan:
    sides = {at: _points(pipeline, at) for at in pair}
    fine = [np.searchsorted(overlap.axes[at].cuts, sides[at].values, "right") for at in pair]
    unseen = overlap.excluded(pair)
    if not any(pipeline.axes[at].ordered and pipeline.axes[at].size > FEW_VALUES for at in pair):
        unseen = overlap.counts[pair] == 0
    focal, moderator = roles(pipeline, estimate, pair)
    unseen = unseen[np.ix_(*fine)] if focal < moderator else unseen[np.ix_(*fine)].T
    squares = product(*(combinations(range(count), 2) for count in unseen.shape))
    seen = [(down, across) for down, across in squares if not unseen[np.ix_(down, across)].any()]
    return _Plan((focal, moderator), (sides[focal], sides[moderator]), seen)


def moderations(
    pipeline: Pipeline,
    estimate: Estimate,
    overlap: Overlap,
    with_errors: WithErrors,
    level: float,
    pairs: Sequence[Term],
) -> dict[Term, Moderation]:
    """For those of the pairs in which two simple effects can be shown to differ."""
    plans = {pair: _plan(pipeline, estimate, overlap, pair) for pair in pairs}
    plans = {pair: plan for pair, plan in plans.items() if plan.squares}
    if not plans:
        return {}
    starts = np.cumsum([0, *(4 * len(plan.squares) for plan in plans.values())])
    terms = [*dict.fromkeys(plan.roles[:1] for plan in plans.values()), *plans]

    def read(estimate: Estimate) -> Floats:
        return np.vstack([plan.read(estimate) for plan in plans.values()])

    linear = Linear(pd.DataFrame(index=range(starts[-1])), "change", read, terms)
    contrasts = Contrasts.of(linear, with_errors, level)
    found = {
        pair: _clearest(plan, contrasts[starts[at] : starts[at + 1]])
        for at, (pair, plan) in enumerate(plans.items())
    }
    return {pair: moderation for pair, moderation in found.items() if moderation}


def _clearest(plan: _Plan, found: Contrasts) -> Moderation | None:
    """The square whose simple effects differ most surely, allowing for the number of squares."""
    signs = found.signs(len(plan.squares)).reshape(-1, 4)
    if not signs[:, 2].any():
        return None
    gaps = found[2::4]
    ratios = np.abs(gaps.estimates) / np.maximum(gaps.errors, 1e-12 * np.abs(gaps.estimates).max())
    best = int(np.argmax(np.where(signs[:, 2] != 0, ratios, 0)))
    ends, at = (
        side.values[list(places)]
        for side, places in zip(plan.sides, plan.squares[best], strict=True)
    )
    weaker, stronger = np.argsort(np.abs(found.estimates[4 * best :][:2]), kind="stable")
    return Moderation(
        *plan.roles,
        (float(at[weaker]), float(at[stronger])),
        (found.change(4 * best + weaker, *ends), found.change(4 * best + stronger, *ends)),
        reverses=bool(signs[best, 0] * signs[best, 1] < 0),
        is_stronger=bool(signs[best, 3]),
    )
