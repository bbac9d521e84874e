"""The least and greatest share that sequential sums of squares give each term, over term orders.

A term's sequential SS depends only on the set of terms before it, so m terms need 2^m fits rather
than m! orders.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from retrodoe import progress
from retrodoe.analysis.comparison.regression import Term, Terms, aliased_columns, lengths
from retrodoe.arrays import Floats, Ints, triangle_of

EXACT_TERMS = 14  # the full quadratic in four predictors
FARTHEST = 1e11  # from zero, in spreads: past it a raw square cannot be told from its base
_LEAST_ORDERS, _MOST_ORDERS = 32, 1_000
_WORK = 10**10  # orders times the cube of the number of columns


@dataclass(frozen=True)
class Ranges:
    shares: dict[Term, tuple[float, float]]
    sampled: int  # the number of orders drawn; 0 where the ranges are exact


def two_valued(terms: Terms, triangle: Floats) -> list[Term]:
    """The squares that only repeat their linear term."""

    sizes = lengths(triangle)

    def repeats(square: Term) -> bool:
        base, own = terms.places[square[:1]][0], terms.places[square][0]
        columns = [0, terms.fixed + base, terms.fixed + own]
        left = triangle_of([triangle[:, columns] / sizes[columns]])[2, 2]
        return bool(abs(left) < 1e-12)

    return [t for t in terms.places if len(t) == 2 and t[0] == t[1] and repeats(t)]


class Model:
    """Some terms and the response, after the intercept and the blocks, in a few coordinates.

    Raw terms can be nearly parallel for two reasons: a distant origin, which loses no information,
    and aliasing in the data, which does. So an order's terms are first made orthonormal as
    combinations of the centred columns, and only then is the rank in the data judged.
    """

    def __init__(self, terms: Terms, triangle: Floats, wanted: list[Term]) -> None:
        columns = np.concatenate([terms.places[term] for term in wanted])
        sizes, raw = lengths(triangle), terms.raw_columns()
        self.terms = wanted
        self._owner = np.repeat(np.arange(len(wanted)), [len(terms.places[t]) for t in wanted])
        self._raw = raw[np.ix_(columns, columns)] * sizes[terms.fixed + columns, None]
        self._tolerance = terms.tolerance()

        scaled = triangle / sizes
        fixed = linalg.orth(scaled[:, : terms.fixed], rcond=self._tolerance)
        design = scaled[:, terms.fixed + columns]
        left, values, right = linalg.svd(design - fixed @ (fixed.T @ design))
        rank = int(np.count_nonzero(values > self._tolerance))
        self._design, self._null = values[:rank, None] * right[:rank], right[rank:].T
        self._response = left[:, :rank].T @ scaled[:, -1]
        self.aliased = len(columns) - rank
        self.explained = float(self._response @ self._response)

    @property
    def width(self) -> int:
        return len(self._owner)

    def shares(self, order: Ints) -> Floats:
        """Each term's share when the terms enter in this order."""
        columns = np.argsort(np.argsort(order)[self._owner], kind="stable")
        nested = np.linalg.qr(self._raw[:, columns])[0]
        new = ~aliased_columns(nested.T @ self._null, 10 * self._tolerance)
        stacked = np.column_stack([self._design @ nested[:, new], self._response])
        gains = np.asarray(np.linalg.qr(stacked, mode="r"))[:, -1] ** 2
        return np.bincount(self._owner[columns][new], gains, len(order)) / self.explained

    def share_if_first(self, term: int) -> float:
        own = self._design @ np.linalg.qr(self._raw[:, self._owner == term])[0]
        left, values, _ = np.linalg.svd(own, full_matrices=False)
        gains = self._response @ left[:, values > self._tolerance]
        return float(gains @ gains) / self.explained


def ranges(model: Model, seed: int) -> Ranges:
    count, affordable = len(model.terms), max(_WORK // model.width**3, _LEAST_ORDERS)
    if count <= EXACT_TERMS and 2 ** (count - 1) <= affordable:
        orders, shares = 0, _after_every_subset(model)
    else:
        orders = min(affordable, _MOST_ORDERS) // 2 * 2
        shares = _in_sampled_orders(model, orders, seed)
    lows, highs = np.clip([shares.min(axis=0), shares.max(axis=0)], 0, 1).tolist()
    return Ranges(dict(zip(model.terms, zip(lows, highs, strict=True), strict=True)), orders)


def _after_every_subset(model: Model) -> Floats:
    bits = 1 << np.arange(len(model.terms))
    subsets = np.arange(2 * bits[-1])
    explained = np.where(subsets == 0, 0, np.nan)
    for subset in subsets:
        if np.isnan(explained[subset]):
            # One factorisation also settles every other subset that begins this order.
            inside = (subset & bits) > 0
            order = np.concatenate([np.flatnonzero(inside), np.flatnonzero(~inside)[::-1]])
            explained[np.cumsum(bits[order])] = np.cumsum(model.shares(order)[order])
    before = np.column_stack([subsets[(subsets & bit) == 0] for bit in bits])
    return np.asarray(explained[before | bits] - explained[before])


def _in_sampled_orders(model: Model, orders: int, seed: int) -> Floats:
    """Extremes tend to lie at the ends, so every term comes first, and they come last in turn."""
    random, count = np.random.default_rng(seed), len(model.terms)
    shares = [np.array([model.share_if_first(term) for term in range(count)])]
    for at in range(orders // 2):
        progress.step(f"Entering the terms in order {2 * at + 1:,} of {orders:,}")
        order = random.permutation(count)
        order = np.append(order[order != at % count], at % count)
        shares += [model.shares(order), model.shares(order[::-1])]
    return np.array(shares)
