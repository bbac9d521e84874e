"""The best settings of the predictors, and how well the data pin them down."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from retrodoe.analysis.climbing import Climbers, Space
from retrodoe.analysis.extremes import Extremes
from retrodoe.analysis.limits import PointLimits
from retrodoe.analysis.point_errors import PointErrors
from retrodoe.analysis.region import Side
from retrodoe.arrays import Flags, Floats
from retrodoe.errors import RODError
from retrodoe.fitting.pipeline import Estimate

_POOL, _STARTS, _DRAWS, _GRID = 4_000, 12, 200, 81
# What a step across a predictor's whole range costs, against missing a target by one standard
# deviation of the surface. It chooses the nearest among the settings that hit it.
_DETOUR = 0.02
_AT_KNOT = 1e-6

Merit = Callable[[Floats, Floats], Floats]  # of values of the surface, at their places


class OutOfReach(RODError):
    def __init__(self, lowest: float, highest: float) -> None:
        super().__init__("The target is out of reach.")
        self.reach = np.array([lowest, highest])


@dataclass(frozen=True)
class Best:
    """Values are on the scale of the link, and settings are places in the region."""

    place: Floats
    value: float
    limits: Floats  # NaN without any
    drawn: Floats  # draws by predictors: the best place on each draw of the surface
    space: Space
    level: float
    near: Floats  # places whose values cannot be told from the best's; at least its own
    miss: float = 0.0  # by which `Extremes` widened a limit

    def plausible(self, at: int) -> Floats:
        """The places of a discrete predictor that hold most of the draws, and its own."""
        places, counts = np.unique(self.drawn[:, at], return_counts=True)
        order = np.argsort(-counts, kind="stable")
        needed = np.searchsorted(np.cumsum(counts[order]), self.level * counts.sum()) + 1
        return np.union1d(places[order[:needed]], self.place[at])

    @property
    def ends(self) -> Floats:
        """The low and the high of the plausible places, by predictor. NaN without draws."""
        if not len(self.drawn):
            return np.full((2, len(self.place)), np.nan)
        low, high = np.quantile(self.drawn, [(1 - self.level) / 2, (1 + self.level) / 2], axis=0)
        ends = np.array(
            [np.minimum(low, self.near.min(axis=0)), np.maximum(high, self.near.max(axis=0))]
        )
        for at, side in enumerate(self.space.region.sides):
            if side.is_discrete:
                ends[:, at] = self.plausible(at)[[0, -1]]
        return ends

    @property
    def settings(self) -> Floats:
        """The best, the low and the high, by predictor, in the predictors' units."""
        places = np.vstack([self.place, self.ends])
        values = np.transpose(self.space.region.values(np.nan_to_num(places)))
        return np.where(np.isnan(places), np.nan, values)


@dataclass(frozen=True)
class Section:
    """The surface over two predictors, with the others at their best settings."""

    axes: tuple[int, int]
    are_discrete: list[bool]
    grid: list[Floats]  # the values of each of the two
    values: Floats  # on the scale of the link
    is_outside: Flags
    settings: Floats  # the best, the low and the high, by predictor


class Search:
    def __init__(self, estimate: Estimate, space: Space, blocks: Floats, seed: int) -> None:
        """`blocks` are one row of their columns."""
        self._estimate, self._space, self._blocks = estimate, space, blocks
        self._random = np.random.default_rng([seed, 5])
        self._pool = space.sample(_POOL, self._random)
        if not len(self._pool):
            raise RODError(
                "The data have no rows near those fixed values and bounds, or only a stray one: "
                "the predictors were never seen in such a combination. Widen the bounds, or fix "
                "fewer predictors."
            )
        self._in_pool = self._surface(self._pool)
        self._origin, self._unit = self._in_pool.mean(), self._in_pool.std() or 1.0

    def _surface(self, places: Floats) -> Floats:
        values = self._space.region.values(places.reshape(-1, places.shape[-1]))
        found = self._estimate.surface.evaluate(values) + self._estimate.block_effects(self._blocks)
        return found.reshape(places.shape[:-1])

    def _merit(self, goal: str | float, near: Floats) -> Merit:
        if isinstance(goal, str):
            sign = 1 if goal == "max" else -1
            return lambda values, _: sign * (values - self._origin) / self._unit
        is_sliding = self._space.is_sliding
        return lambda values, places: (
            -np.abs(values - goal) / self._unit - _DETOUR * (places - near) ** 2 @ is_sliding
        )

    def _top(self, goal: str | float, more: Floats) -> Floats:
        """`more` are places to start from, besides the pool's best."""
        merit = self._merit(goal, self._space.middle)
        ranked = np.argsort(-merit(self._in_pool, self._pool), kind="stable")
        starts = np.vstack([self._pool[ranked[: _STARTS**2 : _STARTS]], more])
        climbers = Climbers(self._space, lambda p: merit(self._surface(p), p), starts, self._random)
        climbers.along_lines(3, 64).by_steps(15, 32).along_lines(1, 128).by_steps(45, 32)
        place = climbers.places[climbers.best.argmax()]
        # A top at a knot is only ever approached.
        sides = zip(self._space.region.sides, place, strict=True)
        knots = np.array([side.places[np.abs(side.places - at).argmin()] for side, at in sides])
        is_at_knot = (np.abs(knots - place) < _AT_KNOT) & isinstance(goal, str)
        return np.clip(np.where(is_at_knot, knots, place), self._space.low, self._space.high)

    def _place(self, goal: str | float) -> Floats:
        if isinstance(goal, str):
            return self._top(goal, self._pool[:0])
        ends = np.array([self._place("min"), self._place("max")])
        lowest, highest = self._surface(ends)
        if not lowest - 1e-9 * self._unit <= goal <= highest + 1e-9 * self._unit:
            raise OutOfReach(lowest, highest)
        return self._top(goal, ends)

    def best(
        self, goal: str | float, limits: PointLimits | None, extremes: Extremes, level: float
    ) -> Best:
        place = self._place(goal)
        value = self._surface(place[None])
        if limits is None:
            return Best(
                place, value[0], np.full(2, np.nan), self._pool[:0], self._space, level, place[None]
            )
        ends = limits.of_mean(self._space.region.values(place[None]), self._blocks, value, level)
        drawn, optimism = self._drawn(goal, place, limits)
        # The best place is in part where the error is most favourable, so that side is widened.
        miss = extremes.miss_at(value[0] - self._estimate.block_effects(self._blocks)[0, 0])
        moves = np.array([-optimism * isinstance(goal, str), miss])
        ends = ends[:, 0] + [np.minimum(moves, 0).sum(), np.maximum(moves, 0).sum()]
        lines = self._along(place) if isinstance(goal, str) else self._across(place)
        slack = extremes.slack * special.ndtri((1 + level) / 2) / 2  # tuned: benchmarks/surface.py
        near = lines[np.abs(self._surface(lines) - value) < slack]
        return Best(
            place, value[0], ends, drawn, self._space, level, np.vstack([place, near]), miss
        )

    def section(self, best: Best, axes: tuple[int, int]) -> Section:
        region = self._space.region
        sides = [region.sides[at] for at in axes]
        lines = [side.places if side.is_discrete else _fine_places(side) for side in sides]
        places = np.tile(best.place, (*map(len, lines), 1))
        places[..., axes[0]], places[..., axes[1]] = np.meshgrid(*lines, indexing="ij")
        is_held = region.holds(places.reshape(-1, len(best.place))).reshape(places.shape[:2])
        grid = [side.value(line) for side, line in zip(sides, lines, strict=True)]
        are_discrete = [side.is_discrete for side in sides]
        return Section(axes, are_discrete, grid, self._surface(places), ~is_held, best.settings)

    def _along(self, place: Floats) -> Floats:
        """Places that differ from this one in a single number."""
        space = self._space
        steps = np.linspace(-1, 1, 5 * _GRID)[:, None, None] * np.eye(len(place))[space.is_sliding]
        lines = np.vstack([place, space.drawn_in(place + steps.reshape(-1, len(place)))])
        return lines[space.region.holds(lines)]

    def _across(self, place: Floats) -> Floats:
        """Places on the line through this one that crosses the contours most steeply."""
        space = self._space
        steps = 0.01 * np.diag(1.0 * space.is_sliding)
        up, down = self._surface(np.clip([place + steps, place - steps], space.low, space.high))
        slopes = (up - down) / max(np.abs(up - down).max(), 1e-300)
        line = space.drawn_in(place + np.linspace(-1, 1, _POOL // 2)[:, None] * slopes)
        return line[space.region.holds(line)]

    def _drawn(self, goal: str | float, place: Floats, limits: PointLimits) -> tuple[Floats, float]:
        """Each draw's best place, and the mean of their errors there.

        Every point of a contour meets a target, so its draws may only move across the contours.
        """
        random, each, merit = self._random, limits.errors, self._merit(goal, place)
        is_on_line = not isinstance(goal, str) and self._space.is_sliding.any()
        pool = np.vstack([place, self._across(place) if is_on_line else self._pool[: _POOL // 4]])
        half, places, errors_there = -(-_DRAWS // (2 * len(each))), [], []
        for one in each:
            centre, root = one.coefficients[:, 0], one.coefficients[:, 1:]
            student = random.standard_normal((half, root.shape[1]))
            student *= np.sqrt(limits.df / random.chisquare(limits.df, (half, 1)))
            errors = np.vstack([student, -student]) @ root.T
            found = pool[merit((centre + errors) @ self._columns(one, pool).T, pool).argmax(axis=1)]
            if not is_on_line:
                heights = partial(self._drawn_heights, merit, one, centre + errors)
                found = (
                    Climbers(self._space, heights, found, random)
                    .along_lines(2, 9)
                    .by_steps(10, 8)
                    .places
                )
            places.append(found)
            errors_there.append(np.sum(self._columns(one, found) * errors, axis=1))
        return np.vstack(places), float(np.mean(errors_there))

    def _columns(self, errors: PointErrors, places: Floats) -> Floats:
        flat = places.reshape(-1, places.shape[-1])
        blocks = np.repeat(self._blocks, len(flat), axis=0)
        return errors.columns(self._space.region.values(flat), blocks).reshape(
            *places.shape[:-1], -1
        )

    def _drawn_heights(
        self, merit: Merit, errors: PointErrors, coefficients: Floats, places: Floats
    ) -> Floats:
        return merit(np.einsum("dtc,dc->dt", self._columns(errors, places), coefficients), places)


def _fine_places(side: Side) -> Floats:
    """Even in the values, and in the rows too."""
    even = np.linspace(0, 1, _GRID)
    by_value = side.place(side.values[0] + even * np.ptp(side.values))
    return np.unique(np.concatenate([even, by_value]).round(9))
