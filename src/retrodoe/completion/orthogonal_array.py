"""Least squares for a design that keeps its terms orthogonal, but cannot estimate every one.

Latin squares, fractions of a factorial and factorials in confounded blocks are such designs. The
"pooled" rule hands them over, so that they get the textbook's table as a full factorial does.
"""

import math
from collections.abc import Collection, Sequence
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import scipy  # which imports its slow `csgraph` only when that is used
from scipy import linalg

from retrodoe.arrays import Floats
from retrodoe.completion.rule import Rule
from retrodoe.data.grouping import members
from retrodoe.data.sample import Rows, Sample
from retrodoe.fields import Arrays, Field
from retrodoe.lattice.cells import assign_levels, flat_positions
from retrodoe.lattice.decompose import Completed, decompose
from retrodoe.lattice.tables import (
    Tables,
    Term,
    degrees_of_freedom,
    term_sums,
    terms_through,
    values_at,
)
from retrodoe.model.inputs import Lattice

_ROUNDING = 1e-9


def least_squares(lattice: Lattice, terms: Sequence[Term], means: Floats) -> Tables:
    """For terms that the occupied cells keep orthogonal, whatever the reference measure."""
    cells, axes = lattice.cells, tuple(axis.uniform() for axis in lattice.axes)
    spread = Completed({}, cells.codes, means * (cells.lattice_size / len(cells)))
    surface = decompose(spread, axes, terms)
    return {(): surface.intercept, **surface.tables}


def least_squares_fit(lattice: Lattice, terms: Sequence[Term], means: Floats) -> Floats:
    """At the occupied cells."""
    cells = lattice.cells
    return values_at(least_squares(lattice, terms, means), cells.shape, cells.codes, means.shape[1])


class OrthogonalArray(Rule):
    description = "by least squares"
    keeps_means = False

    def __init__(self, lattice: Lattice, confounded: Collection[Term]) -> None:
        super().__init__(lattice)
        retained = terms_through(lattice.order, len(lattice.axes))
        self.confounded = tuple(term for term in retained if term in confounded)
        self._terms = [term for term in retained if term not in confounded]

    @classmethod
    def of(cls, lattice: Lattice, rows: Rows) -> "OrthogonalArray | None":
        """None for any other lattice, and for a design that leaves nothing for the error."""
        cells, order = lattice.cells, lattice.order
        is_designed = cells.is_even and all(axis.exact for axis in lattice.axes)
        if not is_designed or cells.thinning or lattice.needs_model:
            return None
        if cells.is_full and not (cells.groups or lattice.block_columns):  # nothing to confound
            return None
        if cells.groups and not cells.is_full:  # its within regression would fit the aliases too
            return None
        interactions = [term for term in terms_through(order, len(lattice.axes)) if term[1:]]
        if _has_strength(lattice, 2 * order):
            between = _between_blocks(lattice)
            if cells.groups:
                between = np.hstack([between, rows.total(partial(_between_groups, lattice))])
            confounded = _confounded(lattice, interactions, between)
        elif _has_strength(lattice, 2) and not _has_room_for_a_pair(lattice):
            confounded = interactions
        else:
            return None
        rule = cls(lattice, confounded)
        return rule if (confounded or not cells.is_full) and rule.residual_df > 0 else None

    @property
    def residual_df(self) -> int:
        cells = self.lattice.cells
        spent = sum(degrees_of_freedom(term, cells.shape) for term in self._terms)
        return cells.rows - max(cells.groups, 1) - spent - self.lattice.block_columns

    @property
    def spelling(self) -> str:
        return "pooled"

    @property
    def is_least_squares(self) -> bool:
        return True

    @property
    def kept(self) -> Floats:
        return np.zeros(len(self.lattice.cells))

    def saved(self, arrays: Arrays) -> Any:
        return {"confounded": list(map(list, self.confounded))}

    @classmethod
    def restore(cls, lattice: Lattice, predictor: str, saved: Field) -> Rule:
        terms = saved["confounded"].items()
        return cls(lattice, {term.wholes(0, len(lattice.axes) - 1) for term in terms})

    def complete(self, means: Floats) -> Completed:
        tables = least_squares(self.lattice, self._terms, means)
        return Completed(tables, self.lattice.cells.codes[:, :0].copy(), means[:0])

    def fitted(self, means: Floats) -> Floats:
        return least_squares_fit(self.lattice, self._terms, means)

    def expect(self, means: Floats) -> Floats:
        free = self.residual_df / self.lattice.cells.rows
        return np.asarray(means - (means - self.fitted(means)) / np.sqrt(free))


def _has_strength(lattice: Lattice, strength: int) -> bool:
    """Whether any so many predictors take all their combinations equally often."""
    cells = lattice.cells
    ones = np.ones((len(cells), 1))
    return all(
        len(cells) % math.prod(cells.shape[at] for at in term) == 0
        and not np.ptp(term_sums([term], cells.shape, cells.codes, ones)[0])
        for term in combinations(range(len(cells.shape)), min(strength, len(cells.shape)))
    )


def _has_room_for_a_pair(lattice: Lattice) -> bool:
    """Whether the main effects leave enough degrees of freedom for some product of trends."""
    first, second, *_ = sorted(1 if axis.ordered else axis.size - 1 for axis in lattice.axes)
    return first * second < len(lattice.cells) - sum(axis.size - 1 for axis in lattice.axes)


def _confounded(lattice: Lattice, interactions: Sequence[Term], between: Floats) -> list[Term]:
    """Those that have part in some interaction contrast which is also one `between` blocks."""
    cells, between = lattice.cells, between - between.mean(axis=0)
    if not (interactions and between.any()):
        return []
    basis = linalg.orth(between, _ROUNDING)
    tables = least_squares(lattice, interactions, basis)
    values, vectors = np.linalg.eigh(
        basis.T @ values_at(tables, cells.shape, cells.codes, basis.shape[1])
    )
    lost = vectors[:, values > 1 - _ROUNDING]
    return [term for term in interactions if np.sum((tables[term] @ lost) ** 2) > _ROUNDING]


def _between_blocks(lattice: Lattice) -> Floats:
    """Cells by the combinations of the block columns that are constant in every cell."""
    cells, blocks = lattice.cells, slice(1, 1 + lattice.block_columns)
    means = cells.means[:, blocks] - cells.means[:, blocks].mean(axis=0)
    within = cells.within[blocks, blocks]
    scale = np.sqrt(within.diagonal() + cells.weights @ means**2) + 1e-300
    values, vectors = np.linalg.eigh(within / scale / scale[:, None])
    return np.asarray(means / scale @ vectors[:, values < _ROUNDING])


def _between_groups(lattice: Lattice, sample: Sample) -> Floats:
    """The same for groups: indicators of the sets of cells that they join."""
    cells = lattice.cells
    codes = assign_levels(lattice.axes, sample.predictor, len(sample))
    in_cells = members(flat_positions(cells.shape, codes), len(cells)) @ sample.within.members.T
    count, labels = scipy.sparse.csgraph.connected_components(in_cells @ in_cells.T)
    return np.asarray(np.eye(count)[labels[flat_positions(cells.shape, cells.codes)]])
