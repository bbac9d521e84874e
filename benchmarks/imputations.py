"""Coverage of intervals, and size of tests, with imputed predictors and plausible values.

The response is x1 + 0.6 x2 + 0.3 x1 x2 plus noise of variance 1. Those two are standard normal,
and correlate 0.5. A third predictor has four values and does nothing, so its terms are null.
"""

import functools
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import linalg, special

import retrodoe as rod
from benchmarks.harness import scenario_means, show
from benchmarks.surfaces import shares_of_tables

RHO, PRODUCT, LEVELS = 0.5, 0.3, 4
QUARTILES = special.ndtri(np.arange(1, LEVELS) / LEVELS)
CLUSTERS, STRATA, ALIKE = 60, 10, 0.2  # the last is the correlation inside a cluster
TEST_ERROR = 0.5  # the variance of the error in the score behind the plausible values
PAIRS = list(combinations(range(3), 2))
NULL = ["x3", "x1:x3", "x2:x3"]
SWEEPS, BATCH = 20, 10  # between two imputations; samples in a job


@dataclass(frozen=True)
class Scenario:
    missing: str  # "predictor", or "plausible" for the response
    method: str
    n: int
    m: int = 5
    survey: bool = False
    by_cell: bool = False  # the imputation model has a mean for each of the lattice's cells


SCENARIOS = [
    Scenario("predictor", "adaptive", 400),
    Scenario("plausible", "adaptive", 400, m=3),
    Scenario("plausible", "adaptive", 600, survey=True),
    Scenario("predictor", "paper", 1_000),
    Scenario("plausible", "paper", 1_200, survey=True),
    Scenario("predictor", "paper", 4_000, by_cell=True),
    Scenario("plausible", "paper", 4_800, survey=True, by_cell=True),
]


def complete_sample(scenario, random):
    n = scenario.n
    cluster, normal = np.arange(n) * CLUSTERS // n, random.standard_normal((n, 4))
    weights = np.ones(n)
    if scenario.survey:  # rows with a high x1 are oversampled, and weigh less
        shared = random.standard_normal((CLUSTERS, 4))[cluster]
        normal = (1 - ALIKE) ** 0.5 * normal + ALIKE**0.5 * shared + [0.3, 0, 0, 0]
        weights = np.exp(-0.3 * normal[:, 0] + 0.3 * random.standard_normal(n))
    x1, rest, x3, noise = normal.T
    x3 = np.digitize(x3, QUARTILES) - 1.5
    x2 = RHO * x1 + (1 - RHO**2) ** 0.5 * rest
    y = x1 + 0.6 * x2 + PRODUCT * x1 * x2 + noise
    design = {"w": weights, "cluster": cluster, "stratum": cluster % STRATA}
    return pd.DataFrame({"y": y, "x1": x1, "x2": x2, "x3": x3, **design})


def draw_regression(columns, response, random):
    """Coefficients and the noise's variance, from their posterior under a nearly flat prior."""
    root = linalg.cholesky(columns.T @ columns + 0.01 * np.eye(columns.shape[1]))
    fitted = linalg.cho_solve((root, False), columns.T @ response)
    left = response - columns @ fitted
    variance = left @ left / random.chisquare(len(response) - len(fitted))
    error = linalg.solve_triangular(root, random.standard_normal(len(fitted)))
    return fitted + variance**0.5 * error, variance


def conditioning(scenario, x):
    """The columns of the imputation model: curves and products, and a lattice's steps."""
    products = [x[:, i] * x[:, j] for i, j in PAIRS]
    products += [
        product * x[:, at] for product, pair in zip(products, PAIRS, strict=True) for at in pair
    ]
    columns = [np.ones(len(x)), *x.T, *(x**2).T, *(x**3).T, *products]
    if scenario.by_cell:
        cells = np.digitize(x, QUARTILES) @ LEVELS ** np.arange(3)
        columns += [cells == cell for cell in range(1, LEVELS**3)]
    elif scenario.method == "paper":
        steps = x.T[:, None] > QUARTILES[:, None]
        columns += [step for own in steps[:2] for step in own]
        columns += [a & b for one, other in combinations(steps, 2) for a in one for b in other]
    return np.column_stack(columns)


def impute_predictor(scenario, frame, random):
    """About 30% of x2 goes, more often where y is high.

    A Gibbs sampler draws it again, with proposals from its regression on the other predictors.
    """
    y, x = frame["y"].to_numpy(), frame[["x1", "x2", "x3"]].to_numpy(copy=True)
    lost = np.flatnonzero(
        random.random(len(y)) < special.expit(-1 + 0.7 * (y - y.mean()) / y.std())
    )
    x[lost, 1] = random.choice(np.delete(x[:, 1], lost), len(lost))
    others, tables = np.column_stack([np.ones(len(y)), x[:, 0], x[:, 2]]), []
    columns = conditioning(scenario, x)
    for step in range(1, SWEEPS * (scenario.m + 1) + 1):
        slopes, spread = draw_regression(others, x[:, 1], random)
        coefficients, noise = draw_regression(columns, y, random)
        proposed = x[lost]
        proposed[:, 1] = random.normal(others[lost] @ slopes, spread**0.5)
        theirs = conditioning(scenario, proposed)
        now, then = ((y[lost] - own @ coefficients) ** 2 for own in (columns[lost], theirs))
        taken = np.log(random.random(len(lost))) < (now - then) / (2 * noise)
        x[lost[taken]], columns[lost[taken]] = proposed[taken], theirs[taken]
        if step % SWEEPS == 0:
            tables.append(frame.assign(x2=x[:, 1].copy()))
    return tables[1:]


def plausible_values(scenario, frame, random):
    """Draws of y given a score that measures it with error. The variances are known."""
    n, cluster = len(frame), frame["cluster"].to_numpy()
    score = frame["y"].to_numpy() + TEST_ERROR**0.5 * random.standard_normal(n)
    columns = linalg.orth(conditioning(scenario, frame[["x1", "x2", "x3"]].to_numpy()))
    shared = ALIKE * scenario.survey
    penalties = np.zeros(columns.shape[1])
    own = 1 - shared
    if scenario.survey:
        columns = np.column_stack([columns, np.eye(CLUSTERS)[cluster]])
        penalties = np.append(penalties, np.full(CLUSTERS, 1 / shared))
    root = linalg.cholesky(columns.T @ columns / (own + TEST_ERROR) + np.diag(penalties))
    fitted = linalg.cho_solve((root, False), columns.T @ score / (own + TEST_ERROR))
    kept, values = own / (own + TEST_ERROR), {}
    for number in range(1, scenario.m + 1):
        error = linalg.solve_triangular(root, random.standard_normal(len(fitted)))
        mean = columns @ (fitted + error)
        values[f"pv{number}"] = random.normal(
            mean + kept * (score - mean), (kept * TEST_ERROR) ** 0.5
        )
    return frame.drop(columns="y").assign(**values)


@functools.cache
def _lattice_shares():
    """On the population's own lattice: its quartiles, and its mean in every cell."""
    z = np.linspace(-6, 6, 2401)
    # The part of each quadrature step that falls in each level.
    inside = np.diff(np.clip(np.r_[-7, QUARTILES, 7][:, None] - z, -0.0025, 0.0025), axis=0)
    density = np.exp(-(z[:, None] ** 2 - 2 * RHO * z[:, None] * z + z**2) / (2 * (1 - RHO**2)))
    mean = z[:, None] + 0.6 * z + PRODUCT * z[:, None] * z
    cells = inside @ (density * mean) @ inside.T / (inside @ density @ inside.T)
    return shares_of_tables({(0, 1): cells}, [np.full(LEVELS, 1 / LEVELS)] * 2)


def true_shares(scenario):
    if scenario.method == "paper":
        return _lattice_shares()[["x1", "x2", "x1:x2"]]
    squares = pd.Series({"x1": 1, "x2": 0.6**2, "x1:x2": PRODUCT**2})
    return squares / squares.sum()


def true_shapley(linear):
    """From the variance of the mean of y given x1, given x2, and given both."""
    curved = PRODUCT**2 * np.array([2 * RHO**2, 2 * RHO**2, 1 + RHO**2])
    straight = np.array([(1 + 0.6 * RHO) ** 2, (0.6 + RHO) ** 2, 1 + 0.6**2 + 1.2 * RHO])
    first, second, both = (straight + curved * (not linear)) / (straight[2] + curved[2] + 1)
    return pd.Series({"x1": both + first - second, "x2": both - first + second}) / 2


def covered(table, truth):
    table = table.loc[truth.index]
    return (table["low"] <= truth) & (truth <= table["high"])


def one_sample(scenario, seed):
    random = np.random.default_rng(seed)
    frame, options = complete_sample(scenario, random), {"test_size": 0, "seed": seed}
    if scenario.missing == "predictor":
        data = impute_predictor(scenario, frame, random)
    else:
        data, options["plausible"] = plausible_values(scenario, frame, random), {"y": "pv*"}
    if scenario.survey:
        options |= {"weights": "w", "design": rod.Survey(strata="stratum", clusters="cluster")}
    if scenario.method == "paper":
        options |= {"method": "paper", "levels": LEVELS, "completion": "main"}
    fit = rod.fit("y ~ x1 + x2 + x3", data, **options)
    shares, intervals = true_shares(scenario), fit.intervals()
    gap = pd.Series({"x1 - x2": shares["x1"] - shares["x2"]})
    real = pd.Series({"x1": 1, "x2": 0.6, "x1:x2": PRODUCT})
    rejected = fit.tests().loc[NULL, "p"] < 0.05
    found = {f"share {term}": hit for term, hit in covered(intervals, shares).items()} | {
        "difference": covered(fit.difference("x1", "x2"), gap).mean(),
        "size, main": rejected.iloc[0],
        "size, pairs": rejected.iloc[1:].mean(),
        "fmi of x2": intervals.loc["x2", "fmi"],
    }
    if scenario.method == "paper":
        projected = fit.project(" + ".join(real.index)).table()
        return found | {"coefficients": covered(projected, real).mean()}
    # Slopes and curves are conditional on the reference measure, whose means are not quite 0.
    curve, means = (
        fit.effect("x2", level=0.95),
        fit.axes().eval("knot * mass").groupby("predictor").sum(),
    )
    slopes = real[:2] + PRODUCT * means[["x2", "x1"]].to_numpy()
    line = slopes["x2"] * (curve.index.to_series() - means["x2"])
    return found | {
        "slopes": covered(fit.slopes(level=0.95), slopes).mean(),
        "curve": covered(curve, line) @ curve["mass"],
        "LMG": covered(fit.shapley(linear=True), true_shapley(linear=True)).mean(),
        "Shapley": covered(fit.shapley(), true_shapley(linear=False)).mean(),
    }


if __name__ == "__main__":
    table = scenario_means(one_sample, SCENARIOS, "imputations", __doc__, BATCH)
    show("Coverage at 95%, and rejections at 5%", table)
