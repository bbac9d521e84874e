"""The published procedure, step by step and slowly. It shares no code with the package."""

from fractions import Fraction
from functools import cache, reduce
from itertools import combinations, pairwise, permutations, product
from math import floor, prod, sqrt

import numpy as np


class Undetermined(Exception):
    """A completion rule does not determine every cell."""


def mid_ranks(x, w):
    values = np.unique(x)
    return values, np.array([(w[x < v].sum() + w[x == v].sum() / 2) / w.sum() for v in values])


def exact_polynomials(nodes, masses):
    """Columns of degree 0, 1, ... of mean square 1, by Gram-Schmidt in rational arithmetic."""
    nodes, masses = [Fraction(v) for v in nodes], [Fraction(m) for m in masses]

    def inner(f, g):
        return sum(m * p * q for m, p, q in zip(masses, f, g, strict=True))

    found, column = [], [Fraction(1)] * len(nodes)
    for _ in nodes:
        # x times a polynomial is already orthogonal to all but the last two.
        for earlier, norm in found[-2:]:
            part = inner(column, earlier) / norm
            column = [p - part * q for p, q in zip(column, earlier, strict=True)]
        found.append((column, inner(column, column)))
        column = [x * p for x, p in zip(nodes, column, strict=True)]
    return np.array(
        [[sqrt(p * p / norm) * (1 if p > 0 else -1) for p in column] for column, norm in found]
    ).T


@cache
def even_polynomials(count):
    return exact_polynomials(range(count), [Fraction(1, count)] * count)


def terms_through(k, order):
    return [term for size in range(1, order + 1) for term in combinations(range(k), size)]


def term_columns(term, bases):
    """A term's tensor contrasts over all cells, the last axis varying fastest."""
    return reduce(np.kron, [b[:, 1:] if at in term else b[:, :1] for at, b in enumerate(bases)])


def components(values, masses):
    """Every term's table, by averaging and inclusion-exclusion. No contrast is involved."""
    found = {}
    for term in [(), *terms_through(values.ndim, values.ndim)]:
        mean = values
        for at in set(range(values.ndim)) - set(term):
            mean = np.average(mean, axis=at, weights=masses[at], keepdims=True)
        found[term] = mean - sum(table for t, table in found.items() if set(t) < set(term))
    return found


def fill_main(means, shape):
    def design(cells):
        return np.array(
            [
                np.concatenate([np.eye(n)[c] for n, c in zip(shape, cell, strict=True)])
                for cell in cells
            ]
        )

    occupied = design(means)
    if np.linalg.matrix_rank(occupied) < 1 + sum(n - 1 for n in shape):
        raise Undetermined
    effects = np.linalg.lstsq(occupied, np.array(list(means.values())), rcond=1e-10)[0]
    return lambda cell: design([cell])[0] @ effects


def fill_idw(means):
    cells, values = np.array(list(means)), np.array(list(means.values()))

    def fill(cell):
        squared = ((cells - cell) ** 2).sum(axis=1)
        near = squared <= np.sort(squared)[:8][-1]
        return np.average(values[near], weights=1 / squared[near])

    return fill


def fill_along(means, shape, axis):
    elsewhere = fill_idw(means)

    def fill(cell):
        line = [(*cell[:axis], level, *cell[axis + 1 :]) for level in range(shape[axis])]
        known = [other for other in line if other in means]
        if not known:
            return elsewhere(cell)
        return np.interp(cell[axis], [c[axis] for c in known], [means[c] for c in known])

    return fill


def walk(vertices, position):
    """Freudenthal interpolation: from the box's low corner, step by falling fractional part."""
    corner = [min(floor(u), n - 2) for u, n in zip(position, vertices.shape, strict=True)]
    fractions = np.subtract(position, corner)
    steps = np.argsort(-fractions)
    path = [tuple(corner)]
    for axis in steps:
        corner[axis] += 1
        path.append(tuple(corner))
    weights = [high - low for high, low in pairwise([1, *fractions[steps], 0])]
    return sum(weight * vertices[vertex] for weight, vertex in zip(weights, path, strict=True))


def centroid_positions(shape):
    for corner in product(*(range(n - 1) for n in shape)):
        for steps in permutations(np.eye(len(shape))):
            yield np.cumsum([corner, *steps], axis=0).mean(axis=0)


def least_squares(design, response, weights):
    root = np.sqrt(weights)
    return np.linalg.lstsq(design * root[:, None], response * root)[0]


def r_squared(y, predicted, w):
    return 1 - w @ (y - predicted) ** 2 / (w @ (y - np.average(y, weights=w)) ** 2)


class Paper:
    """`rule` is "main", "idw", or the position of the axis to fill along."""

    def __init__(self, x, y, w, shape, rule, order=2):
        self.x, self.y, self.w = x, y, w / w.mean()
        self.shape, self.rule, self.order = tuple(shape), rule, order
        self.n, self.k = x.shape
        self.maps = [mid_ranks(column, self.w) for column in x.T]
        self.codes = np.minimum(np.floor(shape * self.ranks(x) + 1e-9), np.subtract(shape, 1))
        self.codes = self.codes.astype(int)
        self.members = {}
        for row, cell in enumerate(self.codes):
            self.members.setdefault(tuple(cell), []).append(row)

        per_cell = self.n / prod(shape)
        self.row_weights = np.empty(self.n)
        for rows in self.members.values():
            self.row_weights[rows] = per_cell * self.w[rows] / self.w[rows].sum()
        self.W = per_cell * np.eye(prod(shape))

        self.terms = terms_through(self.k, order)
        self.columns = {term: self.contrast_columns(term) for term in self.terms}
        self.X = np.hstack(list(self.columns.values()))
        self.c = per_cell * shape[0] ** (self.k - 1) if len(set(shape)) == 1 else self.n
        self.lattice = self.complete(y)
        self.coefficients = self.X.T @ self.W @ self.lattice / self.c
        self.ss = [
            np.sum((columns.T @ self.W @ self.lattice) ** 2) / self.c
            for columns in self.columns.values()
        ]
        self.vertices = self.reconstruct(self.lattice)

    def ranks(self, x):
        return np.column_stack([np.interp(c, *m) for c, m in zip(x.T, self.maps, strict=True)])

    def units(self, ranks):
        return np.column_stack(
            [np.interp(r, m[1], m[0]) for r, m in zip(ranks.T, self.maps, strict=True)]
        )

    def contrast_columns(self, term):
        bases = [even_polynomials(count) for count in self.shape]
        if len(set(self.shape)) > 1:
            return term_columns(term, bases)
        count = self.shape[0]
        unit = [np.column_stack([b[:, 0], b[:, 1:] / sqrt(count)]) for b in bases]
        return term_columns(term, unit) * count ** ((len(term) - 1) / 2)

    def cell_means(self, y):
        return {c: np.average(y[rows], weights=self.w[rows]) for c, rows in self.members.items()}

    def complete(self, y):
        means = self.cell_means(y)
        if self.rule == "main":
            fill = fill_main(means, self.shape)
        elif self.rule == "idw":
            fill = fill_idw(means)
        else:
            fill = fill_along(means, self.shape, self.rule)
        return np.array([means[c] if c in means else fill(c) for c in np.ndindex(self.shape)])

    def reconstruct(self, lattice):
        retained = self.X @ (self.X.T @ self.W @ lattice) / self.c
        return (lattice.mean() + retained).reshape(self.shape)

    def higher_order(self):
        left = self.lattice - self.vertices.ravel()
        return len(left) - 1 - self.X.shape[1], left @ self.W @ left

    def pure_error(self):
        means = self.cell_means(self.y)
        deviations = self.y - np.array([means[tuple(cell)] for cell in self.codes])
        return self.n - len(means), self.w @ deviations**2

    def positions(self, x):
        return np.clip(self.shape * self.ranks(x) - 0.5, 0, np.subtract(self.shape, 1))

    def predict(self, x):
        return np.array([walk(self.vertices, u) for u in self.positions(x)])

    def recovery(self, basis, points):
        """The operator R, and C = R Phi. `basis` maps points to columns, intercept first."""
        if points == "rows":
            positions, units, weights = self.positions(self.x), self.x, self.w
        else:
            positions = np.array(list(centroid_positions(self.shape)))
            units, weights = self.units((positions + 0.5) / self.shape), np.ones(len(positions))

        def recover(y):
            vertices = self.reconstruct(self.complete(y))
            surface = np.array([walk(vertices, u) for u in positions])
            return least_squares(basis(units), surface, weights)

        return recover, np.column_stack([recover(column) for column in basis(self.x).T])
