"""Draws of an error, replaced by others that have their covariance and tell nothing more.

A draw is a sum of the rows' scores times multipliers that follow from the seed. From more draws
than there are rows, a model file's reader could solve for every row's score.
"""

from dataclasses import replace

import numpy as np

from retrodoe.arrays import Floats
from retrodoe.fitting.pipeline import Estimate
from retrodoe.inference.linear.squares import Squares


def _condensed(draws: list[Floats]) -> list[Floats]:
    """Each is quantities by draws. The rest of the draws are zeros, so that their number stays."""
    stacked = np.vstack(draws)
    factor = np.transpose(np.linalg.qr(stacked.T, mode="r"))
    factor = np.pad(factor, [(0, 0), (0, stacked.shape[1] - factor.shape[1])])
    ends = np.cumsum([len(one) for one in draws])[:-1]
    return [np.ascontiguousarray(part) for part in np.split(factor, ends)]


def condensed_squares(squares: Squares) -> Squares:
    from_noise, from_marginals = _condensed([squares.from_noise, squares.from_marginals])
    return replace(squares, from_noise=from_noise, from_marginals=from_marginals)


def condensed_errors(errors: Estimate) -> Estimate:
    """Of the main effects and the blocks."""
    surface = errors.surface
    *tables, blocks = _condensed([*surface.tables.values(), errors.block_coefficients])
    by_term = dict(zip(surface.tables, tables, strict=True))
    surface = replace(surface, intercept=0 * surface.intercept, tables=by_term)
    return replace(errors, surface=surface, block_coefficients=blocks)
