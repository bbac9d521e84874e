"""The pass that gives each row's influence on the Shapley values.

A value is a weighted sum of residual sums of squares, over the total sum of squares. A squared
residual is a quadratic form in the row's features, so each player's sum of them is one form too.
"""

from typing import Any

import numpy as np

from retrodoe import progress
from retrodoe.analysis.shapley.features import Features, in_runs
from retrodoe.analysis.shapley.game import Game
from retrodoe.analysis.shapley.values import Values
from retrodoe.analysis.shapley.variance import Design
from retrodoe.arrays import Floats
from retrodoe.data.sample import Rows, Sample


def _forms(game: Game, values: Values) -> Floats:
    forms = np.zeros((game.players, *game.gram.shape))
    for subsets, weights in values.weighted_subsets():
        residuals = game.residuals(subsets)
        for form, own in zip(forms, weights.T, strict=True):
            used = residuals if own.all() else residuals[own != 0]
            form -= used.T * own[own != 0] @ used
    return forms


def influence(
    features: Features, gram: Floats, game: Game, values: Values, rows: Rows, design: Design
) -> tuple[Any, Floats]:
    """The design's summary of the influences on the raw values, and their variances' df."""
    progress.step("Computing intervals for the Shapley values")
    forms, fixed = _forms(game, values), features.fixed_width
    centring = features.centring(gram)
    total = centring @ gram @ centring
    # The values that these very forms give, so that the influences sum to zero.
    means = np.einsum("pij,ij->p", forms, game.gram)[:, None]

    def of_piece(piece: Sample) -> Floats:
        columns = features(piece)
        rest = columns[fixed:] - game.partialling @ columns[:fixed]
        explained = np.array([np.einsum("ir,ir->r", form @ rest, rest) for form in forms])
        return (explained - means * (centring @ columns) ** 2) * (piece.weights / total)

    def over(sample: Sample) -> tuple[Any, Floats, Floats]:
        runs = in_runs(lambda pieces: np.hstack([of_piece(piece) for piece in pieces]), sample)
        scores = np.hstack([np.empty((game.players, 0)), *runs])
        squares = scores**2
        return design.summary(sample, scores), squares.sum(axis=1), (squares**2).sum(axis=1)

    summary, second, fourth = rows.total(over)
    return summary, np.minimum(design.df_of(second, fourth), design.df_of_units(summary))
