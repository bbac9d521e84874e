"""The model file's axes, occupied cells and overlap counts."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from retrodoe import limits
from retrodoe.data.schema import Schema, Variable
from retrodoe.fields import Arrays, Field
from retrodoe.lattice.axis import Axis, RankMap
from retrodoe.lattice.cells import Cells, Thinning, number_cells, shape_of
from retrodoe.lattice.overlap import Overlap
from retrodoe.lattice.summary import CellSummary, Totals


def write_axes(axes: Sequence[Axis], arrays: Arrays) -> list[dict[str, Any]]:
    return [
        {
            "cuts": arrays.add(axis.cuts),
            "knots": arrays.add(axis.knots),
            "masses": arrays.add(axis.masses),
            "weights": arrays.add(axis.weights),
            "means": arrays.add(axis.means),
            "low": axis.low,
            "high": axis.high,
            "ordered": bool(axis.ordered),
            "rank_map": axis.rank_map
            and {
                "values": arrays.add(axis.rank_map.values),
                "ranks": arrays.add(axis.rank_map.ranks),
            },
            "masses_are_weights": bool(axis.masses_are_weights),
            "exact": bool(axis.exact),
            "smooth": axis.smooth,
        }
        for axis in axes
    ]


def read_axes(field: Field, schema: Schema) -> tuple[Axis, ...]:
    return tuple(map(_read_axis, field.items(len(schema.predictors)), schema.predictors))


def _read_axis(field: Field, predictor: Variable) -> Axis:
    knots = field["knots"].rising(None)
    size = len(knots)
    field.require(1 <= size <= limits.LEVELS, f"must have 1 to {limits.LEVELS} levels")
    axis = Axis(
        cuts=field["cuts"].rising(size - 1, finite=False),
        knots=knots,
        masses=field["masses"].positive(size),
        weights=field["weights"].positive(size, or_zero=True),
        means=field["means"].array(size, finite=False),
        low=field["low"].finite(),
        high=field["high"].finite(),
        ordered=field["ordered"].flag(),
        rank_map=field["rank_map"].optional(_read_rank_map),
        masses_are_weights=field["masses_are_weights"].flag(),
        exact=field["exact"].flag(),
        smooth="smooth" in field.value and field["smooth"].flag(),
    )
    field.require(not axis.smooth or (size > 1 and np.diff(knots).all()), "cannot be smooth")
    field.require(axis.low <= axis.high, "has its range reversed")
    field.require(np.isfinite(axis.means[axis.populated]).all(), "lacks the mean of a level")
    for shares in (axis.masses, axis.weights):
        sums_to_one = shares.max() < 2 and abs(shares.sum() - 1) < 1e-6
        field.require(sums_to_one, "has masses or weights that do not sum to 1")
    if predictor.is_category:
        codes = np.concatenate([knots, axis.means[axis.populated], [axis.low, axis.high]])
        known = (codes > -0.5) & (codes < len(predictor.kind.labels) - 0.5)
        field.require(known.all(), "has a level beyond its categories")
    return axis


def _read_rank_map(field: Field) -> RankMap:
    values = field["values"].rising(None)
    ranks = field["ranks"].rising(len(values))
    field.require(len(ranks) and ranks[0] >= 0 and ranks[-1] <= 1, "must have ranks from 0 to 1")
    return RankMap(values, ranks)


def write_cells(cells: Cells, arrays: Arrays) -> dict[str, Any]:
    thinning = cells.thinning
    common = {
        "absorbed": cells.groups,
        "thinning": thinning and {"fraction": thinning.fraction, "of_rows": thinning.of_rows},
    }
    if isinstance(cells, CellSummary):
        return _write_totals(cells.totals, arrays) | common
    return {
        "codes": arrays.add(cells.codes),
        "weights": arrays.add(cells.weights),
        "square_weights": arrays.add(cells.square_weights),
        "counts": arrays.add(cells.counts),
        "origin": arrays.add(cells.origin),
        "means": arrays.add(cells.means),
        "within": arrays.add(cells.within),
        **common,
    }


def _write_totals(totals: Totals, arrays: Arrays) -> dict[str, Any]:
    return {
        "count": totals.count,
        "rows": totals.rows,
        "weight": totals.weight,
        "is_even": totals.is_even,
        "is_alike": totals.is_alike,
        "term_rows": [(term, arrays.add(rows)) for term, rows in totals.term_rows.items()],
        "level_weights": list(map(arrays.add, totals.level_weights)),
        "centre": arrays.add(totals.centre),
        "fingerprint": arrays.add(totals.fingerprint),
    }


def read_summary(field: Field, schema: Schema, axes: Sequence[Axis]) -> CellSummary:
    shape, columns, term_rows = shape_of(axes), _columns(schema, axes), {}
    for key, entry in field["term_rows"].pairs():
        term = key.wholes(0, len(axes) - 1)
        term_rows[term] = entry.positive(*(shape[at] for at in term), or_zero=True)
    is_whole = all((at,) in term_rows and term_rows[at,].any() for at in range(len(axes)))
    field["term_rows"].require(is_whole, "lacks the rows of a predictor")
    by_level = zip(field["level_weights"].items(len(axes)), shape, strict=True)
    count = field["count"].whole(1, math.prod(shape))
    totals = Totals(
        count=count,
        rows=field["rows"].whole(count),
        weight=field["weight"].finite(),
        is_even=field["is_even"].flag(),
        is_alike=field["is_alike"].flag(),
        term_rows=term_rows,
        level_weights=tuple(entry.positive(size, or_zero=True) for entry, size in by_level),
        centre=field["centre"].array(columns),
        fingerprint=field["fingerprint"].array(columns + 2),
    )
    field["level_weights"].require(all(map(np.any, totals.level_weights)), "must not all be 0")
    groups = field["absorbed"].whole(1, totals.rows) if schema.identifiers else 0
    return CellSummary(shape, groups, field["thinning"].optional(_read_thinning), totals)


def _columns(schema: Schema, axes: Sequence[Axis]) -> int:
    binned = sum(not axis.exact for axis in axes) if schema.blocks else 0
    return 1 + sum(block.width for block in schema.blocks) + binned


def read_cells(field: Field, schema: Schema, axes: Sequence[Axis], version: int) -> Cells:
    shape = shape_of(axes)
    codes = np.ascontiguousarray(field["codes"].array(len(axes), None, dtype="uint8"))
    count = codes.shape[1]
    field["codes"].require(count and (codes.max(axis=1) < shape).all(), "must lie on the lattice")
    field["codes"].require(number_cells(codes, shape)[1] == count, "lists a cell twice")
    columns = _columns(schema, axes)
    return Cells(
        shape=shape,
        codes=codes,
        weights=field["weights"].positive(count),
        square_weights=field["square_weights"].positive(count, or_zero=True),
        counts=field["counts"].positive(count, dtype="int64"),
        origin=field["origin"].array(columns),
        means=field["means"].array(count, columns),
        within=field["within"].array(columns, columns),
        groups=field["absorbed"].whole(1, len(schema.identifiers[-1].kind.labels))
        if schema.identifiers
        else 0,
        thinning=None if version == 1 else field["thinning"].optional(_read_thinning),
    )


def _read_thinning(field: Field) -> Thinning:
    fraction = field["fraction"].finite()
    field["fraction"].require(0 < fraction < 1, "must be between 0 and 1")
    return Thinning(fraction, field["of_rows"].whole(1))


def write_overlap(overlap: Overlap, arrays: Arrays) -> dict[str, Any]:
    pairs, gaps = list(combinations(range(len(overlap.axes)), 2)), overlap.gaps
    written = {"axes": write_axes(overlap.axes, arrays), "own_axes": overlap.own_axes}
    if gaps is None:
        return written | {"counts": [arrays.add(overlap.counts[pair]) for pair in pairs]}
    return written | {
        "seen": [arrays.add(overlap.counts[pair].astype(np.uint8)) for pair in pairs],
        "gaps": [arrays.add(gaps[pair].astype(np.uint8)) for pair in pairs],
    }


def read_overlap(field: Field, schema: Schema, *, has_counts: bool) -> Overlap:
    axes, own_axes = read_axes(field["axes"], schema), field["own_axes"].flag()
    pairs: list[tuple[int, ...]] = list(combinations(range(len(axes)), 2))

    def tables(name: str, dtype: str) -> dict[tuple[int, ...], Any]:
        return {
            pair: entry.positive(*(axes[at].size for at in pair), dtype=dtype, or_zero=True)
            for pair, entry in zip(pairs, field[name].items(len(pairs)), strict=True)
        }

    if not has_counts:
        seen = {pair: 1.0 * table for pair, table in tables("seen", "uint8").items()}
        gaps = {pair: table > 0 for pair, table in tables("gaps", "uint8").items()}
        return Overlap(axes, seen, own_axes, gaps)
    counts = tables("counts", "float64")
    field["counts"].require(all(table.any() for table in counts.values()), "counts no rows")
    return Overlap(axes, counts, own_axes)
