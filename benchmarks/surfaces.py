"""Surfaces with known shares: the paper's nine, and others with awkward predictors."""

import functools
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtr

from retrodoe import datasets

# Each predictor is a rising function of a normal variable, so one quadrature serves them all.
MARGINALS = {
    "normal": lambda z: z,
    "skewed": lambda z: np.exp(0.8 * z),
    "bounded": ndtr,
    "tied": lambda z: np.clip(np.floor(2 * z + 4), 0, 9),
    "binary": lambda z: 1.0 * (z > 0.5),
    "zeros": lambda z: np.maximum(z - 0.25, 0) ** 1.5,
    "outliers": lambda z: z * (1 + 20 * (np.abs(z) > 2.6)),
}
OTHERS = {
    "skewed logs": (
        ("skewed", "skewed", "normal"),
        lambda a, b, c: 2 * np.log(a) + 2 * np.sqrt(b) + np.log(a) * c,
    ),
    "bounded waves": (
        ("bounded", "bounded", "bounded"),
        lambda a, b, c: 5 * np.sin(np.pi * a * b) + 10 * (c - 0.5) ** 2,
    ),
    "counts and a switch": (
        ("tied", "binary", "normal"),
        lambda a, b, c: 0.4 * a + 1.5 * (a >= 6) + 2 * b + 1.5 * b * c,
    ),
    "mostly zeros": (
        ("zeros", "normal", "tied"),
        lambda a, b, c: 1.5 * (a > 0) + a + np.tanh(2 * b) * (1 + 0.3 * c),
    ),
    "outliers": (
        ("outliers", "outliers", "skewed"),
        lambda a, b, c: 3 * np.tanh(a) + 2 * np.tanh(a) * np.tanh(b) + 3 * c / (1 + c),
    ),
    "ridge": (
        ("normal", "normal", "bounded"),
        lambda a, b, c: 2 * np.maximum(a, b) + np.sin(3 * a) + np.cos(6 * c),
    ),
}


def simulate(surface, n, k, rho, seed):
    if surface in datasets.PROCESSES:
        return datasets.simulate(surface, n, k=k, rho=rho, seed=seed).drop(columns="mean")
    random = np.random.default_rng(seed)
    z = random.multivariate_normal(np.zeros(k), datasets.covariance(k, rho), n).T
    kinds, mean = OTHERS[surface]
    x = [MARGINALS[kinds[at % 3]](values) for at, values in enumerate(z)]
    frame = pd.DataFrame({f"x{at + 1}": values for at, values in enumerate(x)})
    return frame.assign(y=mean(*x[:3]) + random.standard_normal(n))


def shares_of_tables(tables, masses):
    """Shares of a sum of one- and two-way tables, made orthogonal under independent masses."""
    mains = [np.zeros(len(mass)) for mass in masses]
    squares = {}
    for term, table in tables.items():
        if len(term) == 1:
            mains[term[0]] += table
            continue
        i, j = term
        rows, columns = table @ masses[j], masses[i] @ table
        pure = table - rows[:, None] - columns + masses[i] @ rows
        squares[f"x{i + 1}:x{j + 1}"] = masses[i] @ pure**2 @ masses[j]
        mains[i] += rows
        mains[j] += columns
    for at, (main, mass) in enumerate(zip(mains, masses, strict=True)):
        squares[f"x{at + 1}"] = mass @ (main - mass @ main) ** 2
    return pd.Series(squares) / sum(squares.values())


@functools.cache
def true_shares(surface):
    edges = np.linspace(-5, 5, 201)
    z, mass = (edges[1:] + edges[:-1]) / 2, np.diff(stats.norm.cdf(edges))
    mass /= mass.sum()
    if surface in datasets.PROCESSES:
        points = np.stack(np.meshgrid(z, z, z, indexing="ij"), -1).reshape(-1, 3)
        cube = datasets.true_mean(surface, points).reshape(200, 200, 200)
    else:
        kinds, mean = OTHERS[surface]
        cube = mean(*np.ix_(*(MARGINALS[kind](z) for kind in kinds)))
    # Each main effect is in two of the three two-way margins, so one copy is taken away.
    tables = {
        (i, j): np.tensordot(cube, mass, (3 - i - j, 0)) for i, j in combinations(range(3), 2)
    }
    tables |= {(0,): -tables[0, 1] @ mass, (1,): -tables[1, 2] @ mass, (2,): -mass @ tables[0, 2]}
    return shares_of_tables(tables, [mass] * 3)


def share_error(shares, surface):
    """Half the summed absolute gap to the true shares."""
    return float(shares.sub(true_shares(surface), fill_value=0).abs().sum() / 2)


def equicorrelated(n, k):
    """All pairs of predictors are correlated 0.5. The first five, at most, matter."""
    random = np.random.default_rng(0)
    x = (random.normal(size=(k, n)) + random.normal(size=n)) / np.sqrt(2)
    mean = x[0] + 0.5 * x[1] ** 2 + 0.5 * x[2] * x[3 % k] + 0.3 * x[4 % k]
    columns = {f"x{at + 1}": values for at, values in enumerate(x)}
    return pd.DataFrame(columns | {"y": mean + random.normal(size=n)})
