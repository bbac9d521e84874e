"""Predictions with their limits, for a table of new rows."""

import numpy as np
import pandas as pd

from retrodoe.analysis.category_limits import CategoryLimits
from retrodoe.analysis.group_limits import GroupLimits
from retrodoe.analysis.limits import PointLimits
from retrodoe.analysis.prediction import Predictor, exposures_in, means_at, responses_at
from retrodoe.arrays import Flags, Floats
from retrodoe.data.schema import Schema, Variable, block_matrix
from retrodoe.errors import RODError, unknown
from retrodoe.families.family import on_response_scale
from retrodoe.formula.columns import Kind
from retrodoe.formula.expression import column

INTERVALS = ("mean", "new")


def limit_inputs(schema: Schema, interval: str, scale: str) -> tuple[Variable, ...]:
    """What new rows must have, once it is checked that such limits mean something."""
    family, inputs = schema.family, schema.predictors + schema.blocks + schema.identifiers
    if interval not in INTERVALS:
        raise unknown("interval", interval, INTERVALS)
    if interval == "mean":
        return inputs + schema.offsets * on_response_scale(scale)
    if family.has_baseline:
        raise RODError(
            f"There are no limits for a new value of '{schema.response.label}'. Its whole "
            "distribution is given by predict() for a rating, and by survival() for a time."
        )
    if family.is_binary:
        raise RODError(
            f"A new value of '{schema.response.label}' is a yes or a no, which no limits can "
            'narrow. Use interval="mean" for the limits of its probability.'
        )
    if family.has_link and not on_response_scale(scale):
        raise RODError(f'One observation has no {family.scale_name}. Use scale="response".')
    name = family.exposure
    return (*inputs, Variable(name, column(name), Kind())) if name else inputs


def with_limits(
    predictor: Predictor,
    limits: PointLimits,
    groups: GroupLimits | None,
    level: float,
    interval: str,
    scale: str,
    frame: pd.DataFrame,
) -> pd.DataFrame:
    schema, linear = predictor.schema, predictor.linear(frame)
    is_new, is_known = interval == "new", ~np.isnan(linear)
    exposures = np.ones(len(frame))
    if is_new and schema.family.exposure:
        exposures = exposures_in(schema, frame)
        is_known &= ~np.isnan(exposures)
    rows = _known_rows(schema, frame, linear, is_known)
    found = np.vstack([linear, np.full((2, len(frame)), np.nan)])
    if is_known.any():
        limits = groups.at(limits, frame[is_known], is_new=is_new) if groups else limits
        found[1:, is_known] = (
            limits.of_new(*rows, exposures[is_known], level)
            if is_new
            else limits.of_mean(*rows, level)
        )
    if on_response_scale(scale):
        on_link = slice(1 if is_new else None)
        found[on_link] = means_at(schema, frame, found[on_link])
    return pd.DataFrame(found.T, frame.index, ["prediction", "low", "high"])


def categories_with_limits(
    predictor: Predictor, limits: CategoryLimits, level: float, frame: pd.DataFrame
) -> pd.DataFrame:
    schema, linear = predictor.schema, predictor.linear(frame)
    predicted = pd.DataFrame(responses_at(schema, predictor.estimate.baseline, frame, linear))
    found, is_known = np.full((2, *predicted.shape), np.nan), ~np.isnan(linear)
    if is_known.any():
        found[:, is_known] = limits(*_known_rows(schema, frame, linear, is_known), level)
    low, high = predicted.clip(upper=found[0]), predicted.clip(lower=found[1])
    return pd.concat({"prediction": predicted, "low": low, "high": high}, axis=1)


def _known_rows(
    schema: Schema, frame: pd.DataFrame, linear: Floats, is_known: Flags
) -> tuple[list[Floats], Floats, Floats]:
    predictors = [values[is_known] for values in schema.encode(frame, schema.predictors)]
    blocks = block_matrix(schema.blocks, schema.encode(frame, schema.blocks), len(frame))
    return predictors, blocks[is_known], linear[is_known]
