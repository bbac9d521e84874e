"""The board's clustered studies, declared as a survey would declare them."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.linalg import hadamard

import retrodoe as rod
from benchmarks.scoreboard import board, samples, scores
from benchmarks.scoreboard.check import Check
from benchmarks.scoreboard.hard_cases import repeated

DESIGNS = ("strata", "jackknife", "Fay's replicates")
_FAY = 0.5


def measure(half, design, number):
    """Clusters are paired in strata, and an odd one is left out. Weights vary by lot."""
    study = samples.study(half, "clustered", number)
    count = study.frame["unit"].nunique() // 2 * 2
    frame = study.frame[study.frame["unit"] < count].reset_index(drop=True)
    unit = frame["unit"].to_numpy()
    frame["w"] = np.random.default_rng(number).lognormal(0, 0.3, len(frame))
    frame["stratum"] = unit // 2
    if design == "strata":
        survey = rod.Survey(strata="stratum", clusters="unit")
    else:
        factors = (np.arange(count)[:, None] != unit) * count / (count - 1)
        method = {"replicate_method": "jackknife"}
        if design != "jackknife":
            signs = hadamard(2 ** (count // 2).bit_length())[:, 1 + unit // 2] * (-1) ** unit
            factors, method = 1 + (1 - _FAY) * signs, {"replicate_method": "brr", "fay": _FAY}
        frame = frame.join(pd.DataFrame(factors.T).mul(frame["w"], axis=0).add_prefix("r"))
        survey = rod.Survey(replicate_weights="r*", **method)
    options = {"weights": "w", "design": survey}
    return study.traits | scores.assess(replace(study, frame=frame, options=options))


SURVEYS = Check("surveys", repeated("design", DESIGNS, 100), measure, board.TABLES, "design")
