"""Real responses, beside R's regressions and mgcv's additive fits."""

import subprocess
import tempfile
import time as clock
import warnings
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd

import retrodoe as rod
from benchmarks.harness import show
from benchmarks.scoreboard.populations import read

# The family; the response's columns as expressions; and the predictors.
REAL = {
    "carData/WVS": (
        "ordinal",
        {"y": "1 * (poverty != 'Too Little') + 1 * (poverty == 'Too Much') + 1"},
        "religion degree country age gender",
    ),
    "carData/BEPS": (
        "ordinal",
        {"y": "Blair - 1 * (Blair > 2)"},
        "age Hague Kennedy Europe gender",
    ),
    "psych/bfi": ("ordinal", {"y": "E4"}, "A2 A5 E1 E2 N4 gender education age"),
    "survival/gbsg": (
        "cox",
        {"t": "rfstime", "y": "status"},
        "age meno size grade nodes pgr er hormon",
    ),
    "survival/rotterdam": (
        "cox",
        {"t": "dtime", "y": "death"},
        "age meno size grade nodes pgr er chemo",
    ),
    "survival/flchain": ("cox", {"t": "futime + 1", "y": "death"}, "age sex kappa creatinine mgus"),
    "Ecdat/MedExp": ("gamma", {"y": "med"}, "lc physlim ndisease health linc educdec age sex"),
    "wooldridge/wage2": ("gamma", {"y": "wage"}, "IQ KWW educ exper tenure married black urban"),
    "mosaicData/SaratogaHouses": (
        "gamma",
        {"y": "price"},
        "lotSize age landValue livingArea bedrooms bathrooms centralAir",
    ),
    "datasets/infert": ("binomial", {"y": "case", "s": "stratum"}, "spontaneous induced"),
    "AER/TravelMode": (
        "binomial",
        {"y": "1 * (choice == 'yes')", "s": "individual"},
        "wait vcost travel",
    ),
}
FOLDS = 5

_START = """
suppressMessages({library(MASS); library(mgcv); library(sandwich); library(survival)})
d <- read.csv("rows.csv", stringsAsFactors = TRUE)
xs <- grep("^x", names(d), value = TRUE)
smooth <- function(rows) reformulate(sapply(xs, function(x) {
  k <- length(unique(rows[[x]]))
  if (is.factor(rows[[x]]) || k < 4) x else sprintf("s(%s, k = %d)", x, min(k - 1, 10))
}), if (family == "cox") "t" else "y")
additive <- function(rows) switch(family,
  ordinal = gam(smooth(rows), ocat(R = max(d$y)), rows, method = "REML"),
  cox = gam(smooth(rows), cox.ph(), rows, weights = y, method = "REML"),
  gamma = gam(smooth(rows), Gamma("log"), rows, method = "REML"))
"""
_COEFFICIENTS = """
m <- switch(family,
  ordinal = polr(reformulate(xs, "factor(y)"), d, Hess = TRUE),
  cox = coxph(reformulate(xs, "Surv(t, y)"), d, robust = TRUE),
  binomial = clogit(reformulate(c(xs, "strata(s)"), "y"), d, method = "efron", cluster = s),
  gamma = glm(reformulate(xs, "y"), Gamma("log"), d, control = list(maxit = 100)))
v <- if (family %in% c("cox", "binomial")) vcov(m) else sandwich(m)
out <- data.frame(coef = coef(m), se = sqrt(diag(v))[seq_along(coef(m))])
"""
_PREDICTIONS = """
out <- do.call(rbind, lapply(sort(unique(d$fold)), function(fold) {
  held <- d[d$fold == fold, ]
  p <- predict(additive(d[d$fold != fold, ]), held, if (family == "cox") "link" else "response")
  if (is.matrix(p)) p <- p[cbind(seq(held$y), held$y)]
  data.frame(row = which(d$fold == fold), p = p)
}))
"""
_TIME = "out <- data.frame(seconds = sum(system.time(summary(additive(d)))[1:2]))"


def rows_of(name):
    family, responses, predictors = REAL[name]
    whole = read(name)
    frame = whole[predictors.split()].set_axis(
        [f"x{i}" for i, _ in enumerate(predictors.split())], axis=1
    )
    frame = frame.assign(
        **{key: whole.eval(own, engine="python") for key, own in responses.items()}
    )
    frame = frame.dropna()
    for column in frame.select_dtypes(exclude="number").filter(regex="^x"):  # R sorts differently
        frame[column] = [f"c{code}" for code in pd.factorize(frame[column], sort=True)[0]]
    return family, frame[(frame["y"] > 0) | (family != "gamma")].reset_index(drop=True)


def in_r(script, family, frame):
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(Path(folder, "rows.csv"), index=False)
        code = (
            f'family <- "{family}"\n{_START}{script}\nwrite.csv(out, stdout(), row.names = FALSE)'
        )
        Path(folder, "peer.R").write_text(code)
        text = subprocess.check_output(["Rscript", "peer.R"], cwd=folder, text=True)
    return pd.read_csv(StringIO(text))


def fitted(family, frame):
    warnings.simplefilter("ignore")
    response, terms = "Surv(t, y)" if family == "cox" else "y", _terms(frame)
    return rod.fit(f"{response} ~ {terms}{' | strata(s)' * ('s' in frame)}", frame, family=family)


def _terms(frame):
    return " + ".join(frame.filter(regex="^x"))


def coefficients():
    found = {}
    for name in REAL:
        family, frame = rows_of(name)
        theirs = in_r(_COEFFICIENTS, family, frame)
        ours = fitted(family, frame).project(_terms(frame)).table().reset_index(drop=True)
        ratios = ours["se"] / theirs["se"]
        found[family, name] = {
            "Largest gap, in errors": ((ours["coef"] - theirs["coef"]) / theirs["se"]).abs().max(),
            "Least ratio of errors": ratios.min(),
            "Median": ratios.median(),
            "Greatest": ratios.max(),
        }
    show("project() beside R's robust regression", pd.DataFrame(found).T)


def _loss(family, held, predicted):
    """Log loss; minus the concordance; or for a gamma the deviance, which needs no shape."""
    if family == "ordinal":
        return -np.log(predicted).mean()
    if family == "gamma":
        return 2 * np.mean(held["y"] / predicted - 1 - np.log(held["y"] / predicted))
    times, events = held["t"].to_numpy(), held["y"].to_numpy() > 0
    pairs = (times[events, None] < times) | ((times[events, None] == times) & ~events)
    return -(np.sign(predicted[events, None] - predicted)[pairs].mean() + 1) / 2


def prediction():
    found = {}
    for name in (name for name in REAL if REAL[name][0] != "binomial"):
        family, frame = rows_of(name)
        frame["fold"] = np.random.default_rng(0).permutation(len(frame)) % FOLDS
        theirs, losses = in_r(_PREDICTIONS, family, frame).sort_values("row")["p"].to_numpy(), []
        for fold, held in frame.groupby("fold"):
            ours = np.asarray(fitted(family, frame[frame["fold"] != fold]).predict(held))
            ours = ours[np.arange(len(held)), held["y"].astype(int) - 1] if ours.ndim > 1 else ours
            losses.append([_loss(family, held, own) for own in (ours, theirs[held.index])])
        ours, theirs = np.mean(losses, axis=0)
        worse = 100 * (ours - theirs) / abs(theirs)
        found[family, name] = {"ROD": abs(ours), "mgcv": abs(theirs), "Worse by, %": worse}
    show("Held-out log loss, concordance or deviance", pd.DataFrame(found).T)


def time():
    """Of the processor, on eight predictors. A resample repeats rows, which look like detail."""
    found = {}
    for name in ("psych/bfi", "survival/rotterdam"):
        family, whole = rows_of(name)
        resample = whole.sample(3_000, replace=True, random_state=0)
        for rows, frame in {f"{len(whole):,} rows": whole, "resampled": resample}.items():
            seconds = []
            for _ in range(3):
                started = clock.process_time()
                fitted(family, frame).intervals()
                seconds.append(clock.process_time() - started)
            theirs = np.median([in_r(_TIME, family, frame)["seconds"].item() for _ in range(3)])
            found[family, rows] = {"mgcv, s": theirs, "Ours over it": np.median(seconds) / theirs}
    show("A fit with its intervals", pd.DataFrame(found).T)
