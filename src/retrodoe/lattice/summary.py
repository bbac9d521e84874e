"""What may be known of the occupied cells without knowing any one of them."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from retrodoe.arrays import Floats
from retrodoe.errors import RODError
from retrodoe.lattice.cells import Cells, Shape, Thinning
from retrodoe.lattice.tables import Term, term_sums

GIVE_THE_DATA = (
    "Give the table that the fit was made from, as in rod.load(path, data=data), or save the fit "
    "with cells=True."
)


@dataclass(frozen=True, kw_only=True)
class Totals:
    count: int  # of the occupied cells
    rows: int
    weight: float
    is_even: bool
    is_alike: bool
    term_rows: Mapping[Term, Floats]  # an interaction is left out if it would show a single row
    level_weights: tuple[Floats, ...]


class CellSummary(Cells):
    """Stands for the cells where a model file withholds them. Anything by cell is an error."""

    totals: Totals

    def __init__(
        self, shape: Shape, absorbed: int, thinning: Thinning | None, totals: Totals
    ) -> None:
        vars(self).update(shape=shape, absorbed=absorbed, thinning=thinning, totals=totals)

    def __getattr__(self, name: str) -> Any:
        if name not in {field.name for field in fields(Cells)}:
            raise AttributeError(name)
        raise RODError(f"This needs the cells, which the model file does not hold. {GIVE_THE_DATA}")

    def __repr__(self) -> str:
        return f"CellSummary({self.shape})"

    def __len__(self) -> int:
        return self.totals.count

    @property
    def is_even(self) -> bool:
        return self.totals.is_even

    @property
    def rows(self) -> int:
        return self.totals.rows

    @property
    def fitted_weight(self) -> float:
        return self.totals.weight


def rows_at(cells: Cells, term: Term) -> Floats:
    """The rows in each entry of a term's table, or NaN throughout if they are withheld."""
    if not isinstance(cells, CellSummary):
        counts = cells.counts[:, None].astype(float)
        return term_sums([term], cells.shape, cells.codes, counts)[0][..., 0]
    if term in cells.totals.term_rows:
        return cells.totals.term_rows[term]
    return np.full([cells.shape[at] for at in term], np.nan)


def weights_at(cells: Cells, at: int) -> Floats:
    """The weight at each level of one axis."""
    if isinstance(cells, CellSummary):
        return cells.totals.level_weights[at]
    return np.asarray(np.bincount(cells.codes[at], cells.weights, cells.shape[at]), float)


def is_alike(cells: Cells) -> bool:
    """Whether the occupied cells all have the same rows and squared weights."""
    if isinstance(cells, CellSummary):
        return cells.totals.is_alike
    squares = cells.square_weights
    return bool(not np.ptp(cells.counts) and np.ptp(squares) <= 1e-9 * squares[0])
