"""Orthonormal contrasts on an axis, and the coefficients of a term's table in them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from retrodoe.arrays import Floats
from retrodoe.lattice.axis import Axis
from retrodoe.lattice.tables import Term


def polynomials(nodes: Floats, masses: Floats, count: int) -> Floats:
    """Degrees 0 to count - 1 as columns: mean square 1, leading coefficient positive.

    Each degree is the last one times the node, orthogonalised twice. Powers of the nodes, or the
    three-term recurrence alone, lose all accuracy at a few dozen levels.
    """
    root = np.sqrt(masses)
    centred = nodes - nodes[np.argmax(masses)]
    centred = centred - masses @ centred
    scaled = centred / max(np.abs(centred).max(), np.finfo(float).tiny)
    basis = np.empty((count, len(nodes)))
    basis[0] = root
    for degree in range(1, count):
        vector = scaled * basis[degree - 1]
        for _ in range(3):
            vector -= (basis[:degree] @ vector) @ basis[:degree]
            vector /= np.linalg.norm(vector)
        basis[degree] = vector
    return (basis / root).T


def helmert(masses: Floats) -> Floats:
    """The constant, then each category against the mean of those before it."""
    size = len(masses)
    before = np.concatenate([[0], np.cumsum(masses)[:-1]])
    basis = np.ones((size, size))
    basis[:, 1:] = (
        np.eye(size)[:, 1:] / masses[1:] - np.triu(np.ones((size, size - 1))) / before[1:]
    )
    return basis / np.sqrt(masses @ basis**2)


def contrast_basis(axis: Axis) -> Floats:
    """Levels by contrasts, the constant first."""
    return polynomials(axis.nodes, axis.masses, axis.size) if axis.ordered else helmert(axis.masses)


def coefficients(
    term: Term, table: Floats, axes: Sequence[Axis], bases: Sequence[Floats]
) -> Floats:
    """A table's coefficients on products of contrasts that have mean square 1."""
    for dimension, at in enumerate(term):
        analysis = bases[at][:, 1:].T * axes[at].masses
        table = np.moveaxis(np.tensordot(analysis, table, (1, dimension)), 0, dimension)
    return table


def column_mean_square(axes: Sequence[Axis]) -> float:
    """1/L on the paper's lattice of equal counts (Theorem 1), and 1 on any other."""
    sizes = {axis.size for axis in axes}
    on_ranks = any(axis.rank_map is not None for axis in axes)
    return 1 / sizes.pop() if on_ranks and len(sizes) == 1 else 1.0


@dataclass(frozen=True)
class GramSummary:
    condition_number: float
    largest_off_diagonal: float


def summarise_gram(
    terms: Sequence[Term], axes: Sequence[Axis], bases: Sequence[Floats]
) -> GramSummary:
    """How far X'WX / c is from the identity, from the bases actually in use.

    An entry of that matrix is a product of one entry from each axis's own Gram matrix, so its
    largest entries follow from theirs. Its eigenvalues lie between the products of their extreme
    eigenvalues, which makes the condition number an upper bound.
    """
    grams = [
        basis.T @ (axis.masses[:, None] * basis) for axis, basis in zip(axes, bases, strict=True)
    ]
    diagonals = [np.diag(gram).max() for gram in grams]
    strays = [np.abs(gram - np.diag(np.diag(gram))).max() for gram in grams]
    order = max(map(len, terms))
    scale = math.prod(sorted(diagonals)[len(diagonals) - order + 1 :])
    condition = math.prod(float(np.linalg.cond(gram)) for gram in grams)
    return GramSummary(condition, float(max(strays) * scale))
