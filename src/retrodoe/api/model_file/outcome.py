"""The model file's account of what the fit found: its pipeline, estimates and selection."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from retrodoe.api.model_file import format_1, lattice
from retrodoe.api.model_file.baseline import read_baseline, write_baseline
from retrodoe.api.model_file.request import read_completion, read_levels
from retrodoe.api.model_file.withheld import read_digest, write_digest
from retrodoe.arrays import Floats
from retrodoe.completion import stored
from retrodoe.completion.pooled import Pooled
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
from retrodoe.lattice.decompose import Completed, decompose
from retrodoe.lattice.summary import CellSummary
from retrodoe.lattice.surface import Surface
from retrodoe.lattice.tables import Tables
from retrodoe.model.features import Features
from retrodoe.model.inputs import BlockEstimate

_OF_A_PIPELINE = ("cells", "rule", "block_covariance", "block_coefficients", "digest")


def write_outcome(outcome: Outcome, arrays: Arrays, *, has_surface: bool) -> dict[str, Any]:
    pipeline, split, tested = outcome.pipeline, outcome.split, outcome.tested
    absorbed, baseline = outcome.estimate.absorbed, outcome.estimate.baseline
    return {
        "axes": lattice.write_axes(pipeline.axes, arrays),
        "completion": pipeline.rule.spelling,
        **_write_pipeline(pipeline, arrays, has_surface),
        "estimate": _write_estimate(outcome.estimate, arrays) if has_surface else None,
        "shares": None if (shares := outcome.estimate.shares) is None else arrays.add(shares),
        "absorbed": absorbed
        and {"effects": arrays.add(absorbed.effects), "squares": arrays.add(absorbed.squares)},
        "baseline": baseline and write_baseline(baseline, arrays),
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


def _write_pipeline(pipeline: Pipeline, arrays: Arrays, has_surface: bool) -> dict[str, Any]:
    if not isinstance(pipeline, ImputedPipeline):
        return {
            "cells": lattice.write_cells(pipeline.cells, arrays),
            "rule": pipeline.rule.saved(arrays),
            "block_covariance": arrays.add(pipeline.block_estimate.covariance),
            "block_coefficients": arrays.add(pipeline.block_estimate.coefficients.copy()),
            "digest": pipeline.digest and write_digest(pipeline.digest, arrays),
            "imputations": None,
        }
    each = [
        _write_pipeline(one, arrays, has_surface) | _write_imputation(one, arrays, has_surface)
        for one in pipeline.imputations
    ]
    return dict.fromkeys(_OF_A_PIPELINE) | {"imputations": each}


def _write_imputation(pipeline: Pipeline, arrays: Arrays, has_surface: bool) -> dict[str, Any]:
    """Its surface is stored only if it follows neither from its cells nor from its model."""
    if pipeline.digest is None or not has_surface:
        return {"estimate": None}
    estimate = pipeline.digest.estimate
    if _is_its_model(pipeline):
        estimate = replace(estimate, surface=replace(estimate.surface, tables={}))
    return {"estimate": _write_estimate(estimate, arrays)}


def _is_its_model(pipeline: Pipeline) -> bool:
    rule = pipeline.rule
    average = rule.average if isinstance(rule, Pooled) else None
    return average is not None and not (average.lacks_pooling or rule.keeps_means)


def _model_tables(pipeline: Pipeline) -> Tables:
    assert isinstance(pipeline.rule, Pooled)
    average, axes = pipeline.rule.average, pipeline.axes
    assert average is not None
    tables = {(): np.zeros(1), **average.model(pipeline.rule.lattice)[0]}
    completed = Completed(tables, np.zeros((len(axes), 0), np.uint8), np.zeros((0, 1)))
    return decompose(completed, axes, pipeline.terms).tables


def read_outcome(
    field: Field, schema: Schema, order: int, version: int, *, has_cells: bool
) -> Outcome:
    pipeline = _read_pipeline(field, schema, order, version, has_cells)
    split = _read_split(field["split"])
    candidates = tuple(_read_candidate(entry, schema) for entry in field["candidates"].items())
    field["candidates"].require(sum(c.selected for c in candidates) == 1, "must select one")
    tested = field["tested"].optional(
        lambda entry: _read_estimate(entry, pipeline, lattice.read_axes(entry["axes"], schema))
    )
    field["tested"].require(tested is None or split.has_test, "does not fit the split")
    estimate = _read_final(field["estimate"], pipeline)
    if version > 2 and field["shares"].value is not None:
        shares = field["shares"].positive(len(pipeline.terms), or_zero=True)
        field["shares"].require(abs(shares.sum() - 1) < 1e-9, "must add up to 1")
        estimate = replace(estimate, shares=shares)
    if count := sum(len(block.kind.labels) for block in schema.identifiers):
        effects = field["absorbed"]["effects"].array(count * has_cells)
        squares = field["absorbed"]["squares"].positive(len(schema.all_blocks), or_zero=True)
        estimate = replace(estimate, absorbed=Absorbed(effects, squares))
    if schema.family.has_baseline:
        estimate = replace(estimate, baseline=read_baseline(field["baseline"], schema))
    return Outcome(
        pipeline=pipeline,
        estimate=estimate,
        split=split,
        fitted=tuple(part.flag() for part in field["fitted"].items(len(split.ends))),
        candidates=candidates,
        test_r2=field["test_r2"].real(),
        tested=tested,
        overlap=lattice.read_overlap(field["overlap"], schema, has_counts=has_cells),
        notes=field["notes"].texts(),
    )


def _read_pipeline(
    field: Field, schema: Schema, order: int, version: int, has_cells: bool
) -> Pipeline:
    axes = lattice.read_axes(field["axes"], schema)
    completion = read_completion(field["completion"], schema)
    check_size(shape_of(axes), order, completion)
    rule, predictor = rule_named(completion)

    def whole(entry: Field, estimate: Field) -> Pipeline:
        cells = lattice.read_cells(entry["cells"], schema, axes, version)
        filled, blocks = lattice_of(schema, axes, cells, order), None
        if width := filled.block_columns:
            coefficients = estimate["block_coefficients"].array(width, 1)
            blocks = BlockEstimate(coefficients, _read_covariance(entry, width))
        if version == 1:
            return Pipeline(schema, format_1.read_rule(entry, schema, filled, blocks), blocks)
        return Pipeline(schema, rule.restore(filled, predictor, entry["rule"]), blocks)

    def digested(entry: Field) -> Pipeline:
        filled = lattice_of(schema, axes, lattice.read_summary(entry["cells"], schema, axes), order)
        pipeline = Pipeline(schema, rule.restore(filled, predictor, entry["rule"]))
        if entry is not field and _is_its_model(pipeline):
            estimate = _with_tables(entry["estimate"], pipeline, axes, _model_tables(pipeline))
        else:
            estimate = _read_final(entry["estimate"], pipeline)
        width = filled.block_columns
        blocks = BlockEstimate(
            entry["block_coefficients"].array(width, 1), _read_covariance(entry, width)
        )
        digest = read_digest(entry["digest"], pipeline, estimate)
        return replace(pipeline, stored_blocks=blocks, digest=digest)

    if version == 1 or field["imputations"].value is None:
        return whole(field, field["estimate"]) if has_cells else digested(field)
    entries = field["imputations"].items()
    field["imputations"].require(len(entries) > 1, "must be two or more")
    return ImputedPipeline.of([whole(one, one) if has_cells else digested(one) for one in entries])


def _read_covariance(field: Field, width: int) -> Floats:
    covariance: Floats = field["block_covariance"].array(width, width)
    field["block_covariance"].require(_is_definite(covariance), "must be positive definite")
    return covariance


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
        "products": stored.write_parts(
            [Features(*own) for own in estimate.surface.products.items()], arrays
        ),
        "block_coefficients": arrays.add(estimate.block_coefficients),
        "block_centre": arrays.add(estimate.block_centre),
    }


def _read_final(field: Field, pipeline: Pipeline) -> Estimate:
    """Zeros stand for one that was withheld."""
    axes, width = pipeline.axes, pipeline.rule.lattice.block_columns
    if field.value is not None or not isinstance(pipeline.cells, CellSummary):
        return _read_estimate(field, pipeline, axes)
    tables = {term: np.zeros((*(axes[at].size for at in term), 1)) for term in pipeline.terms}
    return Estimate(Surface(axes, np.zeros(1), tables), np.zeros((width, 1)), np.zeros(width))


def _read_estimate(field: Field, pipeline: Pipeline, axes: Axes) -> Estimate:
    stored = field["tables"].pairs()
    terms = [term.wholes(0, len(axes) - 1) for term, _ in stored]
    field["tables"].require(terms == pipeline.terms, "must list the retained terms in order")
    tables = {
        term: table.array(*(axes[at].size for at in term), 1)
        for term, (_, table) in zip(terms, stored, strict=True)
    }
    return _with_tables(field, pipeline, axes, tables)


def _with_tables(field: Field, pipeline: Pipeline, axes: Axes, tables: Tables) -> Estimate:
    width = pipeline.rule.lattice.block_columns
    parts = stored.read_parts(field["products"], axes) if "products" in field.value else ()
    return Estimate(
        Surface(axes, field["intercept"].array(1), tables, {p.term: p.factors for p in parts}),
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
