"""The worth of any subset of the players, from one Gram matrix."""

from dataclasses import dataclass

import numpy as np

from retrodoe.analysis.shapley.cholesky import ALIASED, orthonormaliser, regress_subsets
from retrodoe.arrays import Floats, Ints
from retrodoe.threads import each, spans

_SPAN = 16_384
RAW, ADJUSTED = 0, 1


@dataclass(frozen=True)
class Game:
    """A subset is an integer with a bit for each player. Sums are over the response's total."""

    players: int
    gram: Floats  # of the columns and the response, with the fixed columns taken out
    floors: Floats  # below which a column is aliased
    needs: Ints  # the subset that each column belongs to
    costs: Floats  # the rows that each column uses up: its design effect
    free: int  # the rows, less the rank of the fixed columns
    restoring: float  # undoes the share of any sum of squares that the blocks take by chance
    partialling: Floats  # the coefficients of the other features on the fixed ones

    @classmethod
    def of(cls, gram: Floats, needs: Ints, costs: Floats, players: int, rows: int) -> "Game":
        """`gram` is of the fixed columns, the others and the response."""
        fixed = len(gram) - len(needs) - 1
        floors = ALIASED * gram.diagonal()
        kept, transform = orthonormaliser(gram[:fixed, :fixed], floors[:fixed])
        known = transform @ gram[:fixed, fixed:]
        rest = gram[fixed:, fixed:] - known.T @ known
        free = rows - len(kept)
        restoring = (rows - 1) / free
        return cls(
            players, rest, floors[fixed:], needs, costs, free, restoring, known.T @ transform
        )

    @property
    def everyone(self) -> int:
        return (1 << self.players) - 1

    @property
    def singles(self) -> Ints:
        return 1 << np.arange(self.players, dtype=np.int64)

    def _regress(self, subsets: Ints, contrasts: Floats) -> Floats:
        fits = np.empty((len(subsets), 3))
        subsets = np.ascontiguousarray(subsets, np.int64)
        regress_subsets(self.gram, self.floors, self.needs, self.costs, subsets, fits, contrasts)
        return fits

    def _fits(self, subsets: Ints) -> Floats:
        flat, none = subsets.ravel(), np.empty((0, 0))
        parts = spans(len(flat), _SPAN)
        fits = each(lambda span: self._regress(flat[span], none), parts, rows=len(flat))
        return np.vstack(fits).T.reshape(3, *subsets.shape)

    def _optimism(self, rank: Floats, cost: Floats) -> Floats:
        """The noise that the columns fit, over that which they leave. Costs are only estimates."""
        return np.asarray(cost / np.maximum(self.free - cost, (self.free - rank) / 2))

    def worths(self, subsets: Ints) -> Floats:
        """What each subset adds to the blocks' R², `RAW` and then `ADJUSTED`.

        With costs of 1 the second is the gain in the usual adjusted R².
        """
        explained, rank, cost = self._fits(subsets)
        left = np.maximum(self.gram[-1, -1] - explained, 0)
        chance = left * self._optimism(rank, cost)
        return np.array([explained, self.restoring * (explained - chance)])

    def unexplained(self) -> float:
        """The adjusted residual of all the players."""
        explained, rank, cost = self._fits(np.array([self.everyone]))[:, 0]
        return float(max(self.gram[-1, -1] - explained, 0) * (1 + self._optimism(rank, cost)))

    def ranks(self, subsets: Ints) -> Floats:
        return np.asarray(self._fits(subsets)[1])

    def residuals(self, subsets: Ints) -> Floats:
        """For each subset, the combination of the columns and the response that is its residual."""
        contrasts = np.zeros((len(subsets), len(self.gram)))
        self._regress(subsets, contrasts)
        return contrasts
