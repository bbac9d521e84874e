"""A Fit's surface in the response's units: curves, slopes, contrasts and coefficients."""

from typing import Any

import pandas as pd

from retrodoe.analysis import effects
from retrodoe.analysis.projection import calibrate
from retrodoe.api.projected import Projection
from retrodoe.api.result.state import State
from retrodoe.api.working import working
from retrodoe.errors import probability


class Effects(State):
    def _linear(self, linear: effects.Linear, level: float | None, data: Any) -> pd.DataFrame:
        if level is None:
            return linear.table(self._estimate)
        return self._uncertainty(data).with_errors(linear, probability("level", level))

    @working
    def effect(self, *names: str, level: float | None = None, data: Any = None) -> pd.DataFrame:
        """A term's centred values at its knots. `level` adds `se` and a pointwise band."""
        return self._linear(effects.effect(self._pipeline, names), level, data)

    @working
    def slopes(self, *, level: float | None = None, data: Any = None) -> pd.DataFrame:
        """Average marginal effects under the reference measure, and the blocks' coefficients.

        A category is compared with the first one. `level` adds `se`, `low` and `high`.
        """
        return self._linear(effects.slopes(self._pipeline), level, data)

    @working
    def contrasts(self, *names: str, level: float | None = None, data: Any = None) -> pd.DataFrame:
        """Contrast coefficients, of one term or of all. A contrast's SS is c times its square."""
        terms = [effects.retained_term(self._pipeline, names)[0]] if names else self._pipeline.terms
        return self._linear(effects.contrasts(self._pipeline, terms), level, data)

    def orthogonality(self) -> pd.DataFrame:
        """c, and the condition number and largest off-diagonal entry of X'WX as computed."""
        return effects.orthogonality(self._pipeline)

    @working
    def project(self, basis: Any, points: str = "rows", *, data: Any = None) -> Projection:
        """Calibrated coefficients of the surface on a declared basis.

        `basis` is a right-hand side such as ``"x + x^2"``, or a dict of functions that each take
        a frame of the predictors. `points` is ``"rows"`` or ``"centroids"``.
        """
        fit, seed = self._with_rows(data), self._model.settings.seed
        rows = fit._rows(None).fitted
        return Projection(fit, calibrate(self._pipeline, self._estimate, rows, basis, points, seed))
