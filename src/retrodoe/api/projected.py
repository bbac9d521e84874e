"""The result of Fit.project."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from retrodoe.analysis.basis_prediction import (
    absorbed_about_basis,
    baseline_about_basis,
    predict_from_basis,
)
from retrodoe.analysis.coefficients import coefficient_errors
from retrodoe.analysis.least_squares import has_one_variance, is_unweighted
from retrodoe.analysis.prediction import cuts_of, responses_at
from retrodoe.analysis.projection import Calibration, least_squares
from retrodoe.api.by_row import by_row
from retrodoe.api.frozen import Frozen
from retrodoe.api.state import State
from retrodoe.api.working import working
from retrodoe.arrays import Floats
from retrodoe.errors import RODError, each_warning_once, probability, warn
from retrodoe.families.family import on_response_scale
from retrodoe.families.profiled import Baseline
from retrodoe.fitting.pure_error import pure_error
from retrodoe.inference.imputed.rubin import pooled_variance
from retrodoe.inference.wald import wald_columns

_Table = TypeVar("_Table", pd.Series, pd.DataFrame)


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

    def _shown(self, table: _Table) -> _Table:
        """A baseline takes the place of the intercept."""
        return table.iloc[int(self._fit._pipeline.schema.family.has_baseline) :].copy()

    @property
    def coef(self) -> pd.Series:
        """Calibrated coefficients. The intercept is at numeric blocks of 0."""
        return self._shown(self._coef)

    @property
    def _coef(self) -> pd.Series:
        return self._series([one.coefficients for one in self._calibrations], "coef")

    @property
    def cuts(self) -> pd.Series | None:
        """A rating's cut points, which stand for the intercept as in R's polr; else None."""
        cuts = cuts_of(self._fit._pipeline.schema, self._baseline)
        return None if cuts is None else cuts - self._coef.iloc[0]

    @cached_property
    def _baseline(self) -> Baseline | None:
        return baseline_about_basis(self._calibrations, self._fit._rows(None).prepared.rows)

    @property
    def raw(self) -> pd.Series:
        """Least-squares coefficients of the surface, before calibration."""
        return self._shown(self._series([one.raw for one in self._calibrations], "raw"))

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
            With imputations, `fmi` is the fraction of missing information. Under a link, `ratio`,
            `ratio_low` and `ratio_high` are the ratio of odds, rates, means or hazards.

        Examples
        --------
        >>> import retrodoe as rod
        >>> fit = rod.fit("lwage ~ educ + KWW + south", "example:card")
        >>> table = fit.project("educ + KWW + south").table()
        >>> table.index[table["high"] < 0].tolist()
        ['south']
        """
        table = self._shown(self._table(level))
        if self._calibrations[0].pipeline.schema.family.words.ratio_of:
            for name in table.columns.intersection(["coef", "low", "high"]):
                with np.errstate(over="ignore"):
                    table["ratio" if name == "coef" else f"ratio_{name}"] = np.exp(table[name])
        return table

    def _table(self, level: float | None) -> pd.DataFrame:
        table = pd.concat([self._coef, self.raw], axis=1)
        if level is None:
            return table
        level = probability("level", level)
        exact = self._calibrations[0].least_squares
        if not (exact and exact.df) and (reason := self._fit._own_uncertainty.unavailable):
            warn(reason)
            return table.assign(se=np.nan, low=np.nan, high=np.nan, p=np.nan)
        if len(self._errors) == 1:
            return table.assign(**wald_columns(table["coef"], *self._errors[0], level))
        variance = pooled_variance([one.coefficients for one in self._calibrations], self._errors)
        limits = wald_columns(table["coef"], np.sqrt(variance.total), variance.df, level)
        return table.assign(**limits, fmi=variance.missing)

    @property
    def _why_untestable(self) -> str | None:
        fit, pipeline = self._fit, self._fit._pipeline
        is_plain = not (pipeline.schema.family.has_link or pipeline.cells.groups)
        is_sample = fit._model.request.design is not None or len(self._calibrations) > 1
        if not is_plain or is_sample or not is_unweighted(pipeline.cells):
            return (
                "it is for independent, unweighted runs of the default family. Use `compare` to "
                "set the surface beside regression"
            )
        if not all(axis.exact for axis in pipeline.axes) or not pure_error(pipeline)[1]:
            return "no setting was run twice in a block. Replicate some, such as the centre point"
        return None

    @working
    def lack_of_fit(self) -> pd.DataFrame:
        """Test whether the equation misses something, against the scatter of replicated runs.

        Returns
        -------
        pandas.DataFrame
            The residuals of least squares on the basis and the blocks, divided into
            ``"lack of fit"`` and ``"pure error"``: `df`, `ss`, `F` and `p`.

        Examples
        --------
        >>> import retrodoe as rod
        >>> runs = {"dose": [1, 1, 2, 2, 3, 3], "y": [1.0, 1.2, 4.1, 3.9, 2.0, 2.2]}
        >>> test = rod.fit("y ~ dose", runs).project("dose").lack_of_fit()
        >>> bool(test.loc["lack of fit", "p"] < 0.01)
        True
        """
        if reason := self._why_untestable:
            raise RODError(f"There is no test of lack of fit: {reason}.")
        (calibration,), pipeline = self._calibrations, self._fit._pipeline
        rows = self._fit._rows(None).in_cells(pipeline.cells)
        found = calibration.least_squares or least_squares(pipeline, calibration.frame, rows)
        if found is None:
            raise RODError("The blocks are confounded with the basis. Leave out such terms.")
        return found.lack_of_fit(*pure_error(pipeline)[1:])

    @working
    def predict(self, new: Any, *, scale: str = "response") -> Any:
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
        inputs = schema.predictors + schema.blocks + schema.identifiers
        linear = partial(predict_from_basis, self._calibrations, self._absorbed)
        if not on_response_scale(scale):
            return by_row(new, schema, inputs, linear)
        at = partial(responses_at, schema, self._baseline)
        return by_row(new, schema, inputs + schema.offsets, lambda rows: at(rows, linear(rows)))

    @cached_property
    def _absorbed(self) -> Floats | None:
        return absorbed_about_basis(self._calibrations, self._fit._rows(None).prepared.rows)

    def __repr__(self) -> str:
        table = self.table(level=None).to_string(float_format="{:.5g}".format)
        text = f"{table}\nCondition number of the calibration: {self.condition_number:.3g}"
        exact = self._calibrations[0].least_squares
        is_design = exact and has_one_variance(self._fit._pipeline, len(exact.coefficients))
        if not is_design or self._why_untestable:
            return text
        (df, _, ratio, p), (pure_df, *_) = self.lack_of_fit().to_numpy()
        test = f"\nLack of fit: F({df:.0f}, {pure_df:.0f}) = {ratio:.3g}, p = {p:.3g}"
        return text + test * bool(df > 0)
