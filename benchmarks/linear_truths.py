"""Hundreds of real tables, each with its own regression as the truth.

Real coefficients differ more in size than made-up ones do, and often cancel among correlated
predictors. The truth is linear, so regression is as good as any method can be.
"""

import argparse
import warnings
import zlib

import numpy as np
import pandas as pd

import retrodoe as rod
from benchmarks import halves, small_samples
from benchmarks.harness import run_jobs, show
from benchmarks.studies import Study

SIZES = (50, 200, 1_000)
_R2, _MOST_CONDITION = (0.1, 0.995), 300  # past that, some predictors are sums of others


def study(name, n):
    """One predictor, by lot, is left out of the truth. None if the table will not do."""
    random = np.random.default_rng(zlib.crc32(f"{name} {n}".encode()))
    if (frame := halves.random_study(name, random)) is None:
        return None
    x = (frame - frame.mean()) / frame.std(ddof=0)
    y = x.pop("y")
    if x.isna().any(axis=None) or y.isna().any() or np.linalg.cond(x) > _MOST_CONDITION:
        return None
    active = x.columns.delete(random.integers(x.shape[1]))
    slopes = pd.Series(np.linalg.lstsq(x[active], y)[0], active).reindex(x.columns, fill_value=0)
    noise = np.std(y - x @ slopes)
    if not _R2[0] < 1 - noise**2 < _R2[1]:
        return None
    sample = x.sample(n, replace=True, random_state=random, ignore_index=True)
    sample["y"] = sample @ slopes + noise * random.standard_normal(n)
    return Study(sample, slopes**2 / (slopes @ slopes), slopes)


def measure(name, n):
    warnings.simplefilter("ignore")
    if (found := study(name, n)) is None:
        return {}
    try:
        return small_samples.assess(found, is_linear=True)
    except rod.RODError:  # such as for a predictor that is constant in so few rows
        return {}


def rates(results):
    found = small_samples.rates(results)
    typical = (results["slopes width"] / results["slopes"]).median()
    return pd.Series({"studies": len(results), **found, "median slope width": typical})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int)
    jobs = [{"name": name, "n": n} for name in halves.catalogue() for n in SIZES]
    results = run_jobs(measure, jobs, "linear-truths", parser.parse_args().workers)
    show("Linear truths", small_samples.by_size(results.dropna(subset="terms"), rates))


if __name__ == "__main__":
    main()
