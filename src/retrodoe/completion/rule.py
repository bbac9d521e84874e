"""What every completion rule provides."""

from typing import Protocol

from retrodoe import limits
from retrodoe.arrays import Floats
from retrodoe.errors import RODError
from retrodoe.lattice.decompose import Completed


class Inadmissible(RODError):
    """A rule cannot determine every cell of a lattice. The message is the reason."""


class Rule(Protocol):
    """A linear map, frozen for one set of occupied cells. Arrays are cells by response columns."""

    def complete(self, means: Floats) -> Completed:
        """Keep the occupied cells' means and fill the rest."""

    def expect(self, means: Floats) -> Floats:
        """A reference for each occupied cell, from which its mean deviates by its full noise.

        It is the rule's own estimate there, corrected for the pull of the cell itself.
        """


def require_dense(rule: str, cells: int) -> None:
    if cells > limits.DENSE_CELLS:
        raise Inadmissible(
            f"'{rule}' fills every cell in turn, and this lattice has {cells:,} "
            f"(the limit is {limits.DENSE_CELLS:,})"
        )
