"""Weights on an effect's levels that give its slope under the reference measure."""

import numpy as np

from retrodoe.arrays import Flags, Floats
from retrodoe.lattice.axis import Axis

_BESIDE = 0.25  # of the mass, to each side of a step
_HEAPED = 2.5  # times the density beside it
_THIN = 0.9  # of the gaps on both sides
_RARE_ROWS, _RARE = 20, 1 / 16  # a rare level has fewer rows, and less mass
_COMMON = 0.1  # of the mass
_FAR = 10  # times the gap before


def line_weights(axis: Axis) -> Floats:
    """For the nearest line. It too is an average of derivatives (Yitzhaki, 1996)."""
    if np.count_nonzero(axis.populated) < 2:
        return np.full(axis.size, np.nan)
    centred = axis.knots - axis.masses @ axis.knots
    return np.asarray(axis.masses * centred / (axis.masses @ centred**2))


def slope_weights(axis: Axis, rows: int, *, merges_heaps: bool = True) -> Floats:
    """For the average derivative. A level's value is set against its rows' mean of the predictor.

    Fine levels are pooled first: a noisy step over a chance-thin gap would swamp the average. So
    would the step from a heap, such as zero income or an imputed mean, to a value just beside it
    or to a rare one.
    """
    levels = np.flatnonzero(axis.populated)
    weights = np.zeros(axis.size)
    if len(levels) < 2:
        return weights + np.nan
    masses, values = axis.masses[levels], axis.means[levels] - axis.means[levels[0]]
    middles = (np.cumsum(axis.masses) - axis.masses / 2)[levels]
    most = int(np.clip(rows // 40, 8, 32))
    runs = np.arange(len(levels)) if len(levels) <= most else np.floor(middles * most)
    while True:
        starts = np.unique(runs)
        pooling = (starts[:, None] == runs) * masses
        held = pooling.sum(axis=1)
        pooling /= held[:, None]
        ranks, means = pooling @ middles, pooling @ values
        gaps = np.diff(means)
        if not merges_heaps or len(gaps) == 1:
            break
        excess = np.diff(ranks) / gaps / _density_beside(ranks, means)
        next_gaps = np.minimum([np.inf, *gaps[:-1]], [*gaps[1:], np.inf])
        excess[gaps > _THIN * next_gaps] = 0  # so the even steps of a count all stay
        if excess.max() > _HEAPED:
            step = excess.argmax()
        elif (is_past := _past_a_rare_level(held, gaps, rows)).any():
            step = is_past.argmax()
        else:
            break
        runs[runs == starts[step + 1]] = starts[step]
    widths = np.diff([0, *ranks[1:-1], 1])
    weights[levels] = (widths / gaps) @ np.diff(pooling, axis=0)
    return weights


def _past_a_rare_level(masses: Floats, gaps: Floats, rows: int) -> Flags:
    """The steps that follow one from a common level to a rare one, up or down, unless far."""
    is_rare, is_common = masses[1:-1] < min(_RARE_ROWS / rows, _RARE), masses > _COMMON
    up = is_rare & is_common[:-2] & (gaps[1:] < _FAR * gaps[:-1])
    down = is_rare & is_common[2:] & (gaps[:-1] < _FAR * gaps[1:])
    return np.append(False, up) | np.append(down, False)


def _density_beside(ranks: Floats, values: Floats) -> Floats:
    """For each step, that on its denser side: the other may be a long tail."""
    sides = []
    for near, way in ((ranks[:-1], -1), (ranks[1:], 1)):
        far = np.clip(near + way * _BESIDE, ranks[0], ranks[-1])
        length = np.interp(far, ranks, values) - np.interp(near, ranks, values)
        sides.append(np.divide(far - near, length, out=np.zeros(len(far)), where=length != 0))
    return np.asarray(np.maximum(*sides))
