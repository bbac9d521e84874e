"""The variation among rows that share a cell."""

import numpy as np

from retrodoe.fitting.pipeline import Pipeline

PURE_ERROR = "(pure error)"

Row = tuple[str, int, float]  # term, df, SS


def to_mean_one(pipeline: Pipeline) -> float:
    """The factor that gives the fitted rows' weights a mean of 1."""
    return pipeline.cells.rows / float(pipeline.cells.weights.sum())


def pure_error(pipeline: Pipeline) -> Row:
    """Proposition 2's sum of squares inside the cells, less what the blocks explain there."""
    if pipeline.digest:
        return PURE_ERROR, *pipeline.digest.pure_error
    cells = pipeline.cells
    df, square = cells.rows - len(cells), cells.within[0, 0]
    if pipeline.schema.family.has_link:  # a single row has no value on the link scale
        return PURE_ERROR, df, np.nan
    if pipeline.schema.blocks and df:
        blocks = slice(1, 1 + pipeline.rule.lattice.block_columns)
        within = cells.within[blocks, blocks]
        scale = np.sqrt(within.diagonal() + cells.weights @ pipeline.block_means**2)
        scale[scale == 0] = 1
        values, vectors = np.linalg.eigh(within / np.outer(scale, scale))
        varying = values > 1e-10
        explained = (cells.within[0, blocks] / scale) @ vectors[:, varying]
        df, square = df - int(varying.sum()), square - explained**2 @ (1 / values[varying])
    if cells.groups:
        # Where the cells are many, the categories' means take from between them too.
        is_saturated = cells.is_full and all(axis.exact for axis in pipeline.axes)
        spent = cells.groups - 1 if is_saturated else round(df * cells.groups / cells.rows)
        df = max(df - spent, 0)
    return PURE_ERROR, df, max(square, 0.0) * to_mean_one(pipeline) if df else 0.0
