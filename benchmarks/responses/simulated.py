"""Made-up truths on the scoreboard's real tables of predictors."""

import warnings
import zlib

import numpy as np
import pandas as pd
from scipy.special import gammaincinv, logit, ndtr

import retrodoe as rod
from benchmarks.harness import run_jobs, show
from benchmarks.scoreboard import pooling, populations, samples, scores
from benchmarks.scoreboard.pooling import Mean, Percent
from benchmarks.scoreboard.truths import made_up

VARIANTS = {
    "ordinal": ["plain", "plain", "weighted", "clustered"],
    "cox": ["plain", "tied", "late entry", "strata", "weighted", "clustered"],
    "gamma": ["plain", "plain", "weighted", "clustered"],
    "matched": ["pairs", "one in four", "several cases"],
}
SIZES = {500: 0.35, 1_000: 0.3, 2_000: 0.25, 5_000: 0.1}
MEASURES = {
    "Shares": Percent("shares covered", "shares count"),
    "Linear slopes": Percent("linear slopes covered", "linear slopes count"),
    "Curves": Percent("curves covered", "curves count"),
    "Size, mains": Percent("null mains rejected", "null mains count"),
    "Size, pairs": Percent("null pairs rejected", "null pairs count"),
    "Size, proportions": Percent("trends rejected", "trends count"),
}


def _ordinal(frame, surface, variant, random):
    latent = surface + random.logistic(size=len(frame))
    chances = np.cumsum(random.dirichlet(np.full(random.choice([3, 4, 5, 7, 11]), 4.0)))[:-1]
    frame["y"] = np.digitize(latent, np.quantile(latent, chances))
    return "y", "", {"family": "ordinal"}


def _gamma(frame, surface, variant, random):
    shape = random.choice([0.7, 1.5, 4])
    frame["y"] = np.exp(surface) * random.gamma(shape, 100 / shape, len(frame))
    return "y", "", {"family": "gamma"}


def _cox(frame, surface, variant, random):
    """Up to 70% are censored. Late entry follows the first predictor, as age does."""
    n, power = len(frame), random.uniform(0.6, 2)
    frame["s"] = random.integers(random.choice([3, 20, n // 4]), size=n) * (variant == "strata")
    rates = np.exp(surface + random.normal(size=n)[frame["s"]] * (variant == "strata"))
    first = frame.iloc[:, 0].rank(pct=True).to_numpy()
    frame["start"] = (first + random.random(n)) * (variant == "late entry")
    waits = (frame["start"] ** power + random.exponential(size=n) / rates) ** (1 / power)
    waits -= frame["start"]
    if variant == "tied":  # the times are in many ties, but few enough rows end at each
        waits = np.ceil(waits / waits.median() * 20)
    follow_up = random.uniform(0.2, 1, n)
    follow_up *= np.quantile(waits / follow_up, random.uniform(0.3, 1))
    frame["stop"] = frame["start"] + np.minimum(waits, follow_up) + 1e-9
    frame["event"] = waits <= follow_up
    times = "start, stop" if variant == "late entry" else "stop"
    return f"Surv({times}, event)", " | strata(s)" * (variant == "strata"), {}


def _matched(frame, surface, variant, random):
    """A set's rows are alike in the first predictor, as matching makes them."""
    size, n = {"pairs": 2, "one in four": 4, "several cases": 6}[variant], len(frame)
    order = np.argsort(frame.iloc[:, 0].rank(pct=True) + random.normal(0, 0.3, n))
    frame["s"] = np.argsort(order.to_numpy()) // size
    if variant == "several cases":
        frame["y"] = surface + random.normal(size=n)[frame["s"]] + random.logistic(size=n) > 0
    else:
        utility = pd.Series(surface + random.gumbel(size=n))
        frame["y"] = utility == utility.groupby(frame["s"]).transform("max")
    return "y", " | strata(s)", {"family": "binomial"}


def study_of(half, family, number):
    random = np.random.default_rng(zlib.crc32(f"{half} {family} {number}".encode()))
    source = populations.of_predictors(half, random.choice(list(populations.TABLES[half])), False)
    chosen = random.permutation(list(source.predictors))[: random.integers(3, 7)]
    predictors = {name: p for name, p in source.predictors.items() if name in chosen}
    shape, variant = ("curved", "curved", "linear")[number % 3], random.choice(VARIANTS[family])
    truth, n = made_up(predictors, shape, random), random.choice(list(SIZES), p=[*SIZES.values()])
    typical = truth.mean(source.frame)
    size = random.uniform(0.4, 1) * (1.5 if family == "ordinal" else 1) / typical.std()
    truth, chances = truth.times(size), np.exp(0.4 * np.tanh(random.normal(size=len(typical))))
    chances = chances * np.exp(0.3 * np.tanh(typical)) if variant == "weighted" else chances**0
    rows = random.choice(len(typical), n, p=chances / chances.sum())
    frame = source.frame[list(predictors)].iloc[rows].reset_index(drop=True)
    surface = truth.mean(frame) - size * typical.mean()
    if variant == "clustered":
        random = _Shared(random, frame.assign(c=random.integers(random.choice([30, 100]), size=n)))
    respond = {"ordinal": _ordinal, "cox": _cox, "gamma": _gamma, "matched": _matched}[family]
    response, blocks, options = respond(frame, surface, variant, random)
    if variant == "weighted":
        frame["w"], options["weights"] = 1 / chances[rows], "w"
    if variant == "clustered":
        frame["c"], options["design"] = random.clusters, rod.Survey(clusters="c")
    for name, predictor in predictors.items():
        frame[name] = frame[name].map(samples.label) if predictor.is_factor else frame[name]
    formula = f"{response} ~ {' + '.join(predictors)}{blocks}"
    return samples.Study(frame, formula, options, truth, 1.0, {"truth": shape, "variant": variant})


class _Shared:
    """A generator whose noise keeps its distribution, but is alike in a cluster's rows."""

    def __init__(self, random, frame):
        near = frame.iloc[:, 0].rank(pct=True) + random.normal(0, 0.4, len(frame))
        count = frame["c"].max() + 1
        self._random, self.clusters = random, (near.rank() * count // (len(frame) + 1)).astype(int)
        latent = 0.4 * random.normal(size=count)[self.clusters] + random.normal(size=len(frame))
        self._uniform = ndtr(latent / np.sqrt(1.16))

    def __getattr__(self, name):
        return getattr(self._random, name)

    def logistic(self, size):
        return logit(self._uniform)

    def exponential(self, size):
        return -np.log(self._uniform)

    def gamma(self, shape, scale, size):
        return scale * gammaincinv(shape, self._uniform)


def usual_error(fit, study):
    """Of the regression on main effects, which `project` reproduces."""
    names, frame = list(study.truth.predictors), study.frame
    coef, weights = fit.project(" + ".join(names)).coef, frame.get("w")
    variances = {}
    for name in names:
        is_factor = study.truth.predictors[name].is_factor
        own = frame[name].map(lambda v, x=name: coef.get(f"{x}[{v}]", 0)) if is_factor else None
        variances[name] = np.cov(own if is_factor else coef[name] * frame[name], aweights=weights)
    shares = pd.Series(variances, dtype=float)
    truth = scores.true_shares(study.truth, shares.index)
    return (shares / shares.sum()).sub(truth, fill_value=0).abs().sum() / 2


def assess(half, family, number):
    warnings.simplefilter("ignore")
    study = study_of(half, family, number)
    fit = rod.fit(study.formula, study.frame, **study.options)
    found = scores.sums_of(fit, study) | {"usual error": usual_error(fit, study)}
    if family in ("ordinal", "cox"):
        p = fit.proportionality()["p"].dropna()
        found |= {"trends count": len(p), "trends rejected": int((p < 0.05).sum())}
    return found | study.traits | {"size": len(study.frame)}


def accuracy(half, studies, workers):
    jobs = [{"half": half, "family": f, "number": at} for at in range(studies) for f in VARIANTS]
    results = run_jobs(assess, jobs, "responses", workers)
    for truth, own in results.groupby("truth"):
        error = {"Share error": Mean("share error", "usual error")}
        show(f"Over the main-effects model's, {truth} truths", pooling.table(own, error, "family"))
    results["case"] = results["family"] + ", " + results["variant"]
    for by in ("family", "case", "size"):
        show("Coverage and size, in percent", pooling.table(results.sort_values(by), MEASURES, by))
