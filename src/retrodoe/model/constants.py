"""Every statistical constant of the default's model and its inference.

"Tuned" means set on the scoreboard's tuning half (docs/benchmarks.md). Constants that only set the
effort, guard against rounding or decide a warning stand beside the code that uses them.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np


class Kind(IntEnum):
    """Groups of one kind share a chance of being present, and a typical size."""

    TREND = 0
    CURVE = 1
    LOCAL = 2
    TREND_PRODUCT = 3
    SMOOTH_PRODUCT = 4
    LOCAL_PRODUCT = 5
    TRIPLE = 6
    FACTOR = 7


@dataclass(frozen=True)
class Belief:
    size: float  # a mean square, as a multiple of the response's variance for each predictor
    spread: float  # the standard deviation of its logarithm
    odds: float  # of being present
    learnt: bool  # whether the kind's own size and odds are estimated too


# The prior, all tuned. Screened shapes are seen only where they fit, so nothing is learnt of them.
BELIEFS = {
    Kind.TREND: Belief(0.75, 0.8, np.inf, True),
    Kind.CURVE: Belief(0.09, 1.0, 0.7, True),
    Kind.LOCAL: Belief(0.15, 1.75, 0.07, False),
    Kind.TREND_PRODUCT: Belief(0.18, 1.0, 2.0, True),
    Kind.SMOOTH_PRODUCT: Belief(0.18, 1.0, 1.4, True),
    Kind.LOCAL_PRODUCT: Belief(0.3, 1.75, 0.3, False),
    Kind.TRIPLE: Belief(0.18, 1.75, 0.3, False),
    Kind.FACTOR: Belief(0.75, 1.25, np.inf, False),
}
SIZE_SPREAD, ODDS_SPREAD = 0.8, 2.5  # of the logarithm of a kind's size and odds, where learnt
HEREDITY_FLOOR, HEREDITY_CAP = 0.5, 4.0  # weak heredity, as in Chipman (1996)

# Smooth groups, tuned: a name, the power of the order by which variances fall, a limit on the
# order, and relative odds. A curve's limit is a part of ORDERS_A_CUBE_ROOT times n^(1/3).
CURVES = (("smooth", 4.0, 0.5, 1.0), ("rough", 2.0, 1.0, 0.4))
PRODUCTS = (("bent", 0.0, 1, 1.0), ("smooth", 2.0, 6, 1.0), ("rough", 1.5, 40, 0.3))
ORDERS_A_CUBE_ROOT = 1.8
SQUARE_ODDS = 0.4  # relative to those of the other products of trends; tuned
BUMP_WIDTHS = (0.25, 0.35, 0.5, 0.7, 1.0)  # in standard deviations
SKEWED = 0.98  # the correlation with its bell-shaped scale, below which a predictor has both lines

TRIMMED = 0.3  # of a share's draws at each end, before they are averaged; tuned

# Screening, tuned.
LEAST_ODDS = 0.005  # times the root of a group's size, to be worth its columns
LEAST_ROWS = 5  # or clusters under a local shape, so that it cannot be a single outlier's
FAR_ROWS, FAR_SQUARE = 5, 20.0  # so many squared residuals count as at most this times the mean

# The regression of the log variance, tuned.
NOISE_SLOPE = 0.3  # the prior's standard deviation, for a standardised shape
WEIGHT_SLOPE = 1.0  # the same for the logarithm of the weight: -1 for inverse variances
CHANCE_F = 2.0  # a variable's slopes are shrunk to 0 at this F, as by James and Stein
MOST_LOG_PRECISION = 2.0
HALF_WEIGHTED = 5_000  # rows, at which the weights are the root of the precisions
MULTIPLICATIVE = (0.25, 0.75)  # the range over which noise that follows the mean ends the weighting
MOST_SHARED = 0.75  # of the noise variance, by the rows of a cluster

# Lack of fit. The test's level is conventional, and the cap tuned.
LACK_OF_FIT_P, MOST_A_ROW = 0.01, 4.0

# Links.
ADDED_EVENTS = 0.5  # Haldane's correction, spread over all rows
LARGEST_VARIANCE = 4.0  # the prior's unit: about that of a logistic variable and a usual signal

# Inference, tuned.
MODELLED_ROWS = 50  # at which a row's own squared residual counts as much as its modelled variance
# The parts of a test's level for the bends, of a main effect and of an interaction; and for the
# shapes that the model found. The trend has the rest.
BEND_LEVELS, SHAPE_LEVEL = (0.15, 0.4), 0.03
UNSEEN_CURVE = 1.0  # the least variance of a smooth curve in the frozen ridge, over the typical
UNSEEN_BENDS = 0.5  # the size of an absent interaction's bends, over that of its trend
DOUBTFUL = 0.25  # the part of a term without evidence that counts toward the least a sum could be
LEAST_TAIL = 0.35  # of a share's error rate, on the side where the other terms are more
MAIN_BENDS, PAIR_BENDS = 6, 3  # the orders of the smooth shapes that every test seeks
