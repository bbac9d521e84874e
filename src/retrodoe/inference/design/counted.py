"""The probes of a model file of format 2, which has counts of categories in their place."""

from collections.abc import Collection

import numpy as np

from retrodoe.arrays import Floats
from retrodoe.fitting.imputed import has_model
from retrodoe.fitting.pipeline import Pipeline
from retrodoe.inference.design.probes import Probes, probe_weights
from retrodoe.inference.gaps import categorical_axes
from retrodoe.lattice.summary import rows_at

_RARE, FEW = 3, 15  # rows or clusters: a category had no interval; it set the df


def counted_probes(
    pipeline: Pipeline, counts: Floats, df: float, between_clusters: Collection[int] = ()
) -> Probes:
    """`counts` are of the categorical axes and then of the blocks."""
    places, blocks = categorical_axes(pipeline), pipeline.schema.blocks
    sizes = [pipeline.axes[at].size for at in places] + [block.width + 1 for block in blocks]
    counts = np.pad(counts, (0, sum(sizes) - len(counts)), constant_values=np.inf)
    pieces = np.split(np.where(counts < FEW, counts, np.inf), np.cumsum(sizes, dtype=int))
    by_axis, fewest, most = dict(zip(places, pieces, strict=False)), [], []
    for at, (axis, weights) in enumerate(zip(pipeline.axes, probe_weights(pipeline), strict=False)):
        own = np.where(axis.populated, by_axis.get(at, np.inf), np.inf)
        slopes = np.minimum(own[1:], own[0])[: len(weights) - axis.size]
        fewest.append(np.append(slopes, own) if at in places else np.full(len(weights), np.inf))
        level_df = axis.weights * df if at in between_clusters else np.full(axis.size, np.inf)
        if at not in places and not has_model(pipeline):
            rows = rows_at(pipeline.cells, (at,))
            is_rare = (rows > _RARE) & (rows < min(FEW, rows.sum() / np.count_nonzero(rows) / 2))
            level_df = np.minimum(level_df, np.where(is_rare, rows - 1, np.inf))
        parts = weights[:, axis.populated] ** 2 / axis.weights[axis.populated]
        parts /= np.maximum(parts.sum(axis=1, keepdims=True), 1e-300)
        most.append(1 / np.maximum(parts**2 @ (1 / level_df[axis.populated]), 1e-300))
    for block, own in zip(blocks, pieces[len(places) :], strict=False):
        fewest.append(
            np.minimum(own[1:], own[0]) if block.is_category else np.minimum(own[:-1], own[-1])
        )
        most.append(np.full(block.width, np.inf))
    count = np.concatenate(fewest)
    found = np.clip(np.minimum(count - 1, np.concatenate(most)), 1, df)
    return Probes(found, 1.0 * (count > _RARE), Probes.alike(pipeline, df).interaction_df)
