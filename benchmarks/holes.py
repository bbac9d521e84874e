"""imputations= on a questionnaire of 500 rows that lacks 8% of its answers.

Eight ratings from 1 to 7 correlate about 0.35. Five act in straight lines, one as a U, and the
first two interact. An answer is missing more often where the response is low.
"""

import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

import retrodoe as rod
from benchmarks.harness import scenario_means, show
from benchmarks.imputations import covered
from retrodoe.data.imputations.imputing import imputed
from retrodoe.data.prepare import open_data
from retrodoe.data.request import Request

ROWS, LOST, RHO, PRODUCT, BEND = 500, 0.08, 0.35, 0.35, 0.3
SLOPES = np.array([0.6, 0.4, 0.3, 0.2, 0.1, 0, 0, 0])
CUTS = np.linspace(-1.5, 1.5, 6)
NAMES = [f"q{at + 1}" for at in range(len(SLOPES))]
FORMULA = f"y ~ {' + '.join(NAMES)}"
MASSES = np.diff(special.ndtr([-np.inf, *CUTS, np.inf]))
SPREAD = (MASSES @ np.arange(-3, 4) ** 2) ** 0.5
MICE = """d <- read.csv(commandArgs(TRUE)[1]); loadNamespace("rpart"); loadNamespace("mice")
cat("", sum(system.time(mice::mice(d, m = 10, method = "cart", printFlag = FALSE))[1:2]))"""


@dataclass(frozen=True)
class Scenario:
    m: int = 10


def questionnaire(random):
    """The complete table, and the same with holes."""
    normal = RHO**0.5 * random.standard_normal((ROWS, 1))
    normal = normal + (1 - RHO) ** 0.5 * random.standard_normal((ROWS, len(NAMES)))
    ratings = 1.0 + np.digitize(normal, CUTS)
    z = (ratings - 4) / SPREAD
    y = z @ SLOPES + PRODUCT * z[:, 0] * z[:, 1] + BEND * z[:, 5] ** 2
    y += random.standard_normal(ROWS)
    odds = np.exp(-0.5 * (y - y.mean()) / y.std())
    lost = random.random(z.shape) < LOST * (odds / odds.mean())[:, None]
    answers = pd.DataFrame(ratings, columns=NAMES)
    return answers.assign(y=y), answers.mask(lost).assign(y=y)


def true_shares():
    squares = pd.Series(SLOPES**2, NAMES)
    squares["q6"] = BEND**2 * (MASSES @ (np.arange(-3, 4) / SPREAD) ** 4 - 1)
    squares["q1:q2"] = PRODUCT**2
    return squares[squares > 0] / squares.sum()


def one_sample(scenario, seed):
    complete, holed = questionnaire(np.random.default_rng(seed))
    pooled = rod.fit(FORMULA, holed, imputations=scenario.m, seed=seed).intervals()
    of_complete, truth = rod.fit(FORMULA, complete).intervals(), true_shares()
    whole, dropping = of_complete["share"], rod.fit(FORMULA, holed).anova()["share"][pooled.index]
    return {
        "distance, imputing": (pooled["share"] - whole).abs().sum() / 2,
        "distance, dropping": (dropping - whole).abs().sum() / 2,
        "coverage": covered(pooled, truth).mean(),
        "coverage, complete": covered(of_complete, truth).mean(),
        "interaction, imputing": pooled["share"]["q1:q2"],
        "interaction, complete": whole["q1:q2"],
        "U, imputing": pooled["share"]["q6"],
        "U, complete": whole["q6"],
    }


def seconds():
    """CPU time for ten imputations, without loading the libraries, here and in R's mice."""
    holed, request = questionnaire(np.random.default_rng(0))[1], Request(FORMULA, imputations=10)
    for _ in range(2):
        start = time.process_time()
        imputed(request, open_data(request, holed), 0)
    ours = time.process_time() - start
    with tempfile.TemporaryDirectory() as folder:
        holed.to_csv(path := Path(folder, "holed.csv"), index=False)
        command = ["Rscript", "-e", MICE.replace("\n", "; "), path]
        theirs = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return pd.DataFrame({"seconds": {"retrodoe": ours, "mice, cart": float(theirs.split()[-1])}})


if __name__ == "__main__":
    table = scenario_means(one_sample, [Scenario()], "holes", __doc__, 5)
    show("Distance from the complete table's shares, coverage at 95%, and shares kept", table)
    show("Ten imputations", seconds())
