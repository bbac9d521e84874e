"""What limits and optima need of the rows. A model file keeps it in their place."""

from dataclasses import dataclass

from retrodoe.analysis.category_limits import CutErrors
from retrodoe.analysis.extremes import Extremes
from retrodoe.analysis.region import Ellipsoid
from retrodoe.analysis.scatter import Scatter
from retrodoe.arrays import Floats


@dataclass(frozen=True)
class RowSummary:
    ellipsoid: Ellipsoid
    extremes: Extremes
    scatter: Scatter | None  # None where a new observation has no limits
    roots: tuple[Floats, ...]  # of a balanced design's covariance, for each imputation
    spreads: Floats | None = None  # the variance that a new group adds, for each grouping
    cut_errors: tuple[CutErrors, ...] = ()  # of a rating, for each imputation
