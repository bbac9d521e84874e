"""Rubin's rules: an estimate's variance is the mean of its imputations' own, plus that between."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from retrodoe.arrays import Floats
from retrodoe.fitting.pipeline import Estimate
from retrodoe.inference.estimands import Linear
from retrodoe.lattice.surface import Surface

_NOTHING = 1e-12  # of a variance: what rounding leaves between imputations that agree


def deviations(estimates: Floats) -> Floats:
    """Imputations are the last dimension. The squares of the result sum to (1 + 1/m) B."""
    m = estimates.shape[-1]
    centred = estimates - estimates.mean(axis=-1, keepdims=True)
    return np.asarray(centred * np.sqrt((1 + 1 / m) / (m - 1)))


def between_surfaces(estimates: Sequence[Estimate]) -> Surface:
    """A column for each imputation, scaled as `deviations` are."""
    first = estimates[0].surface
    tables = {
        term: deviations(np.concatenate([e.surface.tables[term] for e in estimates], axis=-1))
        for term in first.tables
    }
    return Surface(first.axes, np.zeros(len(estimates)), tables)


@dataclass(frozen=True)
class Variance:
    within: Floats
    between: Floats  # with the factor 1 + 1/m
    between_df: Floats | int
    complete_df: Floats | float  # had nothing been missing

    @classmethod
    def of(cls, estimates: Floats, within: Floats, complete_df: ArrayLike) -> "Variance":
        """Imputations are the last dimension of `estimates`."""
        between = np.sum(deviations(estimates) ** 2, axis=-1)
        return cls(within, between, estimates.shape[-1] - 1, np.asarray(complete_df, float))

    @property
    def total(self) -> Floats:
        return self.within + self.between

    @property
    def missing(self) -> Floats:
        """The fraction of missing information, as m grows large: mice's lambda."""
        return np.asarray(self.between / np.maximum(self.total, 1e-300))

    @property
    def df(self) -> Floats:
        """Barnard and Rubin's (1999), which never exceed those of the complete data."""
        missing, complete = self.missing, np.minimum(self.complete_df, 1e15)
        observed = np.maximum((complete + 1) / (complete + 3) * complete * (1 - missing), 1)
        pooled = np.maximum(1 / (missing**2 / self.between_df + 1 / observed), 1)
        return np.where(missing < _NOTHING, self.complete_df, pooled)

    def widened(self, margins: Floats, added: Floats, level: float) -> Floats:
        """Margins of error that had `complete_df`, with a variance added and these df."""
        errors = margins / stdtrit(self.complete_df, (1 + level) / 2)
        return np.asarray(stdtrit(self.df, (1 + level) / 2) * np.sqrt(errors**2 + added))


def pooled_variance(
    values: Sequence[Floats], errors: Sequence[tuple[Floats, ArrayLike]]
) -> Variance:
    """From each imputation's estimates, with their standard errors and degrees of freedom."""
    ses, dfs = zip(*errors, strict=True)
    return Variance.of(
        np.column_stack(values), np.mean(np.square(ses), axis=0), np.mean(dfs, axis=0)
    )


class Inference(Protocol):
    def standard_errors(self, linear: Linear, estimate: Estimate) -> tuple[Floats, ArrayLike]: ...


def pooled_errors(
    linear: Linear, each: Sequence[Inference], estimates: Sequence[Estimate]
) -> tuple[Floats, Floats]:
    """The standard errors of a table's rows, and their degrees of freedom."""
    errors = [one.standard_errors(linear, own) for one, own in zip(each, estimates, strict=True)]
    variance = pooled_variance(list(map(linear.read, estimates)), errors)
    return np.sqrt(variance.total), variance.df
