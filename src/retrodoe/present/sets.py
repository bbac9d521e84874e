"""Terms gathered by the sets that their predictors belong to."""

from typing import Any

import numpy as np
import pandas as pd

from retrodoe.analysis.sets import players_of
from retrodoe.present.naming import TIMES
from retrodoe.present.view import FitView


class Sets:
    """`mains` has each set with its inner interactions, and each predictor outside one.

    `crossed` has the interactions between them. Both give places in `view.terms`, by shown name.
    """

    def __init__(self, view: FitView, sets: Any) -> None:
        self._view, players = view, players_of(sets, view.schema)
        # By shown name: the name that the fit's tables know, and the members.
        self.players = {
            name if name in sets else view.names.predictors[members[0]]: (name, members)
            for name, members in players.items()
        }
        self.names = list(sets)
        gathered: dict[tuple[str, ...], list[int]] = {}
        for at, term in enumerate(view.terms):
            key = tuple(name for name, (_, own) in self.players.items() if set(own) & set(term))
            gathered.setdefault(key, []).append(at)
        self.mains = {key[0]: places for key, places in gathered.items() if len(key) == 1}
        self.crossed = {TIMES.join(key): places for key, places in gathered.items() if key[1:]}

    def ranked(self, rows: dict[str, list[int]]) -> dict[str, list[int]]:
        return dict(sorted(rows.items(), key=lambda row: -np.nansum(self._view.shares[row[1]])))

    def shares(self, level: float | None) -> pd.DataFrame:
        """As `Fit.intervals`; without a level, its first column."""
        view, rows = self._view, self.mains | self.crossed
        weights = np.array([np.isin(range(len(view.terms)), own) for own in rows.values()], float)
        if level is None:
            return pd.DataFrame({"share": weights @ view.shares}, list(rows))
        return view.summed_shares(weights, level).set_axis(list(rows))
