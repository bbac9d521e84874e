"""The effects of groups that are shrunk: out of the cells, and into the predictions."""

from collections.abc import Callable

import numpy as np

from retrodoe import newton
from retrodoe.arrays import Floats
from retrodoe.data.grouping import Shrunk
from retrodoe.data.mixed import working
from retrodoe.data.sample import Rows, Sample
from retrodoe.data.schema import Schema


def less_effects(schema: Schema, sample: Sample, values: Floats) -> Floats:
    """Values less their groups' effects, in a mixed regression on the lines and the blocks.

    By Henderson's equations, least squares on what is left is the mixed model's fit.
    """
    shrunk, weights = sample.grouping, sample.weights
    assert isinstance(shrunk, Shrunk)
    pairs = zip(schema.predictors, sample.predictors(), strict=True)
    columns = np.hstack([*(own.block_columns(x) for own, x in pairs), sample.blocks])
    columns = np.insert(columns - columns.mean(axis=0), 0, 1, axis=1)
    net, centred = shrunk(columns), values - values.mean(axis=0)
    weighted = net.T * weights
    slopes = newton.solve(weighted @ net, np.zeros(len(weighted)), weighted @ shrunk(centred))
    return values - shrunk.by_row(shrunk.effects(centred - columns @ slopes))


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
