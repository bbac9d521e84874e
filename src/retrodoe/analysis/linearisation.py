"""A link's calibration: the frozen pipeline, on the working response of the declared basis.

Odds ratios do not survive averaging, so a basis that leaves something out has other coefficients
than a projection of the log odds would give. About the basis's own regression they agree with it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from retrodoe.analysis.glm import GLM
from retrodoe.arrays import Floats
from retrodoe.completion.pooled import Pooled
from retrodoe.data.sample import Rows, Sample
from retrodoe.fitting.passes import sum_into_cells
from retrodoe.fitting.pipeline import Pipeline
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
        (cells,) = sum_into_cells(rows.map(regression.working), [((True,), fitted.axes)])
        working = Pooled(replace(rule.lattice, cells=cells), replace(rule.average, link=None))
        unbounded = regression.unbounded[:width] * (np.arange(width) > 0)
        return cls(regression, Pipeline(fitted.schema, working), unbounded)


def _columns(
    basis: Callable[[Sample], Floats], centres: Floats, scales: Floats, sample: Sample
) -> Floats:
    columns = basis(sample)
    columns[:, 0] = 1
    return np.hstack([columns, (sample.blocks - centres) / scales])
