"""A Fit beside regression: shares of the observed R², and held-out scores."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from retrodoe.analysis.comparison.scores import Resampling
from retrodoe.analysis.comparison.tables import compare
from retrodoe.api.compared import Comparison
from retrodoe.api.result.shares import Shares
from retrodoe.api.working import working
from retrodoe.errors import probability, whole_number


class Regression(Shares):
    @working
    def shapley(
        self,
        level: float | None = 0.95,
        sets: Mapping[str, Sequence[str]] | None = None,
        linear: bool = False,
        *,
        table: str = "values",
        data: Any = None,
    ) -> pd.DataFrame:
        """The part of the observed R² that each predictor accounts for, over all orders of entry.

        Unlike `importance`, this credits a predictor for what it shares with correlated ones. It
        uses all the rows, and not the lattice. Blocks are always in.

        Parameters
        ----------
        level
            Of the intervals. None leaves them out.
        sets
            Predictors that enter together, such as ``{"status": ["educ", "income"]}``. A set's
            value is not the sum of its members' values.
        linear
            True gives LMG, or general dominance. By default curves and interactions of pairs
            count too, and R² is adjusted for their number.
        table
            ``"values"``; ``"differences"`` between each two; or the ``"conditional"`` or
            ``"complete"`` dominance table.

        Returns
        -------
        pandas.DataFrame
            By predictor or set: `r2` with `low` and `high`, its `share` of their sum, and what it
            adds `first` and `last`. Where orders were sampled, their `sampling_error` too.
            ``attrs["notes"]`` says which curves and interactions were counted.

        Examples
        --------
        >>> import retrodoe as rod
        >>> fit = rod.fit("log(wage) ~ education + experience", "example:cps1988")
        >>> fit.shapley(linear=True)["r2"].round(3).to_dict()
        {'education': 0.125, 'experience': 0.088}
        """
        return self._with_rows(data)._shapley.table(table, level, sets, linear)

    @working
    def compare(
        self, *, level: float = 0.95, resamples: int = 2000, data: Any = None
    ) -> Comparison:
        """Against linear (OLS) and full quadratic (POLY) regression on the same rows.

        The result has `scores`, held-out R² with paired bootstrap intervals, and `ranges`, the
        shares that sequential sums of squares give over all term orders, beside this fit's.
        Its `shapley` has each predictor's share of the observed R² beside its share here.
        """
        model, design = self._model, self._model.request.design
        resampling = Resampling(
            level=probability("level", level),
            count=whole_number("resamples", resamples, 2, 1_000_000),
            seed=model.settings.seed,
            ignores_replicates=bool(design and design.replicate_weights),
        )
        fit = self._with_rows(data)
        scores, ranges, notes = compare(self._tested, fit._rows(None).prepared, resampling)
        both, more = fit._shapley.beside(self.importance()["split"])
        return Comparison(scores, ranges, notes + more, resampling.level, both)
