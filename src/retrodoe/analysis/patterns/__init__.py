"""The direction or shape of each effect, as far as its intervals establish one."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from retrodoe.analysis.patterns import mains, pairs
from retrodoe.analysis.patterns.mains import Pattern, Shape
from retrodoe.analysis.patterns.pairs import Moderation
from retrodoe.analysis.patterns.points import Change, WithErrors
from retrodoe.fitting.pipeline import Estimate, Pipeline
from retrodoe.lattice.overlap import Overlap
from retrodoe.lattice.tables import Term

__all__ = ["Change", "Moderation", "Pattern", "Patterns", "Shape"]


@dataclass(frozen=True)
class Patterns:
    pipeline: Pipeline
    estimate: Estimate
    overlap: Overlap
    with_errors: WithErrors

    def of_predictors(self, level: float) -> list[Pattern]:
        return mains.main_patterns(self.pipeline, self.estimate, self.with_errors, level)

    def of_pairs(self, terms: Sequence[Term], level: float) -> dict[Term, Moderation]:
        return pairs.moderations(
            self.pipeline, self.estimate, self.overlap, self.with_errors, level, terms
        )

    def roles(self, pair: Term) -> tuple[int, int]:
        return pairs.roles(self.pipeline, self.estimate, pair)

    def profiles(self, focal: int, moderator: int, level: float | None) -> pd.DataFrame:
        linear = pairs.profiles(self.pipeline, focal, moderator)
        return linear.table(self.estimate) if level is None else self.with_errors(linear, level)
