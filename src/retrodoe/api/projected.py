"""The result of Fit.project."""

from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from retrodoe.analysis.inference.coefficients import coefficient_errors
from retrodoe.analysis.inference.wald import wald_columns
from retrodoe.analysis.prediction import predict_from_basis
from retrodoe.analysis.projection import Calibration
from retrodoe.api.by_row import by_row
from retrodoe.api.frozen import Frozen
from retrodoe.api.working import working
from retrodoe.arrays import Floats
from retrodoe.errors import probability, warn

if TYPE_CHECKING:
    from retrodoe.api.result.state import State


class Projection(Frozen):
    """A fit's surface as the coefficients of a regression equation. Made by `Fit.project`.

    Examples
    --------
    >>> import retrodoe as rod
    >>> fit = rod.fit("lwage ~ educ + KWW + south", "example:card")
    >>> fit.project("educ + KWW + south").coef.index.tolist()
    ['Intercept', 'educ', 'KWW', 'south']
    """

    def __init__(self, fit: "State", calibration: Calibration) -> None:
        """`fit` has its rows."""
        self._fit, self._calibration = fit, calibration

    def _series(self, values: Floats, name: str) -> pd.Series:
        return pd.Series(
            values, pd.Index(self._calibration.frame.labels, name="term"), name=name, copy=True
        )

    @property
    def coef(self) -> pd.Series:
        """Calibrated coefficients. The intercept is at numeric blocks of 0."""
        return self._series(self._calibration.coefficients, "coef")

    @property
    def raw(self) -> pd.Series:
        """Least-squares coefficients of the surface, before calibration."""
        return self._series(self._calibration.raw, "raw")

    @property
    def condition_number(self) -> float:
        """The calibration matrix's, with the basis made orthonormal over the fitted rows."""
        return self._calibration.condition_number

    @cached_property
    def _errors(self) -> tuple[Floats, float]:
        rows, uncertainty = self._fit._rows(None).fitted, self._fit._own_uncertainty
        return coefficient_errors(self._calibration, rows, uncertainty.multipliers)

    @working
    def table(self, level: float | None = 0.95) -> pd.DataFrame:
        """The coefficients, with standard errors that follow the survey design.

        They are conditional on the lattice, the completion rule and the basis.

        Parameters
        ----------
        level : float or None, default 0.95
            The confidence of the intervals. None leaves them out.

        Returns
        -------
        pandas.DataFrame
            By term: `coef` and `raw`; and `se`, `low`, `high` and `p` unless `level` is None.

        Examples
        --------
        >>> import retrodoe as rod
        >>> fit = rod.fit("lwage ~ educ + KWW + south", "example:card")
        >>> table = fit.project("educ + KWW + south").table()
        >>> table.index[table["high"] < 0].tolist()
        ['south']
        """
        table = pd.concat([self.coef, self.raw], axis=1)
        if level is None:
            return table
        level = probability("level", level)
        if reason := self._fit._own_uncertainty.unavailable:
            warn(reason)
            return table.assign(se=np.nan, low=np.nan, high=np.nan, p=np.nan)
        return table.assign(**wald_columns(table["coef"], *self._errors, level))

    @working
    def predict(self, new: Any) -> Floats:
        """The equation's value at new rows, with the blocks.

        Parameters
        ----------
        new : table or path
            Rows with the columns that the predictors and blocks are made from, matched by name.

        Returns
        -------
        numpy.ndarray
            A value for each row, and NaN where an input is missing.

        Examples
        --------
        >>> import retrodoe as rod
        >>> fit = rod.fit("lwage ~ educ + KWW + south", "example:card")
        >>> line = fit.project("educ + KWW + south")
        >>> low, high = line.predict({"educ": [12, 13], "KWW": [30, 30], "south": [0, 0]})
        >>> bool(abs(high - low - line.coef["educ"]) < 1e-9)
        True
        """
        schema = self._calibration.pipeline.schema
        compute = partial(predict_from_basis, self._calibration)
        return by_row(new, schema, schema.predictors + schema.blocks, compute)

    def __repr__(self) -> str:
        table = self.table(level=None).to_string(float_format="{:.5g}".format)
        return f"{table}\nCondition number of the calibration: {self.condition_number:.3g}"
