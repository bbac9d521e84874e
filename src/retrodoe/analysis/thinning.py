"""An even sample of the rows, small enough to draw."""

import numpy as np

from retrodoe.arrays import Floats
from retrodoe.data.sample import Rows, Sample

# Steps of the golden ratio are even, yet fall in with no period in the file's order.
_GOLDEN = 0.6180339887498949


def evenly(sample: Sample, fraction: float) -> Sample:
    return sample.narrowed(np.flatnonzero(sample.positions * _GOLDEN % 1 < fraction))


def thinned(rows: Rows, fraction: float) -> Floats:
    """Variables by rows: the predictors, then the response."""

    def thin(sample: Sample) -> Floats:
        kept = evenly(sample, fraction)
        return np.array([*kept.predictors(), kept.response])

    return np.hstack(rows.collect(thin))
