"""Values within and between groups.

A column is its groups' means plus the distances from them, and the two are orthogonal. So there is
a game at each level, and a subset's worth is the sum of its two.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from retrodoe.analysis.glm import pieces
from retrodoe.analysis.refits import Refits
from retrodoe.analysis.sets import Players
from retrodoe.analysis.shapley.deviance import DevianceGame
from retrodoe.analysis.shapley.excerpt import excerpt_of
from retrodoe.analysis.shapley.features import Features, Fixed
from retrodoe.analysis.shapley.game import Game
from retrodoe.analysis.shapley.intervals import Estimates
from retrodoe.analysis.shapley.study import Study, check_size, choose
from retrodoe.arrays import Floats, Ints
from retrodoe.data.grouping import Shrunk
from retrodoe.data.mixed import typical_weight
from retrodoe.data.prepare import Prepared
from retrodoe.data.sample import Sample
from retrodoe.data.survey import Survey

_GROUPS_A_COLUMN = 4  # between groups, for curves and interactions to be taken
_ROUNDED = 1e-9  # of a standardised column


def study_of(
    prepared: Prepared, survey: Survey | None, players: Players, linear: bool, seed: int
) -> Study:
    if not prepared.schema.groups:
        return Study.of(prepared, survey, players, linear, seed)
    check_size(prepared)
    choice, excerpt, observed = choose(prepared, survey, linear=linear)
    choice = replace(choice, near_misses=choice.near_misses / 2)
    fewer = partial(_without_contexts, prepared.schema.contexts)
    rest = replace(prepared, rows=prepared.rows.map(fewer))
    if observed is not None:
        excerpt, observed = fewer(excerpt), fewer(observed)
        choice = replace(choice, features=replace(choice.features, fixed=Fixed.of(excerpt)))
        plain = Study.on(rest, survey, players, linear, seed, choice, excerpt, observed=observed)
        halves = _of_deviance(plain, excerpt, observed)
        return SplitStudy(**vars(halves[0]), halves=tuple(halves))
    halves = []
    for is_between in (False, True):
        rows = rest.rows.map(_unshrunk if is_between else lambda s, _: replace(s, nesting=None))
        own = excerpt_of(rows, prepared.n)
        features, costs = replace(choice.features, fixed=Fixed.of(own, between=is_between)), None
        if is_between:
            means = features(own)[features.fixed_width : -1]
            kept = _kept_between(features, means, own)
            features, costs = _only(features, kept), _costs_between(means[kept], excerpt, prepared)
        chosen, at_level = replace(choice, features=features), replace(prepared, rows=rows)
        halves.append(Study.on(at_level, survey, players, linear, seed, chosen, own, costs))
    return SplitStudy(**vars(halves[0]), halves=tuple(halves))


def _of_deviance(plain: Study, working: Sample, observed: Sample) -> list[Study]:
    """Between is what a subset's means explain; within, what its distances add to all the means."""
    features, game, width = plain.features, plain.game, plain.features.fixed_width
    (whole,) = plain.prepared.rows.collect(lambda sample: sample)  # an excerpt has part of a group
    table = np.vstack([own.within.means(features(own)[width:-1].T) for own in pieces(whole)])
    means = table[np.searchsorted(whole.within.categories, observed.within.categories)]
    fixed, columns, response = np.split(features(observed), [width, -1])
    means = means[observed.within.run].T
    inside, means = (np.where(np.abs(own) > _ROUNDED, own, 0) for own in (columns - means, means))
    kept = _kept_between(features, means, observed)

    def half(values: Floats, places: Ints, given: Floats) -> Study:
        needs, values = game.needs[places], values[places]
        weighted = np.vstack([fixed, values, response]) * np.sqrt(observed.weights)
        gram, costs = weighted @ weighted.T, _design_effects(values, working)
        linear = Game.of(gram / gram[-1, -1], needs, costs, game.players, observed.n)
        every, needs = np.vstack([given, values]), np.pad(needs, (len(given), 0))
        is_used = every.any(axis=1)
        refits = Refits.of(plain.prepared.schema.family, observed, every[is_used], needs[is_used])
        own = DevianceGame(**vars(replace(linear, restoring=1)), refits=refits)
        choice = replace(plain.choice, features=_only(features, places))
        return replace(plain, choice=choice, gram=gram, game=own)

    within = half(inside, np.arange(len(inside)), np.vstack([fixed, means[kept]]))
    return [within, half(means, kept, fixed)]


def _without_contexts(contexts: list[int], sample: Sample, _: int = 0) -> Sample:
    """A predictor's means are its own columns between the groups, and no controls."""
    return replace(sample, block_values=np.delete(sample.block_values, contexts, axis=1))


def _unshrunk(sample: Sample, _: int) -> Sample:
    """Its groups take nothing of any column."""
    assert sample.nesting is not None
    return replace(sample, nesting=replace(sample.nesting, ratios=0 * sample.nesting.ratios))


def _kept_between(features: Features, means: Floats, excerpt: Sample) -> Ints:
    """The lines; and while the groups allow, the other columns whose means vary most."""
    room = excerpt.within.count // _GROUPS_A_COLUMN - np.count_nonzero(features.lines)
    order = np.argsort(np.where(features.lines, np.inf, -means.var(axis=1)), kind="stable")
    return np.flatnonzero(features.lines | (np.argsort(order) < room))


def _only(features: Features, kept: Ints) -> Features:
    return replace(features, columns=tuple(features.columns[at] for at in kept))


def _fitted_noise(columns: Floats, excerpt: Sample) -> Floats:
    """The sum of squares that each column fits by chance, as a multiple of the noise's variance."""
    shrunk, weights = excerpt.grouping, excerpt.weights
    assert isinstance(shrunk, Shrunk)
    centred = columns.T - np.average(columns, axis=1, weights=weights)
    totals = [np.sum(level.groups.totals(centred) ** 2, 0) for level in shrunk.levels]
    shared = shrunk.nesting.ratios[::-1] @ totals
    return np.asarray(shared / np.maximum(weights @ centred**2, 1e-9) + typical_weight(excerpt))


def _costs_between(columns: Floats, excerpt: Sample, prepared: Prepared) -> Floats:
    """The rows that each column uses up, by the groups' variances."""
    assert excerpt.nesting is not None
    count, weight = excerpt.within.count, excerpt.weights.sum()
    left = excerpt.nesting.ratios.sum() * weight + typical_weight(excerpt) * count
    thinning = count / len(prepared.schema.groups[-1].kind.labels)
    return prepared.n * thinning * _fitted_noise(columns, excerpt) / left


def _design_effects(columns: Floats, working: Sample) -> Floats:
    """Over a column that has nothing to do with the groups."""
    assert working.nesting is not None
    weights = working.weights
    shared = (
        working.nesting.ratios.sum() * (weights / working.frequencies @ weights) / weights.sum()
    )
    return _fitted_noise(columns, working) / (typical_weight(working) + shared)


@dataclass(frozen=True)
class SplitStudy(Study):
    """Its own fields are those of the game within groups."""

    halves: tuple[Study, ...]  # within, and between

    @cached_property
    def shown(self) -> Floats:
        return self.halves[0].shown + self.halves[1].shown

    @property
    def sampling_errors(self) -> Floats:
        return self.halves[0].sampling_errors + self.halves[1].sampling_errors

    def worths(self, subsets: Ints) -> Floats:
        return self.halves[0].worths(subsets) + self.halves[1].worths(subsets)

    def ranks_of_lines(self, subsets: Ints) -> Floats:
        return self.halves[0].ranks_of_lines(subsets) + self.halves[1].ranks_of_lines(subsets)

    @cached_property
    def influence(self) -> tuple[Any, Floats]:
        (within, first), (between, second) = (half.influence for half in self.halves)
        a, b = (self.design.covariance(own).diagonal() + 1e-100 for own in (within, between))
        df = (a + b) ** 2 / (a**2 / first + b**2 / second)
        return within + between, np.minimum(df, self.design.df)

    def estimates(self) -> Estimates:
        within, between = (half.estimates() for half in self.halves)
        summed = Estimates(
            **{name: own + vars(between)[name] for name, own in vars(within).items()}
        )
        joint = self.design.covariance(*(half.influence[0] for half in self.halves))
        crossed = joint[np.ix_(self.places, len(self.places) + self.places)]
        covariance = summed.covariance + crossed + crossed.T
        return replace(summed, covariance=covariance, df=self.influence[1][self.places])
