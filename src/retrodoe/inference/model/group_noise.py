"""Noise that differs along one block or predictor by more than the model of it allows.

That model ignores the blocks, and judges all predictors together, so it can miss one among many.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from retrodoe.arrays import Floats, Ints
from retrodoe.data.sample import Rows, Sample
from retrodoe.data.schema import Schema
from retrodoe.fitting.blocks import block_categories, block_slices
from retrodoe.lattice.axis import Axis
from retrodoe.lattice.cells import assign_levels

_RANGES = 4  # of a number, with equal mass

Ratios = Callable[[Sample], Floats]  # each row's squared residual over its modelled variance
Grouping = tuple[Callable[[Sample], Ints], int]  # each row's group, and how many there are


@dataclass(frozen=True)
class GroupNoise:
    """A factor on the modelled variance, for each group of the variable where it differs most."""

    groups: Callable[[Sample], Ints]
    factors: Floats

    @classmethod
    def of(
        cls, schema: Schema, axes: Sequence[Axis], rows: Rows, ratios: Ratios
    ) -> "GroupNoise | None":
        placed = zip(schema.all_blocks, [*block_slices(schema.blocks), None], strict=False)
        groupings: list[Grouping] = [
            (partial(_categories, columns), block.width + 1)
            for block, columns in placed
            if block.is_category and block.width
        ]
        if not schema.family.has_link:  # whose variance follows the mean
            groupings += [(partial(_ranges, a, at), a.size) for at, a in enumerate(axes)]
        if not groupings:
            return None
        sums = rows.total(partial(_sums, groupings, ratios))
        factors = [_shrunk(*table) for table in sums]
        spreads = [table[0] @ (own - 1) ** 2 for table, own in zip(sums, factors, strict=True)]
        widest = int(np.argmax(spreads))
        return cls(groupings[widest][0], factors[widest])

    def __call__(self, sample: Sample) -> Floats:
        return self.factors.take(self.groups(sample))


def _categories(columns: slice | None, sample: Sample) -> Ints:
    """Of the block with these columns, or else of the absorbed one."""
    stored = sample.absorbed if columns is None else block_categories(columns, sample)
    assert stored is not None
    return sample.pick(stored)


def _ranges(axis: Axis, at: int, sample: Sample) -> Ints:
    (levels,) = assign_levels((axis,), lambda _: sample.predictor(at), len(sample))
    if not axis.ordered or axis.size <= _RANGES:
        return np.asarray(levels, np.int64)
    middles = np.cumsum(axis.weights) - axis.weights / 2
    return np.minimum(middles * _RANGES + 1e-9, _RANGES - 1).astype(np.int64).take(levels)


def _sums(groupings: list[Grouping], ratios: Ratios, sample: Sample) -> tuple[Floats, ...]:
    powers = np.vander(ratios(sample), 3, increasing=True).T
    coded = ((groups(sample), count) for groups, count in groupings)
    return tuple(np.array([np.bincount(codes, p, count) for p in powers]) for codes, count in coded)


def _shrunk(counts: Floats, sums: Floats, squares: Floats) -> Floats:
    """The groups' means over that of all, as a one-way model with random effects has them.

    Their variance is taken one standard error low, so that even noise mostly gets factors of 1.
    """
    factors, used = np.ones(len(counts)), counts > 1
    counts, sums, squares = counts[used], sums[used], squares[used]
    if len(counts) < 2 or not sums.sum() > 0:
        return factors
    rows, df, mean = counts.sum(), len(counts) - 1, sums.sum() / counts.sum()
    between = counts @ (sums / counts - mean) ** 2 / df
    within = np.sum(squares - sums**2 / counts) / (rows - len(counts))
    variance = (between - within * (1 + np.sqrt(2 / df))) * df / (rows - counts @ counts / rows)
    if variance > 0:
        factors[used] += variance / (variance + within / counts) * (sums / counts / mean - 1)
    return factors
