"""What a curve or an interaction would add to a regression on the excerpt, at each size."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import fdtrc

from retrodoe.analysis.shapley.cholesky import orthonormaliser
from retrodoe.analysis.shapley.excerpt import free_rows, weighting_effect
from retrodoe.analysis.shapley.variance import plain_variances
from retrodoe.arrays import Floats, Ints
from retrodoe.data.sample import Sample
from retrodoe.inference.design.interface import Design

_LEAST_GAIN = 1e-4  # of R² a column, however many the rows
_ALIASED = 1e-8


@dataclass(frozen=True)
class Candidate:
    """The sizes at which a term could enter, in order."""

    roughness: Ints  # of its roughest column
    columns: Ints
    gains: Floats  # in R²
    penalties: Floats  # what those columns must gain

    def net(self, multiplier: float) -> Floats:
        return self.gains - multiplier * self.penalties

    def best(self, multiplier: float = 1.0) -> int | None:
        net = self.net(multiplier)
        return int(net.argmax()) if net.max() > 0 else None


@dataclass(frozen=True)
class Regression:
    """Of the response on some columns. All are by rows, and multiplied by the weights' roots."""

    excerpt: Sample
    design: Design
    basis: Floats  # orthonormal
    residual: Floats

    @classmethod
    def of(cls, columns: Floats, response: Floats, excerpt: Sample, design: Design) -> "Regression":
        return cls(excerpt, design, columns[:0], response).extended(columns)

    def extended(self, columns: Floats) -> "Regression":
        floors = _ALIASED * (columns**2).sum(axis=1)
        rest = self.unexplained(columns)
        units = orthonormaliser(rest @ rest.T, floors)[1] @ rest
        residual = self.residual - units @ self.residual @ units
        return replace(self, basis=np.vstack([self.basis, units]), residual=residual)

    def unexplained(self, columns: Floats) -> Floats:
        return np.asarray(columns - columns @ self.basis.T @ self.basis)

    @cached_property
    def _weighting(self) -> float:
        return weighting_effect(self.excerpt)

    @cached_property
    def _spent(self) -> float:
        """The rows that this regression uses up."""
        return float(len(self.basis) * self._clustering(self.basis * self.residual)[-1])

    def design_effects(self, columns: Floats) -> Floats:
        """How much more each column's coefficient varies than with even, independent noise."""
        rows = self.excerpt.n
        even = (columns**2).sum(axis=1) * (self.residual @ self.residual) / rows
        variances = plain_variances(self.design, self.excerpt, columns * self.residual)
        return np.asarray(variances / np.where(even > 0, even, np.inf))

    def candidate(
        self, parents: Floats, term: Floats, roughness: Ints, alpha: float
    ) -> Candidate | None:
        """The term's columns, smoothest first, after its parents'. None if it is not worth it.

        It must pass a test at level `alpha`, unless that is infinite.
        """
        rows, columns = self.excerpt.n, np.vstack([parents, term])
        gram, known = columns @ columns.T, columns @ self.basis.T
        kept, transform = orthonormaliser(gram - known @ known.T, _ALIASED * gram.diagonal())
        effects, first = transform @ (columns @ self.residual), int((kept < len(parents)).sum())
        own = roughness[kept[first:] - len(parents)]
        sizes = 1 + np.flatnonzero(np.diff(own, append=np.inf))
        gains = np.cumsum(effects[first:] ** 2)[sizes - 1] / rows
        left = (self.residual @ self.residual - effects[:first] @ effects[:first]) / rows - gains
        left = np.maximum(left, 1e-12)
        # The level is spent as 1/2, 1/6, 1/12, ... over the sizes, so that simple shapes are easy.
        tries = np.arange(1, len(sizes) + 1)
        levels = alpha / (tries * (tries + 1))

        def judged(unevenness: Any, clustering: Any, spent: float) -> Candidate | None:
            """In clustered rows a column uses up several rows, and fits their worth of noise."""
            taken = sizes * clustering
            spare = np.maximum(free_rows(self.excerpt) - spent - first * clustering - taken, 1e-6)
            variances = left / spare * unevenness * clustering
            p = fdtrc(
                sizes, np.minimum(spare / clustering, self.design.df), gains / (sizes * variances)
            )
            # Akaike's penalty, with the correction for few rows.
            penalties = sizes * np.maximum(2 * variances * (1 + taken / spare), _LEAST_GAIN)
            candidate = Candidate(
                own[sizes - 1], sizes, gains, np.where(taken <= spare / 2, penalties, np.inf)
            )
            passes = ((p <= levels) & np.isfinite(candidate.penalties)).any()
            return candidate if passes and candidate.best() is not None else None

        if judged(self._weighting, 1, len(self.basis)) is None:
            return None
        # Uneven noise and clusters make shapes out of nothing, so ask again with a sandwich. It
        # takes the residuals without the term: one that fits a few wild rows would hide them.
        units = transform @ columns - (transform @ known) @ self.basis
        before = self.residual - effects[:first] @ units[:first]
        scores = units[first:] * before
        sandwich = np.cumsum(self._squares(scores))[sizes - 1] / sizes
        unevenness = np.maximum(sandwich / left, self._weighting)
        return judged(unevenness, self._clustering(scores)[sizes - 1], self._spent)

    def _squares(self, scores: Floats) -> Floats:
        return np.asarray((scores**2 / self.excerpt.frequencies).sum(axis=1))

    def _clustering(self, scores: Floats) -> Floats:
        """The design's variance over that of independent rows, for each leading run of scores."""
        if self.design.independent:
            return np.ones(len(scores))
        scores = scores - scores.sum(axis=1, keepdims=True) / self.excerpt.n * self.excerpt.weights
        variances = np.cumsum(plain_variances(self.design, self.excerpt, scores))
        return np.asarray(np.maximum(variances / (np.cumsum(self._squares(scores)) + 1e-300), 1))
