"""The "along:NAME" rule of the paper's Mincer example: interpolate along one axis."""

from functools import cached_property

import numpy as np
from scipy import sparse

from retrodoe.completion.inverse_distance import NEIGHBOURS, InverseDistance
from retrodoe.model.inputs import Inadmissible, Lattice


class AlongAxis(InverseDistance):
    """Linear between the bracketing occupied cells, constant past the last, else "idw"."""

    name = "along"
    description = "by interpolation along {}"
    names_a_predictor = True

    def __init__(self, lattice: Lattice, predictor: str = "") -> None:
        self._along = lattice.names.index(predictor)
        if not lattice.axes[self._along].ordered:
            raise Inadmissible("'along' needs an ordered predictor, and these are plain categories")
        super().__init__(lattice, predictor)

    @cached_property
    def _filling(self) -> sparse.csr_array:
        axis, size = self._axes[self._along], len(self._empty)
        occupied = np.full(size, -1)
        occupied[self._positions] = np.arange(len(self._cells))
        lines = np.moveaxis(np.arange(size).reshape(self._cells.shape), self._along, -1)
        lines = lines.reshape(-1, axis.size)
        levels, empty = np.arange(axis.size), self._empty[lines]
        below = np.maximum.accumulate(np.where(empty, -1, levels), axis=1)
        above = np.minimum.accumulate(np.where(empty, axis.size, levels)[:, ::-1], axis=1)[:, ::-1]

        bare = np.asarray(empty.all(axis=1))
        line, level = np.nonzero(empty & ~bare[:, None])
        below, above = below[line, level], above[line, level]
        below, above = np.where(below < 0, above, below), np.where(above == axis.size, below, above)
        gap = axis.nodes[above] - axis.nodes[below]
        way = np.divide(axis.nodes[level] - axis.nodes[below], gap, 0 * gap, where=gap > 0)
        targets = np.tile(lines[line, level], 2)
        sources = occupied[np.concatenate([lines[line, below], lines[line, above]])]
        weights = np.concatenate([1 - way, way])
        matrix = sparse.csr_array((weights, (targets, sources)), (size, len(self._cells)))
        if not bare.any():
            return matrix
        stranded = np.zeros(size, bool)
        stranded[lines[bare]] = True
        return matrix + self._averaging(stranded, NEIGHBOURS)
