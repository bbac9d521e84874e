"""The "main" rule: least squares on one effect a level, each occupied cell weighted alike."""

from itertools import combinations

import numpy as np
from scipy import linalg

from retrodoe.arrays import Codes, Floats
from retrodoe.completion.rule import Rule
from retrodoe.errors import counted
from retrodoe.lattice.cells import Shape
from retrodoe.lattice.decompose import Completed
from retrodoe.lattice.summary import CellSummary
from retrodoe.lattice.tables import Tables, term_sums, values_at
from retrodoe.model.inputs import Inadmissible, Lattice


def level_gram(shape: Shape, codes: Codes, weights: Floats) -> Floats:
    """Weighted cross-products of all the axes' level indicators, from count tables."""
    starts = np.cumsum([0, *shape])
    gram = np.zeros((starts[-1], starts[-1]))
    pairs = list(combinations(range(len(shape)), 2))
    mains = [(at,) for at in range(len(shape))]
    counts = term_sums([*pairs, *mains], shape, codes, weights[:, None])
    for (i, j), table in zip(pairs, counts, strict=False):
        gram[starts[i] : starts[i + 1], starts[j] : starts[j + 1]] = table[..., 0]
        gram[starts[j] : starts[j + 1], starts[i] : starts[i + 1]] = table[..., 0].T
    np.fill_diagonal(gram, np.concatenate(counts[len(pairs) :]))
    return gram


class MainEffects(Rule):
    name = "main"
    description = "from an additive model of the occupied cells"

    def __init__(self, lattice: Lattice, predictor: str = "") -> None:
        super().__init__(lattice)
        self._cells = cells = lattice.cells
        if isinstance(cells, CellSummary):
            return
        names = lattice.names
        self._starts = np.cumsum([0, *cells.shape])
        gram = level_gram(cells.shape, cells.codes, np.ones(len(cells)))
        for name, counts in zip(names, np.split(np.diag(gram), self._starts[1:-1]), strict=True):
            if empty := int(np.count_nonzero(counts == 0)):
                raise Inadmissible(
                    f"'main' needs rows in every level, and '{name}' has none in "
                    f"{empty} of its {len(counts)}"
                )
        # The first axis carries the constant; each other axis is measured from its first level.
        self._free = np.delete(np.arange(len(gram)), self._starts[1:-1])
        gram = gram[np.ix_(self._free, self._free)]
        scale = np.sqrt(np.diag(gram))
        rank = linalg.lapack.dpstrf(gram / np.outer(scale, scale), tol=1e-10)[2]
        if rank < len(gram):
            raise Inadmissible(
                f"the occupied cells leave {counted(len(gram) - rank, 'main effect')} "
                f"of {len(gram)} undetermined, so 'main' cannot fill the lattice"
            )
        self._factor = linalg.cho_factor(gram)

    def _effects(self, means: Floats) -> Tables:
        mains = [(at,) for at in range(len(self._cells.shape))]
        sums = np.concatenate(term_sums(mains, self._cells.shape, self._cells.codes, means))
        effects = np.zeros_like(sums)
        effects[self._free] = linalg.cho_solve(self._factor, sums[self._free])
        return dict(zip(mains, np.split(effects, self._starts[1:-1]), strict=True))

    def complete(self, means: Floats) -> Completed:
        cells = self._cells
        effects = {} if cells.is_full else self._effects(means)
        fitted = values_at(effects, cells.shape, cells.codes, means.shape[1])
        return Completed(effects, cells.codes, means - fitted)

    def expect(self, means: Floats) -> Floats:
        cells = self._cells
        fitted = values_at(self._effects(means), cells.shape, cells.codes, means.shape[1])
        unexplained = max(1 - len(self._free) / len(cells), 0.05)  # by a cell's average leverage
        return means - (means - fitted) / np.sqrt(unexplained)
