"""Shapley values by the definition, with a regression for every subset; and quick fits."""

from functools import cache
from itertools import permutations

import numpy as np
import pandas as pd

import retrodoe as rod

# The values do not depend on the lattice, so the cheapest one will do.
CHEAP = {"levels": 2, "completion": "main", "order": 1, "test_size": 0}


def fit_to(formula, data, **options):
    return rod.fit(formula, data, **CHEAP | options)


def normal(n, names, rho=0.0, seed=0):
    """Equally correlated standard normal columns, and independent noise in `e`."""
    random = np.random.default_rng(seed)
    own = random.standard_normal((n, len(names)))
    values = np.sqrt(rho) * random.standard_normal((n, 1)) + np.sqrt(1 - rho) * own
    return pd.DataFrame(values, columns=list(names)).assign(e=random.standard_normal(n))


def worth_of(frame, players, blocks=(), weights=None):
    """A function of a frozenset of players, which are named lists of columns."""
    weights = np.ones(len(frame)) if weights is None else np.asarray(weights, float)
    y, root = frame["y"].to_numpy(), np.sqrt(weights)
    coded = {
        name: pd.get_dummies(frame[name]) if frame[name].dtype.kind not in "if" else frame[name]
        for name in [*blocks, *(name for names in players.values() for name in names)]
    }

    def residual(names):
        x = np.column_stack([np.ones(len(y)), *(coded[name] for name in names)])
        return weights @ (y - x @ np.linalg.lstsq(x * root[:, None], y * root, 1e-10)[0]) ** 2

    total, base = residual([]), residual(blocks)

    @cache
    def worth(subset):
        return (base - residual([*blocks, *(c for p in subset for c in players[p])])) / total

    return worth


def over_orders(worth, names):
    orders = list(permutations(names))
    gains = dict.fromkeys(names, 0.0)
    for order in orders:
        for at, name in enumerate(order):
            gains[name] += worth(frozenset(order[: at + 1])) - worth(frozenset(order[:at]))
    return np.array(list(gains.values())) / len(orders)
