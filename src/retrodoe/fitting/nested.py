"""A block whose categories each lie in one cluster, as the states of a panel do.

Holding out a cluster hides its categories' effects, so a score across them would say little.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from retrodoe.arrays import Ints
from retrodoe.data.prepare import Prepared
from retrodoe.data.sample import Rows, Sample
from retrodoe.data.schema import Variable
from retrodoe.fitting.blocks import block_categories, block_slices
from retrodoe.fitting.pipeline import Estimate

_UNSEEN = 1e-12  # of the weight

UNKNOWN_EFFECTS = (
    "Clusters are held out whole, so the deviance explained is that for categories whose effects "
    "are unknown, and can be far below 0."
)


def _pairs(columns: slice, sample: Sample) -> Ints:
    assert sample.unit is not None
    return np.unique([block_categories(columns, sample), sample.unit], axis=1)


def nested_blocks(blocks: Sequence[Variable], rows: Rows) -> list[int]:
    """Their places, for rows that have clusters."""

    def is_nested(columns: slice) -> bool:
        pairs = rows.reduce(
            partial(_pairs, columns), lambda some: np.unique(np.hstack(some), axis=1)
        )
        return len(np.unique(pairs[0])) == pairs.shape[1]

    places = enumerate(zip(blocks, block_slices(blocks), strict=True))
    return [at for at, (b, columns) in places if b.is_category and b.width and is_nested(columns)]


def nested_block(prepared: Prepared) -> int | None:
    """Its place among the blocks; the finest, if there are several."""
    blocks, rows = prepared.schema.blocks, prepared.rows.excerpt.imputations[0]
    if prepared.cluster_ranks is None or prepared.schema.identifiers or not rows.in_memory:
        return None
    return max(nested_blocks(blocks, rows), key=lambda at: blocks[at].width, default=None)


def notes_on_nested(prepared: Prepared) -> list[str]:
    if not prepared.schema.family.has_link or (block := nested_block(prepared)) is None:
        return []
    return [
        f"Each category of the block '{prepared.schema.blocks[block].label}' lies in one cluster. "
        + UNKNOWN_EFFECTS
    ]


def with_unseen_as_average(estimate: Estimate, blocks: Sequence[Variable]) -> Estimate:
    """A category without fitted rows gets the others' mean effect, in place of an arbitrary one."""
    coefficients = estimate.block_coefficients.copy()
    for block, at in zip(blocks, block_slices(blocks), strict=True):
        centre = estimate.block_centre[at]
        shares = np.append(centre, 0) + (1 - centre.sum()) / (block.width + 1)
        if block.is_category and (is_unseen := shares < _UNSEEN).any():
            effects = np.vstack([coefficients[at], -coefficients[at].sum(axis=0)])
            effects[is_unseen] = shares @ effects
            coefficients[at] = (effects - effects.mean(axis=0))[:-1]
    return replace(estimate, block_coefficients=coefficients)


def grouped_by(prepared: Prepared, block: int) -> Rows:
    """The rows in memory, for scoring within that block's categories."""
    columns = block_slices(prepared.schema.blocks)[block]

    def sorted_by_it(sample: Sample, _: int) -> Sample:
        categories = block_categories(columns, sample)
        order = np.argsort(categories, kind="stable")
        copy, parts = replace(sample, group=categories).narrowed(order).copied(), sample.part
        return replace(copy, dealt=lambda: parts[order])

    return prepared.rows.excerpt.map(sorted_by_it)
