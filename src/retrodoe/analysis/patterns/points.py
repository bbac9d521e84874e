"""The values at which a predictor's effect is read, and differences between them with intervals."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from retrodoe.arrays import Floats
from retrodoe.data.schema import Variable
from retrodoe.errors import collected_warnings
from retrodoe.inference.estimands import Linear
from retrodoe.lattice.axis import Axis
from retrodoe.lattice.surface import Surface

_FEW = 12

# A linear quantity's table at a confidence level, with `se`, `low` and `high`.
WithErrors = Callable[[Linear, float], pd.DataFrame]


@dataclass(frozen=True)
class Points:
    """Rising values of a predictor. A row of `weights` reads one of them off the axis's levels."""

    values: Floats
    weights: Floats

    def __len__(self) -> int:
        return len(self.values)

    def nearest(self, value: float) -> int:
        return int(np.argmin(np.abs(self.values - value)))


def at_levels(axis: Axis, levels: Sequence[int] | np.ndarray) -> Points:
    return Points(axis.means[levels], np.eye(axis.size)[levels])


def quantiles(axis: Axis, ranks: Sequence[float]) -> Floats:
    """To the nearest level's mean, since a level's value describes its rows' mean."""
    levels = np.flatnonzero(axis.populated)
    found = np.searchsorted(np.cumsum(axis.weights[levels]), ranks)
    return np.asarray(axis.means[levels[np.minimum(found, len(levels) - 1)]])


def outer_values(axis: Axis, tail: float) -> Floats:
    """The quantiles that cut off this tail at each end; the extremes if one value holds both."""
    ends = quantiles(axis, [tail, 1 - tail])
    if ends[0] == ends[1]:
        ends = quantiles(axis, [tail / 10, 1 - tail / 10])
    return ends if ends[0] < ends[1] else quantiles(axis, [0, 1])


def at_values(predictor: Variable, axis: Axis, values: Floats) -> Points:
    """Some means of levels, rounded unless the predictor takes only a few values."""
    levels = np.flatnonzero(axis.populated)
    means, values = axis.means[levels], np.unique(values)
    is_scale = axis.exact and (axis.size <= _FEW or bool(predictor.kind.value_labels))
    if predictor.is_category or is_scale or len(values) < 2:
        return at_levels(axis, levels[np.searchsorted(means, values)])
    if predictor.node.op == "log":  # it is quoted without its logarithm
        values = np.log(_rounded(np.exp(values), np.exp(means)))
    else:
        values = _rounded(values, means)
    weights = np.zeros((len(values), axis.size))
    weights[:, levels] = np.transpose([np.interp(values, means, one) for one in np.eye(len(means))])
    return Points(values, weights)


def highest(predictor: Variable, axis: Axis, effect: Floats, between: tuple[float, float]) -> float:
    """Where a main effect is highest, to three digits of the stretch between two values."""
    values, heights = axis.means[axis.populated], effect[axis.populated]
    if axis.smooth and not predictor.kind.value_labels:
        values = np.linspace(*between, 501)
        heights = Surface((axis,), np.zeros(1), {(0,): effect}).evaluate([values])
    is_between = (values >= between[0]) & (values <= between[1])
    top = float(values[np.argmax(np.where(is_between, heights[:, 0], -np.inf))])
    if predictor.node.op == "log":
        return float(np.log(float(f"{np.exp(top):.3g}")))
    if axis.exact and axis.size <= _FEW and not axis.smooth:
        return top
    return float(round(top, 2 - int(np.floor(np.log10(between[1] - between[0])))))


def _rounded(values: Floats, means: Floats) -> Floats:
    """To steps of under half the gap to a neighbour, and never past the outer means."""
    gaps = np.minimum(np.diff(values, prepend=-np.inf), np.diff(values, append=np.inf))
    steps = 10.0 ** np.floor(np.log10(gaps / 2.5))
    least, most = np.ceil(means[0] / steps - 1e-9), np.floor(means[-1] / steps + 1e-9)
    return np.asarray(np.clip(np.round(values / steps), least, most) * steps)


@dataclass(frozen=True)
class Change:
    """The surface where a predictor is `end`, less where it is `start`."""

    start: float
    end: float
    estimate: float
    low: float
    high: float

    def reversed(self) -> "Change":
        return Change(self.end, self.start, -self.estimate, -self.high, -self.low)


@dataclass(frozen=True)
class Contrasts:
    """Linear quantities, with what their intervals say. Those without one say nothing."""

    estimates: Floats
    errors: Floats
    middles: Floats  # of the intervals
    margins: Floats
    level: float

    @classmethod
    def of(cls, linear: Linear, with_errors: WithErrors, level: float) -> "Contrasts":
        with collected_warnings():  # they would name rows that the user never sees
            table = with_errors(linear, level)
        estimates, errors, low, high = table[[linear.column, "se", "low", "high"]].to_numpy().T
        return cls(estimates, errors, (low + high) / 2, (high - low) / 2, level)

    def __getitem__(self, rows: slice) -> "Contrasts":
        by_row = (self.estimates, self.errors, self.middles, self.margins)
        estimates, errors, middles, margins = (values[rows] for values in by_row)
        return Contrasts(estimates, errors, middles, margins, self.level)

    def signs(self, among: float = 1) -> Floats:
        """1 or -1 where the interval excludes 0, by Bonferroni's bound for one `among` so many.

        A half gives one-sided tests.
        """
        margins = self.margins
        if among not in (0, 1):
            # A margin is a t quantile times the error, which tells the degrees of freedom.
            ratios = np.divide(
                margins, self.errors, np.full(len(margins), np.nan), where=margins > 0
            )
            df = special.stdtridf((1 + self.level) / 2, ratios)
            df = np.where(df > 0, df, np.inf)
            margins = self.errors * special.stdtrit(df, 1 - (1 - self.level) / (2 * among))
        # Without any noise, what rounding leaves is not a difference.
        dust = 1e-9 * np.abs(self.estimates).max(initial=0)
        return np.where(np.abs(self.middles) > margins + dust, np.sign(self.estimates), 0)

    def change(self, row: int, start: float, end: float) -> Change:
        middle, margin = float(self.middles[row]), float(self.margins[row])
        estimate = float(self.estimates[row])
        return Change(float(start), float(end), estimate, middle - margin, middle + margin)
