"""What each row adds to the error of a linear fit's sums."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from retrodoe.arrays import Floats, Ints
from retrodoe.data.sample import Sample
from retrodoe.fitting.passes import Axes, Responses, place_rows
from retrodoe.fitting.pipeline import Pipeline
from retrodoe.inference.design.regression import Adjustment, Columns
from retrodoe.lattice.cells import Cells


@dataclass(frozen=True)
class Target:
    """The response whose error is drawn: its cell sums, and its value in each row."""

    sums: Responses
    of_rows: Callable[[Sample], Floats]
    extras: Callable[[Sample, Ints], Floats] | None = None  # further scores, given rows' cells
    extra_count: int = 0
    smooth: Columns | None = None  # under the model, the columns that the response is net of

    @classmethod
    def observed(cls, pipeline: Pipeline) -> "Target":
        origin = pipeline.cells.origin[0]
        return cls(pipeline.response, lambda sample: sample.response - origin)


@dataclass(frozen=True)
class Scorer:
    """Each row's contribution to the cell sums, covariate products, level weights and extras.

    It holds plain arrays only, since it is sent to wherever the rows are.
    """

    axes: Axes
    cells: Cells
    target: Target
    centres: Floats
    free: float  # the part of a row's variance that is left in its residual, but for these
    pulls: Floats  # by cell: a row's leverage on its centre, for a unit of weight
    block_coefficients: Floats
    block_centre: Floats
    noise: float | None = None  # an experiment's standard deviation, in place of every residual
    adjustment: Adjustment | None = None

    @cached_property
    def ends(self) -> Ints:
        cells = self.cells
        return np.cumsum([len(cells), len(cells.within) - 1, self.target.extra_count, *cells.shape])

    def residuals(self, sample: Sample, cell: Ints | None = None) -> Floats:
        """Each makes up for its row's pull on the cell's centre."""
        cell = place_rows(sample, self.axes, self.cells)[0] if cell is None else cell
        blocks = (sample.blocks - self.block_centre) @ self.block_coefficients
        residuals = self.target.of_rows(sample) - blocks - self.centres[cell]
        free = self.free - sample.weights / sample.frequencies * self.pulls[cell]
        return np.asarray(residuals / np.sqrt(free))

    def square_sum(self, sample: Sample) -> float:
        return float(np.sum(sample.frequencies * self.residuals(sample) ** 2))

    def __call__(self, sample: Sample) -> sparse.csr_array:
        cells, ends = self.cells, self.ends
        cell, deviations = place_rows(sample, self.axes, cells)
        if self.noise is None:
            residuals = self.residuals(sample, cell)
        else:
            residuals = np.full(len(cell), self.noise)
        if self.adjustment is not None:
            residuals = self.adjustment(sample, residuals)
        extras = self.target.extras(sample, cell) if self.target.extras else deviations[:, :0]
        levels = cells.codes[:, cell].T
        values = np.column_stack(
            [residuals, deviations * residuals[:, None], extras, np.ones(levels.shape)]
        )
        if self.noise is not None:  # an experiment's points and marginals are fixed
            values[:, 1 + deviations.shape[1] :] = 0
        values *= sample.weights[:, None]
        columns: Ints = np.empty(values.shape, np.int32 if values.size < 2**31 else np.int64)
        dense = 1 + ends[2] - ends[0]
        columns[:, 0], columns[:, 1:dense] = cell, np.arange(ends[0], ends[2])
        columns[:, dense:] = levels + ends[2:-1]
        starts = np.arange(len(cell) + 1, dtype=columns.dtype) * values.shape[1]
        return sparse.csr_array((values.ravel(), columns.ravel(), starts), (len(cell), ends[-1]))
