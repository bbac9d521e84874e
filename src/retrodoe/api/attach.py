"""Give a loaded fit its rows again, after checking that they are the same rows."""

from dataclasses import replace
from enum import Enum
from typing import Any

import numpy as np

from retrodoe.api.model import Attached, FittedModel
from retrodoe.api.restoring import with_cells
from retrodoe.data.imputations.imputing import imputed
from retrodoe.data.imputations.preparing import prepare_imputations
from retrodoe.data.prepare import open_data
from retrodoe.errors import RODError, counted
from retrodoe.fitting.absorption import without_absorbed
from retrodoe.fitting.excerpts import with_excerpt
from retrodoe.fitting.imputed import imputations_of
from retrodoe.fitting.passes import sum_into_cells
from retrodoe.lattice.cells import Cells
from retrodoe.lattice.summary import CellSummary


class _Absent(Enum):  # unlike a bare object, a member keeps its identity through a pickle
    WEIGHTS = "array weights"


ARRAY_WEIGHTS = _Absent.WEIGHTS  # stands in a loaded request for weights that were not a column


def attach(model: FittedModel, data: Any, weights: Any = None) -> Attached:
    request, outcome = model.request, model.outcome
    if weights is not None:
        request = replace(request, weights=weights)
    elif request.weights is ARRAY_WEIGHTS:
        raise RODError(
            "This fit's weights were an array, which the model file does not hold. Give them "
            "again: rod.load(path, data=data, weights=weights)."
        )
    first = data[0] if isinstance(data, list | tuple) and data else data
    if not isinstance(first, str) and not hasattr(first, "__fspath__"):
        request = replace(request, read=None, stream=None)
    pipeline = outcome.pipeline
    source = imputed(request, open_data(request, data), model.settings.seed)
    prepared = prepare_imputations(request, source, pipeline.schema)
    different = (
        f"These are not the rows that the fit was made from ({model.n:,} used then, "
        f"{prepared.n:,} now). Pass the same data, in the same order."
    )
    ranks = prepared.cluster_ranks
    units = prepared.held_together or prepared.n
    if (prepared.n, units, prepared.schema.names) != (
        model.n,
        outcome.split.units,
        pipeline.schema.names,
    ):
        raise RODError(different)
    if thinning := pipeline.cells.thinning:
        prepared = with_excerpt(prepared, thinning.fraction)
    elif model.settings.takes_excerpt:
        prepared = with_excerpt(prepared)
    prepared = replace(prepared, rows=outcome.split.deal(prepared.rows, ranks))
    then, now = imputations_of(pipeline), prepared.rows.imputations
    if len(then) != len(now):
        raise RODError(
            f"The fit was made from {counted(len(then), 'table')}, and these data hold {len(now)}. "
            "Pass the same imputations."
        )
    each = []
    for one, rows in zip(then, now, strict=True):
        rows = without_absorbed(prepared.schema, pipeline.order, rows, outcome.fitted)
        (cells,) = sum_into_cells(
            rows.excerpt if thinning else rows, [(outcome.fitted, pipeline.axes)]
        )
        each.append(replace(cells, thinning=thinning))
        if not _same(each[-1], one.cells):
            raise RODError(different)
    attached = Attached(prepared, outcome.fitted)
    if model.withheld is None:
        return attached
    whole = with_cells(model, attached, each)
    was, found = outcome.estimate.absorbed, whole.outcome.estimate.absorbed
    if (
        was
        and found
        and not np.allclose(found.squares, was.squares, 1e-8, 1e-8 * was.squares.max(initial=0))
    ):
        raise RODError(different)
    return replace(attached, restored=whole)


def _same(new: Cells, old: Cells) -> bool:
    if isinstance(old, CellSummary):
        return old.describes(new)
    places = old.find(new.codes)
    if len(new) != len(old) or (places < 0).any() or new.means.shape != old.means.shape:
        return False
    gaps = np.abs(new.means + (new.origin - old.origin) - old.means[places]).max(axis=0)
    spreads = np.ptp(old.means, axis=0) + np.sqrt(old.within.diagonal() / old.weights.sum())
    return (
        np.array_equal(new.counts, old.counts[places])
        and np.allclose(new.weights, old.weights[places], rtol=1e-8, atol=0)
        and bool((gaps <= 1e-8 * spreads + 1e-14 * np.abs(old.origin)).all())
    )
