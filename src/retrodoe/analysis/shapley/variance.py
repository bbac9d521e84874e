"""The sampling design's covariance of totals of scores, from summaries that merge by addition."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg, sparse

from retrodoe.analysis.shapley.excerpt import excerpt_of
from retrodoe.arrays import Floats
from retrodoe.data.prepare import Prepared
from retrodoe.data.sample import Sample
from retrodoe.data.survey import Survey, has_clusters
from retrodoe.inference.design.between_clusters import Variables
from retrodoe.inference.design.multipliers import (
    IndependentRows,
    Multipliers,
    Replicates,
    StratifiedUnits,
    multipliers_for,
)


@dataclass(frozen=True)
class Design:
    multipliers: Multipliers

    @classmethod
    def of(cls, survey: Survey | None, prepared: Prepared) -> "Design":
        # No draws are taken: the covariance of a few totals can be had exactly.
        return cls(multipliers_for(survey, prepared.units, prepared.rows, draws=0, seed=0))

    @classmethod
    def of_clustering(cls, survey: Survey | None, prepared: Prepared) -> "Design":
        """Enough for design effects, which should not fail for want of a second cluster."""
        if survey is None or not has_clusters(survey):
            return cls.of(None, prepared)
        return cls.of(replace(survey, lonely="adjust"), prepared)

    def allowing_for_fit(self, prepared: Prepared) -> "Design":
        """For predictors and blocks at the level of the clusters."""
        if not (isinstance(self.multipliers, StratifiedUnits) and self.multipliers.clustered):
            return self
        variables = Variables.of_regression(prepared.schema, excerpt_of(prepared.rows, prepared.n))
        return Design(self.multipliers.allowing_for(variables, prepared.rows))

    def stretch(self, predictors: Iterable[int]) -> float:
        """The factor on a player's standard error, for what its clusters' residuals lack."""
        between = self.multipliers.between
        return 1.0 if between is None or between.axes.isdisjoint(predictors) else between.typical

    @property
    def df(self) -> float:
        return float(self.multipliers.df)

    def df_of(self, squares: Floats, fourth_powers: Floats) -> Floats:
        """Satterthwaite's, from sums over the scores: a variance may rest on a few rows."""
        ratios = np.full(np.shape(squares), np.inf)
        np.divide(2 * squares**2, fourth_powers, out=ratios, where=fourth_powers > 0)
        return np.asarray(np.minimum(ratios, self.df))

    def df_of_units(self, summary: Any) -> Floats | float:
        """The same for a few clusters."""
        if not (isinstance(self.multipliers, StratifiedUnits) and self.multipliers.clustered):
            return self.df
        return self.df_of(summary.power(2).sum(axis=0), summary.power(4).sum(axis=0))

    @property
    def independent(self) -> bool:
        return isinstance(self.multipliers, IndependentRows)

    def summary(self, sample: Sample, scores: Floats) -> Any:
        """Of scores by rows."""
        design = self.multipliers
        if isinstance(design, StratifiedUnits):
            return design.summary(sample, sparse.csr_array(scores.T))
        if isinstance(design, Replicates):
            return design.totals(sample, sparse.csr_array(scores.T), slice(0, design.count))
        if sample.absorbed is not None:  # a category's rows share its mean
            scores = (sample.within.members @ scores.T).T
        return scores @ scores.T

    def covariance(self, *summaries: Any) -> Floats:
        """Of all their totals together. Each summary is of a different group of the rows."""
        design = self.multipliers
        if isinstance(design, StratifiedUnits):
            covariance = design.covariance(*summaries)
            np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), 0))  # against rounding
            return covariance
        if isinstance(design, Replicates):
            totals = np.vstack(summaries)
            return np.asarray(totals @ totals.T / design.count)
        return np.asarray(linalg.block_diag(*summaries))

    def variances(self, sample: Sample, scores: Floats) -> Floats:
        if self.independent:
            return np.asarray((scores**2).sum(axis=1))
        return self.covariance(self.summary(sample, scores)).diagonal()
