"""How often each warning that rests on a statistic fires, with its cause and without."""

import warnings
import zlib
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

import retrodoe as rod
from benchmarks.harness import run_jobs, sampling_parser, show
from retrodoe.api.view import view_of
from retrodoe.present.summary import summarise

_JOB = 25  # samples


def sample(random, *, n=300, rho=0.0, signal=1.0, leftover=None, **options):
    """y is `signal` times a + 0.6 b, plus noise of SD 1. `leftover` adds c = a + b + that noise."""
    a, b, c, noise = random.normal(size=(4, n))
    frame = pd.DataFrame({"a": a, "b": rho * a + (1 - rho**2) ** 0.5 * b})
    frame["y"] = signal * (frame["a"] + 0.6 * frame["b"]) + noise
    if leftover is not None:
        frame["c"] = frame["a"] + frame["b"] + leftover * c
    return rod.fit("y ~ .", frame, **options)


def linear(levels, completion="main", **settings):
    options = {"method": "paper", "levels": levels, "completion": completion, "test_size": 0}
    return partial(sample, **options, **settings)


def corner(random, *, slope):
    """One cell of 6 x 6 has no rows, and `b` has no effect."""
    frame = pd.DataFrame(random.integers(6, size=(5_000, 2)), columns=["a", "b"])
    frame = frame.query("a > 0 or b < 5")
    frame = frame.assign(y=slope * frame["a"] + random.normal(size=len(frame)))
    return rod.fit("y ~ a + b", frame, levels=6, completion="idw")


def lopsided(random, *, rows):
    """Two factors that agree in all of 200 rows but so many for each other cell."""
    frame = pd.DataFrame({"a": np.arange(200) % 2})
    frame["b"] = np.where(np.arange(200) < 2 * rows, 1 - frame["a"], frame["a"])
    frame["y"] = frame["a"] + frame["b"] + random.normal(size=200)
    return rod.fit("y ~ a + b", frame, levels=2, completion="main")


def panel(random, *, shared):
    """60 people with 5 rows each. `shared` is the part of the noise's variance that is theirs."""
    parts = np.array([0.8, 0.8, shared])
    values = parts**0.5 * random.normal(size=(60, 3)).repeat(5, axis=0)
    a, b, noise = (values + (1 - parts) ** 0.5 * random.normal(size=values.shape)).T
    return rod.fit("y ~ a + b", pd.DataFrame({"a": a, "b": b, "y": a + 0.5 * a * b + noise}))


def split_plot(random, *, whole):
    """Six blocks of three whole plots, whose noise has this SD. Each is split in four."""
    frame = pd.DataFrame(product(range(6), range(3), range(4)), columns=["k", "v", "t"])
    noise = whole * random.normal(size=(6, 3))[frame["k"], frame["v"]] + random.normal(size=72)
    return rod.fit("y ~ C(v) + t | C(k)", frame.assign(y=frame["t"] + noise))


def own_slopes(random, *, spread):
    """40 people with 10 rows each. Their slopes in `a` have this SD."""
    (a, b, noise), k = random.normal(size=(3, 400)), np.arange(400) % 40
    y = random.normal(0, spread, 40)[k] * a + b + noise
    return rod.fit("y ~ a + b | C(k)", pd.DataFrame({"a": a, "b": b, "k": k, "y": y}))


def subjects(random, *, shared):
    """Two groups of 20, each measured four times. `shared` is the subject's part of the noise."""
    frame = pd.DataFrame(product(range(2), range(20), range(4)), columns=["group", "k", "time"])
    noise = random.normal(0, shared**0.5, 40).repeat(4) + random.normal(0, (1 - shared) ** 0.5, 160)
    return rod.fit("y ~ group + time", frame.assign(y=frame["time"] + noise))


def odd_cluster(random, *, spread):
    """One of 10 clusters has a slope of its own, and `spread` times the others' range."""
    a, b, noise = random.normal(size=(3, 300))
    unit = np.arange(300) % 10
    a = np.where(unit, a, spread * a)
    frame = pd.DataFrame({"a": a, "b": b, "unit": unit, "y": np.where(unit, a, -a) + b + noise})
    return rod.fit("y ~ a + b", frame, design=rod.Survey(clusters="unit"))


def far_row(random, *, distance):
    """The noise is Student's t with 5 df, and one row is moved by so many standard deviations."""
    frame = pd.DataFrame(random.normal(size=(300, 2)), columns=["a", "b"])
    noise = random.standard_t(5, 300) * 0.6**0.5 + distance * (frame.index == 0)
    return rod.fit("y ~ a + b", frame.assign(y=frame["a"] + 0.6 * frame["b"] + noise))


def dummies(random, *, exclusive):
    """Two indicators that are 1 in a quarter of the rows: of one variable, or of two."""
    kinds = random.integers(4, size=(2, 300))
    frame = pd.DataFrame({"a": 1 * (kinds[0] == 0), "b": 1 * (kinds[1 - exclusive] == 1)})
    return rod.fit("y ~ a + b", frame.assign(y=frame["a"] + random.normal(size=300)))


def product_of(random, *, skewed):
    """Independent predictors interact. They are lognormal, or normal."""
    a, b, noise = random.normal(size=(3, 300))
    frame = pd.DataFrame({"a": a, "b": b}).map(np.exp if skewed else float)
    frame = (frame - frame.mean()) / frame.std()
    return rod.fit("y ~ a + b", frame.assign(y=frame.eval("a + b + a * b") + noise))


# By a phrase of the warning: a sample with its cause, and one without.
CASES = {
    "cannot be told from noise": (
        partial(sample, n=100, signal=0),
        partial(sample, n=100, signal=0.5),
    ),
    "cannot be told from noise|linear": (linear(3, n=100, signal=0), linear(3, n=100, signal=0.5)),
    "do not look independent": (partial(panel, shared=0.5), partial(panel, shared=0)),
    "do not look independent|design": (partial(subjects, shared=0.6), partial(subjects, shared=0)),
    "varies between": (partial(own_slopes, spread=0.6), partial(own_slopes, spread=0)),
    "varies between|design": (partial(split_plot, whole=1), partial(split_plot, whole=0)),
    "holds over a third": (partial(far_row, distance=20), partial(far_row, distance=0)),
    "worse than their mean": (partial(odd_cluster, spread=5), partial(odd_cluster, spread=1)),
    "lean on extrapolation": (linear(3, rho=0.9), linear(3, rho=0.3)),
    "beyond the data": (partial(product_of, skewed=True), partial(product_of, skewed=False)),
    "almost a sum": (linear(3, "idw", leftover=0.1), linear(3, "idw", leftover=1)),
    "almost the same": (partial(sample, n=40, rho=0.995), partial(sample, n=40, rho=0.7)),
    "never 1 together": (partial(dummies, exclusive=True), partial(dummies, exclusive=False)),
    "of the lattice was filled": (linear(6, rho=0.8), linear(6)),
    "far too small": (linear(10, n=100), linear(4, n=100)),
    "comes from how": (partial(corner, slope=2), partial(corner, slope=0)),
    "partly on trust": (linear(2, n=1_000, rho=0.9), linear(2, n=1_000, rho=0.3)),
    "a few rows in thinly filled": (partial(lopsided, rows=3), partial(lopsided, rows=40)),
}


def measure(case, cause, first):
    fired = 0
    for at in range(first, first + _JOB):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fit = CASES[case][not cause](np.random.default_rng(zlib.crc32(f"{case} {at}".encode())))
            if fit.completion != "pooled":  # whose warning needs no draws
                fit.intervals()
        said = [*fit.warnings, *(str(warning.message) for warning in caught)]
        if case.startswith("worse"):  # only a summary waits for the cross-validation
            said += summarise(view_of(fit)).warnings
        fired += any(case.partition("|")[0] in message for message in said)
    return {"fired": 100 * fired / _JOB}


def main():
    options = sampling_parser(__doc__).parse_args()
    jobs = [
        {"case": case, "cause": cause, "first": first}
        for first in range(0, options.samples, _JOB)
        for case in CASES
        for cause in (True, False)
    ]
    results = run_jobs(measure, jobs, "warnings", options.workers)
    table = results.pivot_table("fired", "case", "cause", sort=False)
    show("Percent warned", table.rename(columns={True: "With the cause", False: "Without"}), 1)


if __name__ == "__main__":
    main()
