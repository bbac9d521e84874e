"""Score tests on the residuals, which say what is worth adding to the model next."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from retrodoe.arrays import Floats, Ints
from retrodoe.completion.pairwise.evidence import Group, Posterior, best_variances
from retrodoe.completion.pairwise.features import Features
from retrodoe.completion.pairwise.model import pair_features, pair_picks
from retrodoe.completion.pairwise.shapes import LINE, STEP, Shapes
from retrodoe.lattice.tables import Term

PAIR_BUDGETS = (6, 20, 64, 200)
TRIFLE = 5e-5  # log evidence a row: detail that explains under 0.01% of the noise is left out
_REVISITED = 3
_ONE = np.ones((1, 1))


@dataclass(frozen=True)
class Residuals:
    """One term's tables of sums over cells, in units of the noise variance."""

    sums: Floats  # weighted residuals
    variances: Floats  # of those sums, as the residuals themselves show them
    weights: Floats
    fitted: Floats | None  # the term's present table, if it has one


def single_gain(statistic: Floats) -> Floats:
    """The log evidence that one feature with this chi-squared statistic would add."""
    statistic = np.maximum(statistic, 1)
    return (statistic - 1 - np.log(statistic)) / 2


def main_profiles(shapes: Shapes) -> Floats:
    orders = shapes.orders
    if not shapes.ordered:
        return orders[None]
    powers = [orders**-power for power in (1.0, 2.0, 3.0, 4.0, 6.0, 9.0)]
    return np.array([*powers, *(1 / (1 + (orders / knee) ** 8) for knee in (3, 6, 12))])


def _pair_profiles(orders: Floats) -> Floats:
    """Every pairing of a few rates of decay, so that a pair may be rough along one axis only."""

    def decays(o: Floats) -> Floats:
        knees = [1 / (1 + (o / knee) ** 6) for knee in (5, 10)]
        return np.array([o**-1.5, o**-3.0, o**-5.0, o**-9.0, *knees] if o.max() > 1 else [o])

    first, second = map(decays, orders)
    return (first[:, None, :] * second).reshape(-1, orders.shape[1])


def single(key: Hashable, term: Term, shapes: Sequence[Floats], cost: float) -> Group:
    return Group(key, Features(term, tuple(shape[:, None] for shape in shapes)), _ONE, cost)


def _unevenness(variance: Floats, weight: Floats) -> Floats:
    """How much noisier than average the rows under a shape are. Its price rises with that."""
    return np.maximum(variance / np.maximum(weight, 1e-12), 1)


def main_shapes(
    axis: int,
    shapes: Shapes,
    residuals: Residuals,
    posterior: Posterior,
    by_level: Floats,
    response: Floats,
) -> Iterator[Group]:
    """The single shape that would add most to a main effect, by its exact evidence."""
    dictionary = shapes.dictionary
    rows = dictionary.standard
    weights = dictionary.squares @ residuals.weights
    cross = (rows @ by_level[:, posterior.on]).T
    s, z = posterior.of_outsiders(cross, weights, rows @ response)
    gains = single_gain(np.where(s > 1e-7 * weights, z / np.maximum(s, 1e-300), 0))
    costs = dictionary.costs * _unevenness(dictionary.squares @ residuals.variances, weights)
    net = np.where((dictionary.families >= STEP) & (gains > 0.6 * costs), gains - costs, -np.inf)
    if np.isfinite(net[best := int(np.argmax(net))]):
        yield single((axis, best), (axis,), [rows[best]], costs[best])


class PairSearch:
    """Proposals for one pair, by approximate evidence that ignores overlap with other terms."""

    def __init__(self, term: Term, shapes: Sequence[Shapes], price: float, rows: float) -> None:
        self.term, self._shapes, self._price, self._rows = term, shapes, price, rows
        self._sides = [shapes[at].dictionary for at in term]
        self._found: list[tuple[int, ...]] = []
        self._smooth: dict[int, tuple[tuple[Ints, ...], Floats]] = {}

    def _tier(self, budget: int) -> tuple[tuple[Ints, ...], Floats]:
        if budget not in self._smooth:
            picks = pair_picks(self.term, self._shapes, budget)
            orders = [
                self._shapes[at].orders[pick] for at, pick in zip(self.term, picks, strict=True)
            ]
            self._smooth[budget] = picks, _pair_profiles(np.array(orders))
        return self._smooth[budget]

    def smooth(self, residuals: Residuals, present: Group | None) -> Iterator[Group]:
        """The first smooth basis that the residuals call for, or a larger one than `present`."""
        held = 0 if present is None else len(present.features)
        left, right = (self._shapes[at].smooth for at in self.term)
        weights, variances = (
            left.T**2 @ t @ right**2 for t in (residuals.weights, residuals.variances)
        )
        scores = left.T @ residuals.sums @ right
        larger = (budget for budget in PAIR_BUDGETS if len(self._tier(budget)[0][0]) > held)
        for budget in islice(larger, 3 if len(self._shapes) <= 8 else 2):
            picks, profiles = self._tier(budget)
            if len(picks[0]) > self._rows / 3 and budget > PAIR_BUDGETS[0]:
                return
            unevenness = _unevenness(variances[picks], weights[picks])
            z = scores[picks] ** 2 / unevenness
            promise = best_variances(profiles, weights[picks], z, self._rows)[0]
            if promise > (1 if held else 0.5 * (2 + self._price)) + 0.5 * TRIFLE * self._rows:
                cost = (2 + self._price) * float(np.median(unevenness))
                features = pair_features(self.term, self._shapes, budget)[0]
                yield Group((self.term, "smooth", budget), features, profiles, cost)
                return

    def shapes(self, residuals: Residuals) -> Iterator[Group]:
        """Products of single shapes: one to add to the term, and one that might replace it."""
        coarse = [side.standard[side.coarse] for side in self._sides]
        variances = np.maximum(residuals.variances, residuals.weights * 0.5)
        spread = coarse[0] ** 2 @ variances @ coarse[1].T ** 2 + 1e-9
        costs = self._price + np.add.outer(*(side.costs[side.coarse] for side in self._sides))
        costs += TRIFLE * self._rows
        targets = [residuals.sums]
        if residuals.fitted is not None:
            targets.append(residuals.sums + residuals.weights * residuals.fitted)
        for target in targets:
            gains = single_gain((coarse[0] @ target @ coarse[1].T) ** 2 / spread)
            start = np.unravel_index(np.argmax(gains - 0.6 * costs), gains.shape)
            if gains[start] > (0.6 if residuals.fitted is None else 0.3) * costs[start]:
                picks = [side.coarse[at] for side, at in zip(self._sides, start, strict=True)]
                self._found.append(self._refine(picks, target, variances)[0])
                yield from self._products(self._found[-1], residuals)
        # The thinned dictionary misses sharp edges, and an edge found once often recurs.
        for earlier in list(dict.fromkeys(self._found))[-_REVISITED:]:
            for turns in ((0, 1, 0), (1, 0, 1)):
                again, net = self._refine(list(earlier), residuals.sums, variances, turns)
                if net > TRIFLE * self._rows and again not in self._found:
                    self._found.append(again)
                    yield from self._products(again, residuals)

    def _product(
        self, key: Hashable, left: Floats, right: Floats, price: float, residuals: Residuals
    ) -> Group:
        masses = [self._shapes[at].masses for at in self.term]
        left, right = (v / np.sqrt(v**2 @ m) for v, m in zip((left, right), masses, strict=True))
        noise, weight = (left**2 @ t @ right**2 for t in (residuals.variances, residuals.weights))
        return single(key, self.term, [left, right], price * float(_unevenness(noise, weight)))

    def _refine(
        self,
        picks: list[int],
        target: Floats,
        variances: Floats,
        turns: Sequence[int] = (0, 1, 0, 1),
    ) -> tuple[tuple[int, ...], float]:
        """Improve each side in turn over its whole dictionary. Also gives the last net gain."""
        for turn in turns:
            mine, other = self._sides[turn], self._sides[1 - turn].standard[picks[1 - turn]]
            sums, spread = (target.T, variances.T) if turn else (target, variances)
            statistics = (mine.standard @ (sums @ other)) ** 2
            statistics /= mine.squares @ (spread @ other**2) + 1e-9
            net = single_gain(statistics) - mine.costs
            picks[turn] = int(np.argmax(net))
        return tuple(picks), float(net.max())

    def _products(self, picks: Sequence[int], residuals: Residuals) -> Iterator[Group]:
        """The product as a pure interaction, and as a local feature with its main effects."""
        chosen = list(zip(self._sides, picks, strict=True))
        if all(side.families[at] == LINE for side, at in chosen):
            return
        price = self._price + sum(side.costs[at] for side, at in chosen)
        for form in ("standard", "raw"):
            left, right = (getattr(side, form)[at] for side, at in chosen)
            yield self._product((self.term, form, *picks), left, right, price, residuals)
