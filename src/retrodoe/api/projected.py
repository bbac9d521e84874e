"""The result of Fit.project."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from retrodoe.analysis.coefficients import coefficient_errors
from retrodoe.analysis.prediction import absorbed_about_basis, means_at, predict_from_basis
from retrodoe.analysis.projection import Calibration
from retrodoe.api.by_row import by_row
from retrodoe.api.frozen import Frozen
from retrodoe.api.state import State
from retrodoe.api.working import working
from retrodoe.arrays import Floats
from retrodoe.errors import each_warning_once, probability, warn
from retrodoe.families.family import on_response_scale
from retrodoe.inference.imputed.rubin import pooled_variance
from retrodoe.inference.wald import wald_columns


class Projection(Frozen):
    """A fit's surface as the coefficients of a regression equation. Made by `Fit.project`.

    Examples
    --------
    >>> import retrodoe as rod
    >>> fit = rod.fit("lwage ~ educ + KWW + south", "example:card")
    >>> fit.project("educ + KWW + south").coef.index.tolist()
    ['Intercept', 'educ', 'KWW', 'south']
    """

    def __init__(self, fit: State, calibrations: Sequence[Calibration]) -> None:
        """`fit` has its rows. There is a calibration for each of its imputations."""
        self._fit, self._calibrations = fit, calibrations

    def _series(self, each: list[Floats], name: str) -> pd.Series:
        index = pd.Index(self._calibrations[0].frame.labels, name="term")
        return pd.Series(np.mean(each, axis=0), index, name=name)

    @property
    def coef(self) -> pd.Series:
        """Calibrated coefficients. The intercept is at numeric blocks of 0."""
        return self._series([one.coefficients for one in self._calibrations], "coef")

    @property
    def raw(self) -> pd.Series:
        """Least-squares coefficients of the surface, before calibration."""
        return self._series([one.raw for one in self._calibrations], "raw")

    @property
    def condition_number(self) -> float:
        """The calibration matrix's, with the basis made orthonormal over the fitted rows."""
        return max(one.condition_number for one in self._calibrations)

    @cached_property
    def _errors(self) -> list[tuple[Floats, Floats]]:
        uncertainty = self._fit._own_uncertainty
        rows = self._fit._rows(None).in_cells(self._fit._pipeline.cells)
        designs = [one.design for one in uncertainty.imputations]
        with each_warning_once():
            return list(map(coefficient_errors, self._calibrations, rows.imputations, designs))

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
            With imputations, `fmi` is the fraction of missing information. For a binary or count
            response, `ratio`, `ratio_low` and `ratio_high` are the odds ratio or the rate ratio.

        Examples
        --------
        >>> import retrodoe as rod
        >>> fit = rod.fit("lwage ~ educ + KWW + south", "example:card")
        >>> table = fit.project("educ + KWW + south").table()
        >>> table.index[table["high"] < 0].tolist()
        ['south']
        """
        table = self._table(level)
        if self._calibrations[0].pipeline.schema.family.words.ratio_of:
            for name in table.columns.intersection(["coef", "low", "high"]):
                with np.errstate(over="ignore"):
                    table["ratio" if name == "coef" else f"ratio_{name}"] = np.exp(table[name])
        return table

    def _table(self, level: float | None) -> pd.DataFrame:
        table = pd.concat([self.coef, self.raw], axis=1)
        if level is None:
            return table
        level = probability("level", level)
        if reason := self._fit._own_uncertainty.unavailable:
            warn(reason)
            return table.assign(se=np.nan, low=np.nan, high=np.nan, p=np.nan)
        if len(self._errors) == 1:
            return table.assign(**wald_columns(table["coef"], *self._errors[0], level))
        variance = pooled_variance([one.coefficients for one in self._calibrations], self._errors)
        limits = wald_columns(table["coef"], np.sqrt(variance.total), variance.df, level)
        return table.assign(**limits, fmi=variance.missing)

    @working
    def predict(self, new: Any, *, scale: str = "response") -> Floats:
        """The equation's value at new rows, with the blocks.

        Parameters
        ----------
        new : table or path
            Rows with the columns that the predictors and blocks are made from, matched by name.
        scale : {"response", "link"}, default "response"
            As in `Fit.predict`.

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
        schema = self._calibrations[0].pipeline.schema
        inputs = schema.predictors + schema.all_blocks
        linear = partial(predict_from_basis, self._calibrations, self._absorbed)
        if not on_response_scale(scale):
            return by_row(new, schema, inputs, linear)
        return by_row(
            new, schema, inputs + schema.offsets, lambda rows: means_at(schema, rows, linear(rows))
        )

    @cached_property
    def _absorbed(self) -> Floats | None:
        return absorbed_about_basis(self._calibrations, self._fit._rows(None).prepared.rows)

    def __repr__(self) -> str:
        table = self.table(level=None).to_string(float_format="{:.5g}".format)
        return f"{table}\nCondition number of the calibration: {self.condition_number:.3g}"
