"""The model file's account of what the fit found: its pipeline, estimates and selection."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from retrodoe.api.model_file import format_1, lattice
from retrodoe.api.model_file.request import read_completion, read_levels
from retrodoe.completion.rule import rule_named
from retrodoe.data.schema import Schema
from retrodoe.fields import Arrays, Field, real
from retrodoe.fitting.absorption import Absorbed
from retrodoe.fitting.imputed import ImputedPipeline
from retrodoe.fitting.passes import Axes
from retrodoe.fitting.pipeline import Estimate, Pipeline, lattice_of
from retrodoe.fitting.procedure import Outcome
from retrodoe.fitting.selection import Candidate
from retrodoe.fitting.sizes import check_size
from retrodoe.fitting.splits import Split
from retrodoe.lattice.cells import shape_of
from retrodoe.lattice.surface import Surface
from retrodoe.model.inputs import BlockEstimate


def write_outcome(outcome: Outcome, arrays: Arrays) -> dict[str, Any]:
    pipeline, split, tested = outcome.pipeline, outcome.split, outcome.tested
    absorbed = outcome.estimate.absorbed
    return {
        "axes": lattice.write_axes(pipeline.axes, arrays),
        "completion": pipeline.rule.spelling,
        **_write_pipeline(pipeline, arrays),
        "estimate": _write_estimate(outcome.estimate, arrays),
        "absorbed": absorbed
        and {"effects": arrays.add(absorbed.effects), "squares": arrays.add(absorbed.squares)},
        "tested": tested
        and {"axes": lattice.write_axes(tested.surface.axes, arrays)}
        | _write_estimate(tested, arrays),
        "test_r2": real(outcome.test_r2),
        "split": {
            "units": int(split.units),
            "ends": list(map(int, split.ends)),
            "folds": int(split.folds),
            "seed": split.seed,
        },
        "fitted": outcome.fitted,
        "candidates": [
            {
                "levels": list(map(int, candidate.levels)),
                "completion": candidate.completion,
                "shape": candidate.shape,
                "score": real(candidate.score),
                "lattice_score": real(candidate.lattice_score),
                "reason": candidate.reason,
                "selected": candidate.selected,
            }
            for candidate in outcome.candidates
        ],
        "overlap": lattice.write_overlap(outcome.overlap, arrays),
        "notes": outcome.notes,
    }


def _write_pipeline(pipeline: Pipeline, arrays: Arrays) -> dict[str, Any]:
    """Imputations have their own cells, rules and blocks. Their surfaces follow from those."""
    if isinstance(pipeline, ImputedPipeline):
        each = [
            _write_pipeline(one, arrays)
            | {"block_coefficients": arrays.add(one.block_estimate.coefficients)}
            for one in pipeline.imputations
        ]
        return {"cells": None, "rule": None, "block_covariance": None, "imputations": each}
    return {
        "cells": lattice.write_cells(pipeline.cells, arrays),
        "rule": pipeline.rule.saved(arrays),
        "block_covariance": arrays.add(pipeline.block_estimate.covariance),
        "imputations": None,
    }


def read_outcome(field: Field, schema: Schema, order: int, version: int) -> Outcome:
    pipeline = _read_pipeline(field, schema, order, version)
    split = _read_split(field["split"])
    candidates = tuple(_read_candidate(entry, schema) for entry in field["candidates"].items())
    field["candidates"].require(sum(c.selected for c in candidates) == 1, "must select one")
    tested = field["tested"].optional(
        lambda entry: _read_estimate(entry, pipeline, lattice.read_axes(entry["axes"], schema))
    )
    field["tested"].require(tested is None or split.has_test, "does not fit the split")
    estimate = _read_estimate(field["estimate"], pipeline, pipeline.axes)
    if schema.absorbed:
        effects = field["absorbed"]["effects"].array(len(schema.absorbed.kind.labels))
        squares = field["absorbed"]["squares"].positive(len(schema.all_blocks), or_zero=True)
        estimate = replace(estimate, absorbed=Absorbed(effects, squares))
    return Outcome(
        pipeline=pipeline,
        estimate=estimate,
        split=split,
        fitted=tuple(part.flag() for part in field["fitted"].items(len(split.ends))),
        candidates=candidates,
        test_r2=field["test_r2"].real(),
        tested=tested,
        overlap=lattice.read_overlap(field["overlap"], schema),
        notes=field["notes"].texts(),
    )


def _read_pipeline(field: Field, schema: Schema, order: int, version: int) -> Pipeline:
    axes = lattice.read_axes(field["axes"], schema)
    completion = read_completion(field["completion"], schema)
    check_size(shape_of(axes), order, completion)
    if version == 1 or field["imputations"].value is None:
        return _read_filled(field, field["estimate"], schema, axes, order, completion, version)
    each = [
        _read_filled(entry, entry, schema, axes, order, completion, version)
        for entry in field["imputations"].items()
    ]
    field["imputations"].require(len(each) > 1, "must be two or more")
    return ImputedPipeline.of(each)


def _read_filled(
    field: Field,
    estimate: Field,
    schema: Schema,
    axes: Axes,
    order: int,
    completion: str,
    version: int,
) -> Pipeline:
    filled = lattice_of(
        schema, axes, lattice.read_cells(field["cells"], schema, axes, version), order
    )
    blocks = None
    if width := filled.block_columns:
        covariance = field["block_covariance"].array(width, width)
        field["block_covariance"].require(_is_definite(covariance), "must be positive definite")
        blocks = BlockEstimate(estimate["block_coefficients"].array(width, 1), covariance)
    if version == 1:
        return Pipeline(schema, format_1.read_rule(field, schema, filled, blocks), blocks)
    rule, predictor = rule_named(completion)
    return Pipeline(schema, rule.restore(filled, predictor, field["rule"]), blocks)


def _is_definite(matrix: Any) -> bool:
    try:
        np.linalg.cholesky(matrix + 1e-9 * np.diag(matrix.diagonal() + 1e-200))
    except np.linalg.LinAlgError:
        return False
    return True


def _write_estimate(estimate: Estimate, arrays: Arrays) -> dict[str, Any]:
    return {
        "intercept": arrays.add(estimate.surface.intercept),
        "tables": [(term, arrays.add(table)) for term, table in estimate.surface.tables.items()],
        "block_coefficients": arrays.add(estimate.block_coefficients),
        "block_centre": arrays.add(estimate.block_centre),
    }


def _read_estimate(field: Field, pipeline: Pipeline, axes: Axes) -> Estimate:
    stored = field["tables"].pairs()
    terms = [term.wholes(0, len(axes) - 1) for term, _ in stored]
    field["tables"].require(terms == pipeline.terms, "must list the retained terms in order")
    tables = {
        term: table.array(*(axes[at].size for at in term), 1)
        for term, (_, table) in zip(terms, stored, strict=True)
    }
    width = sum(block.width for block in pipeline.schema.blocks)
    return Estimate(
        Surface(axes, field["intercept"].array(1), tables),
        field["block_coefficients"].array(width, 1),
        field["block_centre"].array(width),
    )


def _read_split(field: Field) -> Split:
    units = field["units"].whole(1)
    ends = field["ends"].wholes(0, units)
    in_order = 2 <= len(ends) < 256 and list(ends) == sorted(ends) and ends[-1] == units
    field["ends"].require(in_order, "must rise to the number of units")
    folds = field["folds"].whole(0, len(ends) - 1)
    return Split(units, ends, folds, field["seed"].whole(0, math.inf))


def _read_candidate(field: Field, schema: Schema) -> Candidate:
    return Candidate(
        levels=read_levels(field["levels"], schema),
        completion=read_completion(field["completion"], schema),
        shape=read_levels(field["shape"], schema),
        score=field["score"].real(),
        lattice_score=field["lattice_score"].real(),
        reason=field["reason"].text(),
        selected=field["selected"].flag(),
    )
