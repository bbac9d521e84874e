"""Generalised linear models on many subsets of some columns, each started from a smaller."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from retrodoe import newton, progress
from retrodoe.analysis import glm
from retrodoe.arrays import Floats, Ints
from retrodoe.data.sample import Sample
from retrodoe.families.family import Family

_WORK = 1.5e10  # multiplications, in one step of all the subsets
_ROW_WORK, _BASELINE_WORK = 300, 3_000  # a row's exponential and logarithms; its baseline


@dataclass(frozen=True)
class Refit:
    coefficients: Floats  # of all the columns, 0 for those that are left out
    deviance: float
    chance: float  # what a column of noise takes off the deviance, in independent rows


@dataclass(frozen=True)
class Refits:
    family: Family
    excerpt: Sample
    columns: Floats  # by rows, the fixed ones first
    needs: Ints  # the subset that each column belongs to, with a bit for each member
    response: Floats
    known: dict[int, Refit] = field(default_factory=dict)

    @classmethod
    def of(cls, family: Family, excerpt: Sample, columns: Floats, needs: Ints) -> "Refits":
        """If the whole regression is separated, its half event is added to every one."""
        whole = glm.GLM.in_memory(family, excerpt, columns)
        return cls(
            whole.family.on(excerpt), excerpt, columns, needs, whole.pulled(excerpt.response)
        )

    @property
    def affordable(self) -> float:
        """How many subsets can be fitted in some seconds."""
        width, rows = self.columns.shape
        each = _BASELINE_WORK if self.family.has_baseline else _ROW_WORK
        return float(_WORK / (rows * (width**2 / 3 + each)))

    @cached_property
    def _origin(self) -> Floats:
        mean = np.average(self.response, weights=self.excerpt.weights)
        return np.full(len(self.response), self.family.start(mean))

    @cached_property
    def null_rows(self) -> Floats:
        return self.excerpt.weights * self.family.deviance(self.response, self._origin)

    @cached_property
    def null(self) -> float:
        return float(self.null_rows.sum())

    def of_rows(self, subset: int) -> Floats:
        linear = self(subset).coefficients @ self.columns
        return self.excerpt.weights * self.family.deviance(self.response, linear)

    def __call__(self, subset: int) -> Refit:
        if subset not in self.known:
            if len(self.known) % 64 == 63:
                progress.step(f"Fitting subsets of the predictors: {len(self.known) + 1:,}")
            self.known[subset] = self._refit(subset)
        return self.known[subset]

    def _refit(self, subset: int) -> Refit:
        family, weights, own = (
            self.family,
            self.excerpt.weights,
            (self.needs & ~subset == 0).astype(bool),
        )
        columns = self.columns[own].T
        if subset:
            smaller = (subset ^ (1 << at) for at in range(subset.bit_length()) if subset >> at & 1)
            near = [self.known[one] for one in smaller if one in self.known] or [self(0)]
            start = min(near, key=lambda refit: refit.deviance).coefficients[own]
        else:
            start = np.linalg.lstsq(columns, self._origin)[0]

        def expand(at: Floats) -> newton.Expansion:
            local = family.about(self.response, columns @ at)
            return glm.expansion(local, weights, lambda: [(slice(None), columns)])

        found = newton.minimise(
            expand, start, np.zeros(len(start)), 100 * glm.TOLERANCE * self.null
        )
        linear, coefficients = columns @ found.coefficients, np.zeros(len(own))
        coefficients[own] = found.coefficients
        local, free = family.about(self.response, linear), max(1 - own.sum() / self.excerpt.n, 0.5)
        working = weights * local.curvatures
        squares = np.sum((working * local.residuals) ** 2 / self.excerpt.frequencies)
        # In a small stratum the baseline takes a part of each row's variance.
        expected = weights @ (local.curvatures * local.residuals) ** 2 if local.find_nuisance else 0
        chance = squares / expected if expected else squares / working.sum() / free
        return Refit(coefficients, float(weights @ local.deviances), chance)
