"""Samples of experiments, panels, thin data and surveys, each with its population's truth.

The California schools need R with its survey package, whose `apipop` is their whole population.
"""

import functools
import io
import subprocess
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from scipy.linalg import hadamard
from scipy.special import expit

import retrodoe as rod
from retrodoe.analysis.mean_slope import slope_weights
from retrodoe.api.view import view_of


@dataclass(frozen=True)
class Study:
    """One sample, with what is true of its population."""

    formula: str
    frame: pd.DataFrame
    slopes: dict
    nulls: list  # terms; if there are none, the response `null` has no effect at all
    shares: dict = field(default_factory=dict)
    coefficients: dict = field(default_factory=dict)
    options: dict = field(default_factory=dict)


def _blocked(random, frame, formula, blocks):
    noise = random.normal(size=len(frame))
    for block in blocks:
        noise += 2 * random.normal(size=frame[block].max() + 1)[frame[block]]
    slopes = {f"C(t)[{level}]": level for level in range(1, frame["t"].max() + 1)}
    return Study(formula, frame.assign(y=noise + frame["t"], null=noise), slopes, [])


def in_blocks(treatments, blocks, random):
    frame = pd.DataFrame(product(range(treatments), range(blocks)), columns=["t", "k"])
    return _blocked(random, frame, "y ~ C(t) | C(k)", ["k"])


def latin_square(random):
    frame = pd.DataFrame(product(range(5), repeat=2), columns=["i", "j"])
    frame["t"] = random.permutation(5)[(frame["i"] + frame["j"]) % 5]
    return _blocked(random, frame, "y ~ C(t) | C(i) + C(j)", ["i", "j"])


def square_of_predictors(random):
    frame = latin_square(random).frame
    frame["y"] = frame["t"] + frame["i"] / 2 + random.normal(size=25)
    slopes, shares = {"C(t)[1]": 1, "C(i)[4]": 2}, {"C(t)": 0.8, "C(i)": 0.2}
    return Study("y ~ C(t) + C(i) + C(j)", frame, slopes, ["C(j)"], shares)


def factorial(factors, random, *, halved=False, blocked=False):
    """A half's last factor is the product of the others. Blocks are confounded with b:c."""
    names = list("abcdef"[:factors])
    frame = pd.DataFrame(product([-1, 1], repeat=factors), columns=names)
    frame = frame[(frame.prod(axis=1) > 0) | (not halved)].assign(k=lambda d: d["b"] * d["c"])
    mean = frame.eval("2 * a + b + a * b") + 3 * blocked * frame["k"]
    frame = frame.assign(y=mean + random.normal(size=len(frame)))
    formula = f"y ~ {' + '.join(names)}" + " | C(k)" * blocked
    shares = {"a": 4 / 6, "b": 1 / 6, "a:b": 1 / 6}
    return Study(formula, frame, {"a": 2, "b": 1}, ["c", "d", "c:d"], shares)


def _linear(frame, noise, blocks="", **options):
    """`a` and `b` have a variance of 1, and `z` has no effect."""
    slopes, shares = {"a": 1, "b": 0.6}, {"a": 1 / 1.36, "b": 0.36 / 1.36}
    frame = frame.assign(y=frame["a"] + 0.6 * frame["b"] + noise)
    return Study(f"y ~ a + b + z{blocks}", frame, slopes, ["z", "a:b"], shares, slopes, options)


def _grouped(random, unit, common):
    """A normal, a binary and a rounded predictor, with this part of their variance by unit."""
    between = random.normal(size=(unit.max() + 1, 3))[unit]
    values = common**0.5 * between + (1 - common) ** 0.5 * random.normal(size=between.shape)
    a, b, z = values.T
    return pd.DataFrame({"a": a, "b": np.sign(b), "z": z.round(), "unit": unit}), between


def panel(people, random, *, persistent=False):
    """Each person's level follows the person's means, so a fit without it would be far off."""
    frame, means = _grouped(random, np.repeat(np.arange(people), 4), 0.5)
    noise, options = random.normal(size=(people, 4)), {}
    if persistent:
        noise, options = noise.cumsum(axis=1), {"design": rod.Survey(clusters="unit")}
        frame["a"] = np.sort(frame["a"].to_numpy().reshape(-1, 4)).ravel()
    return _linear(frame, noise.ravel() + 2 * means.sum(axis=1), " | C(unit)", **options)


def two_periods(random):
    """Of 60 people. A twentieth of the predictors' variance is within them."""
    frame, means = _grouped(random, np.repeat(np.arange(60), 2), 0.95)
    frame["b"], noise = random.choice([-1, 1], 120), 0.5 * random.normal(size=120)
    options = {"design": rod.Survey(clusters="unit")}
    return _linear(frame, noise + means.sum(axis=1), " | C(unit)", **options)


def uneven_panel(random):
    """Of 20 states in 10 years. Where the noise is large, so is the spread of `a` and `z`."""
    frame, means = _grouped(random, np.repeat(np.arange(20), 10), 0)
    spread = np.exp(0.5 * random.normal(size=20) - 0.25)[frame["unit"]]  # its mean square is 1
    frame[["a", "z"]] = spread[:, None] * random.normal(size=(200, 2))
    study = _linear(frame, spread * random.normal(size=200) + means[:, 0], " | C(unit)")
    return replace(study, nulls=["z", "a:z"], shares={})  # 20 states say little of a's variance


def _districts(random):
    """Their sizes `w` are lognormal, and a few of the 100 hold most of the people."""
    frame = _grouped(random, np.arange(100), 0)[0]
    return frame.assign(w=np.exp(random.normal(3, 1.5, 100)))


def district_means(random):
    frame = _districts(random)
    noise = random.normal(size=100) * np.sqrt(frame["w"].mean() / frame["w"])
    return _linear(frame, noise, weights="w")


def district_rates(random):
    study = _linear(_districts(random), 0, family="poisson", exposure="w")
    frame, slopes = study.frame, {name: 0.4 * slope for name, slope in study.slopes.items()}
    counts = random.poisson(frame["w"] * np.exp(0.4 * frame["y"]) * random.gamma(8, 1 / 8, 100))
    return replace(study, frame=frame.assign(y=counts), slopes=slopes, coefficients=slopes)


def cases_and_controls(random):
    """All of about 200 cases, and one in a hundred of the others."""
    options = {"family": "binomial", "weights": "w", "design": rod.Survey(strata="y")}
    study = _linear(_grouped(random, np.arange(25_000), 0)[0], 0, **options)
    is_case = random.random(25_000) < expit(study.frame["y"] - 5.5)
    frame = study.frame.assign(y=1 * is_case, w=np.where(is_case, 1, 100))
    return replace(study, frame=frame[random.random(25_000) < 1 / frame["w"]])


def split_plot(random):
    """Three varieties on the whole plots of six blocks, each split in four. They do not differ."""
    frame = pd.DataFrame(product(range(6), range(3), range(4)), columns=["k", "v", "t"])
    noise = random.normal(size=(6, 3))[frame["k"], frame["v"]] + random.normal(size=72)
    frame["y"] = frame["t"] + frame["k"] + noise
    slopes = {"C(v)[1]": 0, "C(t)[1]": 1}
    options = {"design": rod.Survey(clusters="k")}
    return Study("y ~ C(v) + C(t) | C(k)", frame, slopes, ["C(v)", "C(v):C(t)"], options=options)


def doses(random):
    """Four, with three cages each. `b` goes to half of a cage's ten animals."""
    frame = pd.DataFrame(product(range(12), [0, 1], range(5)), columns=["unit", "b", "animal"])
    frame["a"], noise = frame["unit"] // 3, random.normal(size=12)[frame["unit"]]
    noise += random.normal(size=120)
    frame = frame.assign(y=frame["a"] + frame["b"] + noise, null=noise)
    options = {"design": rod.Survey(clusters="unit")}
    return Study("y ~ a + b", frame, {"a": 1, "b": 1}, [], options=options)


def number_of_clusters(clusters, random):
    """`a` is constant in each cluster of 20 rows, and half the noise is the cluster's."""
    unit = np.repeat(np.arange(clusters), 20)
    a, shared = random.normal(size=(2, clusters))[:, unit]
    b, z = 2 * random.integers(2, size=(2, len(unit))) - 1
    frame = pd.DataFrame({"a": a, "b": b, "z": z, "unit": unit})
    return _linear(
        frame, shared + random.normal(size=len(unit)), design=rod.Survey(clusters="unit")
    )


def trial(strata, arms, random):
    """Clusters of 5 to 15 rows. In each stratum they make a factorial in `b` and `z`."""
    clusters = strata * arms
    unit = np.repeat(np.arange(clusters), random.integers(5, 16, clusters))
    z = unit % 2
    # A pair has room for one treatment, so there `b` goes to single rows.
    b = 2 * (unit // 2 % 2 if arms > 2 else random.integers(2, size=len(unit))) - 1
    frame = pd.DataFrame({"a": random.normal(size=len(unit)), "b": b, "z": z, "unit": unit})
    frame["k"] = unit // arms
    noise = 0.6 * random.normal(size=clusters)[unit] + random.normal(size=len(unit))
    noise += 0.5 * random.normal(size=strata)[frame["k"]]
    return _linear(frame, noise, " | C(k)" * (strata > 1), design=rod.Survey(clusters="unit"))


def law(states, random):
    """So many of 30 states have it in the last 5 of 10 years. It does nothing."""
    frame = pd.DataFrame(product(range(30), range(10)), columns=["unit", "year"])
    frame["a"] = random.normal(size=300)
    frame["z"] = 1 * ((frame["unit"] < states) & (frame["year"] >= 5))
    drift = random.normal(size=(30, 10)).cumsum(axis=1).ravel()
    frame["y"] = frame["a"] + 0.5 * (drift + random.normal(size=300))
    truth, options = {"a": 1, "z": 0}, {"design": rod.Survey(clusters="unit")}
    return Study("y ~ a + z | C(unit) + C(year)", frame, truth, ["z"], {}, truth, options)


def thin(rows, categories, random):
    others = np.resize(np.arange(1, categories), 300 - rows)
    frame = pd.DataFrame({"k": np.append(others, [99] * rows)})
    frame = frame.assign(a=random.normal(size=300), z=random.integers(2, size=300))
    frame["y"] = frame["a"] + 2 * (frame["k"] == 99) + random.normal(size=300)
    return Study("y ~ a + C(k) + z", frame, {"C(k)[99]": 2}, ["z", "a:C(k)"])


def _clustered(random, clusters, rows):
    unit = np.repeat(np.arange(clusters), rows)
    frame = _grouped(random, unit, 0.2)[0].assign(w=np.exp(0.3 * random.normal(size=len(unit))))
    return frame, 0.5 * random.normal(size=clusters)[unit] + random.normal(size=len(unit))


def replicates(method, random, *, held=30):
    """30 clusters, of which a subpopulation has `held`. Fay's method pairs them in 15 strata."""
    frame, noise = _clustered(random, 30, 600 // held)
    unit, design = frame["unit"].to_numpy(), {"clusters": "unit"}
    if method:
        signs = hadamard(16)[:, 1 + unit // 2] * (-1) ** unit
        kept = (np.arange(30)[:, None] != unit) * 30 / 29
        factors = 1 + 0.5 * signs if method == "brr" else kept
        frame = frame.join(pd.DataFrame(factors.T).mul(frame["w"], axis=0).add_prefix("r"))
        design = {"replicate_weights": "r*", "replicate_method": method}
        design["fay"] = 0.5 * (method == "brr")
    return _linear(frame, noise, weights="w", design=rod.Survey(**design), where=f"unit < {held}")


def _census(formula, population, basis, nulls, rows):
    """The truth of a finite population is what all its rows give.

    A slope pools neighbouring levels, and here pools them as a sample of so many `rows` would.
    """
    fit = rod.fit(formula, population)
    regression = smf.ols(f"{formula.split('~')[0]} ~ {' + '.join(basis)}", population).fit()
    weights = {
        name: slope_weights(axis, rows)
        for name, axis in zip(basis, view_of(fit).axes, strict=False)
    }
    return {
        "slopes": {name: weights[name] @ fit.effect(name)["effect"] for name in basis},
        "nulls": nulls,
        "shares": fit.anova()["share"][basis].to_dict(),
        "coefficients": regression.params[basis].to_dict(),
    }


@functools.cache
def _small_population():
    """80 clusters, in twins that differ in the sign of `z` alone, which is thus exactly null."""
    half = _linear(*_clustered(np.random.default_rng(0), 40, 15)).frame
    half["z"] = np.where(half["z"] > 0, 1, -1)  # with a third value, its curve would not be null
    population = pd.concat([half, half.assign(z=-half["z"], unit=half["unit"] + 40)])
    return population, _census("y ~ a + b + z", population, ["a", "b"], ["z"], 600)


def half_of_a_population(random):
    population, truth = _small_population()
    frame = population[population["unit"].isin(random.permutation(80)[:40])].assign(units=80)
    options = {"design": rod.Survey(clusters="unit", fpc="units")}
    return Study("y ~ a + b + z", frame, **truth, options=options)


@functools.cache
def _schools():
    script = "data(api, package = 'survey'); write.csv(apipop, stdout())"
    text = subprocess.run(["Rscript", "-e", script], capture_output=True, check=True).stdout
    population = pd.read_csv(io.BytesIO(text), encoding="latin-1")
    population = population[["api00", "meals", "ell", "mobility", "stype", "dnum"]].dropna()
    basis = ["meals", "ell", "mobility"]
    return population, _census(f"api00 ~ {' + '.join(basis)}", population, basis, ["z"], 200)


def schools(random, *, districts=0):
    """Drawn as `apistrat` was; or by district and then up to five schools, as `apiclus2` was."""
    population, truth = _schools()
    population = population.iloc[random.permutation(len(population))]
    stage = population.groupby("dnum" if districts else "stype")
    size, place = stage["api00"].transform("size"), stage.cumcount()
    if districts:
        every, taken = population["dnum"].drop_duplicates().sort_values(), np.minimum(size, 5)
        kept = population["dnum"].isin(random.choice(every, districts, replace=False))
        design, units = rod.Survey(clusters="dnum", fpc="units"), len(every)
    else:
        taken, kept = population["stype"].map({"E": 100, "M": 50, "H": 50}), True
        design, units = rod.Survey(strata="stype", fpc="units"), size
    frame = population.assign(w=size / taken, units=units)[kept & (place < taken)]
    frame = frame.assign(z=random.integers(2, size=len(frame)))
    options = {"weights": "w", "design": design}
    return Study("api00 ~ meals + ell + mobility + z", frame, **truth, options=options)


EXPERIMENTS = {
    "10 pairs": functools.partial(in_blocks, 2, 10),
    "4 treatments in 6 blocks": functools.partial(in_blocks, 4, 6),
    "5 x 5 Latin square": latin_square,
    "The same, as three predictors": square_of_predictors,
    "Unreplicated 2^4": functools.partial(factorial, 4),
    "Half of a 2^5": functools.partial(factorial, 5, halved=True),
    "Half of a 2^6, in 2 blocks": functools.partial(factorial, 6, halved=True, blocked=True),
    "Split plot in 6 blocks": split_plot,
    "4 doses in 12 clusters": doses,
}
THIN = {
    f"{rows} of 300 rows, {count} categories": functools.partial(thin, rows, count)
    for rows, count in [(1, 3), (2, 3), (3, 3), (4, 3), (8, 12)]
}
SAMPLES = {
    "Panel of 50": functools.partial(panel, 50),
    "Panel of 300, absorbed": functools.partial(panel, 300),
    "Panel of 300, persistent noise": functools.partial(panel, 300, persistent=True),
    "A law in 5 of 30 states": functools.partial(law, 5),
    "Trial of 15 pairs of clusters": functools.partial(trial, 15, 2),
    "Trial of 6 strata of 4 clusters": functools.partial(trial, 6, 4),
    "Trial of 16 clusters": functools.partial(trial, 1, 16),
    "A number for each of 40 clusters": functools.partial(number_of_clusters, 40),
    "Fay's replicates, 15 strata": functools.partial(replicates, "brr"),
    "Jackknife, 30 clusters": functools.partial(replicates, "jackknife"),
    "9 of 30 clusters": functools.partial(replicates, None, held=9),
    "9 of 30 clusters, jackknife": functools.partial(replicates, "jackknife", held=9),
    "40 of 80 clusters, fpc": half_of_a_population,
    "Schools, 200 in 3 strata": schools,
    "Schools, 40 districts": functools.partial(schools, districts=40),
}
FOR_THE_MODEL = {
    "Panel of 60, two periods": two_periods,
    "Panel of 20, uneven noise": uneven_panel,
    "Means of 100 districts": district_means,
    "Rates of 100 districts": district_rates,
    "Weighted cases and controls": cases_and_controls,
}
DESIGNS = EXPERIMENTS | THIN | SAMPLES | FOR_THE_MODEL
