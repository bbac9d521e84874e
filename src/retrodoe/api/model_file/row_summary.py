"""What a model file keeps for the limits of predictions, and for optima."""

from typing import Any

import numpy as np

from retrodoe.analysis.category_limits import CutErrors
from retrodoe.analysis.extremes import Extremes
from retrodoe.analysis.point_errors import table_entries
from retrodoe.analysis.region import Ellipsoid
from retrodoe.analysis.row_summary import RowSummary
from retrodoe.analysis.scatter import Scatter
from retrodoe.fields import Arrays, Field
from retrodoe.fitting.imputed import imputations_of
from retrodoe.fitting.pipeline import Pipeline

_ARRAYS = ("slopes", "centres", "spreads", "log_range", "quantiles")


def write_row_summary(summary: RowSummary, arrays: Arrays) -> dict[str, Any]:
    scatter = summary.scatter
    return {
        "centre": arrays.add(summary.ellipsoid.centre),
        "form": arrays.add(summary.ellipsoid.form),
        "end_predictions": arrays.add(summary.extremes.predictions),
        "end_lines": arrays.add(summary.extremes.lines),
        "end_covariances": arrays.add(summary.extremes.covariances),
        "end_slack": summary.extremes.slack,
        "scatter": scatter
        and {
            "tables": list(map(arrays.add, scatter.tables)),
            **{name: arrays.add(getattr(scatter, name)) for name in _ARRAYS},
            "scale": float(scatter.scale),
            "df": float(scatter.df),
            "is_whole": scatter.is_whole,
        },
        "roots": list(map(arrays.add, summary.roots)) or None,
        "cut_errors": [
            arrays.add(np.column_stack([own.means, own.offsets, own.variances, own.covariances]))
            for own in summary.cut_errors
        ]
        or None,
        "group_spreads": None if summary.spreads is None else arrays.add(summary.spreads),
    }


def read_row_summary(field: Field, pipeline: Pipeline) -> RowSummary:
    axes, blocks = pipeline.axes, pipeline.rule.lattice.block_columns

    def scatter(entry: Field) -> Scatter:
        entry["df"].require(entry["df"].finite() >= 1, "must be 1 or more")
        entry["scale"].require(entry["scale"].finite() >= 0, "must not be negative")
        quantiles = entry["quantiles"].rising(None)
        entry["quantiles"].require(len(quantiles) != 1, "must be none, or two or more")
        tables = zip(entry["tables"].items(len(axes)), axes, strict=True)
        return Scatter(
            tuple(table.array(axis.size) for table, axis in tables),
            entry["slopes"].array(blocks + 3),
            entry["centres"].array(blocks + 2),
            entry["spreads"].positive(blocks + 2),
            entry["log_range"].rising(2),
            entry["scale"].finite(),
            quantiles,
            entry["df"].finite(),
            entry["is_whole"].flag(),
        )

    def roots(entry: Field) -> tuple[Any, ...]:
        each = entry.items(len(imputations_of(pipeline)))
        return tuple(one.array(table_entries(pipeline) + 1 + blocks, None) for one in each)

    def cut_errors(entry: Field) -> tuple[CutErrors, ...]:
        each = (one.array(None, None) for one in entry.items(len(imputations_of(pipeline))))
        found = tuple(CutErrors(own[:, :-3], *own[:, -3:].T) for own in each if own.shape[1] > 3)
        entry.require(len(found) == len(entry.value), "is too narrow")
        return found

    return RowSummary(
        Ellipsoid(field["centre"].array(len(axes)), field["form"].array(len(axes), len(axes))),
        Extremes(
            field["end_predictions"].array(2),
            field["end_lines"].array(2, 2),
            field["end_covariances"].array(2, 2, 2),
            field["end_slack"].finite(),
        ),
        field["scatter"].optional(scatter),
        field["roots"].optional(roots) or (),
        field["group_spreads"].optional(lambda own: own.positive(len(groups), or_zero=True))
        if (groups := pipeline.schema.groups)
        else None,
        field["cut_errors"].optional(cut_errors) or (),
    )
