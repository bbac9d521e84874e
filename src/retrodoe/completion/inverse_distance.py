"""The "idw" rule: the 1/d^2 mean of the occupied cells no farther than the eighth nearest."""

import math
from functools import cached_property

import numpy as np
from scipy import sparse

from retrodoe import limits
from retrodoe.arrays import Flags, Floats
from retrodoe.completion.neighbours import nearest_occupied
from retrodoe.completion.rule import Rule
from retrodoe.lattice.cells import Shape, every_cell, flat_positions
from retrodoe.lattice.decompose import Completed
from retrodoe.lattice.summary import CellSummary
from retrodoe.model.inputs import Inadmissible, Lattice
from retrodoe.model.ridge import Ridge, broad_shapes

NEIGHBOURS = 8
_THIN, _FEW_THIN = 5, 0.2  # rows in a cell; the part of the cells that have fewer


class InverseDistance(Rule):
    name = "idw"
    description = "from the nearest occupied cells, weighted by inverse squared distance"

    @classmethod
    def check_size(cls, shape: Shape) -> None:
        if (cells := math.prod(shape)) > limits.DENSE_CELLS:
            raise Inadmissible(
                f"'{cls.name}' fills every cell in turn, and this lattice has {cells:,} "
                f"(the limit is {limits.DENSE_CELLS:,})"
            )

    def __init__(self, lattice: Lattice, predictor: str = "") -> None:
        super().__init__(lattice, predictor)
        cells = lattice.cells
        self.check_size(cells.shape)
        self._cells, self._axes = cells, lattice.axes
        if isinstance(cells, CellSummary):
            return
        self._positions = flat_positions(cells.shape, cells.codes)
        self._empty = np.ones(cells.lattice_size, bool)
        self._empty[self._positions] = False

    def _averaging(self, wanted: Flags, count: int) -> sparse.csr_array:
        """Weights from the occupied cells to the wanted ones. A cell is not its own neighbour."""
        near = nearest_occupied(self._axes, self._positions, count, wanted)
        closeness = np.zeros(len(near.occupied))
        np.divide(1, near.squared_distances, out=closeness, where=near.squared_distances > 0)
        size = (len(wanted), len(self._cells))
        matrix = sparse.csr_array((closeness, near.occupied, near.starts), size)
        totals = np.maximum(matrix @ np.ones(size[1]), np.finfo(float).tiny)
        matrix.data /= np.repeat(totals, np.diff(near.starts))
        return matrix

    @cached_property
    def _filling(self) -> sparse.csr_array:
        return self._averaging(self._empty, NEIGHBOURS)

    @cached_property
    def _from_others(self) -> sparse.csr_array:
        return self._averaging(~self._empty, NEIGHBOURS + 1)[self._positions]

    def complete(self, means: Floats) -> Completed:
        if self._cells.is_full:
            return Completed({}, self._cells.codes, means)
        values = self._filling @ means
        values[self._positions] = means
        return Completed({}, every_cell(self._cells.shape), values)

    def expect(self, means: Floats) -> Floats:
        """The neighbours' mean is biased at an edge, and a cell's error can cancel that bias.

        Where a few thin cells make most of the noise, that would hide it. So there a smooth fit
        is the reference instead.
        """
        if np.mean(self._cells.counts < _THIN) > _FEW_THIN:
            return np.asarray(self._from_others @ means)
        return Ridge(self._cells, broad_shapes(self.lattice)).expect(means)
