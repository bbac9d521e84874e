"""Held-out R² of the surface and the regressions, with percentile bootstrap limits."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from retrodoe.analysis.comparison import held_out
from retrodoe.analysis.comparison.regression import Terms
from retrodoe.analysis.inference.experiments import is_small_experiment
from retrodoe.arrays import Floats
from retrodoe.data.prepare import Prepared
from retrodoe.errors import counted
from retrodoe.fitting.procedure import Outcome

_MODELS = ("ROD", "OLS", "POLY")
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
    triangle: Floats,
    resampling: Resampling,
    notes: list[str],
) -> pd.DataFrame:
    table = pd.DataFrame(np.nan, pd.Index(_MODELS, name="model"), list(_SCORES))
    if is_small_experiment(outcome.pipeline, prepared.n):
        notes.append("A small balanced design is judged by its tests, so there are no scores.")
        return table
    if outcome.tested is None:
        notes.append("No rows were held out, so there are no scores. Fit with test_size above 0.")
        return table
    widths = [terms.linear, terms.width] if terms.quadratic else [terms.linear]
    solutions = [terms.solve(triangle, width) for width in widths]
    clustered = prepared.cluster_ranks is not None
    sums = held_out.sum_errors(
        prepared.rows,
        outcome.split,
        outcome.tested,
        terms,
        np.column_stack(solutions),
        clustered=clustered,
    )
    r2 = held_out.r2_of(sums.sum(axis=0))
    models, units = list(_MODELS[: len(r2)]), counted(len(sums), "cluster" if clustered else "row")
    table.loc[models, "r2"], table.loc[models[1:], "difference"] = r2, r2[0] - r2[1:]
    if np.isnan(r2[0]):
        notes.append("The response does not vary in the test rows, so R2 is undefined.")
        return table
    draws = held_out.bootstrap(sums, resampling.count, resampling.seed)
    draws = draws[~np.isnan(draws[:, 0])]
    if len(sums) < 3 or not len(draws):
        notes.append(f"The test part has {units}, too few for intervals.")
        return table
    if len(sums) < _FEW_UNITS:
        notes.append(f"The test part has only {units}, so the intervals are likely too narrow.")
    if resampling.ignores_replicates and not clustered:
        notes.append(
            "The intervals resample rows and ignore the replicate weights, so they are too narrow "
            "if the sample is clustered."
        )
    tails = [(1 - resampling.level) / 2, (1 + resampling.level) / 2]
    table.loc[models, ["low", "high"]] = np.quantile(draws, tails, axis=0).T
    gaps = np.quantile(draws[:, :1] - draws[:, 1:], tails, axis=0).T
    table.loc[models[1:], ["difference_low", "difference_high"]] = gaps
    return table
