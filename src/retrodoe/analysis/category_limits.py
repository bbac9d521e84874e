"""Limits for the probabilities of a rating's categories, by the delta method on their log odds.

A cut point's error is the surface's at the rows beside it, plus an error of its own that does not
depend on the surface's.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from retrodoe.analysis.limits import PointLimits
from retrodoe.analysis.point_errors import PointErrors
from retrodoe.arrays import Floats
from retrodoe.data.sample import Sample
from retrodoe.families.family import ORDINAL
from retrodoe.fitting.pipeline import Estimate
from retrodoe.inference.design.interface import Design
from retrodoe.inference.imputed.rubin import Variance
from retrodoe.threads import spans

_SPAN = 4_096
_TINY = 1e-12


@dataclass(frozen=True)
class CutErrors:
    """Arrays are by cut point."""

    means: Floats  # of the columns of `PointErrors`, in the rows beside it
    offsets: Floats  # of the surface there
    variances: Floats  # of its own error
    covariances: Floats  # with the next one's

    @classmethod
    def of(
        cls, errors: PointErrors, estimate: Estimate, rows: Sample, design: Design
    ) -> "CutErrors":
        linear = estimate.linear(rows)
        nuisance = ORDINAL.on(rows).about(rows.response, linear).nuisance
        assert nuisance is not None
        pieces = ((span, rows.narrowed(span)) for span in spans(len(rows), _SPAN))
        means = nuisance.means(
            (span, np.column_stack([errors.columns(own.predictors(), own.blocks), linear[span]]))
            for span, own in pieces
        )
        summary = design.summary(rows, nuisance.scores * nuisance.weights[:, None])
        own = nuisance.solve(nuisance.solve(design.covariance(summary)).T)
        return cls(means[:, :-1], means[:, -1], own.diagonal(), np.append(own.diagonal(1), 0))

    def moments(self, errors: PointErrors, columns: Floats, cuts: Floats) -> tuple[Floats, Floats]:
        """Rows by categories: the centres of the log odds' limits, and their variances."""
        at_rows, at_cuts = columns @ errors.coefficients, self.means @ errors.coefficients
        logits = at_rows[:, :1] - (cuts + at_cuts[:, 0] - self.offsets)
        above = np.pad(special.expit(logits), [(0, 0), (1, 1)], constant_values=(1, 0))
        chances, slopes = -np.diff(above).clip(_TINY - 1, -_TINY), above * (1 - above)
        own, shared = at_rows[:, 1:], np.pad(at_cuts[:, 1:], [(1, 1), (0, 0)])
        squares, crossed = np.sum(own**2, axis=1)[:, None], own @ shared.T
        variances = squares - 2 * crossed + np.sum(shared**2, axis=1) + np.pad(self.variances, 1)
        between = (
            squares - crossed[:, :-1] - crossed[:, 1:] + np.sum(shared[:-1] * shared[1:], axis=1)
        )
        between += np.append(0, self.covariances)
        variances *= slopes**2
        found = variances[:, :-1] + variances[:, 1:] - 2 * slopes[:, :-1] * slopes[:, 1:] * between
        return special.logit(chances), np.maximum(found, 0) / (chances * (1 - chances)) ** 2


@dataclass(frozen=True)
class CategoryLimits:
    surface: PointLimits
    each: Sequence[CutErrors]  # for each imputation
    cuts: Floats

    def __call__(
        self, predictors: Sequence[Floats], blocks: Floats, linear: Floats, level: float
    ) -> Floats:
        """Low and high, by rows and categories."""
        found = []
        for span in spans(len(linear), _SPAN):
            rows = [values[span] for values in predictors], blocks[span]
            pairs = zip(self.each, self.surface.errors, strict=True)
            each = [own.moments(errors, errors.columns(*rows), self.cuts) for own, errors in pairs]
            centres, variances = np.stack(each, axis=-1).reshape(2, -1, len(each))
            df, variances = np.full(len(centres), self.surface.df), variances.mean(axis=1)
            if len(each) > 1:
                pooled = Variance.of(centres, variances, df)
                df, variances = pooled.df, pooled.total
            margins = special.stdtrit(df, (1 + level) / 2) * np.sqrt(variances)
            found.append(special.expit(centres.mean(axis=1) + [[-1], [1]] * margins))
        limits = np.hstack(found).reshape(2, len(linear), -1)
        # Under separation, or in a category of one cluster, the surface's own limits are lost.
        is_open = ~np.isfinite(self.surface.of_mean(predictors, blocks, linear, level)).all(axis=0)
        limits[0, is_open], limits[1, is_open] = 0, 1
        return limits
