"""The averaged model's intervals, bands and tests, pooled over imputations."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from retrodoe.arrays import Floats
from retrodoe.errors import each_warning_once
from retrodoe.fitting.imputed import (
    ImputedPipeline,
    mean_estimate,
    most_have_signal,
)
from retrodoe.fitting.pipeline import Estimate
from retrodoe.inference.estimands import Linear
from retrodoe.inference.imputed.rubin import Variance, deviations, pooled_errors
from retrodoe.inference.model.averaged import AveragedInference
from retrodoe.inference.testing import FTests


@dataclass(frozen=True)
class ImputedAveraged(AveragedInference):
    """Its draws of the mean squares are those of all the imputations, one after another."""

    imputations: tuple[AveragedInference, ...]
    estimates: Sequence[Estimate]
    own_shares: Floats  # terms by imputations

    @classmethod
    def of(
        cls,
        each: Sequence[AveragedInference],
        pipeline: ImputedPipeline,
        from_marginals: Floats,
    ) -> "ImputedAveraged":
        squares = [
            np.maximum(one.mean_squares + move[:, None], 0)
            for one, move in zip(each, from_marginals.T, strict=True)
        ]
        shares = np.column_stack([one.adjusted for one in each])
        totals = np.array([np.median(one.mean_squares.sum(axis=0)) for one in each])
        moved = np.maximum(shares * totals + from_marginals, 0)
        pooled = replace(
            each[0],
            adjusted=shares.mean(axis=1),
            mean_squares=np.hstack(squares),
            if_present=np.hstack([one.if_present for one in each]),
            ways=_pooled_tests([one.ways for one in each]),
            design_df=float(np.mean([one.design_df for one in each])),
            has_signal=most_have_signal([one.has_signal for one in each]),
            category_counts=np.floor(np.mean([one.category_counts for one in each], axis=0)),
        )
        return cls(
            **{field.name: getattr(pooled, field.name) for field in fields(pooled)},
            imputations=tuple(each),
            estimates=pipeline.estimates,
            own_shares=moved / np.maximum(moved.sum(axis=0), 1e-300),
        )

    def variance(self, weights: Floats) -> Variance:
        """Of sums of the shares, on the arcsine scale."""
        draws = _angle(weights @ self.share_draws)
        within = draws.reshape(len(weights), len(self.imputations), -1).var(axis=2, ddof=1)
        return Variance.of(_angle(weights @ self.own_shares), within.mean(axis=1), self.design_df)

    def limits(self, weights: Floats, level: float) -> tuple[Floats, Floats]:
        """The mixed draws spread by W + (1 - 1/m) B. Rubin's rules add 2B/m, and t tails."""
        limits, variance = np.array(super().limits(weights, level)), self.variance(weights)
        centre, added = _angle(weights @ self.adjusted), 2 / (len(self.imputations) + 1)
        below, above = variance.widened(_angle(limits) - centre, added * variance.between, level)
        low, high = np.sin(np.clip([centre - below, centre + above], 0, np.pi / 2)) ** 2
        return np.minimum(low, limits[0]), np.maximum(high, limits[1])

    def _centres(self, linear: Linear) -> list[Estimate]:
        pairs = zip(self.imputations, self.estimates, strict=True)
        return [one.centre(linear, own) for one, own in pairs]

    def centre(self, linear: Linear, estimate: Estimate) -> Estimate:
        return mean_estimate(self._centres(linear))

    def standard_errors(self, linear: Linear, estimate: Estimate) -> tuple[Floats, Floats]:
        with each_warning_once():
            each = [replace(one, category_counts=self.category_counts) for one in self.imputations]
            return pooled_errors(linear, each, self._centres(linear))


def _angle(shares: Floats) -> Floats:
    return np.asarray(np.arcsin(np.sqrt(np.clip(shares, 0, 1))))


def _pooled_tests(each: Sequence[FTests]) -> FTests:
    """The mean scores over their total variance, as in the D1 of Li, Raghunathan and Rubin (1991).

    The variance between imputations is taken to have the shape of that within them.
    """
    scores = np.stack([tests.scores for tests in each if tests.scores is not None], axis=-1)
    dfs = np.array([(tests.df, tests.error_df) for tests in each])
    counts = np.sum(~np.isnan(dfs), axis=0)  # a shape that some imputations lack scores 0 there
    df, error_df = np.nansum(dfs, axis=0) / np.where(counts, counts, np.nan)
    between = np.sum(deviations(scores) ** 2, axis=(-2, -1))
    variance = Variance(np.ones(df.shape), between, df * (len(each) - 1), error_df)
    statistic = np.sum(scores.mean(axis=-1) ** 2, axis=-1) / variance.total
    return FTests(np.where(np.isnan(df), np.nan, statistic), df, variance.df)
