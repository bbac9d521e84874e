"""Find where the response, or another predictor's slope, jumps along a number."""

import numpy as np
import scipy  # which imports its slow `ndimage` only when that is used

from retrodoe.analysis.shapley.shapes import Curves
from retrodoe.arrays import Floats, Ints

_MOST_STEPS = 3
_SMOOTH = 6  # the shapes that a step must improve on
_CLEAR = 25.0  # a chi-square far out in the tail, since every cut is tried
_LIKELY = 8.0  # enough for a first step, where the mean is clearly not level anyway
_OF_TREND = 0.05  # a jump leaves those shapes at least this much of what they follow
_LASTING = 0.25  # all the shapes leave about 0.4 of that to a jump, and less to a bend
_LEAST_ROWS, _LEAST_MASS = 10, 0.02  # on each side, and between two steps
_NEARBY = 8  # the noise at a cut is first measured on one part in so many of the rows


def with_steps(
    values: Floats, weights: Floats, repeats: Floats, signals: Floats, design_effect: float
) -> Curves:
    """The number's shapes, with a step wherever the mean of some row of `signals` jumps."""
    order = np.argsort(values, kind="stable")
    values, weights, signals = values[order], weights[order], signals[:, order]
    below, n = np.cumsum(repeats[order]), repeats.sum()
    masses, room = weights / weights.sum(), max(_LEAST_ROWS, _LEAST_MASS * n)
    cuts = np.flatnonzero(values[1:] > values[:-1])
    cuts = cuts[(below[cuts] >= room) & (below[cuts] <= n - room)]
    steps: tuple[float, ...] = ()
    curves = Curves.of(values, weights)
    while len(steps) < _MOST_STEPS and len(cuts) > _SMOOTH:
        shapes = np.vstack([np.ones(len(values)), curves(values)])
        smooth = shapes[: 1 + _SMOOTH + len(steps)]
        signal, cut = _likeliest(smooth, masses, signals, cuts)
        step = (np.arange(len(values)) > cut)[None]
        jump, lasting, trend = (
            n * _chi_square(tested, given, masses, signals[signal]) / design_effect
            for tested, given in ((step, smooth), (step, shapes), (smooth[1:], smooth[:1]))
        )
        likely = not steps and trend >= _CLEAR and jump >= max(_LIKELY, _OF_TREND * trend)
        if not (likely or jump >= _CLEAR) or lasting < _LASTING * jump:
            break
        steps += (float(values[cut]),)
        curves, cuts = (
            Curves.of(values, weights, steps),
            cuts[np.abs(below[cuts] - below[cut]) >= room],
        )
    return curves


def _rest(rows: Floats, shapes: Floats, masses: Floats) -> Floats:
    return np.asarray(rows - rows @ (shapes * masses).T @ shapes)


def _chi_square(tested: Floats, given: Floats, masses: Floats, signal: Floats) -> float:
    """The score statistic of some columns given orthonormal ones, for uneven noise; per row."""
    scores = _rest(tested, given, masses) * _rest(signal, given, masses)
    return float(((scores @ masses) ** 2 / (scores**2 @ masses + 1e-12)).sum())


def _likeliest(smooth: Floats, masses: Floats, signals: Floats, cuts: Ints) -> tuple[int, int]:
    """The signal and the cut, a place among the sorted rows, where a step adds the most."""
    rest = _rest(signals, smooth, masses)
    lengths = np.cumsum(masses) - (np.cumsum(smooth * masses, axis=1) ** 2).sum(axis=0)
    gains = np.cumsum(rest * masses, axis=1) ** 2 / np.where(lengths > 1e-9, lengths, np.inf)
    squares = rest**2
    nearby = scipy.ndimage.uniform_filter1d(squares, max(len(masses) // _NEARBY, 1), axis=1)
    statistics = (gains / np.maximum(nearby, (squares @ masses)[:, None] + 1e-12))[:, cuts]
    signal, at = np.unravel_index(statistics.argmax(), statistics.shape)
    return int(signal), int(cuts[at])
