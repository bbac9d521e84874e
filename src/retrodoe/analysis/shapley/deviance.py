"""The game of a binary or count response: a subset's worth is the deviance that it explains.

No one matrix gives that, so every subset is a regression of its own, on the excerpt.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from retrodoe.analysis import glm
from retrodoe.analysis.refits import Refits
from retrodoe.analysis.shapley.features import Features
from retrodoe.analysis.shapley.game import Game
from retrodoe.analysis.shapley.values import Values, exact_values, sampled_values
from retrodoe.analysis.shapley.variance import Design
from retrodoe.arrays import Floats, Ints
from retrodoe.data.sample import Sample
from retrodoe.data.schema import Schema
from retrodoe.families.family import Family

_ALWAYS_EXACT = 8  # players; a sample of orders would visit nearly as many subsets
_FEWEST_ORDERS, _MOST_ORDERS = 8, 128  # each with its reverse


def working_excerpt(schema: Schema, excerpt: Sample, order: list[int]) -> Sample:
    """About the linear regression."""
    columns = Features.linear(schema, excerpt, order)(excerpt)[:-1]
    working = glm.GLM.in_memory(schema.family, excerpt, columns).working(excerpt)
    return replace(working, w=working.w / (working.w.sum() / working.n))


@dataclass(frozen=True)
class DevianceGame(Game):
    """Its Gram matrix serves to tell ranks, and its costs are multiples of `Refit.chance`."""

    refits: Refits

    @classmethod
    def like(
        cls, game: Game, features: Features, family: Family, excerpt: Sample
    ) -> "DevianceGame":
        needs = np.append(np.zeros(features.fixed_width, np.int64), game.needs)
        refits = Refits.of(family, excerpt, features(excerpt)[:-1], needs)
        return cls(**vars(replace(game, restoring=1)), refits=refits)

    def worth_of(self, working: Sample) -> float:
        """The part of the deviance that all of a working response's variance stands for."""
        weights = self.refits.excerpt.weights * working.exposures / self.refits.excerpt.exposures
        centred = working.response - np.average(working.response, weights=weights)
        return float(weights @ centred**2) / self.refits.null

    def worths(self, subsets: Ints) -> Floats:
        refits, (distinct, places) = self.refits, np.unique(subsets, return_inverse=True)
        found = [refits(subset) for subset in distinct.tolist()]
        explained = refits(0).deviance - np.array([refit.deviance for refit in found])
        chance = self._fits(distinct)[2] * [refit.chance for refit in found]
        both = np.array([explained, explained - chance]) / refits.null
        return both[:, places.reshape(subsets.shape)]

    def whole_fit(self) -> tuple[float, float]:
        _, rank, cost = self._fits(np.array([self.everyone]))[:, 0]
        noise = self.refits(self.everyone).chance / self.refits.null
        return noise * self.free, float(self._optimism(rank, cost))

    def values(self, seed: int) -> Values:
        affordable = self.refits.affordable
        if self.players <= _ALWAYS_EXACT or 2**self.players <= affordable:
            return exact_values(self)
        orders = np.clip(affordable / self.players / 2, _FEWEST_ORDERS, _MOST_ORDERS)
        return sampled_values(self, seed, int(orders), 1)

    def influence(self, values: Values, design: Design) -> tuple[Any, Floats]:
        """A deviance is at its minimum, so a row's influence on it is that row's own deviance."""
        refits = self.refits
        scores = np.zeros((self.players, len(refits.response)))
        for subsets, weights in values.weighted_subsets():
            for subset, own in zip(subsets.tolist(), weights, strict=True):
                scores[own != 0] -= np.outer(own[own != 0], refits.of_rows(subset))
        scores -= np.outer(scores.sum(axis=1), refits.null_rows / refits.null)
        scores /= refits.null
        summary = design.summary(refits.excerpt, scores)
        repeats = refits.excerpt.frequencies
        squares = (scores / repeats) ** 2
        df = design.df_of(np.sum(repeats * squares, axis=1), np.sum(repeats * squares**2, axis=1))
        return summary, np.minimum(df, design.df_of_units(summary))
