"""The model file's account of a baseline, and of the check that effects are the same along it."""

from typing import Any

import numpy as np

from retrodoe.analysis.proportionality import Proportionality
from retrodoe.data.schema import Schema
from retrodoe.families.family import ORDINAL
from retrodoe.families.profiled import Baseline
from retrodoe.fields import Arrays, Field


def write_baseline(baseline: Baseline, arrays: Arrays) -> dict[str, Any]:
    return {
        "strata": baseline.strata.tolist(),
        "places": arrays.add(baseline.places.copy()),
        "values": arrays.add(baseline.values.copy()),
    }


def read_baseline(field: Field, schema: Schema) -> Baseline | None:
    if not schema.family.words.assumption or schema.has_sets:
        return None
    count = len(schema.strata.kind.labels) if schema.strata else 1
    strata = np.array(field["strata"].wholes(0, count - 1), np.int64)
    places, values = (
        field["places"].array(len(strata)),
        field["values"].array(len(strata), finite=False),
    )
    is_next = np.diff(strata) > 0
    rises = is_next | ((places[1:] >= places[:-1]) & (values[1:] >= values[:-1]))
    field.require(rises.all() and is_next.sum() == count - 1 and len(strata) > 1, "must rise")
    if schema.family == ORDINAL and (labels := schema.response.kind.labels):
        field.require(np.array_equal(places, np.arange(len(labels))), "must list the categories")
    return Baseline(strata, places, values)


def write_proportionality(found: Proportionality, arrays: Arrays) -> int:
    return arrays.add(np.array([found.changes, found.errors, found.df]))


def read_proportionality(field: Field, schema: Schema) -> Proportionality:
    return Proportionality(*field.array(3, len(schema.predictors), finite=False))
