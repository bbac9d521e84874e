"""Default options on studies of 100 to 5,000 rows: share error, coverage, tests and slopes."""

import argparse
import warnings
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats

import retrodoe as rod
from benchmarks import studies
from benchmarks.harness import run_jobs, show
from benchmarks.peers import MODELS

MATERIAL = 0.02  # coverage is counted for true shares above this


def _error(shares, truth):
    return float(shares.sub(truth, fill_value=0).abs().sum() / 2)


def peer_error(model, **case):
    warnings.simplefilter("ignore")
    study = studies.study(**case)
    return {"error": _error(MODELS[model](study.sample)[1](), study.shares)}


def default_fit(sample):
    names = " + ".join(name for name in sample if name.startswith("x"))
    design = rod.Survey(clusters="cluster") if "cluster" in sample else None
    weights = "w" if "w" in sample else None
    return rod.fit(f"y ~ {names}", sample, weights=weights, design=design)


def _coverage(name, table, truth):
    table = table.loc[truth.index]
    covered = (table["low"] <= truth) & (truth <= table["high"])
    width = (table["high"] - table["low"]).sum()
    return {name: len(truth), f"{name} covered": int(covered.sum()), f"{name} width": float(width)}


def _regression(sample):
    """The t test and the interval's width of each numeric predictor, in a main-effects fit."""
    x = pd.get_dummies(sample.filter(regex="^x"), drop_first=True).astype(float)
    centred = (x - x.mean()).to_numpy()
    inverse, df = np.linalg.pinv(centred.T @ centred), len(x) - x.shape[1] - 1
    coef = inverse @ centred.T @ sample["y"].to_numpy()
    noise = np.var(sample["y"] - centred @ coef) * len(x) / df
    se = np.sqrt(noise * inverse.diagonal())
    return pd.DataFrame({"coef": coef, "se": se}, x.columns), stats.t.ppf(0.975, df)


def _linear_truth(fit, study, p):
    regression, quantile = _regression(study.sample)
    regression, slopes = regression.loc[study.slopes.index], fit.slopes(level=0.95)
    widths = (slopes["high"] - slopes["low"])[regression.index] / (2 * quantile * regression["se"])
    # The t test's power is about a half where the true slope is 1.4 to 2.6 standard errors.
    middling = (study.slopes / regression["se"]).abs().between(1.4, 2.6)
    significant = (regression["coef"] / regression["se"]).abs() > quantile
    return _coverage("slopes", slopes, study.slopes) | {
        "slopes width": float(widths.sum()),
        "found": int((p[regression.index][middling] < 0.05).sum()),
        "found by t": int(significant[middling].sum()),
    }


def measure(**case):
    warnings.simplefilter("ignore")
    is_linear = not case["curved"] and case["sampling"] == "plain"
    return assess(studies.study(**case), is_linear=is_linear)


def assess(study, *, is_linear):
    fit = default_fit(study.sample)
    table, p = fit.intervals(), fit.tests()["p"]
    truth = study.shares.reindex(table.index, fill_value=0)
    is_pair = truth.index.str.contains(":")
    found = {"error": _error(table["share"], truth)}
    found |= _coverage("terms", table, truth[truth > MATERIAL])
    found |= _coverage("pairs", table, truth[(truth > MATERIAL) & is_pair])
    members = truth.index.str.split(":")
    split = (truth / members.str.len()).set_axis(truth.index).repeat(members.str.len())
    split = split.groupby([name for names in members for name in names]).sum()
    found |= _coverage("predictors", fit.importance(level=0.95), split[split > MATERIAL])
    for name, null in (("null mains", p[(truth < 1e-12) & ~is_pair]), ("null pairs", p[is_pair])):
        null = null[truth[null.index] < 1e-12].dropna()
        found |= {name: len(null), f"{name} rejected": int((null < 0.05).sum())}
    found["no signal"] = any("noise" in warning for warning in fit.warnings)
    if is_linear:
        found |= _linear_truth(fit, study, p)
    return found


def cases(reps, **more):
    return [
        {"table": table, "n": n, "curved": curved, "r2": r2, "rep": rep, **more}
        for rep, n, table, curved, r2 in product(
            reps, studies.SIZES, studies.TABLES, (False, True), (0.2, 0.45)
        )
    ]


def cases_for_peers():
    """A balanced half of one replication, since the EBM is slow."""
    return [c for at, c in enumerate(cases([0])) if (at + at // 2 + at // 4 + at // 32) % 2 == 0]


def rates(results):
    total = results.sum(numeric_only=True)
    found = {
        n: total[f"{n} covered"] / total[n] for n in ("terms", "pairs", "predictors") if total[n]
    }
    found["width"] = total["terms width"] / total["terms"]
    found |= {n: total[f"{n} rejected"] / total[n] for n in ("null mains", "null pairs")}
    found["no signal"] = results["no signal"].mean()
    if total.get("slopes"):
        found["slopes"] = total["slopes covered"] / total["slopes"]
        found["slope width"] = total["slopes width"] / total["slopes"]
        found["power"] = total["found"] / (total["found by t"] or np.nan)
    return pd.Series(found)


def by_size(results, summarise):
    table = results.groupby("n").apply(summarise)
    table.loc["all"] = summarise(results)
    return table


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=2)
    parser.add_argument("--sampling", nargs="+", choices=studies.SAMPLINGS)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    for sampling in options.sampling or studies.SAMPLINGS:
        jobs = cases(range(options.replications), sampling=sampling)
        results = run_jobs(measure, jobs, "studies", options.workers)
        show(f"Sampling: {sampling}", by_size(results, rates))
    jobs = cases_for_peers()
    ours = [case | {"sampling": "plain"} for case in jobs]
    errors = run_jobs(measure, ours, "studies", options.workers)[["n", "error"]]
    errors = errors.rename(columns={"error": "ROD"})
    for model in ("OLS", "EBM"):
        theirs = [case | {"model": model} for case in jobs]
        found = run_jobs(peer_error, theirs, f"studies-{model}", options.workers, peer=True)
        errors[model] = found["error"]
    show("Share error", by_size(errors, lambda part: part[["ROD", "OLS", "EBM"]].mean()))


if __name__ == "__main__":
    main()
