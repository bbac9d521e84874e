"""The model file's account of what the fit found: its pipeline, estimates and selection."""

import math
from typing import Any

import numpy as np

from retrodoe.api.model_file import lattice
from retrodoe.api.model_file.fields import Arrays, Field, real
from retrodoe.api.model_file.loaded import LoadedPipeline
from retrodoe.api.model_file.request import read_completion, read_levels
from retrodoe.completion.pairwise.features import Features
from retrodoe.completion.pairwise.model import Component, Pairwise
from retrodoe.data.schema import Schema
from retrodoe.fitting.lattices import check_size
from retrodoe.fitting.passes import Axes
from retrodoe.fitting.pipeline import Estimate, Pipeline
from retrodoe.fitting.procedure import Outcome
from retrodoe.fitting.selection import Candidate
from retrodoe.fitting.splits import Split
from retrodoe.lattice.cells import shape_of
from retrodoe.lattice.surface import Surface

_MOST_FEATURES = 16_000  # their cross-products would fill the largest file allowed


def write_outcome(outcome: Outcome, arrays: Arrays) -> dict[str, Any]:
    pipeline, split, tested = outcome.pipeline, outcome.split, outcome.tested
    # Summed again in another order, the Gram matrix would move the tables' last digits.
    gram = pipeline.rule.known_gram if isinstance(pipeline.rule, Pairwise) else None
    return {
        "axes": lattice.write_axes(pipeline.axes, arrays),
        "cells": lattice.write_cells(pipeline.cells, arrays),
        "completion": pipeline.completion,
        "prior": [
            {
                "term": list(map(int, component.features.term)),
                "factors": [arrays.add(factor) for factor in component.features.factors],
                "variances": arrays.add(component.variances),
            }
            for component in pipeline.prior
        ],
        "gram": None if gram is None else arrays.add(gram),
        "block_covariance": pipeline.blocks and arrays.add(pipeline.blocks.unscaled_covariance),
        "estimate": _write_estimate(outcome.estimate, arrays),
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


def read_outcome(field: Field, schema: Schema, order: int) -> Outcome:
    pipeline = _read_pipeline(field, schema, order)
    split = _read_split(field["split"])
    candidates = tuple(_read_candidate(entry, schema) for entry in field["candidates"].items())
    field["candidates"].require(sum(c.selected for c in candidates) == 1, "must select one")
    tested = field["tested"].optional(
        lambda entry: _read_estimate(entry, pipeline, lattice.read_axes(entry["axes"], schema))
    )
    field["tested"].require((tested is not None) == split.has_test, "does not fit the split")
    return Outcome(
        pipeline=pipeline,
        estimate=_read_estimate(field["estimate"], pipeline, pipeline.axes),
        split=split,
        fitted=tuple(part.flag() for part in field["fitted"].items(len(split.ends))),
        candidates=candidates,
        test_r2=field["test_r2"].real(),
        tested=tested,
        overlap=lattice.read_overlap(field["overlap"], schema),
        notes=field["notes"].texts(),
    )


def _read_pipeline(field: Field, schema: Schema, order: int) -> Pipeline:
    axes = lattice.read_axes(field["axes"], schema)
    completion = read_completion(field["completion"], schema)
    check_size(shape_of(axes), order, completion)
    cells = lattice.read_cells(field["cells"], schema, axes)
    prior = tuple(_read_component(entry, axes) for entry in field["prior"].items())
    size = 1 + sum(len(component.variances) for component in prior)
    field["prior"].require(size <= _MOST_FEATURES, "has too many features")
    pipeline = LoadedPipeline(schema, axes, cells, order, completion, prior)
    if width := sum(block.width for block in schema.blocks):
        covariance = field["block_covariance"].array(width, width)
        field["block_covariance"].require(_is_definite(covariance), "must be positive definite")
        pipeline.block_covariance = covariance
        pipeline.block_coefficients = field["estimate"]["block_coefficients"].array(width, 1)
    if field["gram"].value is not None:
        field["gram"].require(completion == "pairwise", "belongs to another rule")
        gram = field["gram"].array(size, size)
        ridge = np.concatenate([[0.0], *(1 / component.variances for component in prior)])
        field["gram"].require(_is_definite(gram + np.diag(ridge)), "must be positive definite")
        pipeline.__dict__["rule"] = Pairwise(cells, prior, gram)  # fills the cached property
    return pipeline


def _is_definite(matrix: Any) -> bool:
    try:
        # The margin lets through whatever the fit factorised in its own order of the features.
        np.linalg.cholesky(matrix + 1e-9 * np.diag(matrix.diagonal()))
    except np.linalg.LinAlgError:
        return False
    return True


def _read_component(field: Field, axes: Axes) -> Component:
    term = field["term"].wholes(0, len(axes) - 1)
    field["term"].require(len(term) == 1 or (len(term) == 2 and term[0] < term[1]), "is no term")
    variances = field["variances"].array(None, finite=False)
    field["variances"].require(len(variances) and (variances > 0).all(), "must be positive")
    factors = tuple(
        entry.array(axes[at].size, len(variances))
        for at, entry in zip(term, field["factors"].items(len(term)), strict=True)
    )
    return Component(Features(term, factors), variances)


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
