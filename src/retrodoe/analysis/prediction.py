"""Apply a surface to new rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from retrodoe.arrays import Flags, Floats
from retrodoe.data.absorbed import absorbed_at
from retrodoe.data.prepare import weight_array
from retrodoe.data.responses import category_names
from retrodoe.data.sample import Sample
from retrodoe.data.schema import Schema, Variable, block_matrix, series_of
from retrodoe.data.screening import bad_weights_error, unusable
from retrodoe.errors import RODError, counted, warn
from retrodoe.families.family import ORDINAL
from retrodoe.families.ordinal import probabilities
from retrodoe.families.profiled import Baseline
from retrodoe.fitting.pipeline import Estimate
from retrodoe.formula.columns import Kind
from retrodoe.formula.conversion import to_floats
from retrodoe.lattice.overlap import Overlap
from retrodoe.lattice.summary import GIVE_THE_DATA
from retrodoe.names import fold, matching_columns

_FAR = 0.5  # of a predictor's fitted range


@dataclass(frozen=True)
class Predictor:
    """No more of a fit than prediction needs, so that it is cheap to send to workers."""

    schema: Schema
    estimate: Estimate
    overlap: Overlap

    @property
    def inputs(self) -> tuple[Variable, ...]:
        return self.schema.predictors + self.schema.blocks + self.schema.identifiers

    def require_effects(self) -> None:
        block, absorbed = self.schema.absorbed, self.estimate.absorbed
        if block and absorbed and not len(absorbed.effects):
            raise RODError(
                f"Predictions need the effect of each category of '{block.label}', which the model "
                f"file does not hold. {GIVE_THE_DATA}"
            )

    def predict(self, frame: pd.DataFrame) -> Any:
        return responses_at(self.schema, self.estimate.baseline, frame, self.linear(frame))

    def linear(self, frame: pd.DataFrame) -> Floats:
        schema, k = self.schema, len(self.schema.predictors)
        self.require_effects()
        values = schema.encode(frame, schema.predictors + schema.blocks)
        self._warn_of_strays(values[:k])
        predictions = self.estimate.surface.evaluate(values[:k])[:, 0]
        if schema.blocks:
            blocks = block_matrix(schema.blocks, values[k:], len(frame))
            predictions += self.estimate.block_effects(blocks)[:, 0]
        if self.estimate.absorbed is not None:
            predictions += absorbed_at(schema, self.estimate.absorbed.effects, frame)
        return predictions

    def outside(self, frame: pd.DataFrame) -> Flags:
        return self.overlap.outside(self.schema.encode(frame, self.schema.predictors))

    def _warn_of_strays(self, predictors: Sequence[Floats]) -> None:
        for variable, axis, values in zip(
            self.schema.predictors, self.estimate.surface.axes, predictors, strict=True
        ):
            if not axis.ordered:
                if strays := int(np.count_nonzero(~np.isin(values, axis.knots) & (values >= 0))):
                    warn(
                        f"'{variable.label}' has a category that no fitted row had, in "
                        f"{counted(strays, 'row')}. They get the average of the other categories."
                    )
                continue
            margin = _FAR * (axis.high - axis.low)
            far = np.count_nonzero(values < axis.low - margin)
            if far := far + np.count_nonzero(values > axis.high + margin):
                low, high = variable.kind.show(np.array([axis.low, axis.high]))
                warn(
                    f"'{variable.label}' is far outside its fitted range ({low} to {high}) in "
                    f"{counted(int(far), 'row')}. The surface is held level out there."
                )

    def score(
        self, frame: pd.DataFrame, weights: Any, fitted_weights: Any, frequency: str | None
    ) -> float:
        if weights is None and isinstance(fitted_weights, str):
            if matching_columns(fitted_weights, frame.columns):
                weights = fitted_weights
            else:
                warn(f"The new rows have no column '{fitted_weights}', so the score is unweighted.")
        if isinstance(weights, str):
            codes = [
                c for n, cs in self.schema.missing.items() if fold(n) == fold(weights) for c in cs
            ]
            given = to_floats(series_of(frame, weights), Kind(), codes)
        else:
            given = np.ones(len(frame)) if weights is None else weight_array(weights, frame.index)
        if len(bad := np.flatnonzero(unusable(given))):
            name = weights if isinstance(weights, str) else "weights"
            raise bad_weights_error(name, len(bad), int(bad[0]) + 1)
        schema, periods, repeats = self.schema, None, None
        if frequency and matching_columns(frequency, frame.columns):
            repeats = to_floats(series_of(frame, frequency), Kind(), ())
            given = given * repeats
        (response,), linear = schema.encode(frame, [schema.response]), self.linear(frame)
        if response.ndim > 1:
            periods, response = response[:, :2], response[:, 2] + 0 * response[:, :2].sum(axis=1)
            if len(bad := np.flatnonzero((periods[:, 1] < 0) | (np.diff(periods)[:, 0] <= 0))):
                raise RODError(
                    f"'{schema.response.label}' has no time at risk in row {bad[0] + 1:,}. Correct "
                    "it, or leave the row out."
                )
        response, given = _per_exposure(schema, frame, response, given)
        strata = _strata_in(schema, frame)
        is_missing = np.isnan(response + linear + given + strata)
        if lost := int(np.count_nonzero(is_missing & (given != 0))):
            warn(f"The score leaves out {counted(lost, 'row')} with missing values.")
        used = np.flatnonzero(~is_missing & (given > 0))
        rows = Sample(response, (), given, np.zeros(0), {}, used, 0, chosen=used, period=periods)
        rows = replace(rows, stratum=np.nan_to_num(strata).astype(np.int64), frequency=repeats)
        null, family = 0.0, schema.family.on(rows)
        if len(used) and (np.ptp(rows.response) or periods is not None):
            start = family.start(np.average(rows.response, weights=rows.weights))
            null = float(rows.weights @ family.deviance(rows.response, np.full(len(used), start)))
        if not null > 0:
            raise RODError(f"R² needs rows in which '{schema.response.label}' varies.")
        return float(1 - rows.weights @ family.deviance(rows.response, linear[used]) / null)


def _strata_in(schema: Schema, frame: pd.DataFrame) -> Floats:
    """They need not be the fit's, since rows that are scored have baselines of their own."""
    if schema.strata is None:
        return np.zeros(len(frame))
    keys = [series_of(frame, name) for name in schema.strata.node.columns]
    return frame.groupby(keys, observed=True).ngroup().to_numpy(float)


def exposures_in(schema: Schema, frame: pd.DataFrame) -> Floats:
    name = str(schema.family.exposure)
    if not matching_columns(name, frame.columns):
        raise RODError(f"The new rows have no column '{name}', which is the fit's exposure.")
    exposures = to_floats(series_of(frame, name), Kind(), schema.missing.get(name, ()))
    if len(bad := np.flatnonzero((exposures <= 0) | np.isinf(exposures))):
        raise RODError(
            f"The exposure '{name}' is zero, negative or infinite in {counted(len(bad), 'row')}, "
            f"first in row {bad[0] + 1:,}. Correct it, or leave those rows out."
        )
    return exposures


def _per_exposure(
    schema: Schema, frame: pd.DataFrame, response: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """The response and the weights as a fit holds them, once they are checked."""
    family = schema.family
    if len(bad := np.flatnonzero(family.is_impossible(response))):
        raise RODError(
            f"The response '{schema.response.label}' is {response[bad[0]]:.6g} in row "
            f'{bad[0] + 1:,}, which family="{family.name}" cannot take. Correct it.'
        )
    if family.exposure is None:
        return response, weights
    exposures = exposures_in(schema, frame)
    return response / exposures if schema.offsets else response, weights * exposures


def means_at(schema: Schema, frame: pd.DataFrame, linear: Floats) -> Floats:
    means = schema.family.mean(linear)
    return means * exposures_in(schema, frame) if schema.offsets else means


def responses_at(
    schema: Schema, baseline: Baseline | None, frame: pd.DataFrame, linear: Floats
) -> Floats | pd.DataFrame:
    """Means, or a rating's probabilities."""
    if schema.family != ORDINAL or baseline is None:
        return means_at(schema, frame, linear)
    names = pd.Index(category_names(schema.response, baseline.places), name=schema.response.label)
    return pd.DataFrame(probabilities(baseline, linear), frame.index, names)


def cuts_of(schema: Schema, baseline: Baseline | None) -> pd.Series | None:
    if schema.family != ORDINAL or baseline is None:
        return None
    names = category_names(schema.response, baseline.places)
    index = pd.Index(map("|".join, pairwise(names)), name="between")
    cuts = pd.Series(baseline.values[:-1], index, name="cut")
    cuts.attrs["categories"] = names
    return cuts
