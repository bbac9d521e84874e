"""Rao's benchmark, and the information that dependent predictors keep."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from retrodoe.arrays import Floats
from retrodoe.data.sample import Rows
from retrodoe.errors import RODError, listing
from retrodoe.fitting.passes import Axes, sum_into_cells
from retrodoe.lattice.cells import shape_of
from retrodoe.lattice.contrasts import contrast_basis
from retrodoe.lattice.tables import degrees_of_freedom, terms_through
from retrodoe.threads import spans

NO_INFORMATION = 1e-10
MOST_CONTRASTS = 2_500  # in the information matrix of pilot data
_TYPED = 1e-8  # how far a correlation may be from symmetry, or a diagonal entry from 1


def benchmark(shape: Sequence[int], resolution: int) -> int:
    """Rao's bound for an orthogonal array of strength 4 (resolution V) or 3 (resolution IV)."""
    free = [size - 1 for size in shape]
    total = sum(free)
    if resolution == 4:
        return 1 + total + max(free) * (total - max(free))
    return 1 + total + (total**2 - sum(df**2 for df in free)) // 2


def as_meant(value: float) -> Fraction:
    """The simple fraction that a float stands for, so that 181 / (1 - 0.9) is 1810, not 1811."""
    simple = Fraction(value).limit_denominator(10**6)
    return (
        simple if math.isclose(simple, value, rel_tol=0, abs_tol=1e-14) else Fraction(repr(value))
    )


@dataclass(frozen=True)
class Information:
    """The least eigenvalue of the information relative to independence, and where it lies."""

    least: Fraction
    direction: pd.Series | None = None

    def rows_for(self, independent_rows: int) -> int:
        return math.ceil(independent_rows / self.least)

    @property
    def culprits(self) -> str:
        assert self.direction is not None
        return listing(self.direction.index[self.direction >= 0.1 * self.direction.iloc[0]])


def _weakest(matrix: Floats, owners: Sequence[str]) -> Information:
    """`owners` names each column's term. Tied eigenvectors are not unique, but their average is."""
    values, vectors = np.linalg.eigh(matrix)
    least = float(values[0]) if values[0] > NO_INFORMATION else 0.0
    parts = np.mean(vectors[:, values <= least + NO_INFORMATION] ** 2, axis=1)
    direction = pd.Series(parts, pd.Index(owners, name="term"), name="part")
    direction = direction.groupby("term", sort=False).sum().round(12)
    return Information(as_meant(least), direction.sort_values(ascending=False, kind="stable"))


def of_mean_correlation(rho: Any) -> Information:
    if isinstance(rho, bool) or not isinstance(rho, Real) or not -1 <= float(rho) <= 1:
        raise RODError(f"rho is a mean correlation, from 0 to below 1, not {rho!r}.")
    if float(rho) < 0:
        raise RODError(
            "Negative correlation costs information too, which 1 - rho would hide. Give the mean "
            "of the absolute correlations, or the whole matrix as correlation= (--correlation)."
        )
    if 1 - float(rho) <= NO_INFORMATION:
        raise RODError(
            "At rho = 1 the predictors are copies of each other, and no number of rows separates "
            "them. Keep one of them, or give a rho below 1."
        )
    return Information(1 - as_meant(float(rho)))


def of_correlations(given: object) -> Information:
    """For standardised linear main effects, whose information matrix is the correlation matrix."""
    try:
        matrix = np.array(given, float)
    except (TypeError, ValueError):
        raise RODError("correlation= takes a square table of numbers, like frame.corr().") from None
    names = [f"x{at + 1}" for at in range(len(matrix) if matrix.ndim else 0)]
    if flaw := _flaw(matrix):
        raise RODError(f"This is not a correlation matrix: {flaw}.")
    if isinstance(given, pd.DataFrame):
        names = list(map(str, given.columns))
    found = _weakest((matrix + matrix.T) / 2, names)
    if not found.least:
        raise RODError(
            f"A combination of {found.culprits} has no variance, so no number of rows gives "
            "information on it. Leave one of these predictors out."
        )
    return found


def _flaw(matrix: Floats) -> str:
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        return f"its shape is {matrix.shape}. Give a row and a column for each predictor"
    if not np.isfinite(matrix).all():
        return "it has missing or infinite entries. Fill in both triangles"
    if np.abs(matrix.diagonal() - 1).max() > _TYPED:
        return "its diagonal is not 1. Divide covariances by the standard deviations"
    if np.abs(matrix - matrix.T).max() > _TYPED:
        return "it is not symmetric. Give both triangles, with rows and columns in one order"
    if np.abs(matrix).max() > 1 + _TYPED:
        return "it has entries beyond -1 or 1. Check them"
    if (least := np.linalg.eigvalsh(matrix)[0]) < -_TYPED:
        return (
            f"it has the negative eigenvalue {least:.3g}, so no predictors have all these "
            "correlations at once. Compute them from the same rows, or give more digits"
        )
    return ""


def of_pilot(rows: Rows, axes: Axes, names: Sequence[str]) -> Information:
    """For the intercept and every main and pair contrast.

    They are orthonormal under the product of the pilot's marginals, so M_0 is the identity.
    """
    (cells,) = sum_into_cells(rows, [((True,), axes)])
    terms, shape = terms_through(2, len(axes)), shape_of(axes)
    bases = [contrast_basis(axis)[:, 1:] for axis in axes]
    owners = ["Intercept"]
    for term in terms:
        owners += [":".join(names[at] for at in term)] * degrees_of_freedom(term, shape)
    matrix, roots = np.zeros((len(owners),) * 2), np.sqrt(cells.weights / cells.weights.sum())
    for span in spans(len(cells), 2_048):
        mains = [basis[codes[span]] for basis, codes in zip(bases, cells.codes, strict=True)]
        size = len(mains[0])
        pairs = [
            (mains[term[0]][:, :, None] * mains[term[1]][:, None, :]).reshape(size, -1)
            for term in terms[len(axes) :]
        ]
        columns = np.column_stack([np.ones(size), *mains, *pairs]) * roots[span, None]
        matrix += columns.T @ columns
    return _weakest(matrix, owners)
