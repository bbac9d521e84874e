"""True mean surfaces: sums of small tables, linear between each predictor's knots.

Their effects and shares are therefore exact under any product measure.
"""

import functools
from collections import defaultdict
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.interpolate import interpn, make_interp_spline

# Of a standardised predictor z and its rank r. Only the line is among the model's own features.
CURVES = (
    lambda z, r: z,
    lambda z, r: np.log(z - z.min() + 0.3),
    lambda z, r: np.tanh(2 * (z - 0.3)),
    lambda z, r: np.sqrt(0.2 + (np.clip(z, -3, 3) + 0.3) ** 2),
    lambda z, r: np.sin(5 * r),
    lambda z, r: np.exp(1.5 * r) + (r > 0.7),
    lambda z, r: np.exp(-((z - 0.4) ** 2)),
)
# Of two standardised scores.
INTERACTIONS = (
    lambda a, b: a * b,
    lambda a, b: np.tanh(a) * np.tanh(b + 0.5),
    lambda a, b: np.maximum(a, b),
    lambda a, b: np.tanh(2 * a) * np.clip(b, -3, 3),
    lambda a, b: 1 / (1 + np.exp(2 - 2 * a - 2 * b)),
    lambda a, b: np.exp(-((a - 0.2) ** 2 + (b + 0.2) ** 2) / 2),
)


def hats(knots, values):
    """Each value's weights on the knots, in linear interpolation."""
    return make_interp_spline(knots, np.eye(len(knots)), k=1)(values)


@dataclass(frozen=True)
class Predictor:
    """A predictor's distribution in the population. A factor's values are 0, 1, 2 and so on."""

    knots: np.ndarray
    is_factor: bool
    masses: np.ndarray  # the means of the knots' hats
    covariance: np.ndarray  # of those hats

    @classmethod
    def of(cls, column, is_factor=False, quantiles=40):
        values, counts = np.unique(np.asarray(column, float), return_counts=True)
        knots = values
        if not is_factor and len(values) > quantiles:
            ranks = np.r_[np.linspace(0, 1, quantiles), 0.01, 0.99]
            knots = np.unique(np.quantile(column, ranks, method="inverted_cdf")).astype(float)
        basis, masses = hats(knots, values), counts / counts.sum()
        centred = basis - masses @ basis
        return cls(knots, is_factor, masses @ basis, centred.T * masses @ centred)


def _along(table, matrices):
    """Each axis of the table, multiplied by its matrix or summed against its vector."""
    for matrix in matrices:
        table = np.tensordot(table, matrix, (0, -1))
    return table


@dataclass(frozen=True)
class Truth:
    predictors: dict  # by name, in the formula's order
    tables: dict  # by tuple of names, in that order

    def mean(self, frame):
        return sum(
            interpn([self.predictors[name].knots for name in term], table, frame[list(term)].values)
            for term, table in self.tables.items()
        )

    def times(self, factor):
        return Truth(self.predictors, {term: factor * t for term, t in self.tables.items()})

    def _parts(self, masses):
        """Each term's table once the other predictors are averaged out. It is not yet centred."""
        parts = defaultdict(float)
        for term, table in self.tables.items():
            for order in range(1, len(term) + 1):
                for kept in combinations(term, order):
                    maps = [np.eye(len(masses[n])) if n in kept else masses[n] for n in term]
                    parts[kept] += _along(table, maps)
        return parts

    def variances(self):
        """Of every term that has a table, under the population's own marginals."""
        parts = self._parts({name: p.masses for name, p in self.predictors.items()})
        return pd.Series(
            {
                ":".join(term): np.sum(t * _along(t, [self.predictors[n].covariance for n in term]))
                for term, t in parts.items()
            }
        )

    def effects(self, lattice, terms):
        """The terms at a fit's knots, centred under its masses. `lattice` has both, by name."""
        bases = {n: hats(self.predictors[n].knots, knots) for n, (knots, _) in lattice.items()}
        means = {name: masses @ bases[name] for name, (_, masses) in lattice.items()}
        parts = self._parts(means)
        return {
            term: _along(parts[term], [bases[name] - means[name] for name in term])
            if term in parts
            else np.zeros([len(bases[name]) for name in term])
            for term in terms
        }


def _standard(table, *masses):
    weights = functools.reduce(np.multiply.outer, masses)
    centred = table - np.sum(weights * table)
    return centred / np.sqrt(np.sum(weights * centred**2))


def made_up(predictors, shape, random):
    """About two predictors in three matter, by very different amounts; if "sparse", one or two.

    A "linear" truth has no curve or pair, an "additive" one no pair, and "triple" adds a product
    of three. With "categories", the last predictor is sure to matter.
    """
    names = list(predictors)
    masses = [p.masses for p in predictors.values()]
    scores = [
        _standard(random.normal(size=len(p.knots)) if p.is_factor else p.knots, p.masses)
        for p in predictors.values()
    ]
    k = len(names)
    active = random.permutation(k)[
        : random.integers(1, 3) if shape == "sparse" else round(0.65 * k)
    ]
    if shape == "categories":
        active = np.union1d(active, [k - 1])
    tables = {}
    for at in active:
        z, predictor = scores[at], predictors[names[at]]
        if shape != "linear" and not predictor.is_factor and len(z) > 2:
            curve = CURVES[random.integers(len(CURVES))]
            z = _standard(curve(z, np.cumsum(masses[at]) - masses[at] / 2), masses[at])
        tables[names[at],] = random.choice([-1, 1]) * np.exp(random.uniform(-1.5, 0)) * z
    pairs = {"linear": 0, "additive": 0, "curved": random.integers(1, 4)}
    for _ in range(pairs.get(shape, random.integers(2))):
        first = random.choice(active)
        others = active if random.random() < 0.75 and len(active) > 1 else np.arange(k)
        i, j = sorted([first, random.choice(others[others != first])])
        table = INTERACTIONS[random.integers(len(INTERACTIONS))](scores[i][:, None], scores[j])
        size = random.choice([-1, 1]) * random.uniform(0.3, 0.8)
        tables[names[i], names[j]] = size * _standard(table, masses[i], masses[j])
    if shape == "triple":
        three = np.sort(np.r_[active, np.setdiff1d(random.permutation(k), active)][:3])
        bounded = [_standard(np.clip(scores[at], -2.5, 2.5), masses[at]) for at in three]
        table = functools.reduce(np.multiply.outer, bounded)
        tables[tuple(names[at] for at in three)] = random.uniform(0.25, 0.5) * table
    return Truth(predictors, tables)


def regression(predictors, frame, y, family):
    """The truth of a real response: its population's regression on curves and broad pairs.

    A pair has three shapes of each number. A slight ridge holds the corners that have no rows.
    """
    fine, broad = {}, {}
    for name, p in predictors.items():
        shapes = np.eye(len(p.knots))
        fine[name] = broad[name] = _orthonormal(shapes, p)
        if not p.is_factor and len(p.knots) > 4:
            ranks = np.cumsum(p.masses) - p.masses / 2
            broad[name] = _orthonormal(hats(np.linspace(0, 1, 4), ranks), p)
    bases = {name: hats(p.knots, frame[name]) for name, p in predictors.items()}
    shapes = {(name,): [fine[name]] for name in predictors}
    shapes |= {pair: [broad[name] for name in pair] for pair in combinations(predictors, 2)}
    columns = [np.ones((len(y), 1))]
    for term, own in shapes.items():
        first, *second = (bases[name] @ shape for name, shape in zip(term, own, strict=True))
        product = first[:, :, None] * second[0][:, None] if second else first
        columns.append(product.reshape(len(y), -1))
    ridge = [1e-8] + [1e-8 if len(term) == 1 else 0.02 for term in shapes]
    widths = [block.shape[1] for block in columns]
    coef = _ridge(np.hstack(columns), y, np.repeat(ridge, widths), family)
    pieces = np.split(coef, np.cumsum(widths)[:-1])[1:]
    tables = {
        term: _along(piece.reshape([shape.shape[1] for shape in own]), own)
        for (term, own), piece in zip(shapes.items(), pieces, strict=True)
    }
    return Truth(predictors, tables)


def _orthonormal(shapes, predictor):
    shapes = shapes - predictor.masses @ shapes
    sizes, vectors = np.linalg.eigh(shapes.T @ predictor.covariance @ shapes)
    kept = sizes > 1e-10
    return shapes @ vectors[:, kept] / np.sqrt(sizes[kept])


def _ridge(x, y, penalties, family):
    from statsmodels.genmod import families

    family = getattr(families, family.title())()
    mean = np.full(len(y), y.mean())
    for _ in range(1 if isinstance(family, families.Gaussian) else 8):
        weights = family.weights(mean)
        working = family.link(mean) + (y - mean) * family.link.deriv(mean)
        gram = x.T * weights @ x + np.diag(penalties) * weights.sum()
        coef = np.linalg.solve(gram, x.T @ (weights * working))
        mean = family.fitted(x @ coef)
    return coef
