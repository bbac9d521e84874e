"""Blocks, estimated jointly with the lattice.

The lattice fit is taken out of both the response and the block columns, and one remainder is
regressed on the other. That is linear in the response.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from scipy import linalg

from retrodoe.arrays import Floats, Ints
from retrodoe.data.sample import Sample
from retrodoe.data.schema import Variable
from retrodoe.errors import listing
from retrodoe.fitting.passes import Responses
from retrodoe.lattice.axis import Axis
from retrodoe.lattice.cells import Cells
from retrodoe.lattice.tables import Term, term_sums
from retrodoe.model.inputs import Inadmissible
from retrodoe.model.shapes import Shapes

_COLLINEAR = 1e-9  # of a column's variance
_SAME = 1e-6  # of a trend's variance, that a block leaves
_MANY_VALUES = 8
_MANY_COLUMNS = 10  # of the blocks concerned, for each of their contrasts that a number determines
_ABSENT, _RARE = 1e-12, 0.1  # of the weight


def partial_out(gram: Floats, kept: slice, removed: slice) -> Floats:
    """The map that turns products with all columns into products with the residual kept ones."""
    values, vectors = np.linalg.eigh(gram[removed, removed])
    vectors = vectors[:, values > _COLLINEAR] / np.sqrt(values[values > _COLLINEAR])
    mapping = np.eye(len(gram))[kept]
    mapping[:, removed] = -gram[kept, removed] @ vectors @ vectors.T
    return mapping


def block_slices(blocks: Sequence[Variable]) -> list[slice]:
    ends = np.cumsum([block.width for block in blocks]).tolist()
    return [slice(end - block.width, end) for block, end in zip(blocks, ends, strict=True)]


def block_categories(columns: slice, sample: Sample) -> Ints:
    """Of all the stored rows, from a categorical block's columns."""
    coded = sample.block_values[:, columns]  # the last category is -1 in every column
    return np.where(coded[:, 0] < 0, coded.shape[1], coded.argmax(axis=1))


def absent_directions(cells: Cells, blocks: Sequence[Variable]) -> Floats:
    """Block columns by directions: coefficients that only the rows held out could determine.

    A rare category, or the few ones of an indicator, can fall wholly among the test rows.
    """
    pieces = [np.zeros((0, 0))]
    for block, at in zip(blocks, block_slices(blocks), strict=True):
        means = cells.means[:, 1:][:, at]
        if block.is_category:
            average = cells.origin[1:][at] + cells.weights @ means / cells.weights.sum()
            shares = np.append(average, 0) + (1 - average.sum()) / (block.width + 1)
            pieces.append((np.eye(len(shares)) - 1 / len(shares))[:-1, shares < _ABSENT])
        else:
            flat = (cells.within.diagonal()[1:][at] == 0) & (np.ptp(means, axis=0) == 0)
            pieces.append(np.eye(block.width)[:, flat])
    return np.asarray(linalg.block_diag(*pieces))


def absence_notes(absent: Floats, blocks: Sequence[Variable]) -> list[str]:
    return [
        f"A rare value of the block '{block.label}' fell wholly among the test rows, so its effect "
        "is not estimated and its predictions are arbitrary. Use test_size=0 to fit all the rows."
        for block, at in zip(blocks, block_slices(blocks), strict=True)
        if absent[at].any()
    ]


def _part_concerned(weights: Floats, means: Floats) -> float:
    """About the part of the weight at which some centred columns stand out. Both are by level."""
    shares, squares = weights / weights.sum(), np.sum(means**2, axis=1)
    return float((shares @ squares) ** 2 / (shares @ squares**2))


def _trends(axes: Sequence[Axis], term: Term, places: Ints) -> Floats:
    """At these places in a term's table: each axis's line or indicators, and their products."""
    columns = np.ones((len(places), 1))
    levels = np.unravel_index(places, [axes[at].size for at in term])
    for at, own in zip(term, levels, strict=True):
        side = np.insert(Shapes(axes[at]).trend[own], 0, 1, axis=1)
        columns = (columns[:, :, None] * side[:, None]).reshape(len(places), -1)
    return columns


def _are_apart(first: Floats, second: Floats) -> bool:
    """Whether no combination of the first columns is one of the second."""
    overlap = linalg.orth(first, _COLLINEAR).T @ linalg.orth(second, _COLLINEAR)
    return bool(np.linalg.norm(overlap, 2) ** 2 < 1 - _SAME)


class BlockAdjustment:
    def __init__(
        self, cells: Cells, blocks: Sequence[Variable], smooth: Callable[[Floats], Floats]
    ) -> None:
        """`smooth` gives the lattice fit of some cell means, at the occupied cells."""
        self._cells, self._blocks, self._smooth = cells, blocks, smooth
        self.width = width = sum(block.width for block in blocks)
        weights, means = cells.weights, cells.means[:, 1:]
        average = weights @ means / weights.sum()
        centred = means - average
        self.cell_means = centred[:, :width]
        self.remainders = remainders = centred - smooth(centred)
        self._weighted = remainders * weights[:, None]

        within = cells.within[1:, 1:]
        scale = np.sqrt(np.diag(within) + weights @ centred**2)
        flat = ~(scale > 0)  # a category that a fold lacks can make a column constant
        scale[flat] = np.inf
        gram = (within + self._weighted.T @ remainders) / np.outer(scale, scale)
        mapping = partial_out(gram, slice(width), slice(width, None))
        information = mapping @ gram[:, :width]
        values, vectors = np.linalg.eigh(information)
        self._collinear = self._involved(self._lost(information, np.where(flat, 1, scale)[:width]))
        vectors = vectors[:, values > _COLLINEAR] / np.sqrt(values[values > _COLLINEAR])
        vectors /= scale[:width, None]
        self.unscaled_covariance = vectors @ vectors.T
        partialled = np.where(flat[:width], 0, scale[:width])[:, None] * mapping / scale
        self._solver = self.unscaled_covariance @ partialled
        # A row's leverage is its weight times the squared length of its covariates times this.
        self.whitening = partialled.T @ vectors

    def _lost(self, information: Floats, scale: Floats) -> Floats:
        """The directions without information, other than those of absent categories."""
        absent = np.linalg.qr(scale[:, None] * absent_directions(self._cells, self._blocks))[0]
        values, vectors = np.linalg.eigh(information + absent @ absent.T)
        return np.asarray(vectors[:, values <= _COLLINEAR])

    def _involved(self, directions: Floats) -> list[str]:
        lost = np.abs(directions).max(axis=1, initial=0) > 1e-3
        places = block_slices(self._blocks)
        return [b.label for b, at in zip(self._blocks, places, strict=True) if lost[at].any()]

    def _nested(
        self, axes: Sequence[Axis], terms: Sequence[Term], smooths: bool
    ) -> tuple[list[str], Term]:
        """Blocks that are a function of one discrete predictor, or of two; and that term.

        A rule that fills cells imperfectly leaves a remainder even of such a block, and that
        remainder would pass for information. But a model that `smooths` needs no rows of its own
        for a number's rare value, such as one that a single person of a panel has. Nor need a
        number of many values, such as a state's income, do more than vary within the regions;
        nor a rating in a panel, where nobody happens to cross one of its steps.
        """
        cells, own = self._cells, slice(1, 1 + self.width)
        weighted = np.column_stack([self.cell_means, np.ones(len(cells))]) * cells.weights[:, None]
        total = cells.within[own, own] + weighted[:, :-1].T @ self.cell_means
        varies = total.diagonal() > 0
        scale = np.sqrt(np.where(varies, total.diagonal(), 1))
        discrete = [term for term in terms if len(term) < 3 and all(axes[at].exact for at in term)]
        for term in discrete:
            sums = term_sums([term], cells.shape, cells.codes, weighted)[0].reshape(
                -1, self.width + 1
            )
            occupied = np.flatnonzero(sums[:, -1] > 0)
            sums = sums[occupied]
            if cells.rows < 2 * len(sums):
                continue  # rows are mostly alone in these levels, so anything would look nested
            inside = (total - (sums[:, :-1] / sums[:, -1:]).T @ sums[:, :-1]) / np.outer(
                scale, scale
            )
            lost = self._lost(inside, scale)
            if len(term) == 2:  # a rare category alone in a cell of the pair is not nesting
                lost = np.eye(self.width)[:, varies & (inside.diagonal() <= _COLLINEAR)]
            nested = self._involved(lost)
            values = max(axes[at].size * axes[at].ordered for at in term)
            if smooths and values > 2 and lost.size:
                means = sums[:, :-1] / sums[:, -1:] @ (lost / scale[:, None])
                columns = sum(b.width for b in self._blocks if b.label in nested)
                is_partial = values >= _MANY_VALUES or columns >= _MANY_COLUMNS * lost.shape[1]
                if _part_concerned(sums[:, -1], means) < _RARE or (
                    is_partial and _are_apart(means, _trends(axes, term, occupied))
                ):
                    continue
            if nested:
                return nested, term
        return [], ()

    def require_identified(
        self, axes: Sequence[Axis], names: Mapping[Term, str], smooths: bool
    ) -> None:
        """`names` are those of the terms that must be estimable."""
        nested, term = self._nested(axes, list(names), smooths)
        if len(term) == 1:
            blocks, rival = nested, f"'{names[term]}'; leave one of them out"
        elif self._collinear and smooths:
            blocks = self._collinear
            rival = (
                "a sum of the predictors or other blocks, as a year of birth is the year less the "
                "age; leave one of them out"
            )
        elif nested:
            blocks, rival = nested, f"'{names[term]}'; leave it out, or use a lower order"
        elif blocks := self._collinear:
            rival = "the grid predictors or the other blocks; leave it out, or use fewer levels"
            rival += " or a lower order" * (len(names) > len(axes))
        else:
            return
        raise Inadmissible(f"the block {listing(blocks)} cannot be told apart from {rival}")

    def coefficients(self, responses: Responses) -> Floats:
        """Block columns by response columns."""
        remainders = responses.means - self._smooth(responses.means)
        return self._solver @ (responses.within + self._weighted.T @ remainders)
