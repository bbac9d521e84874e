"""The paper's summaries over conditions."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

RESAMPLES = 5_000


def stratified_intervals(results: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
    """95% intervals of the columns' means, resampling whole conditions within (n, k, rho).

    With one replication there is nothing to resample, and they are NaN.
    """
    random, totals = np.random.default_rng(0), np.zeros((RESAMPLES, len(columns)))
    strata = results.groupby(["n", "k", "rho"])
    for _, stratum in strata:
        drawn = random.integers(len(stratum), size=(RESAMPLES, len(stratum)))
        totals += stratum[list(columns)].to_numpy()[drawn].sum(axis=1)
    ends = np.quantile(totals / len(results), [0.025, 0.975], axis=0)
    return pd.DataFrame(ends if strata.size().max() > 1 else np.nan, ["low", "high"], columns)


def sign_test(differences: pd.Series) -> float:
    """Exact and two-sided. Zeros take no part."""
    wins, trials = int((differences > 0).sum()), int((differences != 0).sum())
    return float(stats.binomtest(wins, trials).pvalue) if trials else 1.0


def holm(p: pd.Series) -> pd.Series:
    rising = p.sort_values()
    return (rising * np.arange(len(p), 0, -1)).cummax().clip(upper=1).reindex(p.index)
