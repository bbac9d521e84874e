"""Survival probabilities of new rows."""

from typing import Any

import numpy as np
import pandas as pd

from retrodoe.analysis.prediction import Predictor
from retrodoe.arrays import Floats
from retrodoe.data.schema import Variable
from retrodoe.errors import RODError, shorten, warn
from retrodoe.families.family import COX


def survival_inputs(predictor: Predictor) -> tuple[Variable, ...]:
    schema = predictor.schema
    if schema.family != COX:
        raise RODError("Survival curves need a fit of Surv(time, event). Use predict().")
    if schema.strata and predictor.estimate.baseline is None:
        raise RODError(
            f"The strata of '{schema.strata.label}' are too small for a survival curve each. Fit "
            "without them, as design=Survey(clusters=...), or use predict() for relative hazards."
        )
    return (*predictor.inputs, *filter(None, [schema.strata]))


def checked_times(times: Any) -> Floats:
    given = np.atleast_1d(times)
    if given.ndim > 1 or given.dtype.kind not in "iuf" or not (len(given) and (given >= 0).all()):
        raise RODError(
            "The times must be numbers from 0 up, in the units of the fit's own, and not "
            f"{shorten(repr(times))}."
        )
    return given


def survival_at(predictor: Predictor, times: Floats, frame: pd.DataFrame) -> pd.DataFrame:
    schema, baseline = predictor.schema, predictor.estimate.baseline
    assert baseline is not None
    strata = schema.encode(frame, [schema.strata])[0] if schema.strata else np.zeros(len(frame))
    hazards = np.full((len(frame), len(times)), np.nan)
    for stratum in np.unique(strata[~np.isnan(strata)]):
        places, values = (v[baseline.strata == stratum] for v in (baseline.places, baseline.values))
        hazards[strata == stratum] = np.interp(times, places, values, 0, np.nan)
        if times.max() > places[-1]:
            labels = schema.strata.kind.labels if schema.strata else ()
            where = f" in the stratum '{labels[int(stratum)]}'" if labels else ""
            warn(f"Follow-up ends at {places[-1]:.6g}{where}, so later times have no survival.")
    found = np.exp(-hazards * schema.family.mean(predictor.linear(frame))[:, None])
    return pd.DataFrame(found, frame.index, pd.Index(times, name="time"))
