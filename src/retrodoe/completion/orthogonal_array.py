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
from scipy import linalg

from retrodoe.arrays import Floats
from retrodoe.completion.rule import Lattice, Rule
from retrodoe.data.sample import Rows, Sample
from retrodoe.fields import Arrays, Field
from retrodoe.lattice.cells import assign_levels
from retrodoe.lattice.decompose import Completed, decompose
from retrodoe.lattice.tables import (
    Tables,
    Term,
    degrees_of_freedom,
    term_sums,
    terms_through,
    values_at,
)

_ROUNDING = 1e-9


def least_squares(lattice: Lattice, terms: Sequence[Term], means: Floats) -> Tables:
    """For terms that the occupied cells keep orthogonal, whatever the reference measure."""
    cells, axes = lattice.cells, tuple(axis.uniform() for axis in lattice.axes)
    spread = Completed({}, cells.codes, means * (cells.lattice_size / len(cells)))
    surface = decompose(spread, axes, terms)
    return {(): surface.intercept, **surface.tables}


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
        if not is_designed or cells.thinning or lattice.family.has_link:
            return None
        if cells.absorbed and not cells.is_full:  # its within regression would fit the aliases too
            return None
        interactions = [term for term in terms_through(order, len(lattice.axes)) if term[1:]]
        if _has_strength(lattice, 2 * order):
            confounded = _confounded_with_blocks(lattice, interactions)
            if cells.absorbed:
                confounded += rows.total(partial(_constant_in_categories, lattice, interactions))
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
        return cells.rows - max(cells.absorbed, 1) - spent - self.lattice.block_columns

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
        cells = self.lattice.cells
        return values_at(self.complete(means).model, cells.shape, cells.codes, means.shape[1])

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


def _confounded_with_blocks(lattice: Lattice, interactions: Sequence[Term]) -> list[Term]:
    """The interactions whose every contrast is one between blocks."""
    cells, blocks = lattice.cells, slice(1, 1 + lattice.block_columns)
    if not lattice.block_columns:
        return []
    means = cells.means[:, blocks] - cells.means[:, blocks].mean(axis=0)
    within = cells.within[blocks, blocks]
    scale = np.sqrt(within.diagonal() + cells.weights @ means**2) + 1e-300
    values, vectors = np.linalg.eigh(within / scale / scale[:, None])
    between = means / scale @ vectors[:, values < _ROUNDING]
    if not between.any():
        return []
    tables = least_squares(lattice, interactions, linalg.orth(between, _ROUNDING))
    return [
        term
        for term in interactions
        if (df := degrees_of_freedom(term, cells.shape))
        and len(cells) * np.sum(tables[term] ** 2) / tables[term][..., 0].size > df - _ROUNDING
    ]


def _constant_in_categories(
    lattice: Lattice, interactions: Sequence[Term], sample: Sample
) -> list[Term]:
    """The same for an absorbed block. One contrast, drawn at random, stands for all of a term's."""
    cells, found = lattice.cells, []
    codes = assign_levels(lattice.axes, sample.predictor, len(sample))
    noise = np.random.default_rng(0).standard_normal((len(cells), 1))
    tables = least_squares(lattice, interactions, noise)
    for term in interactions:
        contrast = values_at({term: tables[term]}, cells.shape, codes, 1)
        if np.abs(sample.within(contrast)).max() < _ROUNDING * np.abs(contrast).max():
            found.append(term)
    return found
