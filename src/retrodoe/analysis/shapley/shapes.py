"""The functions of one predictor that a regression may use, smoothest first."""

from dataclasses import dataclass, replace

import numpy as np

from retrodoe.analysis.shapley.cholesky import ALIASED, orthonormaliser
from retrodoe.arrays import Floats, Ints
from retrodoe.lattice.axis import mass_axis
from retrodoe.lattice.contrasts import helmert, polynomials
from retrodoe.lattice.marginal import Marginal

_LEVELS = 256  # of the rank, so that the roughest polynomial still looks smooth
_DEGREE = 14
_SQUARED_WITHIN = 4.0  # standard deviations; a far outlier's square would fit that row alone
_NEW = 0.005  # a shape with less of its variance left after the earlier ones is their echo


@dataclass(frozen=True)
class Line:
    """A number, standardised."""

    centre: float
    scale: float

    @classmethod
    def of(cls, values: Floats, weights: Floats) -> "Line":
        if values.min() == values.max():
            return cls(float(values[0]), 1.0)
        masses = weights / weights.sum()
        centre = float(masses @ values)
        reach = float(np.abs(values - centre).max())  # so that no square overflows
        return cls(centre, reach * float(np.sqrt(masses @ ((values - centre) / reach) ** 2)))

    @property
    def roughness(self) -> Ints:
        return np.ones(1, np.int64)

    def __call__(self, values: Floats) -> Floats:
        """Shapes by rows, as for every kind of shapes."""
        return ((values - self.centre) / self.scale)[None]


@dataclass(frozen=True)
class Contrasts:
    """A factor's contrasts, which all count as its line."""

    table: Floats

    @classmethod
    def of(cls, codes: Floats, weights: Floats, categories: int) -> "Contrasts":
        totals = np.bincount(codes.astype(int), weights, categories)
        totals[totals == 0] = weights.mean()  # a rare category may have missed the excerpt
        return cls(helmert(totals / totals.sum())[:, 1:].T)

    @property
    def roughness(self) -> Ints:
        return np.ones(len(self.table), np.int64)

    def __call__(self, codes: Floats) -> Floats:
        return self.table.take(codes.astype(int), axis=1)


@dataclass(frozen=True)
class Curves:
    """A number's line, its steps, its square, and polynomials in its rank, made orthonormal."""

    line: Line
    steps: Floats  # a step is 1 above its value
    cuts: Floats
    by_level: Floats  # the polynomials
    transform: Floats

    @classmethod
    def of(cls, values: Floats, weights: Floats, steps: tuple[float, ...] = ()) -> "Curves":
        axis = mass_axis(Marginal.of(values, weights), _LEVELS)
        ranks = np.cumsum(axis.masses) - axis.masses / 2
        by_level = polynomials(ranks, axis.masses, min(axis.size, _DEGREE + 1))[:, 1:].T
        plain = cls(Line.of(values, weights), np.array(steps), axis.cuts, by_level, np.empty(0))
        raw = plain._raw(values)
        gram = raw * (weights / weights.sum()) @ raw.T
        variances = gram.diagonal() - gram[0] ** 2
        _, transform = orthonormaliser(gram, ALIASED * gram.diagonal(), _NEW * variances)
        return replace(plain, transform=transform[1:])

    def _raw(self, values: Floats) -> Floats:
        line = self.line(values)
        return np.vstack(
            [
                np.ones(len(values)),
                line,
                values > self.steps[:, None],
                np.minimum(np.abs(line), _SQUARED_WITHIN) ** 2,
                self.by_level.take(np.searchsorted(self.cuts, values, side="right"), axis=1),
            ]
        )

    @property
    def roughness(self) -> Ints:
        return 1 + np.arange(len(self.transform))

    def first(self, count: int) -> "Curves | Line":
        return self.line if count == 1 else replace(self, transform=self.transform[:count])

    def __call__(self, values: Floats) -> Floats:
        return self.transform @ self._raw(values)


Shapes = Line | Contrasts | Curves
