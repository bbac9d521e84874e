"""How much of each occupied cell's departure from the model is kept."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from retrodoe.arrays import Floats
from retrodoe.lattice.cells import cell_masses
from retrodoe.model import constants
from retrodoe.model.inputs import Lattice
from retrodoe.model.posterior import Posterior

_LEAST_MASS = 0.01  # of the reference measure, times what is kept; less could change no share


@dataclass(frozen=True)
class Pooling:
    kept: Floats  # tau^2 / (tau^2 + the sampling variance of the cell's mean)
    errors: Floats  # the posterior standard deviation of what is kept


def may_pool(lattice: Lattice) -> bool:
    """Whether the cells have pure error, and enough of the reference measure to matter."""
    cells = lattice.cells
    # Groups leave errors in the cell means that their rows do not measure.
    if cells.thinning is not None or cells.groups or cells.rows == len(cells):
        return False
    return bool(cell_masses(lattice.axes, cells.codes).sum() > _LEAST_MASS)


def pool(
    lattice: Lattice, posterior: Posterior, residuals: Floats, pure_error: float, *, clustered: bool
) -> Pooling | None:
    """None where the model shows no lack of fit, or the occupied cells have next to no mass.

    tau^2, the variance of what the model misses, is Hunter and Schmidt's moment estimate, from the
    excess of the chi-square over its critical value. So it grows from 0 without a step.
    `residuals` are the cell means less the model, and `pure_error` is a weighted sum of squares.
    """
    cells, prior = lattice.cells, posterior.prior
    masses, error_df = cell_masses(lattice.axes, cells.codes), float(cells.rows - len(cells))
    df = len(cells) - 1 - posterior.effective_df
    if df < 0.5:
        return None
    own_weights = cells.square_weights / cells.weights
    relative = posterior.noise.in_cells(cells.codes, own_weights)
    noise = max(
        pure_error / (relative @ (cells.weights - own_weights)),
        1e-14 * posterior.binning.scales[-1] ** 2,
    )
    effects = prior.design_effects[prior.is_trend]
    if clustered:  # a cell may be one cluster, whose own noise is then not in the pure error
        noise = max(noise, posterior.chain.noise * posterior.binning.scales[-1] ** 2)
        effects, error_df = effects.max(keepdims=True), min(error_df, df)
    sampling = noise * effects.mean() * relative * own_weights / cells.weights
    squares = residuals**2 / sampling
    evidence = np.minimum(squares, constants.MOST_A_ROW * cells.counts).sum() / df
    beyond_chance = 1 - special.fdtri(df, error_df, 1 - constants.LACK_OF_FIT_P) / max(
        evidence, 1e-300
    )
    if beyond_chance <= 0:
        return None
    missed = beyond_chance * squares.sum() / df * len(cells) / np.sum(1 / sampling)
    kept = missed / (missed + sampling)
    kept *= np.clip(masses @ kept / _LEAST_MASS - 1, 0, 1)
    return Pooling(kept, np.sqrt(kept * sampling)) if kept.any() else None
