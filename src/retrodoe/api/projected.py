"""The result of Fit.project."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from retrodoe.analysis.inference.coefficients import coefficient_errors
from retrodoe.analysis.inference.shares import t_quantile
from retrodoe.analysis.projection import Calibration
from retrodoe.api.frozen import Frozen
from retrodoe.api.prediction import by_row
from retrodoe.api.uncertainty import Uncertainty, probability
from retrodoe.api.working import working
from retrodoe.arrays import Floats
from retrodoe.data.basis import known_at
from retrodoe.data.sample import Rows
from retrodoe.data.schema import block_matrix, source_columns
from retrodoe.errors import warn


class Projection(Frozen):
    """A fit's surface, expressed in a declared basis and calibrated."""

    def __init__(self, calibration: Calibration, rows: Rows, uncertainty: Uncertainty) -> None:
        self._calibration, self._rows, self._uncertainty = calibration, rows, uncertainty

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
        """Of the calibration matrix, with the basis made orthonormal over the fitted rows."""
        return self._calibration.condition_number

    @cached_property
    def _errors(self) -> tuple[Floats, float]:
        return coefficient_errors(self._calibration, self._rows, self._uncertainty.multipliers)

    @working
    def table(self, level: float | None = 0.95) -> pd.DataFrame:
        """`coef` and `raw`, with `se`, `low`, `high` and `p` unless `level` is None.

        They are conditional on the lattice, the completion rule and the basis.
        """
        table = pd.concat([self.coef, self.raw], axis=1)
        if level is None:
            return table
        level = probability("level", level)
        if reason := self._uncertainty.unavailable:
            warn(reason)
            return table.assign(se=np.nan, low=np.nan, high=np.nan, p=np.nan)
        (se, df), coef = self._errors, table["coef"]
        margin = t_quantile(level, df) * se
        p = 2 * special.stdtr(df, -(coef / se).abs())
        return table.assign(se=se, low=coef - margin, high=coef + margin, p=p)

    @working
    def predict(self, new: Any) -> Floats:
        """The basis times the calibrated coefficients, plus the blocks."""
        frame, schema = self._calibration.frame, self._calibration.pipeline.schema
        coefficients, on_blocks = (
            self._calibration.coefficients,
            self._calibration.block_coefficients,
        )

        def compute(rows: pd.DataFrame) -> Floats:
            predictors = schema.encode(rows, schema.predictors)
            names = source_columns(schema.predictors)
            known = schema.scope(rows, schema.predictors).known
            sources = {
                name: value.values for name, value in zip(names, known.values(), strict=True)
            }
            complete = ~np.any(np.isnan([*predictors, *sources.values()]), axis=0)
            columns = frame.basis.columns(
                known_at(
                    schema,
                    [p[complete] for p in predictors],
                    {n: v[complete] for n, v in sources.items()},
                )
            )
            predictions = np.full(len(rows), np.nan)
            with np.errstate(invalid="ignore"):
                predictions[complete] = coefficients[1:] @ np.array(list(columns.values()))
            blocks = block_matrix(schema.blocks, schema.encode(rows, schema.blocks), len(rows))
            predictions += coefficients[0] + blocks @ on_blocks
            return np.where(np.isinf(predictions), np.nan, predictions)

        return by_row(new, schema, schema.predictors + schema.blocks, compute)

    def __repr__(self) -> str:
        table = self.table(level=None).to_string(float_format="{:.5g}".format)
        return f"{table}\nCondition number of the calibration: {self.condition_number:.3g}"
