"""Shares of the observed R²: python -m benchmarks.shapley accuracy small split coverage speed

`speed` compares with ls-spa and pingouin where `--peers` names a Python that has them.
"""

import argparse
import functools
import json
import subprocess
import tempfile
import time
import warnings
import zlib
from itertools import combinations, product
from math import comb

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

import retrodoe as rod
from benchmarks.harness import RESULTS, run_jobs, show
from benchmarks.surfaces import MARGINALS, OTHERS
from retrodoe import datasets
from retrodoe.files import replacing

# Shapley values do not depend on the lattice, so the cheapest one will do.
CHEAP = {"levels": 2, "completion": "main", "order": 1, "test_size": 0}
NONLINEAR = [name for name in [*datasets.PROCESSES, *OTHERS] if name != "LINEAR"]
CLOSED_FORMS = {  # Iooss and Prieur (2019): the mean, the correlated pair, and the shares
    "sum": (lambda a, b, c: a + b + 2 * c, (1, 2), [0.1041667, 0.4182292, 0.4776042]),
    "sum and product": (lambda a, b, c: a + b * c, (0, 2), [0.365, 0.3175, 0.3175]),
}
SLOPES = np.array([0.5, 0.35, 0.2, 0.1, 0, 0, 0, 0, 0, 0])


def fit_to(frame, **options):
    names = [name for name in frame if name.startswith("x")]
    return rod.fit("y ~ " + " + ".join(names), frame, **options)


def by_definition(worth, k):
    values = np.zeros(k)
    for size in range(k):
        for others in combinations(range(k), size):
            for at in set(range(k)) - set(others):
                gain = worth(tuple(sorted((*others, at)))) - worth(others)
                values[at] += gain / (k * comb(k - 1, size))
    return values


def observed(surface, z):
    """The predictors that come of normal variables z, which are by rows."""
    kinds = OTHERS[surface][0] if surface in OTHERS else ["normal"] * 3
    return np.array([MARGINALS[kinds[at % 3]](values) for at, values in enumerate(z)])


def mean_of(surface, z):
    x = observed(surface, z[:3])
    return OTHERS[surface][1](*x) if surface in OTHERS else datasets.true_mean(surface, x.T)


def tied_ranges(surface, z):
    """For each predictor with ties, the range that each row's normal variable could have."""
    ranges = {}
    for at, values in enumerate(observed(surface, z)):
        if len(np.unique(values)) < 0.9 * len(values):
            same = pd.Series(z[at]).groupby(values)
            ranges[at] = np.array([same.transform("min"), same.transform("max")])
    return ranges


def redrawn(z, ranges, known, covariance, random):
    """Other rows with the same values of the known predictors, and the rest drawn given those."""
    again = z.copy()
    tied = {at: ranges[at] for at in known if at in ranges}
    precision = np.linalg.inv(covariance)
    free = [at for at in range(len(z)) if at not in known]
    rest = np.linalg.inv(precision[np.ix_(free, free)])
    slopes = -rest @ precision[np.ix_(free, known)]
    for _ in range(8 if tied else 1):  # Gibbs sweeps
        for at in tied:
            centre, spread = (
                again[at] - precision[at] @ again / precision[at, at],
                precision[at, at] ** -0.5,
            )
            low, high = ndtr((tied[at] - centre) / spread)
            again[at] = np.clip(centre + spread * ndtri(random.uniform(low, high)), *tied[at])
        noise = np.linalg.cholesky(rest) @ random.standard_normal((len(free), z.shape[1]))
        again[free] = slopes @ again[list(known)] + noise
    return again


def true_effects(surface, k, rho, draws=400_000):
    """Kept on disk, since they cost more than the fits."""
    path = RESULTS / f"shapley-truth {surface} {k} {rho} {draws}.npy"
    if not path.exists():
        with replacing(path) as temporary, temporary.open("wb") as file:
            np.save(file, nested_sampling(surface, k, rho, draws))
    return np.load(path)


def nested_sampling(surface, k, rho, draws):
    """Shapley values of Var(E[y | S]), from two inner draws for each outer one."""
    random, covariance = np.random.default_rng(1), datasets.covariance(k, rho)
    z = np.linalg.cholesky(covariance) @ random.standard_normal((k, draws))
    mean, ranges = mean_of(surface, z), tied_ranges(surface, z)

    @functools.cache
    def worth(known):
        if len(known) in (0, k):
            return mean.var() * bool(known)
        other = mean_of(surface, redrawn(z, ranges, known, covariance, random))
        return np.cov(mean, other)[0, 1]

    return by_definition(worth, k)


def linear_effects(covariance, slopes):
    def worth(known):
        known = list(known)
        link = (covariance @ slopes)[known]
        return link @ np.linalg.solve(covariance[np.ix_(known, known)], link) if known else 0

    return by_definition(functools.cache(worth), len(slopes))


def seeds_for(count, *case):
    """Each case has its own, so that one lucky sample does not flatter them all."""
    return zlib.crc32(repr(case).encode()) + np.arange(count)


def frame_of(x, y):
    return pd.DataFrame({f"x{at + 1}": values for at, values in enumerate(x)} | {"y": y})


def study(surface, n, k, rho, seed):
    if surface in datasets.PROCESSES:
        return datasets.simulate(surface, n, k=k, rho=rho, seed=seed).drop(columns="mean")
    random = np.random.default_rng(seed)
    z = np.linalg.cholesky(datasets.covariance(k, rho)) @ random.standard_normal((k, n))
    return frame_of(observed(surface, z), mean_of(surface, z) + random.standard_normal(n))


def errors_of(fit, truth):
    """Half the summed absolute gap to the true shares."""
    shares = {
        name: fit.shapley(None, linear=name == "LMG")["share"].fillna(1 / len(truth))
        for name in ("flexible", "LMG")
    }
    return {name: np.abs(s - truth / np.sum(truth)).sum() / 2 for name, s in shares.items()}


def quietly(job):
    @functools.wraps(job)
    def run(**settings):
        with warnings.catch_warnings(action="ignore", category=rod.RODWarning):
            return job(**settings)

    return run


@quietly
def accuracy_job(surface, rho, seeds):
    found = {}
    for n in (1_500, 12_000):
        errors = []
        for seed in seeds_for(seeds, surface, rho, n):
            if surface in CLOSED_FORMS:
                mean, pair, truth = CLOSED_FORMS[surface]
                random, covariance = np.random.default_rng(seed), np.eye(3)
                covariance[pair] = covariance[pair[::-1]] = rho
                x = random.multivariate_normal(np.zeros(3), covariance, n).T
                frame = frame_of(x, mean(*x) + 0.5 * random.standard_normal(n))
            else:
                frame, truth = study(surface, n, 4, rho, seed), true_effects(surface, 4, rho)
            errors.append(errors_of(fit_to(frame, **CHEAP), truth))
        found |= pd.DataFrame(errors).mean().add_suffix(f" {n}").to_dict()
    return found


def accuracy(run):
    cases = [*product(NONLINEAR, (0, 0.4, 0.7)), *product(CLOSED_FORMS, [0.9])]
    results = run(accuracy_job, [{"surface": s, "rho": rho, "seeds": 4} for s, rho in cases])
    table = results.drop(columns=["rho", "seeds", "seconds"]).groupby("surface", sort=False).mean()
    table.loc["All nonlinear surfaces"] = table.loc[NONLINEAR].mean()
    show("Share error, by rows", table, 4)


@quietly
def small_job(n, k, rho, noise, seeds):
    covariance, rows = np.full((k, k), rho) + (1 - rho) * np.eye(k), []
    truth = linear_effects(covariance, SLOPES[:k])
    for seed in seeds_for(seeds, n, k, rho, noise):
        random = np.random.default_rng(seed)
        x = random.multivariate_normal(np.zeros(k), covariance, n).T
        spread = 1 if noise == "even" else np.sqrt(0.3 + 0.7 * x[0] ** 2)
        fit = fit_to(frame_of(x, SLOPES[:k] @ x + spread * random.standard_normal(n)), **CHEAP)
        excess = {
            f"{name} excess": fit.shapley(None, linear=name == "LMG")["r2"].sum()
            - truth.sum() / (truth.sum() + 1)
            for name in ("flexible", "LMG")
        }
        rows.append(errors_of(fit, truth) | excess)
    return pd.DataFrame(rows).mean().to_dict()


def small(run):
    keys = ("n", "k", "rho", "noise")
    cases = product((100, 400), (3, 8), (0, 0.6), ("even", "uneven"))
    results = run(small_job, [dict(zip(keys, c, strict=True)) | {"seeds": 60} for c in cases])
    table = results.set_index(list(keys)).drop(columns=["seeds", "seconds"])
    table.insert(2, "ratio", table["flexible"] / table["LMG"])
    show("A linear truth: share error, and the total's excess over the true R²", table)


@quietly
def split_job(surface):
    fit = fit_to(study(surface, 20_000, 4, 0, seeds_for(1, surface)[0]))
    shares, truth = fit.shapley(None)["share"], true_effects(surface, 4, 0)
    return {
        "from split": (shares - fit.importance()["split"]).abs().max(),
        "Shapley from truth": (shares - truth / truth.sum()).abs().max(),
        "split from truth": (fit.importance()["split"] - truth / truth.sum()).abs().max(),
    }


def split(run):
    results = run(split_job, [{"surface": name} for name in ["LINEAR", *NONLINEAR]])
    table = results.set_index("surface").drop(columns="seconds")
    show("Independent predictors, 20,000 rows: the largest gap in a share", table, 4)


def sampled(z, noise, design, random):
    """A sample from a population of standard normal z and noise, and how to fit it."""
    n = len(noise)
    if design == "clusters":  # 40, which hold 30% of every variable's variance
        cluster = np.arange(n) % 40
        shared = random.standard_normal((len(z) + 1, 40))[:, cluster]
        *z, noise = np.sqrt(0.7) * np.vstack([z, noise]) + np.sqrt(0.3) * shared
        return np.array(z), noise, {"cluster": cluster}, {"design": rod.Survey(clusters="cluster")}
    if design == "weights":  # rows with a high x1 or a high noise are sampled more
        weights = np.exp(-0.4 * (z[0] + noise))
        return np.vstack([z[0] + 0.4, z[1:]]), noise + 0.4, {"w": weights}, {"weights": "w"}
    return z, noise, {}, {}


@quietly
def coverage_job(surface, design, n, seeds):
    k, rho, linear = 4, 0.5, surface == "LMG"
    covariance, spread = datasets.covariance(k, rho), 1.0
    if surface in ("LMG", "linear"):
        effects = linear_effects(covariance, SLOPES[:k])
    else:
        effects = true_effects(surface, k, rho, 1_000_000)
        spread = np.sqrt(effects.sum())  # so that R² is a half
    truth = effects / (effects.sum() + spread**2)
    first, second = np.triu_indices(k, 1)
    gaps, held = truth[first] - truth[second], {"values": [], "differences": []}
    for seed in seeds_for(seeds, surface, design, n):
        random = np.random.default_rng(seed)
        z, noise, columns, options = sampled(
            random.standard_normal((k, n)), random.standard_normal(n), design, random
        )
        z = np.linalg.cholesky(covariance) @ z
        if surface in ("LMG", "linear"):
            frame = frame_of(z, SLOPES[:k] @ z + noise)
        else:
            frame = frame_of(observed(surface, z), mean_of(surface, z) + spread * noise)
        fit = fit_to(frame.assign(**columns), **options, **CHEAP)
        for name, target in (("values", truth), ("differences", gaps)):
            table = fit.shapley(linear=linear, table=name)
            held[name].append((table["low"] <= target) & (target <= table["high"]))
    each = np.mean(held["values"], axis=0)[truth > 0.02]
    return {"values": each.mean(), "differences": np.mean(held["differences"])}


def coverage(run):
    surfaces = ("LMG", "linear", "QUAD", "bounded waves", "THRESHOLD", "XOR", "BUMP")
    keys, jobs = ("surface", "design", "n"), []
    for case in product(surfaces, ("plain", "weights", "clusters"), (400, 2_000)):
        jobs.append(dict(zip(keys, case, strict=True)) | {"seeds": 120 if case[2] == 400 else 40})
    results = run(coverage_job, jobs)
    for column, title in (("values", "values over 2%"), ("differences", "differences")):
        table = results.pivot_table(column, "surface", ["n", "design"], sort=False)
        table.loc["All"] = table.mean()
        table.columns = [f"{n}, {design}" for n, design in table.columns]
        show(f"Coverage of 95% intervals on {title}", table)


PEER = """
import json, sys, time
import numpy as np, pandas as pd
name, data = sys.argv[1], np.load(sys.argv[2])
x, y = data["x"] - data["x"].mean(axis=0), data["y"] - data["y"].mean()
if name == "pingouin":
    import pingouin
    work = lambda: pingouin.linear_regression(pd.DataFrame(x), y, relimp=True)["relimp"][1:]
else:
    from ls_spa import ls_spa
    work = lambda: ls_spa(x, x, y, y, tolerance=0.001).attribution
times = []
while len(times) < 3 and sum(times) < 5:
    started = time.process_time()
    values = work()
    times.append(time.process_time() - started)
print(json.dumps([min(times), list(values)]))
"""


def cpu_seconds(prepare, work):
    """The least of three runs after one to warm it, each on a new fit, which has nothing kept."""
    times = []
    for _ in range(4):
        given = prepare()
        started = time.process_time()
        result = work(given)
        times.append(time.process_time() - started)
    return min(times[1:]), result


def correlated(n, k):
    random = np.random.default_rng(0)
    x = random.standard_normal((n, k)) + random.standard_normal((n, 3)) @ random.random((3, k))
    mean = x @ random.standard_normal(k)
    return x, mean + mean.std() * random.standard_normal(n)


@quietly
def speed(peers):
    rod.set_threads(1)
    rows = {}
    for peer, n, k in (("pingouin", 1_000, 15), ("ls-spa", 100_000, 40)):
        x, y = correlated(n, k)
        cheap = functools.partial(fit_to, frame_of(x.T, y), **CHEAP)
        ours, table = cpu_seconds(cheap, lambda fit: fit.shapley(None, linear=True))
        row = {"seconds": ours, "against": peer}
        row["sampling error"] = table.get("sampling_error", 0 * table["r2"]).max()
        if peers:
            with tempfile.TemporaryDirectory() as folder:
                np.savez(path := f"{folder}/data.npz", x=x, y=y)
                threads = "import os; os.environ['OPENBLAS_NUM_THREADS'] = '1'"
                output = subprocess.check_output([peers, "-c", threads + PEER, peer, path])
            row["its seconds"], values = json.loads(output)
            row["largest gap"] = np.abs(table["r2"] - values).max()
        rows[f"LMG, {k} predictors, {n:,} rows"] = row
    frame = study("QUAD", 5_000, 10, 0.5, 0)
    rows["Flexible with intervals, 10 predictors, 5,000 rows"] = {
        "seconds": cpu_seconds(lambda: fit_to(frame, **CHEAP), lambda fit: fit.shapley())[0],
        "against": "the default fit",
        "its seconds": cpu_seconds(lambda: frame, fit_to)[0],
    }
    table = pd.DataFrame.from_dict(rows, orient="index")
    show("CPU time on one thread", table.assign(ratio=table["its seconds"] / table["seconds"]), 5)


def main():
    parts = {part.__name__: part for part in (accuracy, small, split, coverage)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=[*parts, "speed"])
    parser.add_argument("--workers", type=int)
    parser.add_argument("--peers", help="a Python that has ls-spa and pingouin")
    arguments = parser.parse_args()
    for name in arguments.parts:
        if name == "speed":
            speed(peers=arguments.peers)
        else:
            parts[name](
                functools.partial(run_jobs, name=f"shapley-{name}", workers=arguments.workers)
            )


if __name__ == "__main__":
    main()
