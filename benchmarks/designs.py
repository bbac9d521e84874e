"""Coverage of intervals and size of tests in experiments, panels, thin data and surveys.

The California schools need R with its survey package.
"""

import warnings
import zlib

import numpy as np
import pandas as pd

import retrodoe as rod
from benchmarks.design_samples import DESIGNS, SAMPLES
from benchmarks.harness import run_jobs, sampling_parser, show

PAPER = {"method": "paper", "completion": "idw", "test_size": 0}
_JOB = 25  # samples


def _covered(kind, table, truth):
    rows = ((name, table.loc[name], value) for name, value in truth.items())
    return {
        f"{kind} {name}": row["low"] <= value <= row["high"] if row.notna()["low"] else np.nan
        for name, row, value in rows
    }


def one_sample(study, method):
    options = study.options
    if method == "paper":
        names = study.formula.split("~")[1].split("|")[0].replace("+", " ").split()
        levels = {name: min(study.frame[name].nunique(), 3) for name in names}
        options = options | PAPER | {"levels": levels}
    fit = rod.fit(study.formula, study.frame, **options)
    found = {}
    if method == "default":  # a coarse lattice has slopes and shares of its own
        found |= _covered("Slopes", fit.slopes(level=0.95), study.slopes)
        found |= _covered("Shares", fit.intervals(), study.shares)
    if study.coefficients:
        table = fit.project(" + ".join(study.coefficients)).table()
        found |= _covered("Coefficients", table, study.coefficients)
    if not study.nulls:
        fit = rod.fit("null" + study.formula.removeprefix("y"), study.frame, **options)
    p = fit.tests()["p"]
    p = p[study.nulls or p.index]
    return found | (p < 0.05).where(p.notna()).add_prefix("Size ").to_dict()


def measure(design, method, first):
    warnings.simplefilter("ignore")
    seeds = (zlib.crc32(f"{design} {at}".encode()) for at in range(first, first + _JOB))
    studies = (DESIGNS[design](np.random.default_rng(seed)) for seed in seeds)
    samples = pd.DataFrame([one_sample(study, method) for study in studies]).astype(float)
    return {"hits": samples.sum().to_dict(), "given": samples.count().to_dict()}


def summarise(jobs):
    hits, given = (pd.DataFrame(list(jobs[name])).sum() for name in ("hits", "given"))
    row = {"Samples": _JOB * len(jobs)}
    for kind in ("Slopes", "Coefficients", "Shares", "Size"):
        rates = (100 * hits / given).filter(regex=f"^{kind}").dropna()
        ends = dict.fromkeys(f"{rate:.1f}" for rate in (rates.min(), rates.max()))
        row[kind] = " to ".join(ends) if len(rates) else ""
    return pd.Series(row | {"Withheld": 100 - 100 * given.mean() / row["Samples"]})


def main():
    parser = sampling_parser(__doc__)
    parser.add_argument("--only", nargs="+", help="designs with one of these words in their names")
    options = parser.parse_args()
    cases = [(design, "default") for design in DESIGNS] + [(design, "paper") for design in SAMPLES]
    jobs = [
        {"design": design, "method": method, "first": first}
        for first in range(0, options.samples, _JOB)
        for design, method in cases
        if any(word in design for word in options.only or [""])
    ]
    results = run_jobs(measure, jobs, "designs", options.workers)
    table = results.groupby(["design", "method"], sort=False)[["hits", "given"]].apply(summarise)
    show("Coverage at 95% and rejections at 5%, lowest to highest over the terms", table, 1)


if __name__ == "__main__":
    main()
