"""Features and pooling, as parts of a model file's document."""

import math
from collections.abc import Sequence
from typing import Any

from retrodoe import limits
from retrodoe.completion.pooling import Pooling
from retrodoe.fields import Arrays, Field
from retrodoe.lattice.axis import Axis
from retrodoe.model.features import Features

_MOST_FEATURES = 16_000  # their cross-products would fill the largest file allowed


def write_parts(parts: Sequence[Features], arrays: Arrays) -> list[dict[str, Any]]:
    return [
        {"term": list(map(int, part.term)), "factors": list(map(arrays.add, part.factors))}
        for part in parts
    ]


def read_parts(field: Field, axes: Sequence[Axis]) -> tuple[Features, ...]:
    parts = tuple(_read_features(entry, axes) for entry in field.items())
    field.require(sum(map(len, parts)) <= _MOST_FEATURES, "has too many features")
    return parts


def _read_features(field: Field, axes: Sequence[Axis]) -> Features:
    term = field["term"].wholes(0, len(axes) - 1)
    # A triple that is not retained never gets a table.
    size = math.prod(axes[at].size for at in term[: 2 if len(term) == 3 else None])
    is_term = term and list(term) == sorted(set(term)) and size <= limits.TABLE_ENTRIES
    field["term"].require(is_term, "is no term")
    entries = field["factors"].items(len(term))
    count = entries[0].array(None, None).shape[1]
    field["factors"].require(count, "has no features")
    sides = zip(term, entries, strict=True)
    return Features(term, tuple(entry.array(axes[at].size, count) for at, entry in sides))


def write_pooling(pooling: Pooling | None, arrays: Arrays) -> Any:
    return pooling and {"kept": arrays.add(pooling.kept), "errors": arrays.add(pooling.errors)}


def read_pooling(field: Field, cells: int) -> Pooling | None:
    if field.value is None:
        return None
    kept, errors = (field[name].positive(cells, or_zero=True) for name in ("kept", "errors"))
    field["kept"].require(kept.max() <= 1, "must be at most 1")
    return Pooling(kept, errors)
