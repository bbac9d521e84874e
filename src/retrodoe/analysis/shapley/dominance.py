"""Budescu's conditional and complete dominance, from the worth of every subset."""

import numpy as np

from retrodoe.arrays import Floats

_TIE = 1e-12


def _gains(worths: Floats, player: int) -> Floats:
    """What the player adds to each subset of the others, as an array with an axis for each."""
    players = len(worths).bit_length() - 1
    return np.diff(worths.reshape((2,) * players).T, axis=player)


def conditional(worths: Floats) -> Floats:
    """Players by the number of others present: the mean of what the player adds."""
    players = len(worths).bit_length() - 1
    sizes = np.bitwise_count(np.arange(len(worths) // 2))
    sums = [np.bincount(sizes, _gains(worths, at).ravel()) for at in range(players)]
    return np.array(sums) / np.bincount(sizes)


def complete(worths: Floats) -> Floats:
    """1 where the row's player adds more than the column's to some subsets and less to none.

    -1 for the reverse, and 0 where neither dominates.
    """
    players = len(worths).bit_length() - 1
    cube, table = worths.reshape((2,) * players).T, np.zeros((players, players), int)
    for first, second in zip(*np.triu_indices(players, 1), strict=True):
        pair = np.moveaxis(cube, (first, second), (0, 1))
        lead = pair[1, 0] - pair[0, 1]
        table[first, second] = int(lead.max() > _TIE) - int(lead.min() < -_TIE)
    return table - table.T
