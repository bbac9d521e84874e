"""A Fit's parts of the response's variance, and its context effects."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from retrodoe.api.state import State
from retrodoe.api.working import working
from retrodoe.errors import probability

if TYPE_CHECKING:
    from retrodoe.analysis.variance.parts import Parts


class Variance(State):
    @working
    def variance(self, level: float = 0.95, *, data: Any = None) -> pd.DataFrame:
        """How much of the response's variance the controls, the predictors and the groups take.

        The shares divide the predictors' part. Controls enter first, and context effects count
        among the predictors. What chance adds to a part is taken out, as in an adjusted R². For a
        binary or count response the parts are on the latent scale.

        Parameters
        ----------
        level : float, default 0.95
            The confidence of the intervals.
        data : table or path, optional
            The table that was fitted. Only a fit from an older release's model file needs it.

        Returns
        -------
        pandas.DataFrame
            Rows `controls`, `predictors`, one for each grouping, `unexplained` and `total`, with
            `part`, `low` and `high`. With groups, `within` and `between` add up to `part`, and
            ``attrs["icc"]`` has the intraclass correlation of what the fit leaves, with limits.

        See Also
        --------
        shapley : Each predictor's part.

        References
        ----------
        Rights, J. D. and Sterba, S. K. (2019). Quantifying explained variance in multilevel
        models. *Psychological Methods*, 24, 309-338.

        Examples
        --------
        >>> import retrodoe as rod
        >>> table = rod.fit("lwage ~ educ + KWW | south", "example:card").variance()
        >>> table["part"].round(1).to_dict()
        {'controls': 0.1, 'predictors': 0.2, 'unexplained': 0.8, 'total': 1.0}
        """
        from retrodoe.analysis.variance import tables

        level = probability("level", level)
        return tables.variance(self._with_rows(data)._parts, self._pipeline.schema, level)

    @working
    def context(self, level: float = 0.95, *, data: Any = None) -> pd.DataFrame:
        """The effect of a group's mean of each predictor, beyond that of a row's own value.

        It is the slope between groups less the slope within them.

        Parameters
        ----------
        level : float, default 0.95
            The confidence of the intervals.
        data : table or path, optional
            The table that was fitted. A model file holds these effects, and so does not need it.

        Returns
        -------
        pandas.DataFrame
            `context`, `se`, `low`, `high` and `p`, for each predictor or category that varies both
            within and between groups, unless its mean is among the predictors already. A fit
            without groups has no rows.

        Examples
        --------
        >>> import retrodoe as rod
        >>> fit = rod.fit("lwage ~ educ + (1 | KWW)", "example:card")
        >>> fit.context().index.tolist()
        ['educ']
        """
        from retrodoe.analysis.variance import tables

        schema, level = self._pipeline.schema, probability("level", level)
        return tables.contexts(self._with_rows(data)._parts, schema, level)

    @cached_property
    def _parts(self) -> "Parts":
        from retrodoe.analysis.variance.parts import Parts

        return self._model.parts or Parts.of(self._rows(None).prepared, self._model.request.design)

    @property
    def _has_parts(self) -> bool:
        """Whether they can be had without reading a file again."""
        attached = self._attached
        return bool(self._model.parts or (attached and attached.prepared.rows.excerpt.in_memory))
