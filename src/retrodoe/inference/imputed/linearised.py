"""A linear fit's intervals, bands and tests, pooled over imputations.

The mean surface's error has the covariance W + (1 + 1/m) B, so the imputations' deviations from
that surface serve as further draws of its error.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from retrodoe.arrays import Floats
from retrodoe.errors import each_warning_once
from retrodoe.fitting.imputed import ImputedPipeline
from retrodoe.fitting.pipeline import Estimate
from retrodoe.inference.estimands import Linear
from retrodoe.inference.gaps import Gaps
from retrodoe.inference.imputed.rubin import Variance, between_surfaces, deviations, pooled_errors
from retrodoe.inference.linear import shares
from retrodoe.inference.linear.linearised import LinearisedInference
from retrodoe.inference.linear.squares import Squares
from retrodoe.inference.testing import FTests
from retrodoe.lattice.tables import term_masses


@dataclass(frozen=True)
class ImputedLinearised(LinearisedInference):
    """The last draws in `squares` are between the imputations, one for each."""

    imputations: Sequence[LinearisedInference]
    estimates: Sequence[Estimate]
    bias_between: Floats

    @classmethod
    def of(
        cls,
        each: Sequence[LinearisedInference],
        pipeline: ImputedPipeline,
        mean: Estimate,
        from_marginals: Floats,
    ) -> "ImputedLinearised":
        estimates = pipeline.estimates
        own, spread = [one.squares for one in each], between_surfaces(estimates)
        from_noise = [
            2
            * (term_masses(t, spread.axes) * mean.surface.tables[t][..., 0]).ravel()
            @ table.reshape(-1, len(each))
            for t, table in spread.tables.items()
        ]

        def joined(within: list[Floats], between: Floats) -> Floats:
            """A covariance is the mean over all the draws."""
            draws = np.hstack([*(w / np.sqrt(w.shape[1] * len(each)) for w in within), between])
            return np.asarray(draws * np.sqrt(draws.shape[1]))

        bias_between = spread.mean_squares().sum(axis=1)
        squares = replace(
            own[0],
            bias=np.mean([s.bias for s in own], axis=0) + bias_between,
            noise_df=np.mean([s.noise_df for s in own], axis=0),
            error_df=np.mean([s.error_df for s in own], axis=0),
            rarity=np.mean([s.rarity for s in own], axis=0),
            from_noise=joined([s.from_noise for s in own], np.array(from_noise)),
            from_marginals=joined([s.from_marginals for s in own], deviations(from_marginals)),
            df=float(np.mean([s.df for s in own])),
            design_df=min(s.design_df for s in own),
            one_variance=all(s.one_variance for s in own),
        )
        first, counts = each[0], np.mean([one.gaps.counts for one in each], axis=0)
        gaps = Gaps(pipeline, np.floor(counts))
        return cls(squares, gaps, first.main_errors, first.draws, each, estimates, bias_between)

    def variance(self, weights: Floats) -> Variance:
        """Of sums of the shares, to first order."""
        m, errors = len(self.imputations), weights @ self.share_errors
        parts = errors**2 / errors.shape[1]
        return Variance(
            parts[:, :-m].sum(axis=1), parts[:, -m:].sum(axis=1), m - 1, self.squares.df
        )

    def _share_intervals(
        self, squares: Squares, weights: Floats, level: float
    ) -> tuple[Floats, Floats]:
        """Each sum has its own degrees of freedom."""
        limits = [
            shares.share_intervals(replace(squares, df=df), row[None], level)
            for row, df in zip(weights, self.variance(weights).df, strict=True)
        ]
        low, high = np.hstack(limits)
        return low, high

    def _tests(self, mean_squares: Floats) -> FTests:
        tests, between = super()._tests(mean_squares), self.bias_between
        between_df = tests.df * (len(self.imputations) - 1)
        variance = Variance(self.squares.bias - between, between, between_df, tests.error_df)
        return replace(tests, error_df=variance.df)

    def standard_errors(self, linear: Linear, estimate: Estimate) -> tuple[Floats, Floats]:
        with each_warning_once():
            each = [replace(one, gaps=self.gaps) for one in self.imputations]
            return pooled_errors(linear, each, self.estimates)
