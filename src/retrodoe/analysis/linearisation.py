"""A link's calibration: the frozen pipeline, on the working response of the declared basis.

Odds ratios do not survive averaging, so a basis that leaves something out has other coefficients
than a projection of the log odds would give. About the basis's own regression they agree with it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from retrodoe.analysis.glm import GLM
from retrodoe.analysis.mixed_glm import with_groups
from retrodoe.arrays import Floats
from retrodoe.completion.pooled import Pooled
from retrodoe.data.sample import Rows, Sample
from retrodoe.data.schema import Schema
from retrodoe.fitting.passes import sum_into_cells
from retrodoe.fitting.pipeline import Pipeline
from retrodoe.fitting.shrinkage import less_effects
from retrodoe.model.observations import Binning


@dataclass(frozen=True)
class Linearisation:
    regression: GLM
    pipeline: Pipeline  # its cells hold the working response and weights
    unbounded: Floats  # the direction, in the basis's columns, that is without a finite estimate

    @classmethod
    def of(
        cls, fitted: Pipeline, rows: Rows, basis: Callable[[Sample], Floats], width: int
    ) -> "Linearisation":
        """`basis` gives `width` orthonormal columns, the first being constant."""
        rule, blocks = fitted.rule, fitted.rule.lattice.block_columns
        assert isinstance(rule, Pooled)
        assert rule.average is not None
        scaling = Binning.of(fitted.axes, fitted.cells, blocks)
        columns = partial(_columns, basis, scaling.centres[:-1], scaling.scales[:-1])
        regression = GLM.fit(fitted.schema.family, rows, columns, width + blocks)
        regression = with_groups(regression, rows)
        net = rows.map(regression.working).map(partial(_less_effects, fitted.schema))
        (cells,) = sum_into_cells(net, [((True,), fitted.axes)])
        working = Pooled(replace(rule.lattice, cells=cells), replace(rule.average, link=None))
        unbounded = regression.unbounded[:width] * (np.arange(width) > 0)
        return cls(regression, Pipeline(fitted.schema, working), unbounded)


def _less_effects(schema: Schema, sample: Sample, _: int) -> Sample:
    if not schema.groups:
        return sample
    whole = sample.copied()
    return replace(whole, y=less_effects(schema, whole, whole.response))


def _columns(
    basis: Callable[[Sample], Floats], centres: Floats, scales: Floats, sample: Sample
) -> Floats:
    columns = basis(sample)
    columns[:, 0] = 1
    return np.hstack([columns, (sample.blocks - centres) / scales])
