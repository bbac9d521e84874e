"""A Fit's shares, by term and by predictor, and their intervals."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from retrodoe.analysis import anova, effects
from retrodoe.analysis.sets import players_of
from retrodoe.api.result.state import State
from retrodoe.api.working import working
from retrodoe.errors import probability


class Shares(State):
    @working
    def anova(self, *, split: bool = False) -> pd.DataFrame:
        """`df`, `ss` and `share` for each term, then blocks, higher order and pure error.

        A term's SS is the number of fitted rows times its mean square under the reference
        measure. `split` parts each ordered main effect into its linear and nonlinear families.
        """
        return anova.anova(self._pipeline, self._estimate, split=split)

    @working
    def importance(
        self,
        level: float | None = None,
        sets: Mapping[str, Sequence[str]] | None = None,
        *,
        data: Any = None,
    ) -> pd.DataFrame:
        """Each predictor's `main` share, its `total` with all its interactions, and its share
        with each interaction `split` evenly among its members. The last sums to 1.

        `level` adds `low` and `high` for `split`, and `main_low`, `main_high`, `total_low` and
        `total_high`. ``sets={"status": ["educ", "income"]}`` puts one row in place of its members;
        interactions among them then count as `main`.
        """
        players = players_of(sets, self._pipeline.schema)
        table = anova.importance(self._pipeline, self._estimate, players)
        if level is None:
            return table
        limits = self._uncertainty(data).importance_limits(players, probability("level", level))
        return table.assign(**limits)

    @working
    def intervals(self, level: float = 0.95, *, data: Any = None) -> pd.DataFrame:
        """Each term's `share`, with an interval for the population's.

        By default `adjusted` is the same as `share`. A rule that keeps the cell means keeps their
        noise too, and `adjusted` is then the share without it, which can be slightly negative.
        """
        return self._uncertainty(data).intervals(probability("level", level))

    @working
    def difference(
        self,
        first: str,
        second: str,
        level: float = 0.95,
        *,
        of: str | None = None,
        sets: Mapping[str, Sequence[str]] | None = None,
        data: Any = None,
    ) -> pd.DataFrame:
        """The share of `first` minus that of `second`, with an interval.

        They are terms. With `of`, which is ``"split"``, ``"main"`` or ``"total"``, they are rows
        of `importance`: predictors or `sets`. With `sets` alone, `of` is ``"split"``.
        """
        names, weights = effects.compared_shares(self._pipeline, (first, second), of, sets)
        row = self._uncertainty(data).difference(weights, probability("level", level))
        return pd.DataFrame([row], pd.Index([" - ".join(names)], name="difference"))
