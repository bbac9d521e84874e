"""The "idw" rule: the 1/d^2 mean of the occupied cells no farther than the eighth nearest."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from retrodoe.arrays import Flags, Floats
from retrodoe.completion.neighbours import nearest_occupied
from retrodoe.completion.rule import require_dense
from retrodoe.lattice.axis import Axis
from retrodoe.lattice.cells import Cells, every_cell, flat_positions
from retrodoe.lattice.decompose import Completed

NEIGHBOURS = 8


class InverseDistance:
    name = "idw"

    def __init__(self, cells: Cells, axes: Sequence[Axis]) -> None:
        require_dense(self.name, cells.lattice_size)
        self._cells, self._axes = cells, axes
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
        return np.asarray(self._from_others @ means)
