"""A test for each term, and false-discovery control in stages."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from retrodoe.arrays import Floats
from retrodoe.errors import RODError, warn
from retrodoe.fitting.imputed import estimates_of, imputations_of
from retrodoe.fitting.pipeline import Estimate, Pipeline
from retrodoe.inference import experiments
from retrodoe.inference.imputed.rubin import Variance, between_surfaces
from retrodoe.lattice.summary import is_alike
from retrodoe.lattice.tables import degrees_of_freedom


def benjamini_hochberg(p: Floats) -> Floats:
    from scipy.stats import false_discovery_control  # slow to import

    q, is_tested = np.full(len(p), np.nan), ~np.isnan(p)
    q[is_tested] = false_discovery_control(p[is_tested])
    return q


@dataclass(frozen=True)
class FTests:
    """One for each term."""

    statistic: Floats
    df: Floats
    error_df: Floats
    # For pooling a score test: terms by features, whose squares sum to the statistic.
    scores: Floats | None = None

    @property
    def p(self) -> Floats:
        return np.asarray(special.fdtrc(self.df, self.error_df, self.statistic))


def staged(pipeline: Pipeline, tests: FTests, fdr: float) -> pd.DataFrame:
    """Each order of term is a stage, with its own control of the false discovery rate."""
    untested = np.array([term in pipeline.rule.confounded for term in pipeline.terms])
    tests = FTests(*np.where(untested, np.nan, [tests.statistic, tests.df, tests.error_df]))
    p = tests.p
    stages = np.array([len(term) for term in pipeline.terms])
    q = np.empty(len(p))
    for stage in np.unique(stages):
        q[stages == stage] = benjamini_hochberg(p[stages == stage])
    return pd.DataFrame(
        {"statistic": tests.statistic, "p": p, "q": q, "selected": q <= fdr}
        | {"df": tests.df, "error_df": tests.error_df, "stage": stages},
        pd.Index(map(pipeline.name_of, pipeline.terms), name="term"),
    )


def classical_tests(pipeline: Pipeline, estimate: Estimate, fdr: float) -> pd.DataFrame:
    cells, each = pipeline.cells, imputations_of(pipeline)
    if scale := pipeline.schema.family.scale_name:
        raise RODError(
            f"The classical F needs pure error, and the {scale} has none. Leave out classical=True."
        )
    error_df = np.mean(list(map(experiments.error_df, each)))
    error = np.mean(list(map(experiments.error_square, each)))
    for note in experiments.pooling_notes(pipeline):
        warn(note)
    df = np.array([degrees_of_freedom(term, cells.shape) for term in pipeline.terms], float)
    with np.errstate(all="ignore"):
        statistic = cells.rows * estimate.surface.mean_squares()[:, 0] / df * error_df / error
    if not error_df:
        warn("The classical F is unavailable: no cell has two rows, so there is no pure error.")
    elif not (cells.is_full or pipeline.rule.is_least_squares) or not is_alike(cells):
        warn(
            "The classical F holds only for equally filled cells, and these are not. It can "
            "reject a true null most of the time; the default tests are valid here."
        )
    tests = FTests(statistic, df, np.full(len(df), float(error_df)))
    if each[1:] and error_df:
        between = between_surfaces(estimates_of(pipeline, estimate)).mean_squares().sum(axis=1)
        within = df * error / error_df / cells.rows
        with np.errstate(all="ignore"):
            variance = Variance(within, between, df * (len(each) - 1), tests.error_df)
            tests = FTests(statistic * (1 - variance.missing), df, variance.df)
    return staged(pipeline, tests, fdr)


def coefficient_tests(tables: Mapping[str, pd.DataFrame], fdr: float) -> pd.DataFrame:
    """One family of t tests over the coefficients of several projections, intercepts aside."""
    own = {name: t.iloc[int(t.index[0] == "Intercept") :] for name, t in tables.items()}
    both = pd.concat(own, names=["basis", "term"])
    q = benjamini_hochberg(both["p"].to_numpy())
    columns = {"statistic": both["coef"] / both["se"], "p": both["p"], "q": q, "selected": q <= fdr}
    return pd.DataFrame(columns).join(both[["coef", "se"]])
