"""Quantities that are read off a surface, and so off each of its draws."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import pandas as pd

from retrodoe.arrays import Floats
from retrodoe.fitting.pipeline import Estimate
from retrodoe.lattice.surface import shares_of
from retrodoe.lattice.tables import Term


@dataclass(frozen=True)
class Linear:
    """Rows of a table, and how to read their values (rows by responses) off any estimate."""

    frame: pd.DataFrame  # the index, and columns that do not depend on the response
    column: str
    read: Callable[[Estimate], Floats]
    terms: Sequence[Term]  # the tables that `read` needs
    on_link: "Linear | None" = None  # if this is on the response's scale: the same on the link's

    def table(self, estimate: Estimate) -> pd.DataFrame:
        frame = self.frame.copy()
        frame.insert(0, self.column, self.read(estimate)[:, 0])
        return frame


def term_shares(estimate: Estimate) -> Floats:
    own = estimate.shares
    return shares_of(estimate.surface.mean_squares()[:, 0]) if own is None else own
