"""The studies of a fit's imputations, as one. Data without imputations have a single study."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from retrodoe import progress
from retrodoe.analysis.sets import Players
from retrodoe.analysis.shapley.intervals import Estimates
from retrodoe.analysis.shapley.levels import SplitStudy, study_of
from retrodoe.analysis.shapley.study import Study
from retrodoe.arrays import Floats, Ints
from retrodoe.data.prepare import Prepared
from retrodoe.data.survey import Survey
from retrodoe.inference.imputed.rubin import Variance, deviations


@dataclass(frozen=True)
class Studies:
    each: tuple[Study, ...]

    @classmethod
    def of(
        cls, prepared: Prepared, survey: Survey | None, players: Players, linear: bool, seed: int
    ) -> "Studies":
        each, imputations = [], prepared.rows.imputations
        for at, rows in enumerate(imputations):
            if at:
                progress.step(f"Shapley values: imputation {at + 1} of {len(imputations)}")
            each.append(study_of(replace(prepared, rows=rows), survey, players, linear, seed + at))
        return cls(tuple(each))

    @property
    def levels(self) -> "dict[str, Studies]":
        """The studies within and between groups, if there are such."""
        halves = zip(*(s.halves for s in self.each if isinstance(s, SplitStudy)), strict=True)
        return dict(zip(("within", "between"), map(Studies, halves), strict=False))

    @property
    def players(self) -> Players:
        return self.each[0].players

    @property
    def places(self) -> Ints:
        return self.each[0].places

    @property
    def singles(self) -> Ints:
        """The subset of each player alone, in formula order."""
        return self.each[0].game.singles[self.places]

    @property
    def shown(self) -> Floats:
        return np.asarray(np.mean([study.shown for study in self.each], axis=0))

    @property
    def orders(self) -> int:
        """How many orders of entry were sampled; 0 if the values are exact."""
        return sum(len(s.values.orders) for s in self.each if s.values.orders is not None)

    @property
    def sampling_errors(self) -> Floats:
        squares = np.sum([study.sampling_errors**2 for study in self.each], axis=0)
        return np.asarray(np.sqrt(squares) / len(self.each))

    def worths(self, subsets: Ints) -> Floats:
        total = sum(study.worths(subsets) for study in self.each)
        return np.asarray(total / len(self.each))

    def estimates(self) -> Estimates:
        return pooled([study.estimates() for study in self.each])


def pooled(each: Sequence[Estimates]) -> Estimates:
    """By Rubin's rules."""
    if len(each) == 1:
        return each[0]
    means = {name: np.mean([vars(one)[name] for one in each], axis=0) for name in vars(each[0])}
    values = np.column_stack([one.adjusted for one in each])
    variance, spread = (
        Variance.of(values, means["covariance"].diagonal(), means["df"]),
        deviations(values),
    )
    return replace(
        Estimates(**means), covariance=means["covariance"] + spread @ spread.T, df=variance.df
    )
