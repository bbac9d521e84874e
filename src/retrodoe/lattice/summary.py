"""What may be known of the occupied cells without knowing any one of them."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from retrodoe.arrays import Floats
from retrodoe.errors import RODError
from retrodoe.lattice.cells import Cells, Shape, Thinning
from retrodoe.lattice.tables import Term, term_sums, terms_through

_DIGITS = 6  # of a fingerprint: enough to tell two tables apart, and too few to spell one out

GIVE_THE_DATA = (
    "Give the table that the fit was made from, as in rod.load(path, data=data) or rod predict "
    "--data; or save the fit with cells=True (--cells)."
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
    centre: Floats  # each column's mean
    fingerprint: Floats


class CellSummary(Cells):
    """Stands for the cells where a model file withholds them. Anything by cell is an error."""

    totals: Totals

    def __init__(
        self, shape: Shape, groups: int, thinning: Thinning | None, totals: Totals
    ) -> None:
        vars(self).update(shape=shape, groups=groups, thinning=thinning, totals=totals)

    @classmethod
    def of(cls, cells: Cells, order: int) -> "CellSummary":
        terms = terms_through(max(order, 2), len(cells.shape))  # a figure may show any pair
        counted = ((term, rows_at(cells, term)) for term in terms)
        totals = Totals(
            count=len(cells),
            rows=cells.rows,
            weight=cells.fitted_weight,
            is_even=cells.is_even,
            is_alike=is_alike(cells),
            term_rows={t: rows for t, rows in counted if not (t[1:] and (rows == 1).any())},
            level_weights=tuple(weights_at(cells, at) for at in range(len(cells.shape))),
            centre=cells.origin + _average(cells),
            fingerprint=_fingerprint(cells).round(_DIGITS),
        )
        return cls(cells.shape, cells.groups, cells.thinning, totals)

    def describes(self, cells: Cells) -> bool:
        totals = self.totals
        sizes = (len(cells), cells.rows, cells.groups, len(cells.origin))
        if sizes != (len(self), self.rows, self.groups, len(totals.centre)):
            return False
        spreads, rounding = _spreads(cells), 1e-14 * np.abs(totals.centre)
        gaps = np.abs(cells.origin + _average(cells) - totals.centre)
        slack = 10.0**-_DIGITS + np.append(rounding / spreads, [0, 0])
        return bool(
            all(np.array_equal(rows_at(cells, t), rows) for t, rows in totals.term_rows.items())
            and np.isclose(cells.fitted_weight, totals.weight, rtol=1e-9, atol=0)
            and (gaps <= 1e-9 * spreads + rounding).all()
            and (np.abs(_fingerprint(cells) - totals.fingerprint) <= slack).all()
        )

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


def _average(cells: Cells) -> Floats:
    return np.asarray(cells.weights @ cells.means / cells.weights.sum())


def _spreads(cells: Cells) -> Floats:
    squares = cells.weights @ (cells.means - _average(cells)) ** 2 + cells.within.diagonal()
    return np.asarray(np.sqrt(squares / cells.weights.sum()) + 1e-300)


def _fingerprint(cells: Cells) -> Floats:
    """Of each column, the weights and the counts: the mean product with an irregular wave.

    A hash would refuse the same rows on a machine that rounds otherwise.
    """
    phases = np.zeros(len(cells))
    for at, codes in enumerate(cells.codes):
        phases += np.sqrt(at + np.pi) * (codes + 1.0) ** 2
    wave, shares = np.cos(phases), cells.weights / cells.weights.sum()
    of_columns = (wave * shares) @ (cells.means - _average(cells)) / _spreads(cells)
    return np.append(of_columns, [wave @ shares, wave @ cells.counts / cells.rows])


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
