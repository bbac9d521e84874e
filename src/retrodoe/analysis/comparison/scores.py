"""Held-out R² of the surface and the regressions, with percentile bootstrap limits."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from retrodoe.analysis.comparison import held_out
from retrodoe.analysis.comparison.regression import Terms
from retrodoe.arrays import Floats
from retrodoe.data.prepare import Prepared
from retrodoe.errors import counted
from retrodoe.fitting.procedure import Outcome
from retrodoe.inference.experiments import is_small_experiment
from retrodoe.inference.imputed.rubin import Variance

_SCORES = ("r2", "low", "high", "difference", "difference_low", "difference_high")
_FEW_UNITS = 30


@dataclass(frozen=True, kw_only=True)
class Resampling:
    count: int
    level: float
    seed: int
    ignores_replicates: bool  # whether the design has replicate weights, which are not used here


def scores_table(
    outcome: Outcome,
    prepared: Prepared,
    terms: Terms,
    solutions: list[Floats],
    resampling: Resampling,
    notes: list[str],
) -> pd.DataFrame:
    table = pd.DataFrame(np.nan, pd.Index(["ROD", *terms.models], name="model"), list(_SCORES))
    if is_small_experiment(outcome.pipeline, prepared.n):
        notes.append("A small designed experiment is judged by its tests, so there are no scores.")
        return table
    if outcome.tested is None:
        notes.append("No rows were held out, so there are no scores. Fit with test_size above 0.")
        return table
    clustered = prepared.cluster_ranks is not None
    fits = (outcome.tested, terms, np.column_stack(solutions))
    each = [
        held_out.sum_errors(rows, outcome.split, *fits, clustered=clustered)
        for rows in prepared.rows.imputations
    ]
    size = int(each[0].counts.sum())
    r2 = held_out.r2_of(terms, np.sum([own.totals for own in each], axis=0))
    models, units = (
        list(table.index[: len(r2)]),
        counted(size, "cluster" if prepared.held_together else "row"),
    )
    if absorbed := prepared.schema.absorbed:
        notes.append(f"All three models are fitted and scored within each '{absorbed.label}'.")
    table.loc[models, "r2"], table.loc[models[1:], "difference"] = r2, r2[0] - r2[1:]
    if np.isnan(r2[0]):
        notes.append("The response does not vary in the test rows, so R2 is undefined.")
        return table
    own_r2 = np.array([held_out.r2_of(terms, own.totals) for own in each])
    count = -(-resampling.count // len(each))
    draws = np.vstack(
        [
            held_out.bootstrap(terms, own, count, resampling.seed + at) + (r2 - own_r2[at])
            for at, own in enumerate(each)
        ]
    )
    draws = draws[~np.isnan(draws[:, 0])]
    if size < 3 or not len(draws):
        notes.append(f"The test part has {units}, too few for intervals.")
        return table
    if size < _FEW_UNITS:
        notes.append(f"The test part has only {units}, so the intervals are likely too narrow.")
    if resampling.ignores_replicates and not clustered:
        notes.append(
            "The intervals resample rows and ignore the replicate weights, so they are too narrow "
            "if the sample is clustered."
        )
    table.loc[models, ["low", "high"]] = _limits(r2, draws, own_r2, resampling.level)
    r2, draws, own_r2 = (scores[..., :1] - scores[..., 1:] for scores in (r2, draws, own_r2))
    gaps = _limits(r2, draws, own_r2, resampling.level)
    table.loc[models[1:], ["difference_low", "difference_high"]] = gaps
    return table


def _limits(centre: Floats, draws: Floats, by_imputation: Floats, level: float) -> Floats:
    """Percentiles, widened by the variance between any imputations. Models by limits."""
    limits = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0)
    if len(by_imputation) > 1:
        variance = Variance.of(by_imputation.T, draws.var(axis=0), np.inf)
        limits = centre + [[-1], [1]] * variance.widened(limits - centre, variance.between, level)
    return np.asarray(limits.T)
