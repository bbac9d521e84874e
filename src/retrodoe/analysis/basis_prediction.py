"""Apply a projection on a basis to new rows."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from retrodoe.analysis.projection import Calibration
from retrodoe.arrays import Floats
from retrodoe.data.absorbed import absorbed_at
from retrodoe.data.basis import known_at
from retrodoe.data.sample import Rows, Sample
from retrodoe.data.schema import block_matrix, source_columns
from retrodoe.families.profiled import Baseline
from retrodoe.fitting.absorption import mean_residuals
from retrodoe.fitting.baselines import baseline_of


def _of_basis(one: Calibration, sample: Sample) -> Floats:
    blocks = (sample.blocks - one.pipeline.block_centre) @ one.block_coefficients
    return np.asarray(
        one.frame.of_sample(sample) @ one.solution + one.pipeline.cells.origin[0] + blocks
    )


def baseline_about_basis(calibrations: Sequence[Calibration], rows: Rows) -> Baseline | None:
    def linear(sample: Sample) -> Floats:
        return np.asarray(np.mean([_of_basis(one, sample) for one in calibrations], axis=0))

    return baseline_of(calibrations[0].pipeline.schema, rows, linear)


def absorbed_about_basis(calibrations: Sequence[Calibration], rows: Rows) -> Floats | None:
    """Each absorbed category's effect, as the regression on the basis has it."""

    def effects(one: Calibration, own: Rows) -> Floats:
        return mean_residuals(one.pipeline.schema, own, partial(_of_basis, one))

    if not calibrations[0].pipeline.schema.identifiers:
        return None
    return np.asarray(np.mean(list(map(effects, calibrations, rows.imputations)), axis=0))


def predict_from_basis(
    calibrations: Sequence[Calibration], absorbed: Floats | None, rows: pd.DataFrame
) -> Floats:
    """With the mean of their coefficients."""
    calibration, schema = calibrations[0], calibrations[0].pipeline.schema
    coefficients = np.mean([one.coefficients for one in calibrations], axis=0)
    block_coefficients = np.mean([one.block_coefficients for one in calibrations], axis=0)
    predictors = schema.encode(rows, schema.predictors)
    names = source_columns(schema.predictors)
    known = schema.scope(rows, schema.predictors).known
    sources = {name: value.values for name, value in zip(names, known.values(), strict=True)}
    complete = ~np.any(np.isnan([*predictors, *sources.values()]), axis=0)
    columns = calibration.frame.basis.columns(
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
    predictions += coefficients[0] + blocks @ block_coefficients
    if absorbed is not None:
        predictions += absorbed_at(schema, absorbed, rows)
    return np.where(np.isinf(predictions), np.nan, predictions)
