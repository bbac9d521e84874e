"""What a regression loses to a baseline that is estimated with it: cut points, or a hazard.

With the baseline profiled out, the information is a Schur complement, and a row's influence is its
efficient score. For a hazard that is the score residual of Lin and Wei (1989).
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from retrodoe.arrays import Floats, Ints

# Of a column's information. It keeps the constant, which the baseline takes whole, defined.
_LEFT = 1e-7

ByParameter: TypeAlias = Floats | sparse.csr_array  # rows by the baseline's parameters
Batches: TypeAlias = Iterable[tuple[slice, Floats]]  # rows by columns, a few rows at a time


def scattered(values: Floats, places: Ints, count: int) -> sparse.csr_array:
    """Each row's few values, at its own places among `count` parameters."""
    starts = np.arange(0, values.size + 1, values.shape[1])
    return sparse.csr_array((values.ravel(), places.ravel(), starts), (len(values), count))


@dataclass(frozen=True)
class Nuisance:
    """Arrays are by row, and over the row's curvature. A parameter adds to the surface."""

    weights: Floats  # the working ones
    residuals: Floats
    loadings: ByParameter  # the information between the row's surface and each parameter
    scores: ByParameter
    stages: Floats  # by parameter: how far through the events, or the categories, it lies
    gaps: sparse.csr_array | None = None  # roots of any information among parameters alone

    def reweighted(self, factors: Floats, residuals: Floats) -> "Nuisance":
        """For curvatures that are so many times as large."""
        over = sparse.diags_array(1 / factors)
        gaps = None if self.gaps is None else over.sqrt() @ self.gaps
        both = over @ self.loadings, over @ self.scores
        return Nuisance(self.weights * factors, residuals, *both, self.stages, gaps)

    def information_at(self, weights: Floats) -> sparse.csc_array:
        found = sparse.diags_array(weights @ self.loadings)
        if self.gaps is not None:
            found += self.gaps.T @ (self.gaps * weights[:, None])
        return sparse.csc_array(found)

    @cached_property
    def _information(self) -> sparse.csc_array:
        return self.information_at(self.weights)

    def solve(self, sums: Floats) -> Floats:
        from scipy.sparse.linalg import splu

        if self.gaps is None:
            return np.asarray(sums / np.maximum(self._information.diagonal(), 1e-300)[:, None])
        return np.asarray(splu(self._information).solve(sums))

    def means(self, batches: Batches) -> Floats:
        """Parameters by columns: how far the baseline moves to make up for each column.

        For a hazard they are the columns' means in the risk sets.
        """
        sums: Any = None
        for rows, values in batches:
            if sums is None:
                sums = np.zeros((len(self.stages), values.shape[1]))
            loadings, own = self.loadings[rows], slice(None)
            if isinstance(loadings, sparse.csr_array):  # the rows are sorted by stratum
                own = slice(loadings.indices.min(), loadings.indices.max() + 1)
                loadings = loadings[:, own]
            sums[own] += loadings.T @ (values * self.weights[rows, None])
        return self.solve(sums)

    def taken(self, means: Floats) -> Floats:
        """From those columns' Gram matrix."""
        return np.asarray((1 - _LEFT) * means.T @ (self._information @ means))

    def net(self, values: Floats) -> Floats:
        """Whole columns, less what the baseline takes of them."""
        columns = values.reshape(len(values), -1)
        left = columns - self.loadings @ self.means([(slice(None), columns)])
        return np.asarray(left).reshape(values.shape)

    def efficient(self, rows: slice, values: Floats, means: Floats, residuals: Floats) -> Floats:
        """Those rows' scores over their weights, with `residuals` in the place of their own."""
        moved = (residuals - self.residuals[rows])[:, None] * (self.loadings[rows] @ means)
        return np.asarray(values * residuals[:, None] - moved - self.scores[rows] @ means)
