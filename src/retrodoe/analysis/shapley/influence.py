"""The pass that gives each row's influence on the Shapley values.

A value is a weighted sum of residual sums of squares, over the total sum of squares. A squared
residual is a quadratic form in the row's features, so each player's sum of them is one form too.
The whole regression's residual enters that form linearly, and is replaced there by CR2's.
"""

from typing import Any

import numpy as np

from retrodoe import progress
from retrodoe.analysis.shapley.features import Features, in_runs
from retrodoe.analysis.shapley.game import Game
from retrodoe.analysis.shapley.values import Values
from retrodoe.analysis.shapley.variance import degrees_of_freedom
from retrodoe.arrays import Floats
from retrodoe.data.sample import Rows, Sample
from retrodoe.inference.design.interface import Design
from retrodoe.inference.design.regression import Regression


def _forms(game: Game, values: Values) -> Floats:
    forms = np.zeros((game.players, *game.gram.shape))
    for subsets, weights in values.weighted_subsets():
        residuals = game.residuals(subsets)
        for form, own in zip(forms, weights.T, strict=True):
            used = residuals if own.all() else residuals[own != 0]
            form -= used.T * own[own != 0] @ used
    return forms


def influence(
    features: Features, gram: Floats, game: Game, values: Values, rows: Rows, n: int, design: Design
) -> tuple[Any, Floats]:
    """The design's summary of the influences on the raw values, and their variances' df."""
    progress.step("Computing intervals for the Shapley values")
    forms, fixed = _forms(game, values), features.fixed_width
    centring = features.centring(gram)
    total = centring @ gram @ centring
    # The values that these very forms give, so that the influences sum to zero.
    means = np.einsum("pij,ij->p", forms, game.gram)[:, None]

    (whole,) = game.residuals(np.array([game.everyone]))
    order = np.roll(np.arange(len(gram) - 1), -fixed)  # the blocks last

    def rest_of(columns: Floats) -> Floats:
        return np.asarray(columns[fixed:] - game.partialling @ columns[:fixed])

    def regressors(sample: Sample) -> Floats:
        return features(sample)[order].T

    squares = gram.diagonal()[order]
    regression = Regression(rows, n, design, regressors, fixed, squares, is_brief=True)
    adjustment = regression.adjustment(lambda sample: whole @ rest_of(features(sample)))

    def of_piece(piece: Sample) -> Floats:
        columns = features(piece)
        rest = rest_of(columns)
        explained = np.array([np.einsum("ir,ir->r", form @ rest, rest) for form in forms])
        residuals = whole @ rest
        explained += 2 * forms[:, -1] @ rest * (adjustment(piece, residuals) - residuals)
        return (explained - means * (centring @ columns) ** 2) * (piece.weights / total)

    def over(sample: Sample) -> Any:
        runs = in_runs(lambda pieces: np.hstack([of_piece(piece) for piece in pieces]), sample)
        return design.summary(sample, np.hstack([np.empty((game.players, 0)), *runs]).T)

    df = degrees_of_freedom(regression, lambda sample: forms[:, -1] @ rest_of(features(sample)))
    return rows.total(over), df
