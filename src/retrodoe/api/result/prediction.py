"""A Fit applied to new rows."""

from typing import Any

from retrodoe.api.by_row import by_row
from retrodoe.api.state import State
from retrodoe.api.working import working
from retrodoe.arrays import Flags, Floats
from retrodoe.data.new_rows import load_frame
from retrodoe.families.family import on_response_scale


class Prediction(State):
    @working
    def predict(self, new: Any, *, scale: str = "response", data: Any = None) -> Floats:
        """The mean response at new rows: the surface, plus the blocks.

        Parameters
        ----------
        new : table or path
            Rows with the columns that the predictors and blocks are made from, matched by name.
            A count's mean also needs the exposure, if the fit had one: 1 gives the rate.
        scale : {"response", "link"}, default "response"
            For a binary or count response: the probability or the mean count, or else the log odds
            or the log rate, which is without the exposure.
        data : table or path, optional
            The table that was fitted. Only a panel's fit, loaded from a model file, needs it.

        Returns
        -------
        numpy.ndarray
            A value for each row, and NaN where an input is missing. A Dask frame gives a lazy
            column. If the formula transforms the response, so are these values transformed.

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
        """
        predictor = self._with_rows(data)._predictor
        predictor.require_effects()
        schema = predictor.schema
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
            For a binary or count response, the part of the deviance that is explained.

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
        return predictor.score(frame, weights, self._model.request.weights)
