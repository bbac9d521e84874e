"""The two methods, as the few choices in which they differ."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from retrodoe.arrays import Floats
from retrodoe.completion.rule import rule_named
from retrodoe.data.schema import Schema, Variable
from retrodoe.fitting.scoring import Scores
from retrodoe.fitting.sizes import FINE_COUNTS, AutomaticLevels, Levels
from retrodoe.lattice.axis import Axis, mass_axis, rank_axis
from retrodoe.lattice.marginal import Marginal

_EXACT_TIE = 1e-12  # of the total sum of squares
_FOLDS, _FOLDS_BELOW = 5, 5_000


class Method(ABC):
    name: ClassVar[str]
    description: ClassVar[str]  # ends "This analysis used ..."
    completions: ClassVar[tuple[str, ...]]  # what "auto" means
    level_counts: ClassVar[tuple[int, ...]]  # all that "auto" may use
    refits_on_test_rows: ClassVar[bool]
    needs_rank_map: ClassVar[bool]
    scores_vertices: ClassVar[bool]

    @abstractmethod
    def can_merge(self, predictor: Variable) -> bool:
        """Whether one level count for all axes applies to this predictor."""

    def same_count(self, count: int, schema: Schema) -> Levels:
        return tuple(count if self.can_merge(p) else len(p.kind.labels) for p in schema.predictors)

    @abstractmethod
    def axis(
        self, marginal: Marginal, count: int, predictor: Variable, *, uniform: bool, fine_for: int
    ) -> Axis:
        """`fine_for` is the number of rows where the lattice is set by rule, and else 0."""

    @abstractmethod
    def has_fine_lattice(self, completions: Sequence[str]) -> bool:
        """Whether "auto" is one lattice, set by rule, and not a list of candidates."""

    @abstractmethod
    def candidates(self, schema: Schema, automatic: AutomaticLevels) -> tuple[Levels, ...]:
        """The lattices that "auto" tries otherwise."""

    @abstractmethod
    def folds(self, rows: int) -> int:
        """How many parts validate the candidates in turn."""

    def winner(self, scores: Scores) -> int:
        return _first_best(scores.errors, scores)


def _first_best(errors: Floats, scores: Scores) -> int:
    return int(np.flatnonzero(errors <= errors.min() + _EXACT_TIE * scores.total)[0])


class Paper(Method):
    name = "paper"
    description = "its published procedure"
    completions = ("main", "idw")
    level_counts = (3, 4, 5, 6, 7, 8)
    refits_on_test_rows, needs_rank_map, scores_vertices = False, True, False

    def can_merge(self, predictor: Variable) -> bool:
        return not predictor.is_category

    def axis(
        self, marginal: Marginal, count: int, predictor: Variable, *, uniform: bool, fine_for: int
    ) -> Axis:
        if predictor.is_category and count >= len(predictor.kind.labels):
            return mass_axis(marginal, count, ordered=predictor.kind.ordered).uniform()
        return rank_axis(marginal, count)

    def has_fine_lattice(self, completions: Sequence[str]) -> bool:
        return False

    def candidates(self, schema: Schema, automatic: AutomaticLevels) -> tuple[Levels, ...]:
        return tuple(dict.fromkeys(self.same_count(count, schema) for count in self.level_counts))

    def folds(self, rows: int) -> int:
        return 1


class Adaptive(Method):
    name = "adaptive"
    description = "an adaptive extension of it"
    completions = ("pooled",)
    level_counts = FINE_COUNTS
    refits_on_test_rows, needs_rank_map, scores_vertices = True, False, True

    def can_merge(self, predictor: Variable) -> bool:
        return not predictor.is_category or predictor.kind.ordered

    def axis(
        self, marginal: Marginal, count: int, predictor: Variable, *, uniform: bool, fine_for: int
    ) -> Axis:
        ordered = predictor.kind.ordered
        axis = mass_axis(marginal, count, ordered=ordered, tails_for=0 if uniform else fine_for)
        return axis.uniform() if uniform else axis

    def has_fine_lattice(self, completions: Sequence[str]) -> bool:
        return all(rule_named(completion)[0].smooths for completion in completions)

    def candidates(self, schema: Schema, automatic: AutomaticLevels) -> tuple[Levels, ...]:
        return automatic.coarse()

    def folds(self, rows: int) -> int:
        return _FOLDS if rows < _FOLDS_BELOW else 1

    def winner(self, scores: Scores) -> int:
        """Among the candidates that predict alike, the one with the best vertex values.

        Interpolation hides what a coarse lattice loses, and shares are read off the lattice.
        """
        best = int(np.argmin(scores.errors))
        behind = scores.errors - scores.errors[best] - _EXACT_TIE * scores.total
        alike = behind <= scores.standard_errors_from(best)
        return _first_best(np.where(alike, scores.lattice_errors, np.inf), scores)


METHODS: dict[str, Method] = {method.name: method for method in (Adaptive(), Paper())}
