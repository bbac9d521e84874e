"""The limits of shares and their sums, from draws of the terms' mean squares."""

from dataclasses import dataclass

import numpy as np

from retrodoe.arrays import Flags, Floats, Ints
from retrodoe.model import constants


@dataclass(frozen=True)
class ShareDraws:
    """Arrays are by term, and then by draw."""

    shares: Floats
    squares: Floats
    if_present: Floats  # what an interaction would have, in the draws that lack it
    p: Floats
    orders: Ints
    unbounded: Flags  # under separation, where the prior alone sets the size

    def limits(self, weights: Floats, level: float) -> tuple[Floats, Floats]:
        """For each row of weights on the terms."""
        low, high = self._quantiles(weights, 1 - level)
        if (np.count_nonzero(weights, axis=1) > 1).any():
            # Whatever one of its terms could be, a sum could be too. Sums that split interactions
            # add up to 1, and a floor from a main effect would break their symmetry.
            singly = self._quantiles(np.eye(len(self.p)), 1 - level)[1]
            counted = (self.orders > 1) | (weights % 1 == 0).all(axis=1, keepdims=True)
            high = np.maximum(high, np.max(weights * singly * counted, axis=1))
        estimate = weights @ self.shares
        return np.minimum(low, estimate), np.maximum(high, estimate)

    def _quantiles(self, weights: Floats, alpha: float) -> tuple[Floats, Floats]:
        """An upper limit is one less the lower limit of the other terms' sum.

        Many terms' errors dilute a share far oftener than they raise it, so the tails are unequal.
        """
        (own, own_most), (others, others_most) = (
            self._sums(w, alpha) for w in (weights, 1 - weights)
        )
        above = alpha * np.clip(
            weights.mean(axis=1), constants.LEAST_TAIL, 1 - constants.LEAST_TAIL
        )
        is_leading = weights @ self.shares >= np.max((1 - weights) * self.shares, axis=1)
        may_be_none = ~self._is_clear(weights > 0, alpha) | ((1 - weights) @ self.unbounded > 0)
        may_be_all = (is_leading & ~self._is_clear(weights < 1, alpha)) | (
            weights @ self.unbounded > 0
        )
        low, high = (
            _quantile(own, others_most, alpha - above),
            1 - _quantile(others, own_most, above),
        )
        return np.where(may_be_none, 0, low), np.where(may_be_all, 1, high)

    def _is_clear(self, involved: Flags, alpha: float) -> Flags:
        """Whether the tests rule out a sum of 0, with Bonferroni's correction in each order."""
        rivals = involved @ (1.0 * (self.orders[:, None] == self.orders))
        return np.asarray((involved & (self.p * rivals < alpha)).any(axis=1))

    def _sums(self, weights: Floats, alpha: float) -> tuple[Floats, Floats]:
        """By draw, the least and the most that they could be.

        A term without evidence has draws that are mostly error, so the least has only a part of
        them. Nor is an absent interaction ruled out, so in the most they take turns to be present.
        """
        weights, is_clear = weights * ~self.unbounded, self.p < alpha
        clear = (weights * is_clear) @ (self.squares + self.if_present)
        doubtful = (weights * ~is_clear) @ self.squares
        most, draws = clear + doubtful, np.arange(clear.shape[1])
        ranked = np.argsort(self.p, kind="stable")  # not in the formula's order
        for own, drawn in zip(weights * ~is_clear, most, strict=True):
            if len(places := ranked[(own * (self.orders > 1))[ranked] > 0]):
                turns = places[draws % len(places)]
                drawn += own[turns] * self.if_present[turns, draws]
        return clear + constants.DOUBTFUL * doubtful, most


def _quantile(own: Floats, others: Floats, tails: Floats) -> Floats:
    ranked = np.sort(own / np.maximum(own + others, 1e-300), axis=1)
    return np.asarray(ranked[np.arange(len(ranked)), (tails * ranked.shape[1] + 1e-6).astype(int)])
