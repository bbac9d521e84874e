"""Changes to the data that should hardly move a share."""

from itertools import product

import numpy as np
import pandas as pd

import retrodoe as rod
from benchmarks.scoreboard.check import Check
from benchmarks.scoreboard.hard_cases import generator, repeated
from benchmarks.scoreboard.pooling import Largest, Mean, Percent
from benchmarks.scoreboard.prediction import analyses
from benchmarks.scoreboard.real_data import frame_of
from benchmarks.scoreboard.samples import FACTORIALS, label
from benchmarks.scoreboard.truths import Predictor, made_up


def _shares(frame):
    return rod.fit("y ~ .", frame).intervals()["adjusted"]


def _moves(frame, others):
    """For each of the other frames, the largest change in any share."""
    shares = _shares(frame)
    moves = np.array([_shares(other).sub(shares, fill_value=0).abs().max() for other in others])
    found = {"changes": len(moves), "moves": moves.sum(), "largest": moves.max()}
    return found | {"over 0.01": int(np.sum(moves > 0.01))}


def negate(half, table):
    frame = frame_of(half, table)
    numbers = frame.select_dtypes("number").columns.drop("y")
    return (
        _moves(frame, [frame.assign(**{name: -frame[name]}) for name in numbers])
        if len(numbers)
        else {}
    )


def drop_a_row(half, copies, number):
    """From a replicated factorial goes the row that is nearest to its cell's mean."""
    random = generator(half, copies, number)
    levels = FACTORIALS[half][number % len(FACTORIALS[half])]
    cells = list(product(*(range(abs(count)) for count in levels)))
    frame = pd.DataFrame(cells * copies).rename(columns=lambda at: f"x{at + 1}")
    predictors = {x: Predictor.of(frame[x], m < 0) for x, m in zip(frame, levels, strict=True)}
    mean = made_up(predictors, random.choice(["linear", "curved"]), random).mean(frame)
    frame["y"] = mean + random.uniform(1, 2) * mean.std() * random.normal(size=len(frame))
    dull = (frame["y"] - frame.groupby(list(predictors))["y"].transform("mean")).abs().idxmin()
    frame = frame.assign(**{x: frame[x].map(label) for x, p in predictors.items() if p.is_factor})
    return _moves(frame, [frame.drop(dull)])


MEASURES = {
    "Mean move": Mean("moves", "changes"),
    "Largest": Largest("largest"),
    "Over 0.01 %": Percent("over 0.01", "changes"),
}
NEGATION = Check("negation", analyses, negate, {"Negating a predictor": MEASURES})
DULL_ROW = Check(
    "dull-row",
    repeated("copies", (3, 4, 6), 36),
    drop_a_row,
    {"Dropping a dull row": MEASURES},
    "copies",
)
