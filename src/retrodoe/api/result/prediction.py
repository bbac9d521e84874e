"""A Fit applied to new rows."""

from typing import Any

from retrodoe.api.by_row import by_row
from retrodoe.api.result.state import State
from retrodoe.api.working import working
from retrodoe.arrays import Flags, Floats
from retrodoe.data.new_rows import load_frame


class Prediction(State):
    @working
    def predict(self, new: Any) -> Floats:
        """The surface plus the blocks, for each row; NaN where an input is missing."""
        return by_row(new, self._pipeline.schema, self._predictor.inputs, self._predictor.predict)

    @working
    def outside(self, new: Any) -> Flags:
        """Whether each row is beyond a predictor's range, or a combination never seen."""
        schema = self._pipeline.schema
        return by_row(new, schema, schema.predictors, self._predictor.outside)

    @working
    def score(self, new: Any, *, weights: Any = None) -> float:
        """Weighted R² on new rows. The weights default to the column that the fit used."""
        frame = load_frame(new, self._pipeline.schema, None)
        return self._predictor.score(frame, weights, self._model.request.weights)
