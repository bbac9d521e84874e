"""Tables that show where the numbers came from: axes, cells, rows and candidates."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from retrodoe import limits
from retrodoe.arrays import Codes, Floats
from retrodoe.data.sample import Rows, Sample
from retrodoe.errors import RODError
from retrodoe.fitting.imputed import imputations_of
from retrodoe.fitting.pipeline import Pipeline
from retrodoe.fitting.procedure import Outcome
from retrodoe.fitting.selection import Candidate
from retrodoe.fitting.splits import TEST
from retrodoe.lattice.cells import (
    assign_levels,
    cell_masses,
    every_cell,
    flat_positions,
    number_cells,
)
from retrodoe.lattice.tables import products_at, values_at

_HALF_WIDTH = 3  # the paper's a, in z = 2ar - a


def axes_table(pipeline: Pipeline) -> pd.DataFrame:
    frames = {}
    for predictor, axis in zip(pipeline.schema.predictors, pipeline.axes, strict=True):
        edges = np.clip([axis.low, *axis.cuts, axis.high], axis.low, axis.high)
        lows, highs = edges[:-1], edges[1:]
        if predictor.is_category:
            lows, highs = np.ceil(lows), np.append(np.ceil(highs[:-1]) - 1, axis.high)
        if axis.exact and axis.rank_map is None:
            lows = highs = axis.knots
        ranks = np.cumsum(axis.masses) - axis.masses / 2
        shown = map(predictor.kind.show, (lows, highs, axis.knots))
        frames[predictor.label] = pd.DataFrame(
            dict(zip(("from", "to", "knot"), shown, strict=True))
            | {"rank": ranks, "z": _HALF_WIDTH * (2 * ranks - 1)}
            | {"mass": axis.masses, "weight": axis.weights}
        )
    return pd.concat(frames, names=["predictor", "level"])


def cells_table(pipeline: Pipeline, filled: bool | None) -> pd.DataFrame:
    cells = pipeline.cells
    listable = cells.lattice_size <= limits.LISTED_CELLS
    if filled and not listable:
        raise RODError(
            f"The lattice has {cells.lattice_size:,} cells, and at most {limits.LISTED_CELLS:,} "
            "can be listed. Use filled=False for the occupied ones; all others were filled."
        )
    whole = bool(filled or (filled is None and listable))
    if len(each := imputations_of(pipeline)) > 1:
        occupied = np.unique(np.hstack([one.cells.codes for one in each]), axis=1)
        return _mean_cells(each, every_cell(cells.shape) if whole else occupied.copy())
    if whole:
        codes, occupied = every_cell(cells.shape), flat_positions(cells.shape, cells.codes)
    else:
        order = np.lexsort(cells.codes[::-1])
        codes, occupied = cells.codes[:, order].copy(), np.argsort(order)
    rule, means = pipeline.rule, _shown_means(pipeline)
    values = np.zeros(codes.shape[1])
    if len(values) > len(cells) or not rule.keeps_means:
        completed = pipeline.completed()
        values = values_at(completed.model, cells.shape, codes, 1)[:, 0]
        values += products_at(completed.products, codes)
        if len(values) > len(cells):
            values[flat_positions(cells.shape, completed.codes)] += completed.residuals[:, 0]
        elif len(completed.residuals):
            values[occupied] += completed.residuals[:, 0]
    if rule.keeps_means:
        values[occupied] = means

    def spread(of_occupied: Floats, elsewhere: float = 0) -> Floats:
        full = np.full(len(values), elsewhere, of_occupied.dtype)
        full[occupied] = of_occupied
        return full

    rows = spread(cells.counts)
    return pd.DataFrame(
        {
            "value": values + cells.origin[0],
            "observed": rows > 0,
            "source": pd.Categorical.from_codes(
                1 * (spread(rule.kept) == 1), [rule.spelling, "observed"]
            ),
            "rows": rows,
            "weight": spread(cells.weights * cells.rows / cells.weights.sum()),
            "mass": cell_masses(pipeline.axes, codes),
            "mean": spread(means + cells.origin[0], np.nan),
            "kept": spread(rule.kept),
        },
        pd.MultiIndex.from_arrays(list(codes.astype(int)), names=pipeline.schema.names),
    )


def _shown_means(pipeline: Pipeline) -> Floats:
    if pipeline.schema.family.has_link:  # the blocks are on another scale, and cannot be taken out
        return pipeline.cells.means[:, 0]
    return pipeline.observed_means[:, 0]


def _mean_cells(imputations: Sequence[Pipeline], codes: Codes) -> pd.DataFrame:
    """The same table as means over the imputations. `mean` is of the rows that any has there."""
    first, count = imputations[0], codes.shape[1]
    shape, totals = first.cells.shape, np.zeros((5, count))
    for pipeline in imputations:
        cells, completed = pipeline.cells, pipeline.completed()
        totals[0] += values_at(completed.model, shape, codes, 1)[:, 0] + cells.origin[0]
        totals[0] += products_at(completed.products, codes)
        places = number_cells(np.hstack([codes, completed.codes]), shape)[0][count:]
        totals[0, places[places < count]] += completed.residuals[places < count, 0]
        places = number_cells(np.hstack([codes, cells.codes]), shape)[0][count:]
        weights = cells.weights * cells.rows / cells.weights.sum()
        means = _shown_means(pipeline) + cells.origin[0]
        totals[1:, places] += cells.counts, weights, weights * means, pipeline.rule.kept
    values, rows, weights, sums, kept = totals / len(imputations)
    source = pd.Categorical.from_codes(1 * (kept == 1), [first.rule.spelling, "observed"])
    return pd.DataFrame(
        {"value": values, "observed": rows > 0, "source": source, "rows": rows, "weight": weights}
        | {"mass": cell_masses(first.axes, codes)}
        | {"mean": sums / np.where(rows > 0, weights, np.nan), "kept": kept},
        pd.MultiIndex.from_arrays(list(codes.astype(int)), names=first.schema.names),
    )


def rows_table(outcome: Outcome, rows: Rows, index: pd.Index | None) -> pd.DataFrame:
    """With imputations, each person has a row for each."""
    pairs = zip(imputations_of(outcome.pipeline), rows.imputations, strict=True)
    each = [_rows_of(outcome, pipeline, own, index) for pipeline, own in pairs]
    return pd.concat(dict(enumerate(each, 1)), names=["imputation"]) if each[1:] else each[0]


def _rows_of(
    outcome: Outcome, pipeline: Pipeline, rows: Rows, index: pd.Index | None
) -> pd.DataFrame:
    cells, split = pipeline.cells, outcome.split
    per_weight = cells.rows * cell_masses(pipeline.axes, cells.codes) / cells.weights
    if cells.thinning is not None:  # a row's weight depends on all the others in its cell
        per_weight *= np.nan
    names = ["validation" if at == split.folds == 1 else "train" for at in range(len(split.ends))]
    names[TEST] = "test"

    def describe(sample: Sample) -> pd.DataFrame:
        codes = assign_levels(pipeline.axes, sample.predictor, len(sample))
        parts, fitted = np.array(names, object)[sample.part], np.array(outcome.fitted)[sample.part]
        if sample.dealt and (repeats := sample.dealt()).ndim > 1:  # a row's may lie in any parts
            fitted = repeats @ np.array(outcome.fitted) / repeats.sum(axis=1)
            parts[((repeats > 0) & (np.array(names) != parts[:, None])).any(axis=1)] = "several"
        levels = zip(pipeline.schema.names, codes.astype(int), strict=True)
        return pd.DataFrame(
            {
                "part": pd.array(parts, "string"),
                "weight": np.where(fitted, fitted * sample.w * per_weight[cells.find(codes)], 0),
                **{f"level({name})": level for name, level in levels},
            },
            sample.row.astype(np.int64),
        )

    table = pd.concat(rows.collect(describe)).sort_index()  # groups reorder them
    return table if index is None else table.set_axis(index[table.index])


def selection_table(candidates: Sequence[Candidate]) -> pd.DataFrame:
    table = pd.DataFrame(
        {
            "levels": [max(candidate.shape) for candidate in candidates],
            "lattice": [" x ".join(map(str, candidate.shape)) for candidate in candidates],
            "completion": [candidate.completion for candidate in candidates],
            "score": [candidate.score for candidate in candidates],
            "lattice_score": [candidate.lattice_score for candidate in candidates],
            "admissible": [not candidate.reason for candidate in candidates],
            "selected": [candidate.selected for candidate in candidates],
            "reason": [candidate.reason for candidate in candidates],
        }
    )
    return table.rename_axis("candidate")
