"""A Fit's shares, by term and by predictor, and their intervals."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from retrodoe.analysis import anova, effects
from retrodoe.analysis.sets import players_of
from retrodoe.api.state import State
from retrodoe.api.working import working
from retrodoe.errors import probability


class Shares(State):
    @working
    def anova(self, *, split: bool = False) -> pd.DataFrame:
        """The analysis of variance of the fitted surface.

        A term's sum of squares is the number of fitted rows times its mean square under the
        reference measure. It does not depend on the order of the terms. The rows add up to the
        observed total only on a balanced design.

        Parameters
        ----------
        split : bool, default False
            Whether to give each ordered main effect two rows: its straight line, and the rest.

        Returns
        -------
        pandas.DataFrame
            `df`, `ss` and `share` for each term. Rows without a share follow: the blocks, the
            interactions above `order`, and pure error. `df` counts contrasts, and not fitted
            parameters, so it is huge on a fine lattice.

        See Also
        --------
        importance : A row for each predictor.
        intervals : The shares with their intervals.

        References
        ----------
        Fulton, L. V., Fulton, C. P., Sharma, A. and Tomic, A. (2026). *Retrospective Orthogonal
        Design: Response-Surface Reconstruction from Observational Data*. Section 3.

        Examples
        --------
        On a balanced design it is the textbook's table.

        >>> import retrodoe as rod
        >>> data = {"a": list("xxxxyyyy"), "b": list("ppqqppqq"), "y": [1, 2, 4, 5, 3, 4, 10, 11]}
        >>> rod.fit("y ~ a + b", data).anova().loc[["a", "b", "a:b"]].round(3)
              df    ss  share
        term
        a      1  32.0  0.356
        b      1  50.0  0.556
        a:b    1   8.0  0.089
        """
        rest = self._model.anova_rows
        return anova.anova(self._pipeline, self._estimate, split=split, rest=rest)

    @working
    def importance(
        self,
        level: float | None = None,
        sets: Mapping[str, Sequence[str]] | None = None,
        *,
        data: Any = None,
    ) -> pd.DataFrame:
        """Each predictor's share of the surface's variance, were the predictors independent.

        `main` and `total` estimate the first-order and the total Sobol index, under the reference
        measure and within the retained terms.

        Parameters
        ----------
        level : float, optional
            The confidence of the intervals, such as 0.95. By default there are none.
        sets : dict of lists, optional
            ``{"status": ["educ", "income"]}`` puts one row in place of its members. Interactions
            among them then count as `main`.
        data : table or path, optional
            The table that was fitted. Only a fit loaded from a model file of release 0.1 needs it.

        Returns
        -------
        pandas.DataFrame
            By predictor: `main`, its share alone; `total`, with all its interactions; and `split`,
            with an even part of each. `split` sums to 1. `level` adds `low` and `high` for `split`,
            and `main_low`, `main_high`, `total_low` and `total_high`.

        See Also
        --------
        shapley : Parts of the observed R², which is another question.

        Examples
        --------
        >>> import retrodoe as rod
        >>> fit = rod.fit("lwage ~ educ + KWW + south", "example:card")
        >>> table = fit.importance(level=0.95)
        >>> table["split"].idxmax()
        'KWW'
        >>> fit.importance(sets={"skill": ["educ", "KWW"]}).index.tolist()
        ['skill', 'south']
        """
        players = players_of(sets, self._pipeline.schema)
        table = anova.importance(self._pipeline, self._estimate, players)
        if level is None:
            return table
        limits = self._uncertainty(data).importance_limits(players, probability("level", level))
        return table.assign(**limits)

    @working
    def intervals(self, level: float = 0.95, *, data: Any = None) -> pd.DataFrame:
        """Each term's share, with an interval for its share in the population.

        The intervals allow for the weights and the survey design. They do not cover an error in
        what is assumed about regions without rows.

        Parameters
        ----------
        level : float, default 0.95
            The confidence of the intervals.
        data : table or path, optional
            The table that was fitted. Only a fit loaded from a model file of release 0.1 needs it.

        Returns
        -------
        pandas.DataFrame
            By term: `share`, `adjusted`, `low` and `high`. By default `adjusted` repeats `share`.
            A rule that keeps the cell means keeps their noise too, and `adjusted` is then the share
            without it, which can be slightly negative. With imputations, `fmi` is the fraction of
            missing information.

        Examples
        --------
        >>> import retrodoe as rod
        >>> fit = rod.fit("lwage ~ educ + KWW + south", "example:card")
        >>> table = fit.intervals()
        >>> table.index[table["low"] > 0.02].tolist()  # the terms that are surely over 2%
        ['educ', 'KWW', 'south']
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
        """One share minus another, with an interval.

        Parameters
        ----------
        first, second : str
            Two terms, such as ``"a"`` and ``"a:b"``. With `of` or `sets`, two rows of `importance`.
        level : float, default 0.95
            The confidence of the intervals.
        of : {"split", "main", "total"}, optional
            The column of `importance` to compare. With `sets` alone it is ``"split"``.
        sets : dict of lists, optional
            Predictors that count as one, as in `importance`.
        data : table or path, optional
            The table that was fitted. Only a fit loaded from a model file of release 0.1 needs it.

        Returns
        -------
        pandas.DataFrame
            One row, with the columns of `intervals`.

        References
        ----------
        Zou, G. Y. and Donner, A. (2008). Construction of confidence limits about effect measures:
        a general approach. *Statistics in Medicine*, 27, 1693-1702.

        Examples
        --------
        >>> import retrodoe as rod
        >>> fit = rod.fit("lwage ~ educ + KWW + south", "example:card")
        >>> gap = fit.difference("KWW", "educ", of="split")
        >>> (gap["low"] > 0).to_dict()
        {'KWW - educ': True}
        """
        names, weights = effects.compared_shares(self._pipeline, (first, second), of, sets)
        row = self._uncertainty(data).difference(weights, probability("level", level))
        return pd.DataFrame([row], pd.Index([" - ".join(names)], name="difference"))
