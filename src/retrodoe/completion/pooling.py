"""How much of each occupied cell's departure from the model is kept."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from retrodoe.arrays import Floats
from retrodoe.lattice.cells import cell_masses
from retrodoe.model.inputs import Lattice
from retrodoe.model.posterior import Posterior
from retrodoe.model.prior import Kind

_LACK_OF_FIT_P = 0.01
_MOST_A_ROW = 4.0  # of a chi-square, so that a few rows from a long tail are no lack of fit
_LEAST_MASS = 0.01  # of the reference measure, times what is kept; less could change no share


@dataclass(frozen=True)
class Pooling:
    kept: Floats  # tau^2 / (tau^2 + the sampling variance of the cell's mean)
    errors: Floats  # the posterior standard deviation of what is kept


def pool(
    lattice: Lattice, posterior: Posterior, residuals: Floats, pure_error: float, *, clustered: bool
) -> Pooling | None:
    """None where the model shows no lack of fit, or the occupied cells have next to no mass.

    tau^2, the variance of what the model misses, is DerSimonian and Laird's (1986) estimate.
    `residuals` are the cell means less the model, and `pure_error` is a weighted sum of squares.
    """
    cells, prior = lattice.cells, posterior.prior
    if cells.thinning is not None:
        return None
    masses, error_df = cell_masses(lattice.axes, cells.codes), float(cells.rows - len(cells))
    # An absorbed block leaves errors in the cell means that their rows do not measure.
    if masses.sum() < _LEAST_MASS or error_df < 1 or cells.absorbed:
        return None
    df = len(cells) - 1 - posterior.effective_df
    if df < 0.5:
        return None
    relative = posterior.precision.variances(cells.codes)
    own_weights = cells.square_weights / cells.weights
    own_weights *= posterior.binning.relative_variances(own_weights)
    noise = max(
        pure_error / (relative @ (cells.weights - own_weights)),
        1e-14 * posterior.binning.scales[-1] ** 2,
    )
    effects = prior.design_effects[prior.kinds == Kind.TREND]
    if clustered:  # a cell may be one cluster, whose own noise is then not in the pure error
        noise = max(noise, posterior.chain.noise * posterior.binning.scales[-1] ** 2)
        effects, error_df = effects.max(keepdims=True), min(error_df, df)
    sampling = noise * effects.mean() * relative * own_weights / cells.weights
    squares = residuals**2 / sampling
    evidence = np.minimum(squares, _MOST_A_ROW * cells.counts).sum() / df
    if special.fdtrc(df, error_df, evidence) > _LACK_OF_FIT_P:
        return None
    missed = (squares.sum() / df - 1) * len(cells) / np.sum(1 / sampling)
    kept = missed / (missed + sampling)
    return Pooling(kept, np.sqrt(kept * sampling)) if masses @ kept >= _LEAST_MASS else None
