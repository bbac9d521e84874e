"""What an absorbed block does to the draws of a linear fit's error."""

from dataclasses import dataclass

from scipy import sparse

from retrodoe.arrays import Floats
from retrodoe.fitting.absorption import Absorption
from retrodoe.inference.design.interface import Design
from retrodoe.inference.design.signs import random_signs


@dataclass(frozen=True)
class AbsorbedErrors:
    """The noise that the categories' effects take, and that so never reaches the cells."""

    absorption: Absorption
    design: Design
    noise: Floats  # each row's
    scores: sparse.csr_array  # of a residual of 1, summed by category
    levels: sparse.csr_array  # each category's weight in every level, which come last in the totals

    def take_from(self, totals: Floats, draws: slice) -> None:
        noise = self.absorption.by_row(self.noise)
        effects = self.absorption.effects(
            lambda piece: noise(piece) * self.design.of_rows(piece, draws)
        )
        totals[: self.scores.shape[1]] -= self.scores.T @ effects
        if self.design.independent:  # a person's noise may be, but their predictors are not
            categories = self.absorption.sample.within.categories
            signs = random_signs(categories, self.design.seed, draws)
            totals[-self.levels.shape[1] :] = self.levels.T @ signs
