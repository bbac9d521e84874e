"""The pattern of each main effect: the least that its differences between a few values support."""

from dataclasses import dataclass, replace
from enum import Enum, auto
from itertools import combinations
from math import comb

import numpy as np
import pandas as pd

from retrodoe.analysis.least_squares import is_response_surface
from retrodoe.analysis.mean_slope import line_weights
from retrodoe.analysis.patterns import points
from retrodoe.analysis.patterns.points import Change, Contrasts, Points, WithErrors
from retrodoe.arrays import Floats
from retrodoe.fitting.pipeline import Estimate, Pipeline
from retrodoe.inference.estimands import Linear
from retrodoe.lattice.axis import Axis
from retrodoe.lattice.summary import rows_at
from retrodoe.lattice.tables import terms_through

_TAIL = 0.1  # a rise or a fall is quoted between the quantiles that cut this off at each end
_RANKS = (0.025, 0.1, 0.25, 0.375, 0.5, 0.625, 0.75, 0.9, 0.975)  # where turns are looked for
_FLAT = 1 / 3  # a half of the range is flat if its slope is surely under this part of the other's
_EXTREMES = 5  # the categories at each end, among which two are compared
_LEAST_ROWS = 10  # of such a category, or half of the usual category's if that is less


class Shape(Enum):
    UNCLEAR = auto()
    GAP = auto()  # two categories or values differ, and no more can be said
    RISES = auto()
    FALLS = auto()
    PEAK = auto()
    DIP = auto()
    WAVE = auto()  # both a peak and a dip


@dataclass(frozen=True)
class Pattern:
    shape: Shape
    # A turn has its two sides, and two values their gap even if it is unclear.
    # A gap runs upward among three or more unordered categories.
    changes: tuple[Change, ...] = ()
    flat_half: str | None = None  # "lower" or "upper", in a rise or a fall
    turn: float | None = None  # where a peak is highest, or a dip lowest


@dataclass(frozen=True)
class _Plan:
    """An effect's contrasts: each pair of points, any that compare slopes, and the line."""

    points: Points
    ends: tuple[int, int] | None  # None if the points have no order, or are only two
    choices: int  # the pairs from which one is picked
    line: Floats | None = None  # with `ends`: weights on the levels that give `slopes`
    parabola: Floats | None = None  # in an experiment: those that give its slopes at the two ends

    @property
    def pairs(self) -> list[tuple[int, int]]:
        return list(combinations(range(len(self.points)), 2))

    def weights(self) -> Floats:
        at, x = self.points.weights, self.points.values
        rows = [at[j] - at[i] for i, j in self.pairs]
        if self.ends and self.ends[1] - self.ends[0] > 1:
            first, last = self.ends
            middle = (
                first + 1 + int(np.argmin(np.abs(2 * x[first + 1 : last] - x[first] - x[last])))
            )
            # Slopes times the range, so that all the contrasts are in the response's units.
            lower, upper = (
                (at[j] - at[i]) * (x[last] - x[first]) / (x[j] - x[i])
                for i, j in ((first, middle), (middle, last))
            )
            for steep, flat in ((upper, lower), (lower, upper)):
                rows += [_FLAT * steep - flat, _FLAT * steep + flat]
        rows += [] if self.parabola is None else list(self.parabola)
        rows += [] if self.line is None else [self.line * np.ptp(x)]
        return np.reshape(rows, (len(rows), at.shape[1]))


def main_patterns(
    pipeline: Pipeline, estimate: Estimate, with_errors: WithErrors, level: float
) -> list[Pattern]:
    """One for each predictor. It counts only if the test of that main effect rejects."""
    plans = [_plan(pipeline, estimate, at) for at in range(len(pipeline.axes))]
    weights = [plan.weights() for plan in plans]
    starts = np.cumsum([0, *map(len, weights)])

    def read(estimate: Estimate) -> Floats:
        return np.vstack([w @ estimate.surface.tables[at,] for at, w in enumerate(weights)])

    frame = pd.DataFrame(index=range(starts[-1]))
    linear = Linear(frame, "change", read, terms_through(1, len(plans)))
    found = Contrasts.of(linear, with_errors, level)
    patterns = [
        (_along if plan.ends else _between)(plan, found[starts[at] : starts[at + 1]])
        for at, plan in enumerate(plans)
    ]
    return [_placed(pipeline, estimate, at, pattern) for at, pattern in enumerate(patterns)]


def _placed(pipeline: Pipeline, estimate: Estimate, at: int, pattern: Pattern) -> Pattern:
    if pattern.shape not in (Shape.PEAK, Shape.DIP):
        return pattern
    table = estimate.surface.tables[at,] * (1 if pattern.shape is Shape.PEAK else -1)
    between = pattern.changes[0].start, pattern.changes[1].end
    turn = points.highest(pipeline.schema.predictors[at], pipeline.axes[at], table, between)
    return replace(pattern, turn=turn)


def _plan(pipeline: Pipeline, estimate: Estimate, at: int) -> _Plan:
    axis, cells = pipeline.axes[at], pipeline.cells
    rows = rows_at(cells, (at,))
    levels = np.flatnonzero(rows)
    if not axis.ordered or (axis.exact and len(levels) < 3) or len(levels) < 2:
        choices = comb(len(levels), 2)
        if len(levels) > 2:
            levels = levels[rows[levels] >= min(_LEAST_ROWS, np.median(rows[levels]) / 2)]
        ranked = levels[np.argsort(estimate.surface.tables[at,][levels, 0], kind="stable")]
        extremes = np.union1d(ranked[:_EXTREMES], ranked[-_EXTREMES:])
        return _Plan(points.at_levels(axis, extremes), None, choices)
    ends = points.outer_values(axis, _TAIL)
    values = np.concatenate([ends, points.quantiles(axis, _RANKS)])
    found = points.at_values(pipeline.schema.predictors[at], axis, values)
    first, last = map(found.nearest, ends)
    parabola = _end_slopes(axis) if axis.smooth and is_response_surface(pipeline) else None
    return _Plan(found, (first, last), comb(len(found), 2), line_weights(axis), parabola)


def _end_slopes(axis: Axis) -> Floats:
    """Those of the parabola nearest the effect, times the range."""
    root, places = np.sqrt(axis.masses), (axis.knots - axis.knots[0]) / np.ptp(axis.knots)
    coefficients = np.linalg.pinv(np.vander(places, 3) * root[:, None]) * root
    return np.asarray(np.array([[0, 1, 0], [2, 1, 0]]) @ coefficients)


def _planned_turn(plan: _Plan, found: Contrasts) -> Pattern | None:
    """A response-surface design is made to find a parabola's top, so no search is allowed for.

    The parabola's slopes must differ in sign at the ends. So would a plateau's, and so the setting
    nearest its top must also beat both ends, by one-sided tests.
    """
    if plan.parabola is None:
        return None
    before, after = found.signs()[-3:-1]
    x, (start, end) = plan.points.values, found.estimates[-3:-1]
    if before * after >= 0 or len(x) < 3:
        return None
    top = 1 + int(np.argmin(np.abs(x[1:-1] - x[0] - np.ptp(x) * start / (start - end))))
    sides, signs = ((0, top), (top, len(x) - 1)), found.signs(0.5)
    if [signs[plan.pairs.index(side)] for side in sides] != [before, after]:
        return None
    shape = Shape.PEAK if before > 0 else Shape.DIP
    return Pattern(shape, tuple(_change(plan, found, side) for side in sides))


def _change(plan: _Plan, found: Contrasts, pair: tuple[int, int]) -> Change:
    return found.change(plan.pairs.index(pair), *plan.points.values[list(pair)])


def _between(plan: _Plan, found: Contrasts) -> Pattern:
    """The widest gap that stands after allowing for every pair of categories."""
    sizes = found.signs(plan.choices) * found.estimates
    if not (sizes > 0).any():
        is_one_gap = plan.choices == 1 and np.isfinite(found.margins).all()
        return Pattern(Shape.UNCLEAR, (_change(plan, found, (0, 1)),) if is_one_gap else ())
    gap = _change(plan, found, plan.pairs[int(np.nanargmax(sizes))])
    return Pattern(Shape.GAP, (gap.reversed() if gap.estimate < 0 and plan.choices > 1 else gap,))


def _along(plan: _Plan, found: Contrasts) -> Pattern:
    """A turn is searched for, so it needs both its sides to stand after allowing for the search."""
    assert plan.ends is not None
    pairs = plan.pairs
    searched = dict(zip(pairs, found.signs(plan.choices), strict=False))
    sizes = dict(zip(pairs, np.abs(found.estimates), strict=False))
    turns: dict[float, list[tuple[tuple[int, int], ...]]] = {}
    for i, j, k in combinations(range(len(plan.points)), 3):
        if searched[i, j] * searched[j, k] < 0:
            turns.setdefault(searched[i, j], []).append(((i, j), (j, k)))
    if turns:
        every = (sides for kind in turns.values() for sides in kind)
        sides = max(every, key=lambda sides: sum(map(sizes.__getitem__, sides)))
        shape = Shape.WAVE if len(turns) > 1 else Shape.PEAK if 1 in turns else Shape.DIP
        return Pattern(shape, tuple(_change(plan, found, side) for side in sides))
    if turn := _planned_turn(plan, found):
        return turn
    signs = found.signs()
    # It rises or falls only if its slope does, and nothing goes the other way.
    overall, shown = signs[-1], {sign for sign in searched.values() if sign}
    if len({*shown, overall, signs[pairs.index(plan.ends)]} - {0}) != 1:
        return Pattern(Shape.UNCLEAR)
    change = _change(plan, found, plan.ends)
    if not overall:  # all that is established lies in a part of the range
        widest = max(filter(searched.__getitem__, pairs), key=sizes.__getitem__, default=plan.ends)
        return Pattern(Shape.GAP, (_change(plan, found, widest),))
    if change.estimate * overall <= 0:  # the tails make the slope
        return Pattern(Shape.UNCLEAR)
    flat = (
        (signs[len(pairs) : -1 if plan.parabola is None else -3] == overall)
        .reshape(-1, 2)
        .all(axis=1)
    )
    half = next(
        (half for half, is_flat in zip(("lower", "upper"), flat, strict=False) if is_flat), None
    )
    shape = Shape.RISES if overall > 0 else Shape.FALLS
    return Pattern(shape, (change,), half)
