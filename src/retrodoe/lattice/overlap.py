"""Which combinations of two predictors the rows exclude, as against miss by chance."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from retrodoe.arrays import Flags, Floats
from retrodoe.lattice.axis import Axis
from retrodoe.lattice.cells import assign_levels
from retrodoe.lattice.tables import Term

OVERLAP_LEVELS = 32
_FALSE_ALARM = 1e-3
_SELDOM = 0.2


@dataclass(frozen=True)
class Overlap:
    """Row counts of every pair of predictors, on axes that are fine whatever lattice was chosen."""

    axes: tuple[Axis, ...]
    counts: Mapping[Term, Floats]
    own_axes: bool  # False where the axes, and so the reference measure, are another sample's
    # Where a model file withholds the counts: each pair's excluded cells. `counts` is then only
    # 0 where there are known to be no rows, and 1 elsewhere.
    gaps: Mapping[Term, Flags] | None = None

    def excluded(self, pair: Term) -> Flags:
        """Cells inside an empty rectangle too large for independent predictors to have left."""
        if self.gaps is not None:
            return self.gaps[pair]
        counts = self.counts[pair]
        rows = counts.sum()
        shares = [counts.sum(axis=1) / rows, counts.sum(axis=0) / rows]
        if not self.own_axes:
            shares = [self.axes[at].weights for at in pair]
        # A rectangle that expects e rows is empty with chance exp(-e); allow for their number.
        needed = math.log(len(self.counts) * counts.size / _FALSE_ALARM)
        edges = [np.concatenate([[0], np.cumsum(share)]) for share in shares]
        ordered = [self.axes[at].ordered for at in pair]
        return _in_large_gaps(counts, edges[0], edges[1], ordered, needed / rows)

    def without_counts(self) -> "Overlap":
        """Which cells are empty is kept only where the others are seldom single rows."""
        gaps, seen = {pair: self.excluded(pair) for pair in self.counts}, {}
        for pair, counts in self.counts.items():
            is_sparse = np.mean(counts[counts > 0] == 1) > _SELDOM
            seen[pair] = 1.0 * (~gaps[pair] if is_sparse else counts > 0)
        return replace(self, counts=seen, gaps=gaps)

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


def _in_large_gaps(
    counts: Floats, down: Floats, across: Floats, ordered: Sequence[bool], least: float
) -> Flags:
    """`down` and `across` are the levels' edges. A rectangle spans one unordered category."""
    (height, width), is_empty = counts.shape, counts == 0
    if np.diff(down) @ is_empty @ np.diff(across) < least * (1 - 1e-9):
        return np.zeros(counts.shape, bool)
    tops, bottoms = np.triu_indices(height) if ordered[0] else np.diag_indices(height)
    occupied = np.vstack([np.zeros(width), np.cumsum(~is_empty, axis=0)])
    empty = occupied[bottoms + 1] == occupied[tops]  # bands of rows by columns
    left, right = np.arange(width), np.arange(1, width + 1)
    if ordered[1]:
        left, right = (
            np.maximum.accumulate(np.where(empty, 0, right), axis=1),
            np.minimum.accumulate(np.where(empty, width, left)[:, ::-1], axis=1)[:, ::-1],
        )
    areas = (down[bottoms + 1] - down[tops])[:, None] * (across[right] - across[left])
    rows = np.arange(height)[:, None]
    return np.asarray(((tops <= rows) & (rows <= bottoms)) @ (1.0 * (empty & (areas >= least))) > 0)
