"""Seeded samples, and small readers of a fit."""

from functools import reduce

import numpy as np
import pandas as pd
import pytest
from core.literal import Paper
from numpy.testing import assert_allclose

import retrodoe as rod

METHODS = ("paper", "adaptive")
REMAINDERS = ["(higher order)", "(pure error)"]

extrapolates = pytest.mark.filterwarnings("ignore:.*far outside:retrodoe.errors.RODWarning")


def close(found, expected, tolerance=1e-9):
    assert np.shape(found) == np.shape(expected)
    assert_allclose(found, expected, rtol=tolerance, atol=tolerance, equal_nan=False)


def correlated(seed, n=150, k=3, *, rho=0.7, ties=True, product=0.3):
    """Predictors a, b, ... (b tied, c skewed), a response y and weights w."""
    random = np.random.default_rng([seed, 1])  # a test may use the same seed for its own noise
    x = np.sqrt(rho) * random.normal(size=(n, 1)) + np.sqrt(1 - rho) * random.normal(size=(n, k))
    y = np.sin(2 * x[:, 0]) + x.sum(axis=1) + x[:, 0] * x[:, -1] + product * x.prod(axis=1)
    if ties:
        x[:, 1:2] = np.round(4 * x[:, 1:2]) / 4
    x[:, 2:3] = np.exp(x[:, 2:3] / 2)
    frame = pd.DataFrame(x, columns=list("abcde"[:k]))
    return frame.assign(y=y + 0.5 * random.normal(size=n), w=random.uniform(0.3, 3, n))


def predictors(frame):
    return [name for name in "abcde" if name in frame]


def formula(frame):
    return "y ~ " + " + ".join(predictors(frame))


def fixed(frame, method, levels=4, completion=None, *, model=None, **options):
    """A fit with nothing selected and nothing held out."""
    completion = completion or {"paper": "idw", "adaptive": "pairwise"}[method]
    options = {"method": method, "levels": levels, "completion": completion} | options
    return rod.fit(model or formula(frame), frame, test_size=0, **options)


def literal(frame, shape, completion, order=2):
    names = predictors(frame)
    rule = names.index(completion[-1]) if completion.startswith("along:") else completion
    return Paper(
        frame[names].to_numpy(), frame.y.to_numpy(), frame.w.to_numpy(), shape, rule, order
    )


def factorial(seed, replicates=2, **levels):
    """A full design in shuffled rows. `replicates` is a count, or a range to draw counts from."""
    random = np.random.default_rng([seed, 2])
    cells = pd.MultiIndex.from_product(levels.values(), names=list(levels)).to_frame(index=False)
    cells["y"] = random.normal(size=len(cells))
    counts = random.choice(np.atleast_1d(replicates), len(cells))
    frame = cells.iloc[random.permutation(np.repeat(cells.index, counts))].reset_index(drop=True)
    return frame.assign(y=frame.y + 0.5 * random.normal(size=len(frame)))


def per_axis(fit, column):
    axes = fit.axes()
    return [axes.loc[name, column].to_numpy(float) for name in fit.levels]


def cell_masses(fit):
    return reduce(np.multiply.outer, per_axis(fit, "mass"))


def lattice(fit):
    return fit.cells()["value"].to_numpy().reshape(tuple(fit.levels.values()))


def row_levels(fit):
    return fit.rows()[[f"level({name})" for name in fit.levels]].set_axis(list(fit.levels), axis=1)


def shares(fit):
    return fit.anova()["share"].dropna()


def by_members(column):
    """A column by term, with the members of each term in alphabetical order."""
    return column.rename(lambda term: ":".join(sorted(term.split(":")))).sort_index()
