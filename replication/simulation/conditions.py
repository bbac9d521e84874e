"""The grid of conditions, and what is measured in one of them."""

import time
import warnings
from collections.abc import Callable
from itertools import combinations_with_replacement, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import retrodoe as rod
from retrodoe.datasets import PROCESSES, simulate

SIZES = (500, 2_500, 10_000, 50_000, 150_000, 500_000)
DIMENSIONS = (3, 4, 5, 6)
CORRELATIONS = (0.0, 0.4, 0.8)
REPLICATIONS = 10

# The coefficient that each declared basis should recover, and its true value.
TARGETS = {
    "LINEAR": ("x1", 3.0),
    "QUAD": ("x1:x2", 1.5),
    "THRESHOLD": ("x1:x2", 2.0),
    "XOR": ("x1:x2", 2.0),
}
SCORED_BY_PROJECTION = ("LINEAR", "QUAD")

_STEP_BASES: dict[str, dict[str, Callable[[pd.DataFrame], Any]]] = {
    "THRESHOLD": {
        "x1": lambda x: 1.0 * (x["x1"] > 0),
        "x2": lambda x: 1.0 * (x["x2"] > 0),
        "x1:x2": lambda x: 1.0 * ((x["x1"] > 0) & (x["x2"] > 0)),
    },
    "XOR": {"x1:x2": lambda x: np.sign(x["x1"]) * np.sign(x["x2"]), "x3": lambda x: x["x3"]},
}


class Condition(NamedTuple):
    process: str
    n: int
    k: int
    rho: float
    replication: int

    def seeds(self) -> list[int]:
        """For the data and for the split. They depend on no other condition."""
        key = [PROCESSES.index(self.process), self.n, self.k, round(100 * self.rho)]
        return np.random.SeedSequence([*key, self.replication]).generate_state(2).tolist()


def grid(replications: int, *, quick: bool = False) -> list[Condition]:
    """One whole replication after another, so that a stopped run is still balanced."""
    axes = (SIZES[1:2], DIMENSIONS[:1], CORRELATIONS[::2])
    return [
        Condition(process, n, k, rho, replication)
        for replication in range(replications)
        for n, k, rho in product(*(axes if quick else (SIZES, DIMENSIONS, CORRELATIONS)))
        for process in PROCESSES
    ]


def run(condition: Condition) -> dict[str, Any]:
    """The condition with its measurements, or with the error that stopped it."""
    started = time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", rod.RODWarning)
        try:
            found = measure(condition)
        except Exception as error:  # any failure is a result, and must not end the others
            found = {"error": f"{type(error).__name__}: {error}"}
    said = sorted({str(warning.message) for warning in caught})
    cost = {"seconds": time.process_time() - started, "version": rod.__version__}
    return condition._asdict() | found | {"warnings": said} | cost


def measure(condition: Condition) -> dict[str, Any]:
    process, n, k, rho, _ = condition
    data_seed, split_seed = condition.seeds()
    data = simulate(process, n, k=k, rho=rho, seed=data_seed)
    names = [f"x{at + 1}" for at in range(k)]
    fit = rod.fit("y ~ " + " + ".join(names), data, method="paper", seed=split_seed)
    is_test = (fit.rows()["part"] == "test").to_numpy()
    x, y = np.array([data[name] for name in names]), data["y"].to_numpy()
    r2, coefficients = _regressions(x, y, is_test)

    candidates = fit.selection().query("admissible")
    found = {
        "levels": fit.levels["x1"],
        "completion": fit.completion,
        "tie": bool((candidates["score"] >= candidates["score"].max() - 1e-12).sum() > 1),
        "rod": fit.test_r2,
        "surface": fit.test_r2,
        **r2,
    }
    if process in TARGETS:
        projection = fit.project(_basis(process, names))
        found["rod_coef"] = float(projection.coef[TARGETS[process][0]])
        if process in SCORED_BY_PROJECTION:
            found["rod"] = _r2(y[is_test], projection.predict(data[is_test]))
            found["regression_coef"] = coefficients[process]
    if process == "QUAD":
        # The paper names POLY's basis for prediction, but not for recovery. Both are reported.
        found["wide_coef"] = found["rod_coef"]
        found["rod_coef"] = float(fit.project("x1 + x2 + x1^2 + x1:x2").coef["x1:x2"])
    return found


def _basis(process: str, names: list[str]) -> Any:
    if process in _STEP_BASES:
        return _STEP_BASES[process]
    pairs = combinations_with_replacement(names, 2) if process == "QUAD" else ()
    return " + ".join([*names, *(f"{a}^2" if a == b else f"{a}:{b}" for a, b in pairs)])


def _regressions(
    x: np.ndarray, y: np.ndarray, is_test: np.ndarray
) -> tuple[dict[str, float], dict[str, float]]:
    """OLS-ME and POLY by normal equations, which are safe on standard normal predictors."""
    k = len(x)
    first, second = np.triu_indices(k)

    def gram(rows: np.ndarray) -> np.ndarray:
        total = np.zeros((k + len(first) + 2,) * 2)
        for piece in np.array_split(rows, len(rows) // 4_096 + 1):
            part = x.take(piece, axis=1)
            columns = np.vstack([np.ones(len(piece)), part, part[first] * part[second], y[piece]])
            total += columns @ columns.T
        return total

    train, test = gram(np.flatnonzero(~is_test)), gram(np.flatnonzero(is_test))
    spread = test[-1, -1] - test[0, -1] ** 2 / test[0, 0]
    r2, solutions = {}, {}
    for model, width in (("ols", 1 + k), ("poly", len(train) - 1)):
        solution = solutions[model] = np.linalg.solve(train[:width, :width], train[:width, -1])
        residual = np.concatenate([-solution, np.zeros(len(train) - 1 - width), [1]])
        r2[model] = float(1 - residual @ test @ residual / spread)
    # After the intercept come the k linear terms, then x1^2 and x1:x2.
    return r2, {"LINEAR": float(solutions["ols"][1]), "QUAD": float(solutions["poly"][k + 2])}


def _r2(y: np.ndarray, predicted: np.ndarray) -> float:
    return float(1 - np.mean((y - predicted) ** 2) / np.var(y))
