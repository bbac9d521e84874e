"""Made-up composite designs, and least squares on them."""

from itertools import product

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

QUADRATIC = "a + b + a:b + a^2 + b^2"
TOP = {"a": 0.4, "b": -0.3}


def dome(runs):
    a, b = runs["a"] - TOP["a"], runs["b"] - TOP["b"]
    return 50 - 3 * a**2 - 2 * b**2 + a * b


def composite(noise=0.2, seed=0, reach=2**0.5):
    cube = [(a, b, "cube") for a, b in [*product([-1, 1], repeat=2), *[(0, 0)] * 4]]
    star = [(-reach, 0), (reach, 0), (0, -reach), (0, reach), *[(0, 0)] * 3]
    runs = pd.DataFrame([*cube, *((*at, "star") for at in star)], columns=["a", "b", "day"])
    errors = np.random.default_rng(seed).normal(0, noise, len(runs))
    return runs.assign(y=dome(runs) + np.where(runs["day"] == "cube", 1, -1) + errors)


def regression(runs):
    return smf.ols("y ~ day + a + b + a:b + I(a**2) + I(b**2)", runs).fit()


def factorial(seed=0):
    runs = pd.DataFrame(list(product([-1.0, 0, 1], repeat=2)) * 3, columns=["a", "b"])
    return runs.assign(y=dome(runs) + np.random.default_rng(seed).normal(0, 0.2, len(runs)))


def observed(rows=600, seed=0):
    """A peak at a = 0.5, a rise in b, which follows a, and three kinds."""
    random = np.random.default_rng(seed)
    a = random.normal(size=rows)
    frame = pd.DataFrame({"a": a, "b": 0.8 * a + 0.6 * random.normal(size=rows)})
    frame["kind"] = random.choice(["p", "q", "r"], rows)
    frame["mean"] = -((a - 0.5) ** 2) + 0.5 * frame["b"] + 2.0 * (frame["kind"] == "q")
    return frame.assign(y=frame["mean"] + random.normal(0, 0.5, rows))
