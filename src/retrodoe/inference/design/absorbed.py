"""What an absorbed block does to the residuals, and to the draws of their error."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from retrodoe.arrays import Floats
from retrodoe.data.sample import Sample
from retrodoe.fitting.absorption import Absorption
from retrodoe.inference.design.multipliers import (
    IndependentRows,
    Multipliers,
    StratifiedUnits,
    random_signs,
)


def inflation(sample: Sample, multipliers: Multipliers) -> Floats:
    """What makes up for a row's pull on its category's mean, as in HC2. In a cluster it is the
    pull of the cluster's rows; a category that lies wholly in one takes nothing from it."""
    within = sample.within
    pull = within.leverages
    if isinstance(multipliers, StratifiedUnits) and sample.unit is not None:
        pairs = within.run * multipliers.units + sample.units
        places = np.unique(pairs, return_inverse=True)[1]
        pull = np.bincount(places, pull)[places]
    elif multipliers.clustered:
        return np.ones(len(sample))
    return np.asarray(np.where(pull < 1 - 1e-9, 1 - pull, 1) ** -0.5)


def category_signs(sample: Sample, design: IndependentRows, draws: slice) -> Floats:
    """For the marginals. A person's noise may be independent, but their predictors are not."""
    return random_signs(sample.within.categories, design.seed, draws)


@dataclass(frozen=True)
class AbsorbedErrors:
    """The noise that the categories' effects take, and that so never reaches the cells."""

    absorption: Absorption
    multipliers: Multipliers
    noise: Floats  # each row's
    scores: sparse.csr_array  # of a residual of 1, summed by category
    levels: sparse.csr_array  # each category's weight in every level, which come last in the totals

    def take_from(self, totals: Floats, draws: slice) -> None:
        noise = self.absorption.by_row(self.noise)
        effects = self.absorption.effects(
            lambda piece: noise(piece) * self.multipliers.of_rows(piece, draws)
        )
        totals[: self.scores.shape[1]] -= self.scores.T @ effects
        if isinstance(self.multipliers, IndependentRows):
            signs = category_signs(self.absorption.sample, self.multipliers, draws)
            totals[-self.levels.shape[1] :] = self.levels.T @ signs
