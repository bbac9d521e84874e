"""Rows with a known linear truth, for the families that have a baseline. As a script, R's input."""

import numpy as np
import pandas as pd

ANSWERS = ["never", "seldom", "often", "always"]
SLOPES = {"a": 0.8, "b": -0.5, "g[v]": 0.6, "g[w]": 0.0}
BASIS = "a + b + g"


def rows(n, seed=0):
    """Late entry follows `a`, `month` is the stop with many ties, and a `set` has four rows."""
    random = np.random.default_rng(seed)
    psu = np.arange(n) // 4 % 40
    a = random.normal(size=n) + 0.5 * random.normal(size=40)[psu]
    frame = pd.DataFrame({"a": a, "b": 0.5 * a + random.normal(size=n), "psu": psu})
    frame["g"] = random.choice(["u", "v", "w"], n)
    frame["w"] = np.exp(0.5 * random.normal(size=n // 4)).repeat(4)
    truth = (0.8 * a - 0.5 * frame.b + 0.6 * (frame.g == "v")).to_numpy()
    wait, follow_up = random.exponential(size=n) * np.exp(-truth), random.uniform(0, 2, n)
    time, start = np.minimum(wait, follow_up), np.exp(0.3 * a) * random.uniform(1, 2, n)
    answer = np.digitize(truth + random.logistic(size=n), [-1, 0.2, 1.5])
    utility = pd.Series(truth + random.gumbel(size=n))
    return frame.assign(
        rating=pd.Categorical.from_codes(answer, ANSWERS, ordered=True),
        answer=answer + 1,
        time=time,
        month=np.ceil(12 * time),
        start=start,
        stop=start + time,
        died=1 * (wait <= follow_up),
        centre=np.array(["north", "south", "east"])[psu % 3],
        set=np.arange(n) // 4,
        case=1 * (utility == utility.groupby(np.arange(n) // 4).transform("max")),
        yes=1 * (truth + random.logistic(size=n) > 0),
        cost=np.exp(truth / 2) * random.gamma(2, 50, n),
    )


FORMULAS = {
    "ordinal": (f"rating ~ {BASIS}", {}),
    "cox": (f"Surv(start, stop, died) ~ {BASIS} | strata(centre)", {}),
    "matched": (f"case ~ {BASIS} | strata(set)", {"family": "binomial"}),
    "gamma": (f"cost ~ {BASIS}", {"family": "gamma"}),
}

if __name__ == "__main__":
    print(rows(1_200).to_csv(index=False))
