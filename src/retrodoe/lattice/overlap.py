"""Which combinations of two predictors the rows exclude, as against miss by chance."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from retrodoe.arrays import Flags, Floats, Ints
from retrodoe.compiled import kernel
from retrodoe.lattice.axis import Axis
from retrodoe.lattice.cells import assign_levels
from retrodoe.lattice.tables import Term

OVERLAP_LEVELS = 32
_FALSE_ALARM = 1e-3


@dataclass(frozen=True)
class Overlap:
    """Row counts of every pair of predictors, on axes that are fine whatever lattice was chosen."""

    axes: tuple[Axis, ...]
    counts: Mapping[Term, Floats]
    own_axes: bool  # False where the axes, and so the reference measure, are another sample's

    def excluded(self, pair: Term) -> Flags:
        """Cells inside an empty rectangle too large for independent predictors to have left."""
        counts = self.counts[pair]
        rows = counts.sum()
        shares = [counts.sum(axis=1) / rows, counts.sum(axis=0) / rows]
        if not self.own_axes:
            shares = [self.axes[at].weights for at in pair]
        # A rectangle that expects e rows is empty with chance exp(-e); allow for their number.
        needed = math.log(len(self.counts) * counts.size / _FALSE_ALARM)
        edges = [np.concatenate([[0], np.cumsum(share)]) for share in shares]
        tallest = [self.axes[at].size if self.axes[at].ordered else 1 for at in pair]
        return _in_large_gaps(counts, edges[0], edges[1], np.array(tallest), needed / rows)

    def outside(self, predictors: Sequence[Floats]) -> Flags:
        """Rows beyond a predictor's range, or in a combination that the data exclude."""
        rows = len(predictors[0])
        codes = assign_levels(self.axes, predictors.__getitem__, rows)
        outside = np.zeros(rows, bool)
        for axis, values in zip(self.axes, predictors, strict=True):
            outside |= (values < axis.low) | (values > axis.high)
        for pair in self.counts:
            outside |= self.excluded(pair)[codes[pair[0]], codes[pair[1]]]
        return outside & ~np.any([np.isnan(values) for values in predictors], axis=0)


@kernel
def _in_large_gaps(
    counts: Floats, down: Floats, across: Floats, longest: Ints, least: float
) -> Flags:
    height, width = counts.shape
    gaps = np.zeros((height, width), np.bool_)
    for top in range(height):
        empty = np.ones(width, np.bool_)
        for bottom in range(top, min(top + longest[0], height)):
            start = 0
            for at in range(width):
                empty[at] &= counts[bottom, at] == 0
            for at in range(width + 1):
                if at < width and empty[at] and at - start < longest[1]:
                    continue
                if (down[bottom + 1] - down[top]) * (across[at] - across[start]) >= least:
                    gaps[top : bottom + 1, start:at] = True
                start = at if at < width and empty[at] else at + 1
    return gaps
