"""Small studies with mixed predictors and a known truth."""

import numpy as np
import pandas as pd

FORMULA = "y ~ a + b + rating + group"


def study(seed, n=300, noise=1.0):
    """`a` and `b` are correlated, `b` is skewed, and `rating` does nothing."""
    random = np.random.default_rng([seed, 12])
    a, other, third = random.normal(size=(3, n))
    frame = pd.DataFrame(
        {
            "a": a,
            "b": np.exp(0.3 * a + 0.5 * other),
            "rating": np.clip(np.round(third + 0.3 * a + 3), 1, 5),
            "group": random.choice(list("uvw"), n, p=[0.5, 0.3, 0.2]),
            "w": random.uniform(0.5, 2, n),
            "cluster": np.arange(n) % 25,
            "block": random.choice(["p", "q"], n),
        }
    )
    mean = a + np.log(frame.b) + 0.6 * (frame.group == "v") * (1 + a)
    return frame.assign(y=mean + noise * random.normal(size=n))


def by_members(table):
    return table.rename(lambda term: ":".join(sorted(term.split(":")))).sort_index()
