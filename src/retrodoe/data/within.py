"""The within transformation: values less their mean in each category of an absorbed block.

The rows are sorted by that block, so each category is one run of them.
"""

from itertools import pairwise

import numpy as np
from scipy import sparse

from retrodoe.arrays import Floats, Ints


def members(groups: Ints, count: int) -> sparse.csr_array:
    """Groups by their members, from each member's group."""
    entries = (np.ones(len(groups)), groups, np.arange(len(groups) + 1))
    return sparse.csc_array(entries, (count, len(groups))).tocsr()


class Within:
    def __init__(self, codes: Ints, weights: Floats, frequencies: Floats | float = 1.0) -> None:
        """`sizes` count a row's repeats, and `leverages` are those of one repeat."""
        is_first = np.diff(codes, prepend=-1) != 0
        starts = np.append(np.flatnonzero(is_first), len(codes))
        self.categories, self.sizes = codes[is_first], np.diff(starts)
        self.run = np.cumsum(is_first) - 1  # each row's place among `categories`
        if np.ndim(frequencies):
            self.sizes = np.bincount(self.run, frequencies).astype(np.int64)
        self.weights = np.bincount(self.run, weights)
        shares = weights / self.weights[self.run]
        self.leverages = shares / frequencies
        entries = (shares, np.arange(len(codes)), starts)
        self._averaging = sparse.csr_array(entries, (len(self.sizes), len(codes)))

    @property
    def free_weight(self) -> float:
        """What the categories' means leave of the weight: rows less categories, at weights of 1."""
        return float(self.weights @ (1 - 1 / self.sizes))

    @property
    def members(self) -> sparse.csr_array:
        """Categories by rows."""
        return members(self.run, len(self.sizes))

    def means(self, values: Floats) -> Floats:
        return np.asarray(self._averaging @ values)

    def __call__(self, values: Floats) -> Floats:
        return np.asarray(values - self.means(values)[self.run])


def whole_spans(codes: Ints, size: int) -> list[slice]:
    """Spans of about this size that part no category."""
    starts = np.unique(np.searchsorted(codes, codes[::size])).tolist()
    return [slice(*ends) for ends in pairwise([*starts, len(codes)])]
