"""A Fit applied to new rows."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

from retrodoe.analysis.prediction_limits import categories_with_limits, limit_inputs, with_limits
from retrodoe.analysis.row_summary import RowSummary
from retrodoe.analysis.surface_use import SurfaceUse
from retrodoe.api.by_row import by_row
from retrodoe.api.state import State
from retrodoe.api.working import working
from retrodoe.arrays import Flags
from retrodoe.data.new_rows import load_frame
from retrodoe.data.sample import Rows
from retrodoe.errors import RODError, probability
from retrodoe.families.family import ORDINAL, on_response_scale


class Prediction(State):
    @property
    def _has_older_errors(self) -> bool:
        """Those in a model file of format 2 leave out the intercept."""
        return self._model.inference is not None and self._model.row_summary is None

    @cached_property
    def _use(self) -> SurfaceUse:
        model = self._model
        if self._has_older_errors:
            rows = replace(self._rows(None), restored=None)
            return type(self)(replace(model, inference=None), rows)._use

        def own_rows() -> Rows:
            attached = self._rows(None)  # groups that were held out have effects too
            return attached.prepared.rows if self._pipeline.schema.identifiers else attached.fitted

        return SurfaceUse(model.outcome, self._own_uncertainty, model.row_summary, own_rows)

    def _row_summary(self) -> RowSummary | None:
        if self._model.inference is None and self._attached is not None:
            with suppress(RODError):  # a design without a variance
                return self._use.to_store()
        return self._model.row_summary

    @working
    def predict(
        self,
        new: Any,
        level: float | None = None,
        interval: str = "mean",
        *,
        scale: str = "response",
        data: Any = None,
    ) -> Any:
        """The mean response at new rows: the surface, plus the blocks.

        Parameters
        ----------
        new : table or path
            Rows with the columns that the predictors and blocks are made from, matched by name.
            A count's mean also needs the exposure, if the fit had one: 1 gives the rate.
        level : float, optional
            The confidence of limits, such as 0.95. By default there are none.
        interval : {"mean", "new"}, default "mean"
            Whether the limits are for the mean response, or for one new observation. Those of a
            proportion need its column of trials, and a yes or no has none.
        scale : {"response", "link"}, default "response"
            Under a link: the probability, the mean or the relative hazard, or else the surface
            itself, such as the log odds or the log rate, which is without the exposure.
        data : table or path, optional
            The table that was fitted. A fit that was loaded from a model file needs it only for a
            panel or a known group, or for the limits of a fit that is not the default's.

        Returns
        -------
        numpy.ndarray or pandas.DataFrame
            A value for each row, and NaN where an input is missing. With `level`, a frame of
            `prediction`, `low` and `high`. A Dask frame gives a lazy result. If the formula
            transforms the response, so are these values transformed. A rating gives a frame with
            the probability of each category, or those three for each. A survival time gives the
            hazard, and matched sets the odds, relative to an average row of the same stratum.

        See Also
        --------
        outside : Which of them are extrapolated.

        Examples
        --------
        >>> import retrodoe as rod
        >>> fit = rod.fit("log(wage) ~ education + experience", "example:cps1988")
        >>> school, college = fit.predict({"education": [12, 16], "experience": [10, 10]})
        >>> bool(college > school)
        True
        >>> fit.predict({"education": [12], "experience": [10]}, 0.9, "new").columns.tolist()
        ['prediction', 'low', 'high']
        """
        fit = self._with_rows(data)
        predictor, schema = fit._predictor, fit._predictor.schema
        predictor.require_effects()
        inputs = limit_inputs(schema, interval, scale)
        if level is not None:
            level = probability("level", level)
            if schema.family == ORDINAL and on_response_scale(scale):
                compute = partial(categories_with_limits, predictor, fit._use.of_categories, level)
                return by_row(new, schema, inputs, compute)
            limits = fit._use.of_new if interval == "new" else fit._use.of_mean
            compute = partial(
                with_limits, predictor, limits, fit._use.groups, level, interval, scale
            )
            return by_row(new, schema, inputs, compute)
        if interval != "mean":
            raise RODError(f'interval="{interval}" needs a level (--level), such as 0.95.')
        if on_response_scale(scale):
            return by_row(new, schema, predictor.inputs + schema.offsets, predictor.predict)
        return by_row(new, schema, predictor.inputs, predictor.linear)

    @working
    def outside(self, new: Any) -> Flags:
        """Whether each new row is beyond a predictor's range, or in a gap of the data.

        A gap is a region where two predictors are never seen together, as in `support`. Gaps are
        sought at 32 levels an axis, so one inside a predictor's outermost few percent is missed.

        Parameters
        ----------
        new : table or path
            Rows with the columns that the predictors are made from.

        Returns
        -------
        numpy.ndarray of bool
            True where a prediction would be an extrapolation.

        Examples
        --------
        >>> import retrodoe as rod
        >>> fit = rod.fit("log(wage) ~ education + experience", "example:cps1988")
        >>> fit.outside({"education": [12, 25], "experience": [10, 10]}).tolist()
        [False, True]
        """
        schema = self._pipeline.schema
        return by_row(new, schema, schema.predictors, self._predictor.outside)

    @working
    def score(self, new: Any, *, weights: Any = None, data: Any = None) -> float:
        """The weighted R² of the predictions on other rows.

        Parameters
        ----------
        new : table or path
            Rows with the response, the predictors and the blocks.
        weights : str or array_like, optional
            A column's name, or one weight a row. By default, the column that the fit used.
        data : table or path, optional
            The table that was fitted. Only a panel's fit, loaded from a model file, needs it.

        Returns
        -------
        float
            One minus the mean squared error over the response's variance. It can be negative.
            Under any family but the Gaussian, the part of the deviance that is explained.

        Examples
        --------
        >>> import retrodoe as rod
        >>> fit = rod.fit("lwage ~ educ + KWW + south", "example:card")
        >>> rows = rod.read("example:card").dropna(subset="KWW")
        >>> 0 < fit.score(rows[rows["smsa"] == 1]) < 1
        True
        """
        predictor = self._with_rows(data)._predictor
        predictor.require_effects()
        frame = load_frame(new, predictor.schema, None)
        request = self._model.request
        return predictor.score(frame, weights, request.weights, request.frequency or None)
