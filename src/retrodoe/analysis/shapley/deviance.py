"""The game of a binary or count response: a subset's worth is the deviance that it explains.

No one matrix gives that, so every subset is a regression of its own, on the excerpt.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from retrodoe import newton, progress
from retrodoe.analysis import glm
from retrodoe.analysis.shapley.features import Features
from retrodoe.analysis.shapley.game import Game
from retrodoe.analysis.shapley.values import Values, exact_values, sampled_values
from retrodoe.analysis.shapley.variance import Design
from retrodoe.arrays import Floats, Ints
from retrodoe.data.families import Family
from retrodoe.data.partitions import InMemory
from retrodoe.data.sample import Sample
from retrodoe.data.schema import Schema

_ALWAYS_EXACT = 8  # players; a sample of orders would visit nearly as many subsets
_WORK = 8e9  # in multiplications of one step, all subsets together: some ten seconds
_ROW_WORK = 300  # a row's exponential and logarithms
_FEWEST_ORDERS, _MOST_ORDERS = 8, 128  # each with its reverse


def _regression(features: Features, family: Family, excerpt: Sample) -> glm.GLM:
    """The fixed columns span a constant without being one, so it is given again."""
    columns = np.column_stack([np.ones(len(excerpt)), features(excerpt)[:-1].T])
    return glm.GLM.fit(family, InMemory(excerpt), lambda s: s.pick(columns), columns.shape[1])


def working_excerpt(schema: Schema, excerpt: Sample, order: list[int]) -> Sample:
    linear = _regression(Features.linear(schema, excerpt, order), schema.family, excerpt)
    working = linear.working(excerpt)
    return replace(working, w=working.w / working.w.mean())


@dataclass(frozen=True)
class Refit:
    coefficients: Floats  # of all the columns, 0 for those that are left out
    deviance: float
    chance: float  # what a column of noise takes off the deviance, in independent rows


@dataclass(frozen=True)
class Refits:
    family: Family
    excerpt: Sample
    columns: Floats  # by rows, the fixed ones first
    needs: Ints  # of each, as in `Game`
    response: Floats
    known: dict[int, Refit] = field(default_factory=dict)

    @classmethod
    def of(cls, features: Features, needs: Ints, family: Family, excerpt: Sample) -> "Refits":
        whole = _regression(features, family, excerpt)
        needs = np.append(np.zeros(features.fixed_width, np.int64), needs)
        return cls(family, excerpt, features(excerpt)[:-1], needs, whole.pulled(excerpt.response))

    @cached_property
    def _origin(self) -> Floats:
        mean = np.average(self.response, weights=self.excerpt.weights)
        return self.family.link(np.full(len(self.response), mean))

    @cached_property
    def null_rows(self) -> Floats:
        return self.excerpt.weights * self.family.deviance(self.response, self._origin)

    @cached_property
    def null(self) -> float:
        return float(self.null_rows.sum())

    def worth_of(self, working: Sample) -> float:
        """The part of the deviance that all of a working response's variance stands for."""
        weights = self.excerpt.weights * working.exposures / self.excerpt.exposures
        centred = working.response - np.average(working.response, weights=weights)
        return float(weights @ centred**2) / self.null

    def of_rows(self, subset: int) -> Floats:
        linear = self(subset).coefficients @ self.columns
        return self.excerpt.weights * self.family.deviance(self.response, linear)

    def __call__(self, subset: int) -> Refit:
        if subset not in self.known:
            if len(self.known) % 64 == 63:
                progress.step(f"Fitting subsets of the predictors: {len(self.known) + 1:,}")
            self.known[subset] = self._refit(subset)
        return self.known[subset]

    def _refit(self, subset: int) -> Refit:
        family, weights, own = self.family, self.excerpt.weights, self.needs & ~subset == 0
        columns = self.columns[own].T
        if subset:
            smaller = (subset ^ (1 << at) for at in range(subset.bit_length()) if subset >> at & 1)
            near = [self.known[one] for one in smaller if one in self.known] or [self(0)]
            start = min(near, key=lambda refit: refit.deviance).coefficients[own]
        else:
            start = np.linalg.lstsq(columns, self._origin)[0]
        expand = partial(glm.expansion, family, columns, self.response, weights)
        found = newton.minimise(
            expand, start, np.zeros(len(start)), 100 * glm.TOLERANCE * self.null
        )
        linear, coefficients = columns @ found.coefficients, np.zeros(len(own))
        coefficients[own] = found.coefficients
        squares = np.sum((weights * (self.response - family.mean(linear))) ** 2)
        chance = (
            squares / (weights @ family.variance(linear)) / max(1 - own.sum() / len(weights), 0.5)
        )
        return Refit(coefficients, float(weights @ family.deviance(self.response, linear)), chance)


@dataclass(frozen=True)
class DevianceGame(Game):
    """Its Gram matrix serves to tell ranks, and its costs are multiples of `Refit.chance`."""

    refits: Refits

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
        columns = self.refits.columns
        affordable = _WORK / (columns.shape[1] * (len(columns) ** 2 / 3 + _ROW_WORK))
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
        df = design.df_of(np.sum(scores**2, axis=1), np.sum(scores**4, axis=1))
        return summary, np.minimum(df, design.df_of_units(summary))
