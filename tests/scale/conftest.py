import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def awkward():
    """Sorted input, heavy ties, weights, gaps, and categories that most partitions lack."""
    random = np.random.default_rng(0)
    n = 90_000  # enough distinct values that partitioned marginals must be thinned
    a = np.sort(random.normal(size=n)) + 1e3
    b = np.where(random.random(n) < 0.6, 0, random.lognormal(size=n))
    kind = np.where(np.arange(n) < 4_000, "early", random.choice(["u", "v"], n))
    site = np.where(np.arange(n) > n - 3_000, "late", random.choice(["p", "q"], n))
    y = (a - 1e3) * (1 + (b > 0)) + (kind == "u") + (site == "p") + random.normal(size=n)
    y[random.random(n) < 0.02] = np.nan
    w = random.integers(0, 4, n) * 1.5
    columns = {"y": y, "a": a, "b": b, "kind": kind, "site": site, "w": w}
    return pd.DataFrame(columns | {"psu": np.arange(n) % 37})
