"""Random intercepts: the parts of the variance, coverage and size, and agreement with lme4.

python -m benchmarks.groups accuracy [STUDIES]
python -m benchmarks.groups lme4 [STUDIES]
python -m benchmarks.groups million

The last two need R with lme4 and mgcv.
"""

import resource
import subprocess
import sys
import tempfile
import time
import warnings
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import retrodoe as rod

FORMULA = "y ~ a + b + z + null + null_z"
TRUTHS = ("linear", "curved", "context", "slopes")
COUNTS = (20, 50, 100, 200)
OF_GROUPS = 0.3  # of the noise, whose variance is 1


def study(random, groups, truth):
    """The rows, and each term's effect in them. `a` and `z` vary between groups."""
    group = np.repeat(np.arange(groups), random.integers(3, 51, groups))

    def shared():
        return random.normal(size=groups)[group]

    b, null, own, noise = random.normal(size=(4, len(group)))
    a, z = 0.5 * shared() + 0.75**0.5 * own, shared()
    terms = {"a": 0.5 * a, "b": 0.3 * b, "z": 0.4 * z}
    if truth == "curved":
        terms |= {"b": 0.3 * np.sin(1.5 * b) + 0.2 * (b**2 - 1), "a:z": 0.25 * a * z}
    rows = pd.DataFrame({"g": group, "a": a, "b": b, "z": z, "null": null, "null_z": shared()})
    rows["mean"] = sum(terms.values())
    rows["mean"] += 0.6 * rows.groupby("g")["a"].transform("mean") * (truth == "context")
    rows["effect"] = OF_GROUPS**0.5 * shared()
    noise = (1 - OF_GROUPS) ** 0.5 * noise + 0.25 * shared() * b * (truth == "slopes")
    return rows.assign(y=rows["mean"] + rows["effect"] + noise), pd.DataFrame(terms)


def population(truth):
    rows, terms = study(np.random.default_rng(0), 100_000, truth)
    left = rows["y"] - rows["mean"] - rows["effect"]
    parts = pd.Series(
        [rows["mean"].var(), OF_GROUPS, left.var()], ["predictors", "g", "unexplained"]
    )
    # The predictors are independent, so each has its own variance and half of its interaction's.
    own = terms[["a", "b", "z"]].var()
    own["a"] = (rows["mean"] - terms.drop(columns="a").sum(axis=1)).var()
    own[["a", "z"]] += terms["a:z"].var() / 2 if "a:z" in terms else 0
    return parts / parts.sum(), terms.var() / terms.var().sum(), own / parts.sum()


def true_slopes(rows, terms):
    """Under these rows' distributions of the predictors, on which a slope is conditional."""
    slopes = pd.Series({name: terms[name].cov(rows[name]) / rows[name].var() for name in "abz"})
    if "a:z" in terms:
        slopes[["a", "z"]] += 0.25 * rows[["z", "a"]].mean().to_numpy()
    return slopes


def covered(table, truth):
    table = table.loc[truth.index]
    return ((table["low"] <= truth) & (truth <= table["high"])).mean()


def measured(rows, terms, new, parts, shares, values):
    fit = rod.fit(f"{FORMULA} + (1 | g)", rows)
    plain = rod.fit(FORMULA, rows, design=rod.Survey(clusters="g"))
    variance, p = fit.variance(), fit.tests()["p"]
    found = {f"bias {name}": variance["part"][name] - parts[name] for name in parts.index}
    found |= {f"covers {name}": covered(variance, parts[[name]]) for name in parts.index}
    for name, own in (("share error", fit), ("with clusters alone", plain)):
        found[name] = own.anova()["share"].dropna().sub(shares, fill_value=0).abs().sum()
    table = fit.slopes(level=0.95)
    for name, own in (("a known group's mean", rows), ("a new group's mean", new)):
        found[f"covers {name}"] = covered(fit.predict(own, 0.95), own["mean"] + own["effect"])
    found["covers a new group's row"] = covered(fit.predict(new, 0.95, "new"), new["y"])
    return found | {
        "covers shares": covered(fit.intervals(), shares),
        "covers slopes": covered(table, true_slopes(rows, terms)),
        "covers Shapley": covered(fit.shapley(), values),
        "size within": p["null"] < 0.05,
        "size between": p["null_z"] < 0.05,
    }


def accuracy(studies=20):
    found = {}
    for number, truth in enumerate(TRUTHS):
        known = population(truth)
        for count in COUNTS:
            for seed in range(studies):
                random = np.random.default_rng([number, count, seed])
                drawn, new = study(random, count, truth), study(random, 20, truth)[0]
                found[truth, count, seed] = measured(*drawn, new.assign(g=-1 - new["g"]), *known)
    table = pd.DataFrame(found, dtype=float).T
    columns = [table.groupby(level=level).mean().T for level in (0, 1)]
    print(pd.concat([*columns, table.agg(["mean", "sem"]).T], axis=1).round(3).to_string())
    errors = table[["share error", "with clusters alone"]].to_numpy()
    ratio = np.divide(*errors.mean(axis=0))
    error = np.std(errors @ [1, -ratio]) / errors[:, 1].mean() / len(errors) ** 0.5
    print(f"Share error over that with clusters alone: {ratio:.3f} (standard error {error:.3f})")


def in_r(rows, program):
    with tempfile.TemporaryDirectory() as folder:
        rows.to_csv(path := Path(folder, "rows.csv"), index=False)
        opening = f"suppressMessages(library(lme4)); d <- read.csv('{path}')\n"
        run = subprocess.run(
            ["Rscript", "-"], input=opening + program, text=True, stdout=-1, check=True
        )
    return pd.read_csv(StringIO(run.stdout), sep=" ", header=None).to_numpy()


LME4 = """
for (s in split(d, d$study)) {
  f <- y ~ a + b + z + null + null_z + ave(a, g) + ave(b, g) + ave(null, g) + (1 | g)
  m <- suppressWarnings(suppressMessages(%s))
  v <- c(var(predict(m, re.form = NA)), VarCorr(m)$g[1], %s)
  # glmer maximises the likelihood, and lme4's users leave chance in the fitted values' variance.
  X <- model.matrix(m); g <- factor(s$g); y <- s$y; own <- seq_len(ncol(X))
  r <- mgcv::gam(y ~ 0 + X + s(g, bs = "re"), family = family(m), method = "REML")
  w <- c(sum(cov(X) * (tcrossprod(coef(r)[own]) - r$Vp[own, own])), r$sig2 / r$sp, v[3])
  cat(v / sum(v), fixef(m)[2:4], sqrt(diag(as.matrix(vcov(m))))[2:4], w / sum(w), fill = 1000)
}
"""
PEERS = {
    "gaussian": ("lmer(f, s)", "sigma(m)^2"),
    "binomial": ("glmer(f, s, binomial, nAGQ = 9)", "pi^2 / 3"),
    "poisson": ("glmer(f, s, poisson, nAGQ = 9)", "log1p(1 / mean(s$y))"),
}


def lme4(studies=4):
    for family, calls in PEERS.items():
        every, own = [], []
        for number, count in enumerate(
            np.repeat(COUNTS[: 4 if family == "gaussian" else 3], studies)
        ):
            random = np.random.default_rng(number)
            rows = study(random, count, "context")[0]
            linear = rows["mean"] + rows["effect"]
            if family != "gaussian":
                is_binary = family == "binomial"
                rows["y"] = (
                    random.binomial(1, expit(1.5 * linear))
                    if is_binary
                    else random.poisson(np.exp(linear / 2))
                )
            fit = rod.fit(f"{FORMULA} + (1 | g)", rows, family=family)
            coefficients = fit.project(FORMULA[4:]).table()["coef"].iloc[1:4]
            own.append([count, *fit.variance()["part"].iloc[1:4], *coefficients])
            every.append(rows.assign(study=number))
        theirs, ours = in_r(pd.concat(every), LME4 % calls), np.array(own)
        gaps = np.abs(ours[:, 1:] - theirs[:, :6])
        table = pd.DataFrame(
            {
                "parts": gaps[:, :3].max(axis=1),
                "coefficients, in SE": (gaps[:, 3:] / theirs[:, 6:9]).max(axis=1),
                "parts, by REML less chance": np.abs(ours[:, 1:4] - theirs[:, 9:]).max(axis=1),
            }
        )
        print(family, table.groupby(ours[:, 0]).agg(["mean", "max"]).round(3).to_string(), sep="\n")


def million():
    random = np.random.default_rng(0)
    group = random.integers(50_000, size=1_000_000)
    rows = pd.DataFrame(random.normal(size=(len(group), 6)), columns=list("abcdef"))
    noise = random.normal(size=50_000)[group] * 0.6 + random.normal(size=len(group))
    rows = rows.assign(g=group, y=rows @ np.linspace(0, 0.5, 6) + noise)
    formula = "y ~ a + b + c + d + e + f + (1 | g)"
    rod.fit(formula, rows[rows["g"] < 100]).intervals()  # compiles
    start = time.process_time()
    rod.fit(formula, rows).intervals()
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"retrodoe: {time.process_time() - start:.1f} s of CPU, {memory:.2f} GB")
    theirs = in_r(rows, f"cat(system.time(lmer({formula}, d))[1:2], fill = TRUE)")
    print(f"lme4: {theirs.sum():.1f} s of CPU")


if __name__ == "__main__":
    warnings.simplefilter("ignore", rod.RODWarning)
    {"accuracy": accuracy, "lme4": lme4, "million": million}[sys.argv[1]](*map(int, sys.argv[2:]))
