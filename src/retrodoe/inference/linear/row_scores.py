"""What each row adds to the error of a linear fit's sums."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from retrodoe.arrays import Flags, Floats, Ints
from retrodoe.data.sample import Sample
from retrodoe.fitting.passes import Axes, Responses, place_rows
from retrodoe.fitting.pipeline import Pipeline
from retrodoe.lattice.cells import Cells

_LEAST_FREE = 0.05  # of a row's variance, that its residual is taken to keep


@dataclass(frozen=True)
class Target:
    """The response whose error is drawn: its cell sums, and its value in each row."""

    sums: Responses
    of_rows: Callable[[Sample], Floats]
    extras: Callable[[Sample, Ints], Floats] | None = None  # further scores, given rows' cells
    extra_count: int = 0
    # If the response, less some blocks, is a regression's residual: their coefficients and its df.
    regression: tuple[Floats, int] | None = None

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
    free: Floats  # by cell, the part of a row's variance that is left in its residual
    block_coefficients: Floats
    block_centre: Floats
    # For the blocks' leverage: their whitening, and what it makes of each thin cell's remainder.
    leverage: tuple[Floats, Floats] | None = None
    noise: float | None = None  # an experiment's standard deviation, in place of every residual
    rare: tuple[Flags, float] | None = None  # the cells of rare categories, and a typical residual
    shifts: Floats | None = None  # of each cluster's residuals

    @cached_property
    def ends(self) -> Ints:
        cells = self.cells
        return np.cumsum([len(cells), len(cells.within) - 1, self.target.extra_count, *cells.shape])

    def residuals(self, sample: Sample, cell: Ints, deviations: Floats) -> Floats:
        blocks = (sample.blocks - self.block_centre) @ self.block_coefficients
        free = self.free[cell]
        if self.leverage is not None:
            whitened = deviations @ self.leverage[0] + self.leverage[1][cell]
            free = free - sample.weights * np.einsum("rc,rc->r", whitened, whitened)
        residuals = self.target.of_rows(sample) - blocks - self.centres[cell]
        residuals /= np.sqrt(np.maximum(free, _LEAST_FREE))
        return residuals if self.shifts is None else residuals + self.shifts[sample.units]

    def weighted_residuals(self, sample: Sample) -> tuple[Floats, Floats]:
        residuals = self.residuals(sample, *place_rows(sample, self.axes, self.cells))
        return sample.weights, residuals[:, None]

    def square_sum(self, sample: Sample) -> float:
        return float(np.sum(self.weighted_residuals(sample)[1] ** 2))

    def __call__(self, sample: Sample) -> sparse.csr_array:
        cells, ends = self.cells, self.ends
        cell, deviations = place_rows(sample, self.axes, cells)
        if self.noise is None:
            residuals = self.residuals(sample, cell, deviations)
        else:
            residuals = np.full(len(cell), self.noise)
        if self.rare is not None:
            residuals = np.where(
                self.rare[0][cell], np.copysign(self.rare[1], residuals), residuals
            )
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
