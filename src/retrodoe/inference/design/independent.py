"""Rows that were sampled one by one."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from retrodoe.arrays import Floats
from retrodoe.data.sample import Sample
from retrodoe.inference.design.interface import EVERY, Design, Scores, dense, per_repeat
from retrodoe.inference.design.signs import random_signs


@dataclass(frozen=True)
class IndependentRows(Design):
    draws: int
    seed: int
    df = np.inf
    clustered = False
    independent = True

    @property
    def count(self) -> int:
        return self.draws

    @property
    def exact(self) -> bool:
        return False

    def of_rows(self, sample: Sample, draws: slice = EVERY) -> Floats:
        signs = random_signs(sample.positions, self.seed, slice(*draws.indices(self.count)))
        return np.asarray(per_repeat(sample, signs))

    def summary(self, sample: Sample, scores: Scores) -> Floats:
        scores = per_repeat(sample, scores)
        return dense(scores.T @ scores)

    def covariance(self, *summaries: Floats) -> Floats:
        return np.asarray(linalg.block_diag(*summaries))
