"""Search a region for the highest point of each of many surfaces at once.

The surfaces have steps and categories, and the region has gaps, so no derivative is used. Lines
along each predictor find the right hill, and random steps of falling length find its top.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from retrodoe.analysis.region import Region
from retrodoe.arrays import Flags, Floats

# From places, which are climbers by trials by predictors, to heights.
Heights = Callable[[Floats], Floats]

_FIRST_STEP = 0.15
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Space:
    """The part of a region between some places. A fixed predictor's two are the same."""

    region: Region
    low: Floats
    high: Floats

    @cached_property
    def is_sliding(self) -> Flags:
        return (self.high > self.low) & [not side.is_discrete for side in self.region.sides]

    @cached_property
    def middle(self) -> Floats:
        """The place that is deepest in the ellipsoid, by coordinate descent."""
        centre, form = self.region.ellipsoid.centre, self.region.ellipsoid.form
        found = np.clip(centre, self.low, self.high)
        for at in np.tile(np.flatnonzero(form.diagonal()), 30):
            moved = found[at] - form[at] @ (found - centre) / form[at, at]
            found[at] = np.clip(moved, self.low[at], self.high[at])
        return np.asarray(found)

    def drawn_in(self, places: Floats) -> Floats:
        """Within the bounds, and then toward `middle` as far as the ellipsoid needs."""
        ellipsoid, places = self.region.ellipsoid, np.clip(places, self.low, self.high)
        way = (places - self.middle) * (ellipsoid.form.diagonal() > 0)
        pulled = way @ ellipsoid.form
        square, half = np.sum(pulled * way, axis=-1), pulled @ (self.middle - ellipsoid.centre)
        room = max(1 - float(ellipsoid.distances(self.middle)), 0)
        reach = (np.sqrt(half**2 + square * room) - half) / np.maximum(square, 1e-300)
        return np.asarray(places - way * np.maximum(1 - reach, 0)[..., None])

    def choices(self, at: int) -> Floats:
        places = self.region.sides[at].places
        return places[(places >= self.low[at]) & (places <= self.high[at])]

    def sample(self, count: int, random: np.random.Generator) -> Floats:
        """Places in the region, out of so many tries. Half of them lie near the middle."""
        places = random.uniform(self.low, self.high, (count, len(self.low)))
        places[::2] += (self.middle - places[::2]) * random.random((len(places[::2]), 1))
        for at, side in enumerate(self.region.sides):
            if side.is_discrete:
                places[:, at] = random.choice(self.choices(at), count)
        places = self.drawn_in(places)
        return places[self.region.holds(places)]


class Climbers:
    def __init__(
        self, space: Space, heights: Heights, starts: Floats, random: np.random.Generator
    ) -> None:
        self._space, self._heights, self._random = space, heights, random
        self.places, self.best = starts.copy(), heights(starts[:, None])[:, 0]

    def _attempt(self, trials: Floats) -> Flags:
        """Each moves to its best trial, if that is higher. Which of them did?"""
        trials = self._space.drawn_in(trials)
        is_held = self._space.region.holds(trials.reshape(-1, trials.shape[-1]))
        heights = np.where(is_held.reshape(trials.shape[:2]), self._heights(trials), -np.inf)
        chosen = np.arange(len(trials)), heights.argmax(axis=1)
        moves = heights[chosen] > self.best + _ROUNDING
        self.places[moves], self.best[moves] = trials[chosen][moves], heights[chosen][moves]
        return np.asarray(moves)

    def along_lines(self, sweeps: int, points: int) -> "Climbers":
        space, count = self._space, len(self.places)
        for at in np.tile(np.flatnonzero(space.high > space.low), sweeps):
            line = space.choices(at)[None]
            if space.is_sliding[at]:
                ways = (np.arange(points) - self._random.random((count, 1))) / (points - 2)
                line = space.low[at] + ways * (space.high[at] - space.low[at])
            trials = np.repeat(self.places[:, None], line.shape[1], axis=1)
            trials[:, :, at] = line
            self._attempt(trials)
        return self

    def by_steps(self, rounds: int, trials: int) -> "Climbers":
        space, (count, width) = self._space, self.places.shape
        lengths = np.full(count, _FIRST_STEP)
        for _ in range(rounds if space.is_sliding.any() else 0):
            steps = self._random.standard_normal((count, trials, width))
            # Half move few predictors, so that the others may stay on a bound or on a step.
            steps[:, ::2] *= self._random.random(steps[:, ::2].shape) < 1.5 / space.is_sliding.sum()
            steps *= np.exp(-3 * self._random.random((count, trials, 1))) * lengths[:, None, None]
            moved = self._attempt(self.places[:, None] + steps * space.is_sliding)
            lengths = np.minimum(lengths * np.where(moved, 1.1, 0.4), _FIRST_STEP)
        return self
