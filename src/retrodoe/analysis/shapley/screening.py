"""Rank very many pairs at once, so that only the likely ones are tried."""

import numpy as np

from retrodoe.arrays import Floats


def by_evidence(
    pairs: list[tuple[int, ...]], shapes: list[Floats], residuals: list[Floats], root: Floats
) -> list[tuple[int, ...]]:
    """First those whose products of shapes follow some residual most closely.

    `shapes` has a few for each predictor. The residuals are multiplied by `root`, of the weights.
    """
    stacked, ends = np.vstack(shapes), np.cumsum([len(own) for own in shapes])
    places = [slice(end - len(own), end) for own, end in zip(shapes, ends, strict=True)]
    lengths = (stacked * root) ** 2 @ (stacked**2).T
    best = np.zeros(len(pairs))
    for residual in residuals:
        scores = stacked * (residual * root) @ stacked.T
        squares = scores**2 / (lengths * (residual @ residual) / (root @ root) + 1e-12)
        tables = [squares[places[first], places[second]] for first, second in pairs]
        excess = np.array([(table - 1).sum() / np.sqrt(table.size) for table in tables])
        # By rank, so that strong main effects left in one residual crowd out nothing in another.
        best = np.maximum(best, excess.argsort(kind="stable").argsort())
    return [pairs[at] for at in np.argsort(-best, kind="stable")]
