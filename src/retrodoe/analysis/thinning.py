"""An even sample of the rows, small enough to draw."""

import numpy as np

from retrodoe.arrays import Floats
from retrodoe.data.sample import Rows, Sample


def thinned(rows: Rows, fraction: float) -> Floats:
    """Variables by rows: the predictors, then the response."""

    def thin(sample: Sample) -> Floats:
        kept = sample.thinned(fraction)
        return np.array([*kept.predictors(), kept.response])

    return np.hstack(rows.collect(thin))
