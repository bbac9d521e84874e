"""Least squares from a Gram matrix, by a Cholesky factor that grows a column at a time."""

import numpy as np
from scipy.linalg import solve_triangular

from retrodoe.arrays import Floats, Ints
from retrodoe.compiled import kernel

# The part of a column's sum of squares that may be rounding. A Gram matrix rules out lm's 1e-14.
ALIASED = 1e-11


@kernel
def _back_substitute(factor: Floats, size: int, values: Floats) -> None:
    """In place, from effects to coefficients."""
    for i in range(size - 1, -1, -1):
        coefficient = values[i] / factor[i, i]
        for j in range(i):
            values[j] -= coefficient * factor[i, j]
        values[i] = coefficient


@kernel
def _append(
    gram: Floats, floors: Floats, column: int, kept: Ints, size: int, factor: Floats
) -> bool:
    """Give the factor a row for the column, unless it is aliased. Its last row is scratch.

    What the column has left must exceed its own floor and those of the columns that predict it.
    Otherwise, after nearly dependent columns, magnified rounding would pass for a new direction.
    """
    left = gram[column, column]
    for i in range(size):
        entry = gram[column, kept[i]]
        for j in range(i):
            entry -= factor[i, j] * factor[size, j]
        factor[size, i] = factor[-1, i] = entry / factor[i, i]
        left -= factor[size, i] ** 2
    _back_substitute(factor, size, factor[-1])
    floor = floors[column]
    for i in range(size):
        floor += factor[-1, i] ** 2 * floors[kept[i]]
    kept[size], factor[size, size] = column, np.sqrt(max(left, 0.0))
    return bool(left > floor)


@kernel
def _factorise(gram: Floats, floors: Floats, least: Floats, kept: Ints, factor: Floats) -> int:
    size = 0
    for column in range(len(gram)):
        is_new = _append(gram, floors, column, kept, size, factor)
        if is_new and factor[size, size] ** 2 >= least[column]:
            size += 1
    return size


def orthonormaliser(
    gram: Floats, floors: Floats, least: Floats | None = None
) -> tuple[Ints, Floats]:
    """The columns that are not aliased, and have the `least` left; and Gram-Schmidt's map.

    The map has a row for each of those columns, and takes all the columns.
    """
    kept, factor = np.empty(len(gram), np.int64), np.zeros((len(gram) + 1, len(gram)))
    size = _factorise(gram.copy(), floors, floors if least is None else least, kept, factor)
    transform = np.zeros((size, len(gram)))
    if size:
        transform[:, kept[:size]] = solve_triangular(factor[:size, :size], np.eye(size), lower=True)
    return kept[:size], transform


@kernel
def regress_subsets(
    gram: Floats,
    floors: Floats,
    needs: Ints,
    costs: Floats,
    subsets: Ints,
    fits: Floats,
    contrasts: Floats,
) -> None:
    """Regress the last column on those whose players, the bits of `needs`, are all in a subset.

    A row of `fits` gets the explained sum of squares, the rank, and the kept columns' costs. A row
    of `contrasts`, if it has any, gets the combination of the columns that is the residual.
    The factor is a stack of players, so subsets that differ in their last player share the rest.
    """
    width = len(needs)
    kept, factor = np.empty(width, np.int64), np.empty((width + 1, width + 1))
    effects, solution = np.empty(width), np.empty(width)
    members, sizes, sums = np.zeros(65, np.int64), np.zeros(65, np.int64), np.zeros((65, 2))
    depth = 0
    for at in range(len(subsets)):
        while members[depth] & ~subsets[at]:
            depth -= 1
        while members[depth] != subsets[at]:
            missing, player = subsets[at] & ~members[depth], 1
            while missing >> 1 >= player:  # the highest bit, which changes least often
                player <<= 1
            present, size = members[depth] | player, sizes[depth]
            explained, cost = sums[depth, 0], sums[depth, 1]
            for column in range(width):
                if not needs[column] & player or needs[column] & ~present:
                    continue
                if _append(gram, floors, column, kept, size, factor):
                    effect = gram[width, column]
                    for j in range(size):
                        effect -= factor[size, j] * effects[j]
                    effects[size] = effect / factor[size, size]
                    explained += effects[size] ** 2
                    cost += costs[column]
                    size += 1
            depth += 1
            members[depth], sizes[depth] = present, size
            sums[depth, 0], sums[depth, 1] = explained, cost
        size = sizes[depth]
        fits[at, 0], fits[at, 1], fits[at, 2] = sums[depth, 0], size, sums[depth, 1]
        if len(contrasts):
            for i in range(size):
                solution[i] = effects[i]
            _back_substitute(factor, size, solution)
            for i in range(size):
                contrasts[at, kept[i]] = -solution[i]
            contrasts[at, width] = 1.0
