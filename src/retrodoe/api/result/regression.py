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
from retrodoe.fitting.excerpts import only_excerpt
from retrodoe.inference.experiments import BROKEN_DESIGN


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
        uses all the rows, and not the lattice. Blocks are always in. For a binary or count
        response, R² is the part of the deviance that is explained.

        Parameters
        ----------
        level : float or None, default 0.95
            The confidence of the intervals. None leaves them out.
        sets : dict of lists, optional
            Predictors that enter together, such as ``{"status": ["educ", "income"]}``. A set's
            value is not the sum of its members' values.
        linear : bool, default False
            True gives LMG, or general dominance. By default curves and interactions of pairs
            count too, and R² is adjusted for their number.
        table : {"values", "differences", "conditional", "complete"}, default "values"
            The values; the differences between each two; or one of the two dominance tables.
        data : table or path, optional
            The table that was fitted. Only a fit loaded from a model file needs it.

        Returns
        -------
        pandas.DataFrame
            By predictor or set: `r2` with `low` and `high`, its `share` of their sum, and what it
            adds `first` and `last`. Where orders were sampled, their `sampling_error` too.
            ``attrs["notes"]`` says which curves and interactions were counted.

        References
        ----------
        Lindeman, R. H., Merenda, P. F. and Gold, R. Z. (1980). *Introduction to Bivariate and
        Multivariate Analysis*. Scott, Foresman.

        Azen, R. and Budescu, D. V. (2003). The dominance analysis approach for comparing predictors
        in multiple regression. *Psychological Methods*, 8, 129-148.

        Owen, A. B. (2014). Sobol' indices and Shapley value. *SIAM/ASA Journal on Uncertainty
        Quantification*, 2, 245-251.

        Examples
        --------
        >>> import retrodoe as rod
        >>> fit = rod.fit("log(wage) ~ education + experience", "example:cps1988")
        >>> fit.shapley(level=None, linear=True)["r2"].round(3).to_dict()
        {'education': 0.125, 'experience': 0.088}
        """
        return self._with_rows(data)._shapley.table(table, level, sets, linear)

    @working
    def compare(
        self, *, level: float = 0.95, resamples: int = 2000, data: Any = None
    ) -> Comparison:
        """Set the fit beside linear (OLS) and full quadratic (POLY) regression on the same rows.

        For a binary or count response they are logistic or Poisson, and the first is called GLM.

        Parameters
        ----------
        level : float, default 0.95
            The confidence of the intervals.
        resamples : int, default 2000
            How many bootstrap samples of the test rows give those intervals.
        data : table or path, optional
            The table that was fitted. Only a fit loaded from a model file needs it.

        Returns
        -------
        Comparison
            Each model's R² on the test rows; the range of regression's sequential shares over all
            orders of terms; and each predictor's share of the observed R².

        References
        ----------
        Fulton, L. V., Fulton, C. P., Sharma, A. and Tomic, A. (2026). *Retrospective Orthogonal
        Design: Response-Surface Reconstruction from Observational Data*. Sections 4.2 and 5.

        Examples
        --------
        >>> import retrodoe as rod
        >>> fit = rod.fit("lwage ~ educ + KWW + south", "example:card")
        >>> fit.compare(resamples=200).scores.index.tolist()
        ['ROD', 'OLS', 'POLY']
        """
        model, design = self._model, self._model.request.design
        resampling = Resampling(
            level=probability("level", level),
            count=whole_number("resamples", resamples, 2, 1_000_000),
            seed=model.settings.seed,
            ignores_replicates=bool(design and design.replicate_weights),
        )
        fit = self._with_rows(data)
        prepared = only_excerpt(fit._rows(None).prepared)
        scores, ranges, notes = compare(fit._tested, prepared, resampling)
        both, more = fit._shapley.beside(self.importance()["split"])
        notes += (BROKEN_DESIGN,) * model.breaks_design
        return Comparison(scores, ranges, notes + more, resampling.level, both)
