"""How single observations scatter about the surface: a scale that varies, and one shape.

A residual lacks the part of its noise that the surface fitted, whose variance is that of the
surface's error there. So each is studentised, which for least squares is its scaled leave-one-out
error. Nothing here tells of a single row.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, special

from retrodoe.arrays import Floats
from retrodoe.lattice.axis import Axis
from retrodoe.lattice.surface import coordinates
from retrodoe.model.shapes import Shapes

_NORMAL_DF = 20  # up to which residuals show no shape or unevenness, and the textbook's t is used
_GROUP, _MOST_GROUPS = 5, 1_000  # the least rows behind a quantile, and the most quantiles
_PENALTIES = (3.0, 10.0, 30.0, 100.0, 300.0, 1e3, 1e4)  # in rows; chosen by leaving one out
_STEPS = 8
_LEAST_LEFT = 0.1  # of a row's noise variance, that its residual is taken to hold


@dataclass(frozen=True)
class Where:
    """Some rows. `sizes` are rows by two: the prediction and the log of any exposure."""

    predictors: Sequence[Floats]
    blocks: Floats
    sizes: Floats


@dataclass(frozen=True)
class Scatter:
    """The log of the scale is additive. It is held within the range that the rows showed."""

    tables: tuple[Floats, ...]  # by axis, then level
    slopes: Floats  # on `_others`
    centres: Floats
    spreads: Floats
    log_range: Floats  # of the sum, before `scale`
    scale: float
    quantiles: Floats  # means of equal groups of the studentised residuals; none if few
    df: float
    is_whole: bool = False  # whether the response is a whole number, before any exposure

    def variances(self, axes: Sequence[Axis], where: Where) -> Floats:
        logs = _others(where, self.centres, self.spreads) @ self.slopes
        for axis, table, values in zip(axes, self.tables, where.predictors, strict=True):
            logs += _at(axis, table, values)
        return np.asarray(self.scale**2 * np.exp(2 * np.clip(logs, *self.log_range)))

    def quantile(self, chance: float) -> float:
        """Student's, giving way to the residuals' own as they grow in number."""
        normal, own = float(special.stdtrit(self.df, chance)), self.quantiles
        if not len(own):
            return normal
        if chance > 0.5:
            own, chance, normal, sign = -own[::-1], 1 - chance, -normal, -1
        else:
            sign = 1
        places, inner = (np.arange(len(own)) + 0.5) / len(own), min(len(own) // 2, 3)
        found = float(np.interp(chance, places, own))
        if chance < places[0]:  # the tail goes on as an exponential one
            steepness = (own[inner] - own[0]) / np.log(places[inner] / places[0])
            found -= steepness * np.log(places[0] / chance)
        trust = 1 - _NORMAL_DF / self.df
        return sign * (trust * found + (1 - trust) * normal)


def _at(axis: Axis, table: Floats, values: Floats) -> Floats:
    if axis.rank_map is None:
        return np.asarray(np.interp(values, axis.knots, table))
    return np.asarray(
        np.interp(axis.size * coordinates([axis], [values])[0] - 0.5, axis.nodes, table)
    )


def _others(where: Where, centres: Floats, spreads: Floats) -> Floats:
    """Noise follows the prediction oftener than anything else, so that is shrunk least."""
    values = np.clip((np.hstack([where.sizes, where.blocks]) - centres) / spreads, -3, 3)
    return np.column_stack([3 * values[:, :2], values[:, 0] ** 2 - 1, values[:, 2:]])


def fit_scatter(
    axes: Sequence[Axis],
    where: Where,
    residuals: Floats,
    errors: Floats,
    weights: Floats,
    power: int,
    least_df: float,
) -> Scatter:
    """`errors` are the surface's variances, and `weights` sum to the number of rows.

    The scale is fitted to this `power` of the residuals. The first resists long tails.
    They have at least `least_df` degrees of freedom.
    """
    values, shares = np.hstack([where.sizes, where.blocks]), weights / weights.sum()
    centres = shares @ values
    spreads = np.sqrt(shares @ (values - centres) ** 2)
    spreads[spreads <= 1e-9 * np.abs(centres)] = 1e100
    # Where the errors are cautious, they would account for more of the noise than was fitted.
    left, rows = shares @ residuals**2, weights.sum()
    most = left * max(rows / least_df - 1, 0)
    errors = errors * min(most / max(shares @ errors, 1e-300), 1)
    squares = residuals**2 + errors
    variance = max(shares @ squares, 1e-300)
    df = max(rows * left / variance, 1.0)
    others = _others(where, centres, spreads)
    flat = tuple(np.zeros(axis.size) for axis in axes)
    even = Scatter(
        flat,
        np.zeros(others.shape[1]),
        centres,
        spreads,
        np.zeros(2),
        variance**0.5,
        flat[0][:0],
        df,
    )
    if df <= _NORMAL_DF or variance <= 1e-300:
        return even

    bases = [_basis(axis) for axis in axes]
    columns = [
        _at(axis, shape, own)
        for axis, basis, own in zip(axes, bases, where.predictors, strict=True)
        for shape in basis.T
    ]
    design = np.column_stack([*columns, others])
    slopes, left_out = _log_regression(design, (squares / variance) ** (power / 2), weights)
    *of_axes, of_others = np.split(slopes / power, np.cumsum([len(basis.T) for basis in bases]))
    log_range = np.quantile(design @ slopes / power, [0.01, 0.99])
    relative = np.exp(2 * np.clip(left_out / power, *log_range))
    unit = shares @ (squares / relative)
    noise = unit * relative
    # A row that is fitted exactly shows nothing of the shape.
    is_shown = errors < (1 - _LEAST_LEFT) * noise
    studentised = residuals[is_shown] / np.sqrt((noise - errors)[is_shown])
    return replace(
        even,
        tables=tuple(basis @ own for basis, own in zip(bases, of_axes, strict=True)),
        slopes=of_others,
        log_range=log_range,
        scale=float(np.sqrt(unit)),
        quantiles=_group_means(studentised, weights[is_shown]),
    )


def _basis(axis: Axis) -> Floats:
    if axis.size < 2:
        return np.zeros((1, 0))
    shapes = Shapes(axis)
    return shapes.smooth[:, :2] if shapes.ordered else 2 * shapes.trend


def _log_regression(design: Floats, sizes: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """A ridge gamma regression: its slopes, and each row's sum had that row been left out."""
    shares = weights / weights.sum()
    centres = shares @ design
    design = design - centres
    values, vectors = linalg.eigh((design.T * weights) @ design)
    design, values = design @ vectors, np.maximum(values, 0)

    def loss(logs: Floats) -> float:
        return float(np.log(shares @ (sizes * np.exp(-logs))) + shares @ logs)

    best, slopes = (loss(0 * sizes), 0 * values, 0 * sizes), 0 * values
    for penalty in _PENALTIES[::-1]:
        for _ in range(_STEPS):
            ratios = sizes * np.exp(-design @ slopes)
            excess = ratios / (shares @ ratios) - 1
            step = ((weights * excess) @ design - penalty * slopes) / (values + penalty)
            slopes = slopes + step / max(1.25, np.abs(design @ step).max())
        leverages = np.minimum(weights * (design**2 @ (1 / (values + penalty))), 0.9)
        logs = design @ slopes - leverages / (1 - leverages) * np.minimum(excess, 10)
        best = min(best, (loss(logs), slopes, logs), key=lambda found: found[0])
    slopes = vectors @ best[1]
    return slopes, best[2] + centres @ slopes


def _group_means(values: Floats, weights: Floats) -> Floats:
    count = min(len(values) // _GROUP, _MOST_GROUPS)
    if count < 2:
        return np.zeros(0)
    order = np.argsort(values)
    shares = weights[order] / weights.sum()
    ranks, sums = (np.append(0, np.cumsum(own)) for own in (shares, shares * values[order]))
    return np.sort(np.diff(np.interp(np.linspace(0, 1, count + 1), ranks, sums)) * count)
