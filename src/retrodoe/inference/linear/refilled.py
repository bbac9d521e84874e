"""Keep a linear rule's bias from passing for an effect.

With many rows the noise is so small that one badly filled corner makes a null term significant.
So the empty cells are filled a second way, and a term is tested on what both fills agree on.
"""

import numpy as np

from retrodoe.arrays import Flags, Floats
from retrodoe.errors import listing, warn
from retrodoe.fitting.imputed import imputations_of, mean_estimate
from retrodoe.fitting.pipeline import Estimate, Pipeline
from retrodoe.lattice.decompose import Completed, decompose
from retrodoe.model.ridge import Ridge, broad_shapes

_MOSTLY = 0.75  # of a mean square; a smaller change leaves the test as it is
WORTH_CHECKING = 0.1  # a p-value


def agreed_squares(pipeline: Pipeline, observed: Floats, checked: Flags) -> Floats:
    """The terms' mean squares: a smooth fill's, for those checked that it makes much smaller."""
    each = imputations_of(pipeline)
    if all(one.rule.is_least_squares for one in each) or not checked.any():
        return observed
    refilled = refilled_squares(pipeline)
    return np.where(checked & (refilled < _MOSTLY * observed), refilled, observed)


def refilled_squares(pipeline: Pipeline) -> Floats:
    if pipeline.digest:
        return pipeline.digest.smoothed_squares
    each = imputations_of(pipeline)
    return mean_estimate(list(map(_refilled, each))).surface.mean_squares()[:, 0]


def _refilled(pipeline: Pipeline) -> Estimate:
    cells = pipeline.cells
    tables, residuals = Ridge(cells, broad_shapes(pipeline.rule.lattice)).smooth(
        pipeline.observed_means
    )
    surface = decompose(Completed(tables, cells.codes, residuals), pipeline.axes, pipeline.terms)
    return Estimate(surface, pipeline.block_estimate.coefficients, pipeline.block_centre)


def warn_of_fill(pipeline: Pipeline, changed: Flags) -> None:
    if names := [pipeline.name_of(t) for t, c in zip(pipeline.terms, changed, strict=True) if c]:
        warn(
            f"Much of the sum of squares of {listing(names)} comes from how "
            f"'{pipeline.rule.spelling}' filled the empty cells, so tests and lower limits leave "
            "that part out. The 'pooled' completion fills them better."
        )
