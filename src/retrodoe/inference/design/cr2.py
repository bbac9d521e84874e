"""Bias-reduced linearisation (CR2), and Satterthwaite's degrees of freedom for it.

See Bell and McCaffrey (2002), and for fixed effects Pustejovsky and Tipton (2018). A row without a
cluster is a cluster of one, which gives HC2. Every array by row is already multiplied by the root
of the row's weight, and the working model is that such rows are independent and equally noisy.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy import linalg

from retrodoe.arrays import Floats, Ints

_EXACT_FIT = 1e-4  # one less a leverage, below which a residual shows nothing of the noise
_NEGLIGIBLE = 1e-9  # of the largest eigenvalue of a Gram matrix
_MOST_COUPLED = 500  # rows of the highest leverage, whose residuals' correlations are counted


def inflation(leverages: Floats) -> Floats:
    """(1 - h)^(-1/2), with the Moore-Penrose inverse."""
    left = 1 - leverages
    return np.where(left > _EXACT_FIT, np.maximum(left, _EXACT_FIT) ** -0.5, 0)


def whitening(gram: Floats) -> Floats:
    """W, such that the columns times W are an orthonormal basis of their span."""
    scale = np.where(gram.diagonal() > 0, np.sqrt(gram.diagonal()), np.inf)
    values, vectors = linalg.eigh(gram / scale / scale[:, None])
    kept = values > _NEGLIGIBLE * values[-1]
    return np.asarray(vectors[:, kept] / np.sqrt(values[kept]) / scale[:, None])


@dataclass(frozen=True)
class Satterthwaite:
    """For each estimate, or each set of estimates whose variances are summed."""

    df: Floats
    shown: Floats  # CR2's mean over the true variance: 1, unless a cluster is fitted exactly


@dataclass(frozen=True)
class Hat:
    """A fit's hat matrix, which is `root @ root.T`."""

    root: Floats
    clusters: Ints | None = None  # each row's, numbered from 0 without gaps
    frequencies: Floats | float = 1.0  # without clusters, the independent rows that each stands for

    @classmethod
    def of_least_squares(
        cls, columns: Floats, clusters: Ints | None = None, frequencies: Floats | float = 1.0
    ) -> "Hat":
        """The columns may be collinear."""
        return cls(columns @ whitening(columns.T @ columns), clusters, frequencies)

    @cached_property
    def leverages(self) -> Floats:
        return np.asarray(np.einsum("rc,rc->r", self.root, self.root) / self.frequencies)

    def _padded(self, values: Floats) -> Iterator[tuple[Ints, Floats]]:
        """Clusters of like size, by rows and columns; and those rows' places, -1 for padding."""
        values = np.vstack([values, np.zeros(values.shape[1])])
        return ((places, values[places]) for places in self._places)

    @cached_property
    def _places(self) -> list[Ints]:
        assert self.clusters is not None
        order, sizes = np.argsort(self.clusters, kind="stable"), np.bincount(self.clusters)
        starts, classes, found = np.cumsum(sizes) - sizes, np.frexp(sizes)[1], []
        for own in (classes == each for each in np.unique(classes)):
            steps = np.arange(sizes[own].max())
            rows = order.take(starts[own, None] + steps, mode="clip")
            found.append(np.where(steps < sizes[own, None], rows, -1))
        return found

    @cached_property
    def _bent(self) -> Floats:
        """B, such that each cluster's (I - H)^(-1/2) is I + B root'."""
        bent = np.zeros((len(self.root) + 1, self.root.shape[1]))
        for places, root in self._padded(self.root):
            is_tall = root.shape[1] > root.shape[2]
            values, vectors = np.linalg.eigh(root.mT @ root if is_tall else root @ root.mT)
            values = np.maximum(values, _NEGLIGIBLE)
            factors = vectors * ((inflation(values) - 1) / values)[:, None] @ vectors.mT
            bent[places] = root @ factors if is_tall else factors @ root
        return bent[:-1]

    def adjusted(self, values: Floats) -> Floats:
        """Rows by columns, each cluster's multiplied by its own (I - H)^(-1/2)."""
        if self.clusters is None:
            return np.asarray(values * inflation(self.leverages)[:, None])
        found = np.zeros((len(values) + 1, values.shape[1]))
        for (places, own), factors in zip(self._padded(values), self._factors, strict=True):
            found[places] = own + reduce(lambda right, left: left @ right, factors, own)
        return found[:-1]

    @cached_property
    def _factors(self) -> list[list[Floats]]:
        """B root' for clusters of like size, from the right; multiplied out if that is smaller."""
        pairs = zip(self._roots, self._padded(self._bent), strict=True)
        return [
            [root.mT, bent] if root.shape[1] > root.shape[2] else [bent @ root.mT]
            for root, (_, bent) in pairs
        ]

    def shifts(self, totals: Floats) -> Floats:
        """What `adjusted` adds to residuals e, from each cluster's root'e.

        Where these rows are an even sample that stands for many more, the totals are of them all.
        """
        return np.asarray(np.einsum("rc,rc->r", self._bent, totals[self.clusters]))

    def satterthwaite(self, influences: Floats, starts: Ints | None = None) -> Satterthwaite:
        """A column of `influences` times the response is an estimate.

        With `starts`, the variances of the columns from each start to the next are summed.
        """
        starts = np.arange(influences.shape[1]) if starts is None else starts
        adjusted = self.adjusted(influences)
        moments = self._of_rows if self.clusters is None else self._of_clusters
        mean, half_variance = moments(adjusted, starts)
        true = np.add.reduceat(np.einsum("rc,rc->c", influences, influences), starts)
        df = mean**2 / np.maximum(half_variance, 1e-300)
        return Satterthwaite(np.maximum(df, 1), mean / np.maximum(true, 1e-300))

    @cached_property
    def _coupled(self) -> tuple[Ints, Floats]:
        """Some rows, and the squares of the hat matrix among them."""
        rows = np.argsort(-self.leverages.round(9), kind="stable")[:_MOST_COUPLED]
        root = (
            self.root[rows] / np.sqrt(np.broadcast_to(self.frequencies, len(self.root)))[rows, None]
        )
        return rows, np.square(root @ root.T)

    def _of_rows(self, adjusted: Floats, starts: Ints) -> tuple[Floats, Floats]:
        squares, leverages = np.add.reduceat(adjusted**2, starts, axis=1), self.leverages
        rows, coupling = self._coupled
        own = (1 - leverages) ** 2
        own[rows] -= leverages[rows] ** 2  # which the coupling counts again
        between = np.sum(squares[rows] * (coupling @ squares[rows]), axis=0)
        return (1 - leverages) @ squares, (own / self.frequencies) @ squares**2 + between

    def _of_clusters(self, adjusted: Floats, starts: Ints) -> tuple[Floats, Floats]:
        found = []
        for columns in np.split(adjusted, starts[1:], axis=1):
            mean, own, fitted = 0.0, 0.0, []
            for (_, values), root in zip(self._padded(columns), self._roots, strict=True):
                on_fit = values.mT @ root
                taken = on_fit @ on_fit.mT
                left = values.mT @ values - taken
                mean += np.einsum("gii->", left)
                own += np.sum(left**2) - np.sum(taken**2)
                fitted.append(on_fit.reshape(len(root) * columns.shape[1], root.shape[2]))
            rows = np.vstack(fitted)
            gram = rows @ rows.T if len(rows) < rows.shape[1] else rows.T @ rows
            found.append((mean, own + np.sum(gram**2)))
        means, half_variances = np.transpose(found)
        return means, half_variances

    @cached_property
    def _roots(self) -> list[Floats]:
        return [root for _, root in self._padded(self.root)]
