"""A table's columns at a glance, so that a person can write a formula."""

import pandas as pd

_KINDS = {"b": "boolean", "i": "integer", "u": "integer", "f": "number", "M": "date", "m": "time"}


def describe_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """A row for each column: its name, type and label, and its missing and distinct counts."""
    labels = frame.attrs.get("labels", {})
    coded = frame.attrs.get("value_labels", {})
    rows = [
        (
            str(name),
            _kind(column) + (" (labelled)" if name in coded else ""),
            labels.get(name, ""),
            int(column.isna().sum()),
            _distinct(column),
        )
        for name, column in pd.DataFrame(frame, copy=False).items()
    ]
    return pd.DataFrame(rows, columns=["name", "type", "label", "missing", "distinct"])


def _kind(column: pd.Series) -> str:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return "ordered category" if column.dtype.ordered else "category"
    if column.isna().all():
        return "empty"
    # Gaps turn whole numbers into floats, which is no concern of the reader's.
    if column.dtype.kind == "f" and (column.dropna().round() == column.dropna()).all():
        return "integer"
    return _KINDS.get(column.dtype.kind, "text")


def _distinct(column: pd.Series) -> int:
    try:
        return int(column.nunique())
    except (TypeError, NotImplementedError):  # lists and records have no hash
        return int(column.dropna().map(repr).nunique())
