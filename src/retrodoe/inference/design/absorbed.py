"""What an absorbed block does to the residuals, and to the draws of their error."""

import numpy as np

from retrodoe.arrays import Floats
from retrodoe.data.sample import Sample
from retrodoe.inference.design.multipliers import (
    Multipliers,
    StratifiedUnits,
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
