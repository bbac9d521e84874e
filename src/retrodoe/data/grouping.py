"""Groups of rows whose effects are taken out without a column for each.

The rows are sorted by group, so each group is one run of them.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from retrodoe.arrays import Floats, Ints
from retrodoe.threads import spans

_ROUNDING = 1e-10  # of a column's size


def members(groups: Ints, count: int) -> sparse.csr_array:
    """Groups by their members, from each member's group."""
    entries = (np.ones(len(groups)), groups, np.arange(len(groups) + 1))
    return sparse.csc_array(entries, (count, len(groups))).tocsr()


class Grouping:
    """What a fit asks of its groups. This form has none, and changes nothing."""

    count = 0  # of the groups
    leverages: Floats | float = 0.0  # that the groups' effects give one repeat of each row

    def __init__(self, weights: Floats) -> None:
        self.row_weights = weights

    @property
    def fixed(self) -> "Within | None":
        """The groups, if each has a free effect. Nothing can be said of one that is held out."""
        return None

    @property
    def size(self) -> float:
        """The weight that the groups' effects leave, the constant aside."""
        return float(self.row_weights.sum())

    def __call__(self, values: Floats) -> Floats:
        """Values by row, less what the groups take of them."""
        return values

    def adjoint(self, values: Floats) -> Floats:
        """The transpose of that map, under the weights."""
        return self(values)

    def of_columns(self, columns: Floats) -> Floats:
        """The same map, which leaves not even rounding of a column that it takes whole."""
        return self(columns)

    def of_design(self, columns: Floats) -> Floats:
        """The same, where the first column is the constant."""
        return self(columns)

    def spans(self, size: int) -> list[slice]:
        """Runs of about so many rows, which part no group."""
        return spans(len(self.row_weights), size)


class Within(Grouping):
    """Fixed effects: values less their mean in each category."""

    leverages: Floats

    def __init__(self, codes: Ints, weights: Floats, frequencies: Floats | float = 1.0) -> None:
        """`sizes` count a row's repeats."""
        super().__init__(weights)
        is_first = np.diff(codes, prepend=-1) != 0
        self.firsts = np.flatnonzero(is_first)
        self._starts = np.append(self.firsts, len(codes))
        self.categories, self.sizes = codes[is_first], np.diff(self._starts)
        self.run = np.cumsum(is_first) - 1  # each row's place among `categories`
        if np.ndim(frequencies):
            self.sizes = np.bincount(self.run, frequencies).astype(np.int64)
        self.count, self.weights = len(self.sizes), np.bincount(self.run, weights)
        self._shares = weights / self.weights[self.run]
        self.leverages = self._shares / frequencies

    @property
    def fixed(self) -> "Within":
        return self

    @property
    def size(self) -> float:
        return float(self.weights @ (1 - 1 / self.sizes)) + 1

    @property
    def members(self) -> sparse.csr_array:
        """Categories by rows."""
        return members(self.run, self.count)

    @cached_property
    def _averaging(self) -> sparse.csr_array:
        entries = (self._shares, np.arange(len(self.run)), self._starts)
        return sparse.csr_array(entries, (self.count, len(self.run)))

    def means(self, values: Floats) -> Floats:
        if values.ndim == 1:  # which is quicker than building the matrix
            return np.bincount(self.run, self._shares * values, self.count)
        return np.asarray(self._averaging @ values)

    def sums(self, batches: Iterable[tuple[slice, Floats]], factors: Floats) -> Floats:
        """Of values that come a few rows at a time, and in order, each row's times its factor."""
        found, start = np.zeros((0, 0)), 0
        for _, values in batches:
            found = found if start else np.zeros((self.count, values.shape[1]))
            rows, start = slice(start, start + len(values)), start + len(values)
            first, last = self.run[rows][[0, -1]]
            entries = (factors[rows], self.run[rows] - first, np.arange(len(values) + 1))
            found[first : last + 1] += sparse.csc_array(entries) @ values
        return found

    def totals(self, values: Floats) -> Floats:
        """Weighted."""
        return np.asarray((self.means(values).T * self.weights).T)

    def __call__(self, values: Floats) -> Floats:
        return np.asarray(values - self.means(values)[self.run])

    def of_columns(self, columns: Floats) -> Floats:
        left = self(columns)
        return np.where(np.abs(left) > _ROUNDING * np.abs(columns), left, 0)

    def of_design(self, columns: Floats) -> Floats:
        """The constant is kept, as the mean of the effects."""
        return np.hstack([columns[:, :1], self.of_columns(columns[:, 1:])])

    def spans(self, size: int) -> list[slice]:
        return whole_spans(self.run, size)


def whole_spans(codes: Ints, size: int) -> list[slice]:
    """Spans of about this size that part no category."""
    starts = np.unique(np.searchsorted(codes, codes[::size])).tolist()
    return [slice(*ends) for ends in pairwise([*starts, len(codes)])]


@dataclass(frozen=True)
class Nesting:
    """Random intercepts. Levels run from the outermost, and tables are by the innermost's code."""

    parents: Ints  # levels by groups: the code at each level
    # Levels by groups: the sampling weight of a typical row. So a group is shrunk by its effective
    # number of rows, and counts in proportion to its weight (Pfeffermann and others, 1998).
    units: Floats
    ratios: Floats  # each level's variance over the noise's
    noise: float = 1.0  # under a link, the dispersion

    def scaled(self, factor: float) -> "Nesting":
        """For weights that are multiplied by it."""
        return replace(self, units=self.units * factor)


@dataclass(frozen=True)
class Level:
    """One step of `Shrunk`. Arrays are by the groups that have rows."""

    groups: Within
    units: Floats
    spreads: Floats  # the variance of a group's effect, over the noise's at a weight of 1
    loadings: Floats  # by row: what the inner levels leave of a constant
    information: Floats

    @classmethod
    def of(cls, groups: Within, units: Floats, ratio: float, loadings: Floats) -> "Level":
        return cls(groups, units, ratio / units, loadings, groups.totals(loadings**2))

    @property
    def gains(self) -> Floats:
        """The variance of a group's mean, over what the noise alone gives it."""
        return 1 + self.spreads * self.information

    def __call__(self, values: Floats) -> Floats:
        totals = self.groups.totals((values.T * self.loadings).T)
        taken = (totals.T * ((1 - self.gains**-0.5) / self.information)).T[self.groups.run]
        np.multiply(taken.T, self.loadings, out=taken.T)
        return np.subtract(values, taken, out=taken)


class Shrunk(Grouping):
    """Random intercepts: values less a part of their groups' means (Fuller and Battese, 1973).

    What is left of the noise is independent, so least squares on it is the mixed model's fit.
    """

    def __init__(self, codes: Ints, weights: Floats, nesting: Nesting) -> None:
        super().__init__(weights)
        self.codes, self.nesting, self.levels = codes, nesting, list[Level]()  # innermost first
        for at in reversed(range(len(nesting.ratios))):
            groups = Within(nesting.parents[at, codes], weights)
            units, loadings = nesting.units[at, codes[groups.firsts]], self(np.ones(len(codes)))
            self.levels.append(Level.of(groups, units, nesting.ratios[at], loadings))
        self.count = self.levels[0].groups.count

    def __call__(self, values: Floats) -> Floats:
        for level in self.levels if len(values) else ():
            values = level(values)
        return values

    def adjoint(self, values: Floats) -> Floats:
        for level in reversed(self.levels if len(values) else ()):
            values = level(values)
        return values

    def spans(self, size: int) -> list[slice]:
        return self.levels[-1].groups.spans(size)

    def taken_from_gram(self, columns: Floats) -> Floats:
        """Their weighted Gram matrix, less that of what shrinking leaves of them."""
        taken = np.zeros((columns.shape[1],) * 2)
        for at, level in enumerate(self.levels):
            columns = self.levels[at - 1](columns) if at else columns
            totals = level.groups.totals(columns * level.loadings[:, None])
            totals *= np.sqrt(level.spreads / level.gains)[:, None]
            taken += totals.T @ totals
        return taken

    def effects(self, values: Floats) -> list[Floats]:
        """The best linear predictions of each level's groups; `values` are residuals."""
        left = self.adjoint(self(values))
        return [(own.groups.totals(left).T * own.spreads).T for own in self.levels]

    def by_row(self, effects: list[Floats]) -> Floats:
        """Their sum, from the innermost level on."""
        pairs = zip(effects, self.levels, strict=True)
        return np.asarray(sum(own[level.groups.run] for own, level in pairs))

    @property
    def log_determinant(self) -> float:
        """Of the rows' covariance over the noise's, each group counting by its weight."""
        return float(sum(level.units @ np.log(level.gains) for level in self.levels))

    @property
    def df(self) -> float:
        """About what the groups' effects use up."""
        return float(np.sum(1 - 1 / self.levels[0].gains))


def grouping_of(
    codes: Ints | None, weights: Floats, frequencies: Floats | float, nesting: Nesting | None
) -> Grouping:
    if codes is None:
        return Grouping(weights)
    return Shrunk(codes, weights, nesting) if nesting else Within(codes, weights, frequencies)
