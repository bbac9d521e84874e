"""Intervals on shares, by inverting a test of each possible value.

A share near zero behaves like a chi-squared variable and a large one like a normal variable. The
test has the right mean, variance and skewness at that value, so one construction serves both.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from retrodoe.arrays import Floats, Ints
from retrodoe.inference.linear.squares import Squares

_EDGE = 1e-9  # an angle; at the very ends a tail has no room


def t_quantile(level: float, df: float | Floats) -> Floats:
    return np.asarray(special.stdtrit(df, (1 + level) / 2))


def has_signal(squares: Squares) -> bool:
    """Whether the total is far enough above its noise for its parts to mean anything."""
    return bool(squares.corrected.sum() > 2 * np.sqrt(squares.null_variance.sum()))


def adjusted_shares(squares: Squares) -> Floats:
    if not has_signal(squares):
        return np.full(len(squares.observed), np.nan)
    return squares.corrected / squares.corrected.sum()


@dataclass(frozen=True)
class _Side:
    """A sum of terms, or all the others together."""

    observed: Floats
    noise: Floats  # what that would be, were the terms 0
    null_variance: Floats
    null_skew: Floats  # the third cumulant

    def scale(self, hypothesis: Floats) -> Floats:
        return hypothesis / np.maximum(self.observed, 1e-300)

    def marginal_scale(self, hypothesis: Floats) -> Floats:
        """A term that is all but 0 by chance does not show how the marginals move a larger one."""
        least = np.sqrt(self.observed * np.maximum(self.observed, np.minimum(hypothesis, 1)))
        return hypothesis / np.maximum(
            np.where(self.observed < self.noise, least, self.observed), 1e-300
        )


def _upper_tail(deviation: Floats, variance: Floats, third: Floats, df: Floats) -> Floats:
    """Of a distribution with these cumulants (Wilson and Hilferty) and an estimated variance."""
    sd = np.sqrt(np.maximum(variance, 1e-300))
    z = np.clip(deviation / sd, -1e6, 1e6)
    skew = np.clip(third / sd / sd / sd, -2.9, 2.9)
    skew = np.where(np.abs(skew) < 1e-4, 1e-4, skew)
    normal = 6 / skew * (np.cbrt(1 + skew * z / 2) - 1) + skew / 6
    return np.asarray(special.stdtr(df, -normal))


def share_intervals(squares: Squares, weights: Floats, level: float) -> tuple[Floats, Floats]:
    """For sums of the shares: each row of `weights` has a weight from 0 to 1 for every term."""
    count, whole = len(weights), (weights == 1).all(axis=1)
    if not has_signal(squares):
        return 1.0 * whole, np.ones(count)
    unit = squares.corrected.sum()
    estimate = weights @ squares.corrected / unit
    null_variance = squares.null_variance / unit**2
    null_skew = 8 * (squares.bias / unit) ** 3 / squares.noise_df**2
    sides = (weights, 1 - weights)
    own, rest = (
        _Side(
            w @ squares.observed / unit,
            w @ squares.bias / unit,
            w**2 @ null_variance,
            w**3 @ null_skew,
        )
        for w in sides
    )
    noise, marginal = squares.from_noise / unit, squares.from_marginals / unit
    parts = np.array([w @ errors for w in sides for errors in (noise, marginal)])
    covariance = np.einsum("atd,btd->tab", parts, parts) / noise.shape[1]

    noise_df, error_df = [squares.noise_df, squares.error_df] @ weights.T / weights.sum(axis=1)
    linear_df, quadratic_df = (np.minimum(each * squares.df, error_df) for each in (1, noise_df))
    rarity = squares.rarity @ squares.bias / max(squares.bias.sum(), 1e-300)

    def upper_tail(share: Floats) -> Floats:
        """The chance of an estimate above the one seen, were this the true share."""
        mine, theirs = own.scale(share), rest.scale(1 - share)
        slopes = np.array(
            [
                (1 - share) * mine**0.5,
                (1 - share) * own.marginal_scale(share),
                -share * theirs**0.5,
                -share * rest.marginal_scale(1 - share),
            ]
        )
        linear = np.einsum("at,tab,bt->t", slopes, covariance, slopes)
        quadratic = (1 - share) ** 2 * own.null_variance + share**2 * rest.null_variance
        own_skew = 1.5 * mine * covariance[:, 0, 0] ** 2 / np.maximum(own.observed, 1e-300)
        rest_skew = 1.5 * theirs * covariance[:, 2, 2] ** 2 / np.maximum(rest.observed, 1e-300)
        third = (1 - share) ** 3 * (own_skew + own.null_skew) - share**3 * (
            rest_skew + rest.null_skew
        )
        variance = linear + quadratic
        # Satterthwaite (1946): df = variance^2 / sum(part^2 / its df). The last part counts that
        # a few rows may supply the estimate of the noise.
        of_noise = np.einsum("at,tab,bt->t", slopes[::2], covariance[:, ::2, ::2], slopes[::2])
        parts = linear**2 / linear_df + quadratic**2 / quadratic_df + of_noise**2 * rarity
        df = np.maximum(variance**2 / np.maximum(parts, 1e-300), 1)
        return _upper_tail(estimate - share, variance, third, df)

    def lower_part(share: Floats) -> Floats:
        """The part of the error rate spent on low estimates. A share of 0 cannot be too high, so
        near 0 all of it goes to the other tail, as in Feldman and Cousins (1998)."""
        away = [
            np.minimum(s / np.maximum(2 * side.null_variance**0.5, 1e-300), 1)
            for s, side in ((share, own), (1 - share, rest))
        ]
        return (1 - level) * (1 + away[0] - away[1]) / 2

    low = _crossing(lambda s: upper_tail(s) - (1 - level - lower_part(s)), count)
    high = _crossing(lambda s: upper_tail(s) - (1 - lower_part(s)), count)
    inside = np.clip(estimate, 0, 1)
    return np.where(whole, 1, np.minimum(low, inside)), np.where(whole, 1, np.maximum(high, inside))


def _crossing(excess: Callable[[Floats], Floats], count: int) -> Floats:
    """The share at which `excess` turns positive, searched on the angle to resolve both ends."""
    from scipy.optimize.elementwise import find_root  # slow to import

    def at(angles: Floats, places: Ints) -> Floats:
        shares = np.zeros(count)
        shares[places] = np.sin(angles) ** 2
        return excess(shares)[places]

    places = np.arange(count)
    found = find_root(at, (_EDGE, np.pi / 2 - _EDGE), args=(places,), tolerances={"xatol": 1e-12})
    return np.where(found.success, np.sin(found.x) ** 2, 1.0 * (found.f_bracket[0] < 0))


def share_errors(squares: Squares) -> Floats:
    """Terms by draws: the first-order error in each adjusted share."""
    errors = squares.from_noise + squares.from_marginals
    total = squares.corrected.sum()
    return (errors - np.outer(adjusted_shares(squares), errors.sum(axis=0))) / total


def difference_interval(
    estimates: Floats, lows: Floats, highs: Floats, correlation: float
) -> tuple[float, float]:
    """For the first estimate minus the second, from their own limits (Zou and Donner, 2008)."""
    inside = np.clip(estimates, lows, highs)
    below, above = inside - lows, highs - inside

    def margin(first: float, second: float) -> float:
        return float(np.sqrt(max(first**2 + second**2 - 2 * correlation * first * second, 0)))

    difference = inside[0] - inside[1]
    low, high = difference - margin(below[0], above[1]), difference + margin(above[0], below[1])
    return max(low, -1.0), min(high, 1.0)


def correlation_of(first: Floats, second: Floats) -> float:
    size = np.sqrt((first @ first) * (second @ second))
    return float(first @ second / size) if size > 0 else 0.0
