"""CR2 for a regression whose baseline is profiled out, on rows that are in memory."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from retrodoe.arrays import Floats
from retrodoe.data.partitions import InMemory
from retrodoe.data.sample import Sample
from retrodoe.families.nuisance import Nuisance
from retrodoe.inference.design.cr2 import Satterthwaite, whitening
from retrodoe.inference.design.interface import Design
from retrodoe.inference.design.regression import Regression

_TAKEN = 1e-6  # of a column's information, below which the baseline has all of it
_EVERY = slice(None)


@dataclass(frozen=True)
class ProfiledRegression:
    sample: Sample  # with the working weights
    nuisance: Nuisance
    columns: Floats

    @cached_property
    def means(self) -> Floats:
        return self.nuisance.means([(_EVERY, self.columns)])

    @cached_property
    def net(self) -> Floats:
        return self.nuisance.net(self.columns)

    @cached_property
    def root(self) -> Floats:
        """Of the inverse of the information."""
        whole = self.columns.T * self.nuisance.weights @ self.columns
        left = whole - self.nuisance.taken(self.means)
        is_left = left.diagonal() > _TAKEN * whole.diagonal()
        return whitening(left * np.outer(is_left, is_left))

    def scores(self, residuals: Floats) -> Floats:
        """Rows by columns."""
        found = self.nuisance.efficient(_EVERY, self.columns, self.means, residuals)
        return found * self.nuisance.weights[:, None]

    def errors(self, contrasts: Floats, design: Design) -> tuple[Floats, Satterthwaite]:
        """Of contrasts, which are columns of weights on the coefficients."""
        sample, residuals = self.sample, self.nuisance.residuals
        bread = self.root.T @ contrasts
        whitened = self.net @ self.root

        def rows_of(piece: Sample) -> Floats:
            return np.searchsorted(sample.positions, piece.positions)

        regression = Regression(
            InMemory(sample), sample.n, design, lambda piece: whitened[rows_of(piece)], 0
        )
        adjusted = regression.adjustment(lambda p: residuals[rows_of(p)])(sample, residuals)
        summary = design.summary(sample, self.scores(adjusted) @ (self.root @ bread))
        found = regression.satterthwaite(regression.influences(bread))
        return np.sqrt(design.covariance(summary).diagonal()), found
