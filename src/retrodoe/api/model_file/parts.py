"""The model file's account of the parts of the variance."""

from typing import Any

from retrodoe.analysis.shapley.intervals import Estimates
from retrodoe.analysis.variance.parts import Parts
from retrodoe.data.schema import Schema
from retrodoe.fields import Arrays, Field


def write_parts(parts: Parts, arrays: Arrays) -> dict[str, Any]:
    named = vars(parts.estimates) | {"between": parts.between, "contexts": parts.contexts}
    return {name: arrays.add(values) for name, values in named.items()}


def read_parts(field: Field, schema: Schema) -> Parts:
    count = 3 + len(schema.groups) + bool(schema.groups)
    shown, adjusted, chance, missed = (
        field[name].array(count) for name in ("shown", "adjusted", "chance", "missed")
    )
    covariance, df = field["covariance"].array(count, count), field["df"].positive(count)
    field.require(covariance.diagonal().min() >= 0, "has a negative variance")
    return Parts(
        Estimates(shown, adjusted, chance, missed, covariance, df),
        field["between"].array(2),
        field["contexts"].array(3, len(schema.contexts), finite=False),
    )
