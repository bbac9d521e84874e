"""Time on real data of everyday size, over that of mgcv's additive fit. Use an idle machine."""

import warnings
from functools import partial

import numpy as np
import pandas as pd

import retrodoe as rod
from benchmarks.harness import seconds, show
from benchmarks.scoreboard.real_data import ANALYSES, frame_of
from benchmarks.speed import mgcv_seconds, with_intervals

ROWS, PREDICTORS, TABLES = (400, 6_000), (4, 6), 10


def _with_summary(frame):
    fit = rod.fit("y ~ .", frame)
    return str(fit), fit.intervals(), fit.tests()


def main(options):
    warnings.simplefilter("ignore")
    rows = {}
    for table in ANALYSES[options.half]:
        frame = frame_of(options.half, table)
        n, k = len(frame), frame.shape[1] - 1
        if ROWS[0] <= n <= ROWS[1] and PREDICTORS[0] <= k <= PREDICTORS[1] and len(rows) < TABLES:
            theirs = mgcv_seconds(frame)
            rows[f"{table}: {n:,} rows, {k} predictors"] = {
                "mgcv, seconds": theirs,
                "Fit, intervals and tests": seconds(partial(with_intervals, frame), 3) / theirs,
                "With the summary": seconds(partial(_with_summary, frame), 3) / theirs,
            }
    ratios = pd.DataFrame.from_dict(rows, orient="index").rename_axis("Data")
    ratios.loc["Geometric mean"] = np.exp(np.log(ratios).mean())
    show("Median times, over mgcv's", ratios, 2)
