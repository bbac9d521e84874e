"""The game of a binary or count response: a subset's worth is the deviance that it explains.

No one matrix gives that, so every subset is a regression of its own, on the excerpt.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from retrodoe.analysis import glm
from retrodoe.analysis.mixed_glm import with_groups
from retrodoe.analysis.refits import Refits
from retrodoe.analysis.shapley.excerpt import with_mean_weight_1
from retrodoe.analysis.shapley.features import Features
from retrodoe.analysis.shapley.game import Game
from retrodoe.analysis.shapley.values import Values, exact_values, sampled_values
from retrodoe.analysis.shapley.variance import degrees_of_freedom
from retrodoe.arrays import Floats, Ints
from retrodoe.data.partitions import InMemory
from retrodoe.data.sample import Sample
from retrodoe.data.schema import Schema
from retrodoe.families.family import Family
from retrodoe.inference.design.interface import Design
from retrodoe.inference.design.regression import Regression

_ALWAYS_EXACT = 8  # players; a sample of orders would visit nearly as many subsets
_FEWEST_ORDERS, _MOST_ORDERS = 8, 128  # each with its reverse


def working_excerpt(schema: Schema, excerpt: Sample, order: list[int]) -> Sample:
    """About the linear regression."""
    columns = Features.linear(schema, excerpt, order)(excerpt)[:-1]
    plain = glm.GLM.in_memory(schema.family, excerpt, columns)
    if schema.family.has_baseline:
        # Its curvatures follow the outcome, and would make the noise look larger than it is.
        local = plain.about(excerpt)
        scores = local.curvatures * local.residuals
        even = np.full(len(excerpt), np.average(scores**2, weights=excerpt.weights) or 1)
        response = plain.linear(excerpt) + scores / even
        return replace(excerpt, y=response, exposure=even)
    return with_mean_weight_1(with_groups(plain, InMemory(excerpt)).working(excerpt))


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

    def unexplained(self) -> float:
        return self.refits(self.everyone).chance / self.refits.null * self.free

    def values(self, seed: int) -> Values:
        affordable = self.refits.affordable
        if self.players <= _ALWAYS_EXACT or 2**self.players <= affordable:
            return exact_values(self)
        orders = np.clip(affordable / self.players / 2, _FEWEST_ORDERS, _MOST_ORDERS)
        return sampled_values(self, seed, int(orders), 1)

    def influence(self, values: Values, design: Design) -> tuple[Any, Floats]:
        """A deviance is at its minimum, so a row's influence on it is that row's own deviance."""
        refits = self.refits
        scores, moves = (
            np.zeros((self.players, len(refits.response))),
            np.zeros((self.players, len(refits.needs))),
        )
        for subsets, weights in values.weighted_subsets():
            for subset, own in zip(subsets.tolist(), weights, strict=True):
                scores[own != 0] -= np.outer(own[own != 0], refits.of_rows(subset))
                moves += np.outer(own, refits(subset).coefficients)
        scores -= np.outer(scores.sum(axis=1), refits.null_rows / refits.null)

        # CR2 is that of the whole regression's working residuals, which enter a deviance linearly.
        excerpt, columns, fixed = refits.excerpt, refits.columns, int(np.sum(refits.needs == 0))
        linear = refits(self.everyone).coefficients @ columns
        residuals, curvatures = refits.family.working(refits.response, linear)
        working = replace(excerpt, w=excerpt.weights * curvatures, places=np.arange(len(excerpt)))
        regression = Regression(
            InMemory(working),
            working.n,
            design,
            lambda some: np.roll(columns[:, some.positions], -fixed, axis=0).T,
            fixed,
            is_brief=True,
        )
        shifts = regression.adjustment(lambda some: residuals[some.positions])(working, residuals)
        scores += 2 * moves @ columns * working.weights * (shifts - residuals)
        df = degrees_of_freedom(regression, lambda some: moves @ columns[:, some.positions])
        return design.summary(excerpt, scores.T / refits.null), df
