"""Groups of rows whose effects are taken out without a column for each.

The rows are sorted by group, so each group is one run of them.
"""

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
        self._starts = np.append(np.flatnonzero(is_first), len(codes))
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
        return np.asarray(self._averaging @ values)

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


def grouping_of(codes: Ints | None, weights: Floats, frequencies: Floats | float = 1.0) -> Grouping:
    return Grouping(weights) if codes is None else Within(codes, weights, frequencies)


def whole_spans(codes: Ints, size: int) -> list[slice]:
    """Spans of about this size that part no category."""
    starts = np.unique(np.searchsorted(codes, codes[::size])).tolist()
    return [slice(*ends) for ends in pairwise([*starts, len(codes)])]
