"""Composite, Box-Behnken and other designs that were laid out to measure curvature.

Their few runs cannot overturn a prior in which curves are rare: while the squares are absent they
count as noise, and then none is worth adding alone. So there each square is a trend.
"""

from dataclasses import replace

import numpy as np

from retrodoe.arrays import Floats
from retrodoe.lattice.axis import Axis
from retrodoe.model.constants import Kind
from retrodoe.model.inputs import Lattice
from retrodoe.model.prior import AxisShapes, Group, square

_LOST_RUNS = 1.01  # what one lost run adds at most to a sum of coded values, or of their products


def _coded(axis: Axis) -> Floats:
    """From -1 to 1, about the median, which stays the centre if an axial run is lost."""
    centred = axis.knots - axis.knots[np.searchsorted(np.cumsum(axis.weights), 0.5)]
    return np.asarray(centred / np.abs(centred).max())


def _curved_axes(lattice: Lattice) -> list[int]:
    """The numbers of a centred, orthogonal design that can estimate all their squares."""
    cells, axes = lattice.cells, lattice.axes
    numbers = [at for at, axis in enumerate(axes) if axis.smooth and axis.size > 2]
    if len(numbers) < 2 or lattice.is_balanced or not all(axis.exact for axis in axes):
        return []
    coded = [_coded(axes[at])[cells.codes[at]] for at in numbers]
    lines = np.column_stack([np.ones(len(cells)), *coded])
    if np.abs(np.triu(lines.T * cells.counts @ lines, 1)).max() > _LOST_RUNS:
        return []
    columns = np.hstack([lines, lines[:, 1:] ** 2])
    is_estimable = np.linalg.matrix_rank(columns, 1e-6) == columns.shape[1]
    return numbers if is_estimable and cells.rows > columns.shape[1] + 2 else []


def designed_squares(lattice: Lattice, shapes: AxisShapes) -> list[Group]:
    curved = _curved_axes(lattice)
    return [replace(square(at, shapes), kind=Kind.TREND) for at in shapes if at in curved]
