"""What inference needs to know of how the rows were sampled.

A design gives each row multipliers. For any scores z, the mean over draws of (sum of multiplier x
z)^2 is its estimate of the variance of their total. The scores are those of residuals that CR2 has
adjusted, so no design makes up for the fit.
"""

from abc import ABC, abstractmethod
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from retrodoe.arrays import Floats, Ints
from retrodoe.data.sample import Rows, Sample
from retrodoe.data.schema import Schema

Scores: TypeAlias = Floats | sparse.csr_array  # rows by columns
EVERY = slice(None)


class Design(ABC):
    """It holds no rows, since it is sent to wherever they are."""

    df: float  # as R's degf(); no estimate has more
    clustered: bool  # by name, or as replicate weights imply
    seed: int  # of its random signs
    independent = False  # plain rows, without strata

    @property
    @abstractmethod
    def count(self) -> int:
        """Of the draws."""

    @property
    @abstractmethod
    def exact(self) -> bool:
        """Whether the draws give the covariance itself, and not an estimate from random signs."""

    @abstractmethod
    def of_rows(self, sample: Sample, draws: slice = EVERY) -> Floats:
        """Rows by draws."""

    @abstractmethod
    def summary(self, sample: Sample, scores: Scores) -> Any:
        """Sums that add over the partitions, for `covariance`."""

    @abstractmethod
    def covariance(self, *summaries: Any) -> Floats:
        """Of all their totals together, without draws. Each is of a different group of the rows."""

    def totals(self, sample: Sample, scores: Scores, draws: slice = EVERY) -> Floats:
        """Columns by draws."""
        return np.asarray(scores.T @ self.of_rows(sample, draws))

    @property
    def mean_leverage(self) -> float:
        """The part of the variance that is lost where residuals from a mean are not adjusted."""
        return 0.0

    @property
    def names_clusters(self) -> bool:
        """Then `clusters` gives them, and a `summary` is a sparse array of their totals."""
        return False

    def clusters(self, sample: Sample) -> Ints | None:
        """Each row's, by its number in the whole design; None where none are named."""
        return None

    def without_fitted_strata(self, schema: Schema, rows: Rows) -> "Design":
        """For a fit that may have an effect for each stratum, as that of a paired trial has."""
        return self


def per_repeat(sample: Sample, values: Scores) -> Scores:
    """A row that stands for f independent rows has the sum of their scores, and 1/f its square."""
    if sample.frequency is None:
        return values
    return sparse.diags_array(sample.pick(sample.frequency) ** -0.5) @ values


def dense(values: Any) -> Floats:
    return np.asarray(values.toarray() if sparse.issparse(values) else values)
