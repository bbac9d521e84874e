"""What a Fit rests on: its axes, cells, rows and candidates."""

from typing import Any

import pandas as pd

from retrodoe.analysis import provenance, support
from retrodoe.api.state import State
from retrodoe.api.working import working


class Lattice(State):
    def axes(self) -> pd.DataFrame:
        """How each predictor was cut into levels.

        Returns
        -------
        pandas.DataFrame
            By predictor and level: its range `from` and `to`; the `knot` that stands for it; that
            knot's `rank`, and `z` on the paper's scale; its `mass` under the reference measure;
            and its part of the rows' `weight`.

        Examples
        --------
        >>> import retrodoe as rod
        >>> fit = rod.fit("lwage ~ educ + KWW + south", "example:card")
        >>> fit.axes().loc["south", "mass"].round(1).tolist()
        [0.6, 0.4]
        """
        return provenance.axes_table(self._pipeline)

    @working
    def cells(self, *, filled: bool | None = None, data: Any = None) -> pd.DataFrame:
        """Each cell's value, and where it came from.

        Parameters
        ----------
        filled : bool, optional
            Whether to list the cells without rows too. By default they are listed if the lattice
            has at most two million cells.
        data : table or path, optional
            The table that was fitted. Only a fit loaded from a model file without cells needs it.

        Returns
        -------
        pandas.DataFrame
            By the predictors' levels: the `value`, whether the cell was `observed`, the value's
            `source`, the cell's `rows`, `weight` and reference `mass`, the observed `mean`, and the
            part of that mean's departure from the model that was `kept`.

        Examples
        --------
        >>> import retrodoe as rod
        >>> fit = rod.fit("lwage ~ educ + KWW + south", "example:card")
        >>> int(fit.cells(filled=False)["rows"].sum()) == fit.n
        True
        """
        return provenance.cells_table(self._with_rows(data)._pipeline, filled)

    @working
    def rows(self, *, data: Any = None) -> pd.DataFrame:
        """Where each used row went.

        Parameters
        ----------
        data : table or path, optional
            The table that was fitted. Only a fit loaded from a model file needs it.

        Returns
        -------
        pandas.DataFrame
            With the data's own index: the row's `part` in training, validation or testing; its
            `weight` in the reconstruction; and its level on each axis.

        Examples
        --------
        >>> import retrodoe as rod
        >>> fit = rod.fit("lwage ~ educ + KWW + south", "example:card")
        >>> fit.rows().columns.tolist()
        ['part', 'weight', 'level(educ)', 'level(KWW)', 'level(south)']
        """
        fit = self._with_rows(data)
        prepared = fit._rows(None).prepared
        return provenance.rows_table(fit._model.outcome, prepared.rows, prepared.index)

    def selection(self) -> pd.DataFrame:
        """Every lattice and completion rule that was tried.

        By default there is one, which is set by rule and has no score.

        Returns
        -------
        pandas.DataFrame
            By candidate: `levels`, `lattice` and `completion`; the validation R² as `score`, and
            without interpolation as `lattice_score`; whether it was `admissible` and `selected`;
            and the `reason` for a rejection.

        References
        ----------
        Fulton, L. V., Fulton, C. P., Sharma, A. and Tomic, A. (2026). *Retrospective Orthogonal
        Design: Response-Surface Reconstruction from Observational Data*. Section 2.

        Examples
        --------
        >>> import retrodoe as rod
        >>> fit = rod.fit("lwage ~ educ + KWW", "example:card", method="paper", levels=[3, 4])
        >>> fit.selection()[["levels", "completion"]].to_numpy().tolist()
        [[3, 'main'], [3, 'idw'], [4, 'main'], [4, 'idw']]
        """
        return provenance.selection_table(self._model.outcome.candidates)

    @working
    def support(self) -> pd.DataFrame:
        """How much of each term rests on combinations of predictors that the data lack.

        Returns
        -------
        pandas.DataFrame
            By term. `observed` is the part of its reference measure that has rows. `unseen` is the
            part where two predictors are never seen together, beyond what chance explains, and
            `ss_unseen` the part of its sum of squares there. `share_min` and `share_max` are the
            range of its `share` over the completion rules that can fill this lattice.

        Examples
        --------
        Few combinations of schooling and experience are missing from these data.

        >>> import retrodoe as rod
        >>> fit = rod.fit("log(wage) ~ education + experience", "example:cps1988")
        >>> bool(fit.support().loc["education:experience", "unseen"] < 0.05)
        True
        """
        withheld = self._model.withheld
        return withheld.support.copy() if withheld else support.support(self._model.outcome)
