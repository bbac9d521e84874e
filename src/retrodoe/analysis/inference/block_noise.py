"""How the noise differs between a block's categories, which the model of it leaves out."""

from collections.abc import Callable
from functools import partial

import numpy as np

from retrodoe.arrays import Floats, Ints
from retrodoe.data.sample import Rows, Sample
from retrodoe.data.schema import Schema
from retrodoe.fitting.blocks import block_categories, block_slices
from retrodoe.value_objects import value_object

Ratios = Callable[[Sample], Floats]  # each row's squared residual over its modelled variance


@value_object
class BlockNoise:
    """A factor on the modelled variance, for each category of the block where it differs most."""

    columns: slice | None  # of that block; None if it is absorbed
    factors: Floats

    @classmethod
    def of(cls, schema: Schema, rows: Rows, ratios: Ratios) -> "BlockNoise | None":
        placed = zip(schema.all_blocks, [*block_slices(schema.blocks), None], strict=False)
        blocks = [(own, b.width + 1) for b, own in placed if b.is_category and b.width]
        if not blocks:
            return None
        sums = rows.total(partial(_sums, blocks, ratios))
        found = [cls(own, _shrunk(*table)) for (own, _), table in zip(blocks, sums, strict=True)]
        return max(found, key=lambda one: one.factors.var())

    def __call__(self, sample: Sample) -> Floats:
        return self.factors.take(_categories(self.columns, sample))


def _categories(columns: slice | None, sample: Sample) -> Ints:
    stored = sample.absorbed if columns is None else block_categories(columns, sample)
    assert stored is not None
    return sample.pick(stored)


def _sums(
    blocks: list[tuple[slice | None, int]], ratios: Ratios, sample: Sample
) -> tuple[Floats, ...]:
    powers = np.vander(ratios(sample), 3, increasing=True).T
    coded = ((_categories(columns, sample), count) for columns, count in blocks)
    return tuple(np.array([np.bincount(codes, p, count) for p in powers]) for codes, count in coded)


def _shrunk(counts: Floats, sums: Floats, squares: Floats) -> Floats:
    """The categories' means over that of all, as a one-way model with random effects has them.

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
