"""Keep a linear rule's bias from passing for an effect.

With many rows the noise is so small that one badly filled corner makes a null term significant.
So the empty cells are filled a second way, and a term is tested on what both fills agree on.
"""

import numpy as np

from retrodoe.arrays import Flags, Floats
from retrodoe.completion.averaged.ridge import Ridge, broad_shapes
from retrodoe.errors import listing, warn
from retrodoe.fitting.pipeline import Pipeline
from retrodoe.lattice.decompose import Completed, decompose

_MOSTLY = 0.75  # of a mean square; a smaller change leaves the test as it is
WORTH_CHECKING = 0.1  # a p-value


def agreed_squares(pipeline: Pipeline, observed: Floats, checked: Flags) -> Floats:
    """The terms' mean squares: a smooth fill's, for those checked that it makes much smaller."""
    cells = pipeline.cells
    if cells.is_full or not checked.any():
        return observed
    tables, residuals = Ridge(cells, broad_shapes(pipeline.rule.lattice)).smooth(
        pipeline.observed_means
    )
    surface = decompose(Completed(tables, cells.codes, residuals), pipeline.axes, pipeline.terms)
    refilled = surface.mean_squares()[:, 0]
    return np.where(checked & (refilled < _MOSTLY * observed), refilled, observed)


def warn_of_fill(pipeline: Pipeline, changed: Flags) -> None:
    if names := [pipeline.name_of(t) for t, c in zip(pipeline.terms, changed, strict=True) if c]:
        warn(
            f"Much of the sum of squares of {listing(names)} comes from how "
            f"'{pipeline.rule.spelling}' filled the empty cells, so tests and lower limits leave "
            "that part out. The 'pooled' completion fills them better."
        )
