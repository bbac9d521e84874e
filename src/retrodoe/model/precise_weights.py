"""Weights that say how exact a row is, as a district's population or an inverse variance does.

A row's noise has the variance 1 - p + p mean(w)/w, up to a factor (Dickens, 1990). Sampling weights
have p = 0. To take the others for them would discard most of the rows' worth.
"""

from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy import linalg, special

from retrodoe.arrays import Floats
from retrodoe.model.features import Features
from retrodoe.model.matrix import DesignMatrix
from retrodoe.model.observations import Observations
from retrodoe.model.prior import AxisShapes, trend_product

_PARTS = special.expit(np.arange(-3, 7.0))  # the values of p that are tried
_LEAST_GAIN = 4.0  # a chi-square, over that of sampling weights
_EVEN = 1.25  # Kish's design effect, up to which p hardly matters
_ROWS_A_FEATURE, _MOST_FEATURES = 4, 100
_MOST_WORK = 5e9  # rows times the square of the columns
_LIGHTEST = 1e-6  # of the mean weight, which keeps the equations solvable


def precise_part(rows: Observations, shapes: AxisShapes) -> float:
    """p, by the restricted likelihood of a regression on the trends and what else has room."""
    weights = np.maximum(rows.weights / rows.weights.mean(), _LIGHTEST)
    if np.mean(weights**2) <= _EVEN or (basis := _basis(rows, shapes)) is None:
        return 0.0
    plain, squares = _fit(rows, basis, np.ones(len(rows)))
    if np.isnan(plain):
        return 0.0
    best, least = 0.0, plain
    for part in _PARTS:
        deviance = _fit(rows, basis, 1 / (1 - part + part / weights))[0]
        if not deviance < least:
            break
        best, least = float(part), deviance
    # Long tails make the likelihood's evidence seem greater than it is.
    tails = max(np.var(squares / squares.mean()) / 2, 1)
    return best if plain - least > _LEAST_GAIN * tails else 0.0


def _basis(rows: Observations, shapes: AxisShapes) -> Floats | None:
    """Of the features and the blocks, without what absorbed categories determine."""
    design = DesignMatrix(_features(shapes, min(len(rows) / _ROWS_A_FEATURE, _MOST_FEATURES)))
    if len(rows) * (design.width + rows.columns.shape[1]) ** 2 > _MOST_WORK:
        return None
    columns = np.vstack(
        [some for _, some in design.batches(rows.codes, None, rows.columns[:, :-1])]
    )
    within = replace(rows, weights=np.ones(len(rows))).demeaned(columns)
    values, vectors = linalg.eigh(within.T @ within)
    varying = values > 1e-9 * max(values[-1], len(rows))
    return np.asarray(columns @ (vectors[:, varying] / np.sqrt(values[varying])))


def _features(shapes: AxisShapes, room: float) -> list[Features]:
    parts = [Features((at,), (side.trend,)) for at, side in shapes.items()]
    curves = [Features((at,), (side.smooth[:, :3],)) for at, side in shapes.items() if side.ordered]
    pairs = (trend_product(pair, shapes).features for pair in combinations(shapes, 2))
    for more in (curves, list(pairs) if len(shapes) ** 2 < 2 * room else []):
        if sum(map(len, parts + more)) <= room:
            parts += more
    return parts


def _fit(rows: Observations, basis: Floats, precisions: Floats) -> tuple[float, Floats]:
    """The restricted deviance, and the squared residuals. The first is NaN if nothing is left."""
    columns = np.column_stack([basis, rows.columns[:, -1]])
    columns = replace(rows, weights=precisions).demeaned(columns) * np.sqrt(precisions)[:, None]
    absorbed = np.ones(0) if rows.absorbed is None else np.bincount(rows.absorbed, precisions)
    absorbed = absorbed[absorbed > 0]
    gram = columns.T @ columns
    slopes = np.linalg.solve(gram[:-1, :-1], gram[:-1, -1])
    squares = (columns[:, -1] - columns[:, :-1] @ slopes) ** 2
    df = len(rows) - len(absorbed) - len(slopes)
    if df < len(rows) / _ROWS_A_FEATURE or not squares.sum() > 1e-12 * gram[-1, -1]:
        return np.nan, squares
    logs = np.linalg.slogdet(gram[:-1, :-1])[1] + np.log(absorbed).sum() - np.log(precisions).sum()
    return float(df * np.log(squares.sum()) + logs), squares
