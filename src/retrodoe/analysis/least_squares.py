"""A response-surface design's regression, with the textbook's errors and test of lack of fit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg, special

from retrodoe.arrays import Floats
from retrodoe.fitting.pipeline import Pipeline
from retrodoe.inference.experiments import is_orthogonal
from retrodoe.lattice.cells import Cells

# Too few runs for each to have a variance of its own: for each point, and for each coefficient.
_FEW_REPLICATES, _FEW_A_TERM, _SMALL = 5, 6, 100


def is_unweighted(cells: Cells) -> bool:
    mean = cells.weights.sum() / cells.rows
    is_even = np.allclose(cells.weights, mean * cells.counts, 1e-9, 0)
    return bool(is_even and np.allclose(cells.square_weights, mean * cells.weights, 1e-9, 0))


def is_on_settings(pipeline: Pipeline) -> bool:
    """Whether the default fitted only categories and numbers of few settings, and can bend."""
    pairs = zip(pipeline.axes, pipeline.schema.predictors, strict=True)
    are_set = all(axis.smooth or (own.is_category and axis.exact) for axis, own in pairs)
    is_plain = not (pipeline.schema.family.has_link or pipeline.cells.groups)
    return are_set and is_plain and any(axis.smooth and axis.size > 2 for axis in pipeline.axes)


def is_response_surface(pipeline: Pipeline) -> bool:
    """Whether it looks like a designed experiment, even one that lost a run."""
    return is_on_settings(pipeline) and (pipeline.cells.rows <= _SMALL or is_orthogonal(pipeline))


def has_one_variance(pipeline: Pipeline, terms: int) -> bool:
    """A design that lost a run, or was chosen by a program, is not orthogonal, but is small."""
    cells = pipeline.cells
    if not is_unweighted(cells) or len(pipeline.axes) < 2:
        return False
    if is_orthogonal(pipeline):
        return cells.rows <= max(_SMALL, _FEW_REPLICATES * len(cells))
    return cells.rows <= min(_SMALL, _FEW_A_TERM * terms)


@dataclass(frozen=True)
class LeastSquares:
    """Of a response on some columns."""

    coefficients: Floats
    inverse: Floats
    square: float  # of the residuals
    df: int

    @classmethod
    def of(cls, triangle: Floats, rows: int) -> "LeastSquares | None":
        """From the QR factor of the columns and last the response, with weights of mean 1.

        None if the columns are collinear.
        """
        width = triangle.shape[1] - 1
        triangle = np.pad(triangle, [(0, width + 1 - len(triangle)), (0, 0)])
        own = triangle[:-1, :-1]
        if (np.abs(own.diagonal()) <= 1e-7 * np.linalg.norm(own, axis=0)).any():
            return None
        root = linalg.solve_triangular(own, np.eye(width))
        return cls(root @ triangle[:-1, -1], root @ root.T, triangle[-1, -1] ** 2, rows - width)

    def errors(self, combinations: Floats) -> Floats:
        """Of the coefficients times each column."""
        variances = np.sum(combinations * (self.inverse @ combinations), axis=0)
        return np.asarray(np.sqrt(variances * (self.square / self.df if self.df else np.nan)))

    def lack_of_fit(self, pure_df: int, pure_square: float) -> pd.DataFrame:
        df, square = self.df - pure_df, max(self.square - pure_square, 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = np.float64(square * pure_df) / (pure_square * df) if df > 0 else np.nan
        columns = {
            "df": [df, pure_df],
            "ss": [square, pure_square],
            "F": [ratio, np.nan],
            "p": [special.fdtrc(df, pure_df, ratio), np.nan],
        }
        return pd.DataFrame(columns, pd.Index(["lack of fit", "pure error"], name="term"))
