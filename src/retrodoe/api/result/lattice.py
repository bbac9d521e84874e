"""What a Fit rests on: its axes, cells, rows and candidates."""

from typing import Any

import pandas as pd

from retrodoe.analysis import provenance, support
from retrodoe.api.result.state import State
from retrodoe.api.working import working


class Lattice(State):
    def axes(self) -> pd.DataFrame:
        """Each level's range, knot, rank, `z` on the paper's scale, reference mass and weight."""
        return provenance.axes_table(self._pipeline)

    @working
    def cells(self, *, filled: bool | None = None) -> pd.DataFrame:
        """Each cell's value and its source, its observed `mean` and how much of that was `kept`.

        Filled cells are listed too, unless there are over two million or `filled` is False.
        """
        return provenance.cells_table(self._pipeline, filled)

    @working
    def rows(self, *, data: Any = None) -> pd.DataFrame:
        """Each used row's part of the split, its reconstruction weight, and its levels."""
        prepared = self._rows(data).prepared
        return provenance.rows_table(self._model.outcome, prepared.rows, prepared.index)

    def selection(self) -> pd.DataFrame:
        """Every candidate tried, with its validation R² or the reason it was rejected."""
        return provenance.selection_table(self._model.outcome.candidates)

    @working
    def support(self) -> pd.DataFrame:
        """What each term rests on.

        `observed` is the part of its reference measure that has rows. `unseen` is the part where
        two predictors are never seen together, beyond what chance explains, and `ss_unseen` the
        part of its SS there. `share_min` and `share_max` span the admissible completion rules.
        """
        return support.support(self._model.outcome)
