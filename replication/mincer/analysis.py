"""The fit, the three regressions, and the paper's three comparisons between them."""

from dataclasses import dataclass
from itertools import permutations

import numpy as np
import pandas as pd

import retrodoe as rod

LEVELS = list(range(3, 26))
RESAMPLES = 5_000
# The raw terms s, e, e², s² and s·e, under the names of ROD's effect families.
FAMILIES = (
    "schooling (linear)",
    "experience (linear)",
    "experience (nonlinear)",
    "schooling (nonlinear)",
    "schooling:experience",
)
WIDTHS = {"OLS-ME": 2, "OLS-Mincer": 3, "POLY": 5}  # how many of those terms each model has


@dataclass(frozen=True)
class Study:
    fit: rod.Fit
    parts: pd.Series
    scores: pd.DataFrame
    coefficients: pd.DataFrame
    shares: pd.DataFrame


def study(rows: pd.DataFrame, seed: int = 0) -> Study:
    fit = rod.fit(
        "log_wage ~ schooling + experience",
        rows,
        method="paper",
        levels=LEVELS,
        completion="along:schooling",
        weights="weight",
        validation_size=0.2,
        seed=seed,
    )
    parts = fit.rows()["part"]
    fitted, test = rows.loc[parts.index[parts != "test"]], rows.loc[parts.index[parts == "test"]]
    models = {name: _regress(fitted, list(range(width)))[0] for name, width in WIDTHS.items()}
    predictions = {name: _design(test)[:, : len(b)] @ b for name, b in models.items()}
    scores = _scores(test, predictions | {"ROD": fit.predict(test)}, seed)
    return Study(fit, parts, scores, _coefficients(fit, fitted, models), _shares(fit, fitted))


def _design(rows: pd.DataFrame) -> np.ndarray:
    s, e = rows["schooling"], rows["experience"]
    return np.column_stack([np.ones(len(rows)), s, e, e**2, s**2, s * e])


def _regress(rows: pd.DataFrame, terms: list[int]) -> tuple[np.ndarray, float]:
    """Weighted least squares on the intercept and some terms, and its residual SS."""
    root = np.sqrt(rows["weight"].to_numpy())
    design = _design(rows)[:, [0, *(term + 1 for term in terms)]] * root[:, None]
    response = rows["log_wage"].to_numpy() * root
    solution = np.linalg.lstsq(design, response)[0]
    return solution, float(np.sum((response - design @ solution) ** 2))


def _scores(test: pd.DataFrame, predictions: dict[str, np.ndarray], seed: int) -> pd.DataFrame:
    y, weights = test["log_wage"].to_numpy(), test["weight"].to_numpy()
    errors = (y - np.array(list(predictions.values()))) ** 2

    def r2(weights: np.ndarray) -> np.ndarray:
        return 1 - errors @ weights / (weights @ (y - weights @ y / weights.sum()) ** 2)

    random, n = np.random.default_rng(seed), len(y)
    counts = (np.bincount(random.integers(n, size=n), minlength=n) for _ in range(RESAMPLES))
    draws, point = np.array([r2(weights * drawn) for drawn in counts]), r2(weights)
    low, high = np.quantile(draws, [0.025, 0.975], axis=0)
    gap_low, gap_high = np.quantile(draws[:, -1:] - draws, [0.025, 0.975], axis=0)
    gaps = {"gap": point[-1] - point, "gap_low": gap_low, "gap_high": gap_high}
    return pd.DataFrame({"r2": point, "low": low, "high": high} | gaps, list(predictions))


def centroids(fitted: pd.DataFrame, levels: int) -> pd.DataFrame:
    """Of the two triangles in every square of the lattice, mapped from mid-ranks back to years."""
    corners = np.indices((levels - 1, levels - 1)).reshape(2, -1)
    positions = np.hstack([corners + np.c_[[1 / 3, 2 / 3]], corners + np.c_[[2 / 3, 1 / 3]]])
    points = {}
    for name, position in zip(("schooling", "experience"), positions, strict=True):
        weights = fitted.groupby(name)["weight"].sum()
        ranks = (weights.cumsum() - weights / 2) / weights.sum()
        points[name] = np.interp((position + 0.5) / levels, ranks, weights.index)
    return pd.DataFrame(points)


def _coefficients(
    fit: rod.Fit, fitted: pd.DataFrame, models: dict[str, np.ndarray]
) -> pd.DataFrame:
    points = _design(centroids(fitted, fit.levels["schooling"]))
    found = {
        "OLS": models["OLS-Mincer"],
        "POLY": np.linalg.lstsq(points[:, :4], points @ models["POLY"])[0],
        "ROD": fit.project("schooling + experience + experience^2", "centroids").coef.to_numpy(),
    }
    table = pd.DataFrame(found, ["intercept", "schooling", "experience", "square"]).T
    return table.assign(peak=-table["experience"] / (2 * table["square"]))


def sequential_ranges(fitted: pd.DataFrame, width: int) -> pd.DataFrame:
    """Each term's least and greatest share of the model's SS, over every ordering."""
    residual: dict[frozenset[int], float] = {}
    shares = []
    for order in permutations(range(width)):
        steps = [frozenset(order[:count]) for count in range(width + 1)]
        residual |= {s: _regress(fitted, sorted(s))[1] for s in steps if s not in residual}
        gains = -np.diff([residual[step] for step in steps])
        shares.append((gains / gains.sum())[np.argsort(order)])
    return pd.DataFrame(shares, columns=FAMILIES[:width]).agg(["min", "max"]).T


def _shares(fit: rod.Fit, fitted: pd.DataFrame) -> pd.DataFrame:
    ols, poly = (sequential_ranges(fitted, WIDTHS[name]) for name in ("OLS-Mincer", "POLY"))
    own = fit.anova(split=True)[["share"]].dropna()
    return own.join([ols.add_prefix("ols_"), poly.add_prefix("poly_")])
