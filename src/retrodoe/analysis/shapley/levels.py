"""Values within and between groups.

A column is its groups' means plus the distances from them, and the two are orthogonal. So there is
a game at each level, and a subset's worth is the sum of its two.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from retrodoe.analysis.sets import Players
from retrodoe.analysis.shapley.excerpt import excerpt_of
from retrodoe.analysis.shapley.features import Features, Fixed
from retrodoe.analysis.shapley.intervals import Estimates
from retrodoe.analysis.shapley.study import Study, check_size, choose
from retrodoe.arrays import Floats, Ints
from retrodoe.data.grouping import Shrunk
from retrodoe.data.mixed import typical_weight
from retrodoe.data.prepare import Prepared
from retrodoe.data.sample import Sample
from retrodoe.data.survey import Survey

_GROUPS_A_COLUMN = 4  # between groups, for curves and interactions to be taken


def study_of(
    prepared: Prepared, survey: Survey | None, players: Players, linear: bool, seed: int
) -> Study:
    schema = prepared.schema
    if not schema.groups:
        return Study.of(prepared, survey, players, linear, seed)
    if schema.family.scale_name:  # a deviance has no levels
        rows = prepared.rows.map(lambda s, _: replace(s, group=None, nesting=None))
        plain = replace(schema, groups=(), blocks=schema.declared_blocks)
        width = sum(block.width for block in plain.blocks)
        rows = rows.map(lambda s, _: replace(s, block_values=s.block_values[:, :width]))
        return Study.of(replace(prepared, schema=plain, rows=rows), survey, players, linear, seed)
    check_size(prepared)
    choice, excerpt = choose(prepared, survey, linear=linear)[:2]
    rest, halves = _without_contexts(prepared), []
    for is_between in (False, True):
        rows = rest.rows.map(_unshrunk if is_between else lambda s, _: replace(s, nesting=None))
        own = excerpt_of(rows, prepared.n)
        features = replace(choice.features, fixed=Fixed.of(own))
        costs = None
        if is_between:
            features = _fewer(features, own)
            costs = _costs_between(features, own, excerpt, prepared)
        chosen = replace(choice, features=features, near_misses=choice.near_misses / 2)
        at_level = replace(prepared, rows=rows)
        halves.append(Study.on(at_level, survey, players, linear, seed, chosen, own, costs))
    return SplitStudy(**vars(halves[0]), halves=tuple(halves))


def _without_contexts(prepared: Prepared) -> Prepared:
    """A predictor's means are its own columns between the groups, and no controls."""
    contexts = prepared.schema.contexts

    def fewer(sample: Sample, _: int) -> Sample:
        return replace(sample, block_values=np.delete(sample.block_values, contexts, axis=1))

    return replace(prepared, rows=prepared.rows.map(fewer))


def _unshrunk(sample: Sample, _: int) -> Sample:
    """Its groups take nothing of any column."""
    assert sample.nesting is not None
    return replace(sample, nesting=replace(sample.nesting, ratios=0 * sample.nesting.ratios))


def _fewer(features: Features, excerpt: Sample) -> Features:
    """The lines; and while the groups allow, the other columns whose means vary most."""
    features = replace(features, fixed=Fixed.of(excerpt, between=True))
    spreads = features(excerpt)[features.fixed_width : -1].var(axis=1)
    room = excerpt.within.count // _GROUPS_A_COLUMN - np.count_nonzero(features.lines)
    ranks = np.argsort(np.argsort(np.where(features.lines, np.inf, -spreads), kind="stable"))
    kept = np.flatnonzero(features.lines | (ranks < room))
    return replace(features, columns=tuple(features.columns[at] for at in kept))


def _costs_between(features: Features, own: Sample, excerpt: Sample, prepared: Prepared) -> Floats:
    """The rows that each column uses up, by the groups' variances. `own` are the same rows."""
    shrunk, weights, unit = excerpt.grouping, excerpt.weights, typical_weight(excerpt)
    assert isinstance(shrunk, Shrunk)
    columns = features(own)[features.fixed_width : -1].T
    columns = columns - np.average(columns, axis=0, weights=weights)
    ratios, squares = shrunk.nesting.ratios[::-1], np.maximum(weights @ columns**2, 1e-9)
    shared = ratios @ [np.sum(level.groups.totals(columns) ** 2, 0) for level in shrunk.levels]
    left = ratios.sum() + unit * shrunk.count / weights.sum()
    thinning = shrunk.count / len(prepared.schema.groups[-1].kind.labels)
    return np.asarray(prepared.n * thinning * (shared / squares + unit) / left / weights.sum())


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
