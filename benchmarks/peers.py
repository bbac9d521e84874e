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


def _is_text(column):
    return column.dtype.kind not in "iufb"


def ols(train):
    """Main-effects regression, with an indicator for each category."""
    x = train.drop(columns="y")
    labels = {name: np.unique(x[name]) for name in x if _is_text(x[name])}

    def columns(frame, name):
        values = frame[name].to_numpy()[:, None]
        return 1.0 * (values == labels[name][1:] if name in labels else values - x[name].mean())

    def design(frame):
        return np.hstack([np.ones((len(frame), 1)), *(columns(frame, name) for name in x)])

    coef = np.linalg.lstsq(design(train), train["y"].to_numpy())[0]

    def shares():
        parts = [columns(x, name) for name in x]
        pieces = np.split(coef[1:], np.cumsum([part.shape[1] for part in parts])[:-1])
        squares = pd.Series([np.var(p @ c) for p, c in zip(parts, pieces, strict=True)], x.columns)
        return squares / squares.sum()

    return lambda frame: design(frame) @ coef, shares


def ebm(train, classify=False):
    from interpret.glassbox import ExplainableBoostingClassifier, ExplainableBoostingRegressor

    x = train.drop(columns="y")
    kinds = ["nominal" if _is_text(x[name]) else "continuous" for name in x]
    booster = ExplainableBoostingClassifier if classify else ExplainableBoostingRegressor
    model = booster(feature_types=kinds, n_jobs=1)
    model.fit(x.to_numpy(), train["y"])

    def shares():
        grid = [np.sort(x[name].to_numpy())[(_GRID * len(x)).astype(int)] for name in x]

        def bins(at, order):
            cuts = model.bins_[at][min(order, len(model.bins_[at])) - 1]
            if isinstance(cuts, dict):
                return [cuts[label] for label in grid[at]]
            return 1 + np.searchsorted(cuts, grid[at], "right")  # bin 0 is for missing values

        tables = {
            term: scores[np.ix_(*(bins(at, len(term)) for at in term))]
            for term, scores in zip(model.term_features_, model.term_scores_, strict=True)
        }
        return shares_of_tables(tables, [np.full(len(_GRID), 1 / len(_GRID))] * len(grid))

    if classify:
        return lambda frame: model.predict_proba(_predictors(frame))[:, 1], shares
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


MODELS = {"ROD": adaptive, "paper": paper, "OLS": ols, "POLY": poly, "EBM": ebm, "HDMR": hdmr}
