"""The centroids of the Freudenthal simplices, as projection points."""

import math
from itertools import permutations

import numpy as np

from retrodoe.arrays import Floats
from retrodoe.fitting.pipeline import Pipeline
from retrodoe.lattice.cells import every_cell

MOST_CENTROIDS = 100_000


def centroids(pipeline: Pipeline, seed: int) -> tuple[list[Floats], list[Floats]]:
    """The points on the scale of interpolation, and in the predictors' units.

    A category has nothing between its vertices, so it takes each of them in turn.
    """
    axes, predictors = pipeline.axes, pipeline.schema.predictors
    smooth = [at for at, p in enumerate(predictors) if not p.is_category and axes[at].size > 1]
    boxes = tuple(axis.size - (at in smooth) for at, axis in enumerate(axes))
    ways = np.arange(1, len(smooth) + 1) / (len(smooth) + 1)
    if math.prod(boxes) * math.factorial(len(smooth)) <= MOST_CENTROIDS:
        orders = np.array(list(permutations(ways))).T
        corners = every_cell(boxes)
        positions = np.repeat(corners, orders.shape[1], axis=1).astype(float)
        positions[smooth] += np.tile(orders, corners.shape[1])
    else:
        random = np.random.default_rng(seed)
        positions = np.array([random.integers(size, size=MOST_CENTROIDS) for size in boxes], float)
        positions[smooth] += random.permuted(np.tile(ways[:, None], MOST_CENTROIDS), axis=0)
    coordinates, units = [], []
    for predictor, axis, position in zip(predictors, axes, positions, strict=True):
        if axis.rank_map is None:
            coordinates.append(np.interp(position, np.arange(axis.size), axis.knots))
            values = coordinates[-1]
        else:
            coordinates.append((position + 0.5) / axis.size)
            values = np.interp(coordinates[-1], axis.rank_map.ranks, axis.rank_map.values)
        units.append(np.rint(values) if predictor.is_category else values)
    return coordinates, units
