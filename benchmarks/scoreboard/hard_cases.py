"""Truths that a model can be blind to: products of curves, weak lines, many categories, triples."""

import zlib

import numpy as np
import pandas as pd
import statsmodels.api as sm

import retrodoe as rod
from benchmarks.scoreboard import populations
from benchmarks.scoreboard.check import Check
from benchmarks.scoreboard.pooling import Mean, Percent, Signed

# Of a standardised predictor.
CURVES = {
    "U": np.square,
    "V": np.abs,
    "bell": lambda z: np.exp(-(z**2)),
    "S": lambda z: np.tanh(2 * z),
    "wave": lambda z: np.sin(2.5 * z),
}
PRODUCTS = ("U by U", "bell by bell", "V by V", "S by U", "S by S", "wave by U")


def generator(*names):
    return np.random.default_rng(zlib.crc32(" ".join(map(str, names)).encode()))


def repeated(key, values, count):
    """The jobs of a check that repeats each of some cases."""
    return lambda options: [
        {"half": options.half, key: value, "number": number}
        for number in range(count)
        for value in values
    ]


def _errors(columns):
    """Of regression's coefficients, if the noise's variance is 1."""
    centred = columns - columns.mean(axis=0)
    return np.sqrt(np.linalg.inv(centred.T @ centred).diagonal())


def product(half, shape, number):
    """Regression on the two true curves and their product expects t = 6 for that product."""
    random, n = generator(half, shape, number), (200, 500, 2_000)[number % 3]
    x = random.normal(size=(n, 4)) if number % 2 else random.uniform(-1.7, 1.7, (n, 4))
    curves = np.column_stack([CURVES[name](x[:, at]) for at, name in enumerate(shape.split()[::2])])
    curves = (curves - curves.mean(axis=0)) / curves.std(axis=0)
    columns = np.column_stack([curves, x[:, 2], curves.prod(axis=1)])
    y = columns @ [*random.uniform(0, 0.5, 3), 6 * _errors(columns)[-1]] + random.normal(size=n)
    fit = rod.fit("y ~ .", pd.DataFrame(x, columns=list("abcd")).assign(y=y))
    return {"found": int(fit.tests()["p"]["a:b"] < 0.05)}


def line(half, size, number):
    """Of four real predictors, one has t = 8, and the others 1.5 to 3."""
    random = generator(half, size, number)
    source = populations.of_predictors(half, random.choice(list(populations.TABLES[half])), False)
    x = source.frame.sample(size, replace=True, random_state=random, ignore_index=True)
    numbers = [name for name in x if not source.predictors[name].is_factor and x[name].std() > 0]
    x = x[random.permutation(numbers)[:4]]
    t = np.r_[8, random.uniform(1.5, 3, x.shape[1] - 1)] * random.choice([-1, 1], x.shape[1])
    y = x @ (t * _errors(x.to_numpy())) + random.normal(size=size)
    ours, theirs = rod.fit("y ~ .", x.assign(y=y)).tests()["p"], sm.OLS(y, sm.add_constant(x)).fit()
    weak = x.columns[1:]
    found, by_t = (int((p[weak] < 0.05).sum()) for p in (ours, theirs.pvalues))
    return {"lines": len(weak), "found": found, "found by t": by_t}


def categories(half, count, number):
    """Each has 10 rows. The factor and one line divide an R² of 0.2 or 0.4."""
    random = generator(half, count, number)
    share, r2 = (0.5, 0.3, 0.7)[number % 3], (0.2, 0.4)[number % 2]
    effects, x = (v / v.std() for v in (random.normal(size=count), random.normal(size=10 * count)))
    y = np.sqrt(share) * effects.repeat(10) + np.sqrt(1 - share) * x
    y += np.sqrt(1 / r2 - 1) * random.normal(size=len(x))
    frame = pd.DataFrame({"g": np.arange(count).repeat(10), "x": x, "y": y})
    found = rod.fit("y ~ C(g) + x", frame).intervals().loc["C(g)"]
    return {
        "bias": found["adjusted"] - share,
        "covered": int(found["low"] <= share <= found["high"]),
    }


def triple(half, correlation, number):
    """The mean is a - d + 0.6 abc, so `a` and `d` each hold half of what mains and pairs hold."""
    random = generator(half, correlation, number)
    own, common = random.normal(size=(5_000, 4)), random.normal(size=(5_000, 1))
    x = np.sqrt(1 - correlation) * own + np.sqrt(correlation) * common
    frame = pd.DataFrame(x, columns=list("abcd"))
    fit = rod.fit(
        "y ~ .", frame.assign(y=frame.eval("a - d + 0.6*a*b*c") + random.normal(size=5_000))
    )
    shares = fit.intervals()["adjusted"].filter(regex=r"^\w(:\w)?$")
    gaps = (shares / shares.sum()).sub(pd.Series({"a": 0.5, "d": 0.5}), fill_value=0)
    nulls = fit.tests()["p"][shares.index.drop(["a", "d"])]
    return {
        "error": gaps.abs().sum() / 2,
        "nulls": len(nulls),
        "rejected": int((nulls < 0.05).sum()),
    }


PRODUCT = Check(
    "products",
    repeated("shape", PRODUCTS, 42),
    product,
    {"A product of two curves, at t = 6": {"Power %": Percent("found")}},
    "shape",
)
LINE = Check(
    "lines",
    repeated("size", (100, 400, 1_500), 100),
    line,
    {
        "A line, at t = 1.5 to 3": {
            "Power %": Percent("found", "lines"),
            "Over the t test's": Mean("found", "found by t"),
        }
    },
    "size",
)
CATEGORIES = Check(
    "categories",
    repeated("count", (60, 100, 200), 18),
    categories,
    {"The share of a factor": {"Bias": Signed("bias"), "Coverage %": Percent("covered")}},
    "count",
)
TRIPLE = Check(
    "triple",
    repeated("correlation", (0.3, 0.5, 0.7), 12),
    triple,
    {"Beside a triple": {"Share error": Mean("error"), "Size %": Percent("rejected", "nulls")}},
    "correlation",
)
