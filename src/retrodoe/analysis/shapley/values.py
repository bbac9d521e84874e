"""Shapley values of a game: from every subset, or from a sample of the orders of entry."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import comb

from retrodoe import progress
from retrodoe.analysis.shapley.game import Game
from retrodoe.arrays import Floats, Ints
from retrodoe.threads import spans

MOST_EXACT = 20  # players
_ALWAYS_EXACT = 10  # a sample of orders would visit more subsets than there are
_WORK = 1e10  # multiplications, which take a few seconds
_SAMPLING_ERROR = 0.0002
_BATCH = 128  # orders, each with its reverse
_MOST_BATCHES = 200
_SPAN = 8_192


@dataclass(frozen=True)
class Values:
    values: Floats  # raw and adjusted, by players
    errors: Floats  # the standard errors that sampling the orders adds
    orders: Ints | None  # those sampled, by places

    def weighted_subsets(self) -> Iterator[tuple[Ints, Floats]]:
        """Subsets, and the weight of their worth in each player's value.

        Of sampled orders only the first batch is used, which is plenty for a variance.
        """
        players = self.values.shape[1]
        if self.orders is None:
            for span in spans(1 << players, _SPAN):
                subsets = np.arange(span.start, span.stop)
                yield subsets, _weights(subsets, players)
            return
        orders = self.orders[: 2 * _BATCH]
        for span in spans(len(orders), max(_SPAN // players**2, 1) * 8):
            entering = orders[span, :, None] == np.arange(players)
            weights = -np.diff(entering.astype(float), axis=1, prepend=0, append=0)
            yield _prefixes(orders[span]).ravel(), weights.reshape(-1, players) / len(orders)


def shapley_values(game: Game, seed: int) -> Values:
    players = game.players
    work = 2.0**players * players * len(game.gram) ** 2
    if players <= _ALWAYS_EXACT or (players <= MOST_EXACT and work <= _WORK):
        return exact_values(game)
    affordable = int(_WORK / (2 * _BATCH * len(game.gram) ** 3 / 6))
    return sampled_values(game, seed, _BATCH, min(max(affordable, 1), _MOST_BATCHES))


def _weights(subsets: Ints, players: int) -> Floats:
    """A subset counts for its members, who may have come last, and against the rest."""
    by_size = np.append(1 / (players * comb(players - 1, np.arange(players))), 0)
    sizes = np.bitwise_count(subsets).astype(int)[:, None]
    return np.where(subsets[:, None] >> np.arange(players) & 1, by_size[sizes - 1], -by_size[sizes])


def exact_values(game: Game) -> Values:
    nothing = Values(np.zeros((2, game.players)), np.zeros((2, game.players)), None)
    values = sum(game.worths(subsets) @ weights for subsets, weights in nothing.weighted_subsets())
    return Values(np.asarray(values), nothing.errors, None)


def _prefixes(orders: Ints) -> Ints:
    return np.pad(np.cumsum(1 << orders, axis=1), ((0, 0), (1, 0)))


def sampled_values(game: Game, seed: int, batch: int, most_batches: int) -> Values:
    """What comes early in an order comes late in its reverse, so their errors largely cancel."""
    players, random = game.players, np.random.default_rng(seed)
    sampled, gains = [], []
    for _ in range(most_batches):
        forward = random.permuted(np.tile(np.arange(players), (batch, 1)), axis=1)
        orders = np.vstack([forward, forward[:, ::-1]])
        by_place = np.diff(game.worths(_prefixes(orders)))
        by_player = np.take_along_axis(by_place, orders.argsort()[None], axis=2)
        sampled.append(orders)
        gains.append((by_player[:, :batch] + by_player[:, batch:]) / 2)
        pairs = np.concatenate(gains, axis=1)
        errors = pairs.std(axis=1, ddof=1) / np.sqrt(pairs.shape[1])
        progress.step(f"Sampling orders of entry: {2 * pairs.shape[1]:,}")
        if errors.max() <= _SAMPLING_ERROR:
            break
    return Values(pairs.mean(axis=1), errors, np.vstack(sampled))
