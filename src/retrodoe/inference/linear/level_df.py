"""The degrees of freedom of a linear fit's effects, where few units show a level's noise."""

import numpy as np

from retrodoe.arrays import Floats
from retrodoe.fitting.pipeline import Estimate, Pipeline
from retrodoe.inference.estimands import Linear
from retrodoe.inference.gaps import RARE, rare_values
from retrodoe.inference.linear.squares import Squares
from retrodoe.lattice.surface import Surface


def most_df(linear: Linear, pipeline: Pipeline, squares: Squares) -> Floats:
    """For each row of a table. An axis that is constant in a cluster divides those of the design.

    A rare value has one less than its rows, unless they are so few that it borrows its variance.
    """
    by_level = [(at, pipeline.axes[at].weights * squares.df) for at in squares.between_clusters]
    if not squares.one_variance:
        rare = rare_values(pipeline).items()
        by_level += [(at, np.where(rows > RARE, rows - 1, np.inf)) for at, rows in rare]
    each = [_satterthwaite(linear, pipeline, at, df) for at, df in by_level]
    return np.asarray(np.min([np.full(len(linear.frame), np.inf), *each], axis=0))


def _satterthwaite(linear: Linear, pipeline: Pipeline, at: int, level_df: Floats) -> Floats:
    """The variance of a level's mean is taken to fall with its weight."""
    axes, held = pipeline.axes, pipeline.axes[at].populated
    moves = (np.eye(axes[at].size) - axes[at].masses)[:, held]
    random, nothing, tables = np.random.default_rng(0), np.zeros(held.sum()), {}
    for term in linear.terms:
        # The other axes of an interaction get any pattern that no contrast of theirs misses.
        pattern = 1 + random.random([1 if own == at else axes[own].size for own in term])
        along = [-1 if own == at else 1 for own in term]
        moved = moves.reshape(*along, len(nothing)) if at in term else nothing
        tables[term] = pattern[..., None] * moved
    blocks = np.outer(pipeline.block_centre, nothing)
    probe = Estimate(Surface(axes, nothing, tables), blocks, pipeline.block_centre)
    variances = linear.read(probe) ** 2 / axes[at].weights[held]
    parts = variances / np.maximum(variances.sum(axis=1, keepdims=True), 1e-300)
    return np.asarray(1 / np.fmax(parts**2 @ (1 / level_df[held]), 1e-300))
