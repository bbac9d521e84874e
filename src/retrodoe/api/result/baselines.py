"""What a Fit of a rating or a survival time adds: its baseline, and the check of proportions."""

from functools import partial
from typing import Any

import pandas as pd

from retrodoe.analysis.prediction import cuts_of
from retrodoe.analysis.survival import checked_times, survival_at, survival_inputs
from retrodoe.api.by_row import by_row
from retrodoe.api.state import State
from retrodoe.api.working import working
from retrodoe.errors import RODError


class Baselines(State):
    @property
    def cuts(self) -> pd.Series | None:
        """A rating's cut points, on the scale of the surface; else None.

        The log odds of lying above one are ``predict(scale="link")`` less that cut.
        """
        return cuts_of(self._pipeline.schema, self._estimate.baseline)

    @working
    def survival(self, new: Any, times: Any) -> pd.DataFrame:
        """The probability of having had no event by some times.

        Parameters
        ----------
        new : table or path
            Rows with the columns that the predictors, blocks and strata are made from.
        times : float or list of float
            In the units of the fit's own. With late entry, survival is from the earliest start.

        Returns
        -------
        pandas.DataFrame
            A row for each new row, and a column for each time. It is NaN past the last follow-up,
            and where an input is missing.

        Examples
        --------
        >>> import retrodoe as rod
        >>> stages = [2, 2, 1] * 10 + [1] * 30
        >>> rows = {"months": list(range(1, 61)), "died": [1, 1, 0] * 20, "stage": stages}
        >>> fit = rod.fit("Surv(months, died) ~ stage", rows)
        >>> early, late = fit.survival({"stage": [1, 2]}, [24])[24]
        >>> bool(early > late)
        True
        """
        inputs = survival_inputs(self._predictor)
        compute = partial(survival_at, self._predictor, checked_times(times))
        return by_row(new, self._pipeline.schema, inputs, compute)

    def proportionality(self) -> pd.DataFrame:
        """Test proportional hazards, or proportional odds, for each predictor.

        Where that fails, the predictor's share is that of its average effect.

        Returns
        -------
        pandas.DataFrame
            By predictor: the `change` in a standard deviation of its effect from the first event
            to the last, or from the lowest answer to the highest; its `se`; and `p`. A negative
            change is an effect that fades.

        References
        ----------
        Grambsch, P. M. and Therneau, T. M. (1994). Proportional hazards tests and diagnostics based
        on weighted residuals. *Biometrika*, 81, 515-526.

        Examples
        --------
        >>> import retrodoe as rod
        >>> fit = rod.fit("educ ~ KWW + south", "example:card", family="ordinal")
        >>> fit.proportionality().columns.tolist()
        ['change', 'se', 'p']
        """
        if (found := self._model.proportionality) is None:
            raise RODError("Only a fit of a rating or a survival time assumes proportionality.")
        index = pd.Index(self._pipeline.schema.names, name="predictor")
        return pd.DataFrame({"change": found.changes, "se": found.errors, "p": found.p}, index)
