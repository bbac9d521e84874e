"""The parts of the variance, with their covariance by the design; and the context effects."""

from dataclasses import dataclass, replace

import numpy as np

from retrodoe import progress
from retrodoe.analysis.shapley.intervals import Estimates
from retrodoe.analysis.shapley.studies import pooled
from retrodoe.analysis.shapley.variance import design_of
from retrodoe.analysis.variance.components import Components
from retrodoe.analysis.variance.explained import Explained
from retrodoe.analysis.variance.regression import Fitted
from retrodoe.arrays import Floats
from retrodoe.data.grouping import Shrunk
from retrodoe.data.groups import spent_between
from retrodoe.data.partitions import InMemory
from retrodoe.data.prepare import Prepared
from retrodoe.data.sample import Sample
from retrodoe.data.survey import Survey
from retrodoe.inference.design.interface import Design
from retrodoe.inference.design.probes import LEAST_SHOWN
from retrodoe.inference.design.regression import Regression
from retrodoe.inference.imputed.rubin import Variance


@dataclass(frozen=True)
class Parts:
    """Of the controls, the predictors, each grouping from the outermost, and what is unexplained.

    With groups the intraclass correlation follows them. A grouping's `chance` is the part that the
    noise gives its means.
    """

    estimates: Estimates
    between: Floats  # of the controls' and the predictors' parts
    contexts: Floats  # their estimates, standard errors and df, by `Schema.contexts`

    @classmethod
    def of(cls, prepared: Prepared, survey: Survey | None) -> "Parts":
        progress.step("Dividing the variance")
        each = [_of_one(replace(prepared, rows=own), survey) for own in prepared.rows.imputations]
        if len(each) == 1:
            return each[0]
        effects, errors, df = np.stack([one.contexts for one in each], axis=-1)
        variance = Variance.of(effects, np.mean(errors**2, axis=1), df.mean(axis=1))
        return cls(
            pooled([one.estimates for one in each]),
            np.mean([one.between for one in each], axis=0),
            np.array([effects.mean(axis=1), np.sqrt(variance.total), variance.df]),
        )


def _of_one(prepared: Prepared, survey: Survey | None) -> Parts:
    fitted = Fitted.of(prepared, survey)
    sample, noise, levels = fitted.sample, fitted.noise, len(prepared.schema.groups)
    design = design_of(survey, replace(prepared, rows=prepared.rows.excerpt))
    explained, components = Explained.of(fitted), Components.of(fitted)
    by_level, chance = explained.variances.copy(), explained.chance.copy()
    left = fitted.unexplained(noise)
    if design.clustered and not levels:  # a column fits more of the noise that rows share
        fitted_noise = np.trace(design.covariance(design.summary(sample, explained.noise_scores)))
        excess = max(fitted_noise - chance[1], 0)
        by_level[0, 1], chance[1] = by_level[0, 1] - excess, chance[1] + excess
        left += excess * (not fitted.family.scale_name)

    influences = np.hstack([explained.influences, components.influences])
    influences[:, :2] -= np.outer(influences[:, -1], explained.chance / noise)
    covariance = design.covariance(design.summary(sample, influences))
    df, means = _degrees(fitted, design)
    if levels:  # few groups can show too little of their own spread
        covariance *= (design.df + 1) / min(df[0], design.df)
        covariance[2:, 2:] += np.diag(
            np.maximum(components.modelled - covariance.diagonal()[2:], 0)
        )

    raw = np.array([*by_level.sum(axis=0), *components.variances[:-1], left])
    kept = np.maximum(by_level, 0)
    kept *= np.maximum(raw[:2], 0) / np.maximum(kept.sum(axis=0), 1e-300)
    # Each part is a ratio of sums of those variances.
    above, below = np.eye(len(raw)), np.ones((len(raw),) * 2)
    if levels:
        above = np.vstack([above, above[2:-1].sum(axis=0)])
        below = np.vstack([below, above[2:-1].sum(axis=0)])
    totals = below @ np.maximum(raw, 0)
    shown = above @ np.maximum(raw, 0) / totals
    slopes = (above - shown[:, None] * below) / totals[:, None]
    slopes[:, 2:] += np.outer(slopes[:, :2] @ np.maximum(raw[:2], 0), components.growths)
    slopes[:, -1] *= (fitted.unexplained(noise * 1.001) - fitted.unexplained(noise)) / noise / 0.001
    chances = np.array([*chance, *means, 0, *means[-1:]]) / totals
    missed = fitted.missed * np.isin(np.arange(len(shown)), [1, levels + 2])
    dfs = np.array([df[0], df[0], *df[:levels], df[0], *df[:1] * bool(levels)], float)
    adjusted, covariance = above @ raw / totals, slopes @ covariance @ slopes.T
    # A sum of squares is never far below its own error, though a difference of two can be.
    chances[:2] = np.maximum(chances, np.sqrt(np.abs(covariance.diagonal())) / 4 - adjusted)[:2]
    estimates = Estimates(shown, adjusted, chances, missed, covariance, dfs)
    between = kept[-1] / totals[0] * bool(levels)
    return Parts(estimates, between, _contexts(fitted, design, prepared.schema.contexts))


def _degrees(fitted: Fitted, design: Design) -> tuple[list[float], list[float]]:
    """For each grouping from the outermost, its df and the variance that chance gives its means."""
    sample, shrunk = fitted.sample, fitted.sample.grouping
    if not isinstance(shrunk, Shrunk):
        return [min(design.df, max(fitted.free * sample.n, 1))], []
    columns = fitted.columns - np.average(fitted.columns, axis=0, weights=sample.weights)
    df, means = [], []
    for level in reversed(shrunk.levels):
        df.append(max(min(level.groups.count - spent_between(level.groups, columns), design.df), 1))
        means.append(fitted.noise / float(np.mean(level.information / level.units)))
    return df, means


def _contexts(fitted: Fitted, design: Design, places: list[int]) -> Floats:
    """Their errors are CR2's."""
    if not places:
        return np.zeros((3, 0))
    sample, contrasts = fitted.sample, np.eye(len(fitted.root))[:, 1:][:, places]
    contrasts /= fitted.scales[places]

    def rows_of(piece: Sample) -> Floats:
        return np.searchsorted(sample.positions, piece.positions)

    regression = Regression(
        InMemory(sample), sample.n, design, lambda p: fitted.columns[rows_of(p)], 0
    )
    residuals = fitted.independent(fitted.residuals)
    adjusted = regression.adjustment(lambda piece: residuals[rows_of(piece)])(sample, residuals)
    scores = fitted.net @ (fitted.root @ (fitted.root.T @ contrasts))
    summary = design.summary(sample, scores * (sample.weights * adjusted)[:, None])
    found = regression.satterthwaite(regression.influences(contrasts))
    errors = np.sqrt(design.covariance(summary).diagonal() / np.maximum(found.shown, 1e-12))
    errors[found.shown < LEAST_SHOWN] = np.nan  # it rests on one cluster, which is fitted exactly
    return np.array([fitted.coefficients @ contrasts, errors, found.df])
