"""The effects of groups that are shrunk: out of the cells, and into the predictions."""

from collections.abc import Callable

import numpy as np

from retrodoe import newton
from retrodoe.arrays import Floats
from retrodoe.data.grouping import Shrunk
from retrodoe.data.mixed import working
from retrodoe.data.sample import Rows, Sample
from retrodoe.data.schema import Schema

_SPAN = 16_384  # rows


def less_effects(schema: Schema, sample: Sample, values: Floats) -> Floats:
    """Values less their groups' effects, in a mixed regression on the lines and the blocks.

    By Henderson's equations, least squares on what is left is the mixed model's fit.
    """
    shrunk, pieces = sample.grouping, sample.pieces(_SPAN)
    assert isinstance(shrunk, Shrunk)
    centred, origin = values - values.mean(axis=0), _lines(schema, pieces[0]).mean(axis=0)
    placed = list(zip(pieces, shrunk.spans(_SPAN), strict=True))

    def columns(piece: Sample) -> Floats:
        return np.column_stack([np.ones(len(piece)), _lines(schema, piece) - origin])

    gram, moments = 0, 0
    for piece, span in placed:
        net = piece.grouping(columns(piece))
        weighted = net.T * piece.weights
        gram, moments = gram + weighted @ net, moments + weighted @ piece.grouping(centred[span])
    slopes = newton.solve(np.asarray(gram), np.zeros(len(origin) + 1), np.asarray(moments))
    for piece, span in placed:
        centred[span] -= columns(piece) @ slopes
    return values - shrunk.by_row(shrunk.effects(centred))


def _lines(schema: Schema, sample: Sample) -> Floats:
    pairs = zip(schema.predictors, sample.predictors(), strict=True)
    return np.hstack([*(own.block_columns(x) for own, x in pairs), sample.blocks])


def shrunken_effects(schema: Schema, rows: Rows, fitted: Callable[[Sample], Floats]) -> Floats:
    """Of each grouping's groups in turn, about the `fitted` values; the mean over imputations."""

    def over(sample: Sample) -> Floats:
        linear = fitted(sample)
        if schema.family.scale_name:
            sample = working(schema.family, sample, sample.response, linear)
        shrunk, found = sample.grouping, [np.zeros(len(g.kind.labels)) for g in schema.groups]
        assert isinstance(shrunk, Shrunk)
        effects = shrunk.effects(sample.response - linear)
        for own, level, values in zip(found[::-1], shrunk.levels, effects, strict=True):
            own[level.groups.categories] = values
        return np.concatenate(found)

    return np.asarray(rows.total(over) / len(rows.imputations))
