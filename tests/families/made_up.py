"""Rows with a known linear truth on the link scale. As a script, it prints R's input."""

import numpy as np
import pandas as pd
from scipy.special import expit


def rows(n, seed=0):
    """`y` is binary, `count` has the exposure `time`, and `part` is a proportion of `trials`."""
    random = np.random.default_rng(seed)
    psu = np.arange(n) % 60
    a = random.normal(size=n) + 0.5 * random.normal(size=60)[psu]
    frame = pd.DataFrame(
        {
            "a": a,
            "b": 0.5 * a + random.normal(size=n),
            "g": random.choice(["u", "v", "w"], n, p=[0.5, 0.3, 0.2]),
            "z": random.normal(size=n) + 0.3 * a,
            "time": random.uniform(0.2, 4, n),
            "trials": random.integers(1, 30, n),
            "w": np.exp(0.5 * random.normal(size=n)),
            "psu": psu,
            "stratum": psu % 6,
        }
    )
    truth = -1.5 + 0.8 * a - 0.5 * frame.b + 0.6 * (frame.g == "v") + 0.4 * frame.z
    return frame.assign(
        y=1 * (random.random(n) < expit(truth)),
        count=random.poisson(frame.time * np.exp(truth / 2 + 1) * random.gamma(2, 0.5, n)),
        part=random.binomial(frame.trials, expit(truth)) / frame.trials,
    )


RESPONSES = {
    "y": {"family": "binomial"},
    "count": {"family": "poisson", "exposure": "time"},
    "part": {"family": "binomial", "exposure": "trials"},
}


def regression(response, basis, frame, **options):
    """By statsmodels."""
    import statsmodels.api as sm
    import statsmodels.formula.api as smf

    given = {
        "y": {"family": sm.families.Binomial()},
        "count": {"family": sm.families.Poisson(), "exposure": frame["time"]},
        "part": {"family": sm.families.Binomial(), "var_weights": frame["trials"]},
    }
    return smf.glm(f"{response} ~ {basis}", frame, **given[response]).fit(**options)


if __name__ == "__main__":
    print(rows(20_000).to_csv(index=False))
