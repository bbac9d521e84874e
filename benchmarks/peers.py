"""Every model in the accuracy benchmark, as a function from training rows to (predict, shares)."""

from itertools import combinations, combinations_with_replacement

import numpy as np
import pandas as pd

import retrodoe as rod
from benchmarks.surfaces import shares_of_tables

_GRID = (np.arange(1024) + 0.5) / 1024


def _predictors(frame):
    return frame.drop(columns="y").to_numpy()


def _marginal_grid(x):
    grid = np.quantile(x, _GRID, axis=0, method="inverted_cdf").T
    return grid, np.full(grid.shape, 1 / len(_GRID))


def adaptive(train, **options):
    fit = rod.fit("y ~ .", train, **options)
    return fit.predict, lambda: fit.anova()["share"].dropna()


def paper(train):
    return adaptive(train, method="paper", test_size=0)


def poly(train):
    x = _predictors(train)
    centre, scale = x.mean(axis=0), x.std(axis=0)
    products = list(combinations_with_replacement(range(x.shape[1]), 2))

    def design(frame):
        z = ((_predictors(frame) - centre) / scale).T
        return np.array([np.ones(len(frame)), *z, *(z[i] * z[j] for i, j in products)]).T

    matrix = design(train)
    coef = np.linalg.lstsq(matrix.T @ matrix, matrix.T @ train["y"].to_numpy(), rcond=1e-12)[0]

    def shares():
        grid, masses = _marginal_grid((x - centre) / scale)
        tables = {(at,): coef[1 + at] * values for at, values in enumerate(grid)}
        for (i, j), value in zip(products, coef[1 + len(grid) :], strict=True):
            if i == j:
                tables[i,] += value * grid[i] ** 2
            else:
                tables[i, j] = value * np.outer(grid[i], grid[j])
        return shares_of_tables(tables, masses)

    return lambda frame: design(frame) @ coef, shares


def ebm(train):
    from interpret.glassbox import ExplainableBoostingRegressor

    x = _predictors(train)
    model = ExplainableBoostingRegressor(feature_types=["continuous"] * x.shape[1], n_jobs=1)
    model.fit(x, train["y"])

    def shares():
        grid, masses = _marginal_grid(x)
        tables = {}
        for term, scores in zip(model.term_features_, model.term_scores_, strict=True):
            cuts = [model.bins_[at][min(len(term), len(model.bins_[at])) - 1] for at in term]
            bins = [
                1 + np.searchsorted(c, grid[at], "right") for c, at in zip(cuts, term, strict=True)
            ]
            tables[term] = scores[np.ix_(*bins)]  # bin 0 is for missing values
        return shares_of_tables(tables, masses)

    return lambda frame: model.predict(_predictors(frame)), shares


def hdmr(train):
    """Its structural indices, scaled to sum to 1. It has no prediction for new rows here."""
    from SALib.analyze import hdmr

    x, names = _predictors(train), list(train.columns.drop("y"))
    problem = {"num_vars": len(names), "names": names, "bounds": np.c_[x.min(0), x.max(0)].tolist()}
    found = hdmr.analyze(problem, x, train["y"].to_numpy(), K=1, seed=1)
    terms = [*names, *map(":".join, combinations(names, 2))]
    indices = pd.Series(found["Sa"][: len(terms)], terms)
    return None, lambda: indices / indices.sum()


MODELS = {"ROD": adaptive, "paper": paper, "POLY": poly, "EBM": ebm, "HDMR": hdmr}
