"""The model file's draws, from which a loaded fit gives intervals and tests without its rows."""

from dataclasses import replace
from typing import Any

from retrodoe.analysis.uncertainty import Stored, StoredErrors, StoredImputations
from retrodoe.api.model_file.linearised import read_counts, read_linearised, write_linearised
from retrodoe.arrays import Floats
from retrodoe.completion import stored
from retrodoe.fields import Arrays, Field, real
from retrodoe.fitting.imputed import ImputedPipeline
from retrodoe.fitting.pipeline import Pipeline
from retrodoe.inference.gaps import category_sizes, category_terms
from retrodoe.inference.model.averaged import AveragedInference
from retrodoe.inference.model.posterior_draws import CoefficientDraws
from retrodoe.inference.testing import FTests
from retrodoe.lattice.tables import Term

_TESTS = ("statistic", "df", "error_df")


def write_inference(found: Stored, arrays: Arrays) -> dict[str, Any]:
    if isinstance(found, StoredImputations):
        return {"kind": "imputed", "each": [_with_scores(one, arrays) for one in found.each]}
    if isinstance(found, StoredErrors):
        return write_linearised(found, arrays)
    draws = found.draws
    return {
        "kind": "averaged",
        "parts": stored.write_parts(draws.parts, arrays),
        "coefficients": arrays.add(draws.coefficients),
        "absent_parts": stored.write_parts(draws.absent_parts, arrays),
        "absent_coefficients": arrays.add(draws.if_present),
        "block_coefficients": arrays.add(draws.block_coefficients),
        "pooling": stored.write_pooling(draws.pooling, arrays),
        "from_cells": draws.from_cells and list(map(arrays.add, draws.from_cells.values())),
        "unshrunk": list(map(arrays.add, draws.unshrunk.values())),
        "intercepts": None if draws.intercepts is None else arrays.add(draws.intercepts),
        "category_counts": arrays.add(found.category_counts),
        "estimated_squares": arrays.add(found.estimated_squares),
        "mean_squares": arrays.add(found.mean_squares),
        "absent_mean_squares": arrays.add(found.if_present),
        "tests": {name: arrays.add(getattr(found.tests, name)) for name in _TESTS},
        "design_df": real(found.design_df),
        "has_signal": found.has_signal,
    }


def _with_scores(found: Stored, arrays: Arrays) -> dict[str, Any]:
    """Tests are pooled from their scores."""
    scores = found.tests.scores if isinstance(found, AveragedInference) else None
    return write_inference(found, arrays) | {
        "scores": None if scores is None else arrays.add(scores)
    }


def _read_imputations(
    field: Field, pipeline: ImputedPipeline, seed: int, version: int
) -> StoredImputations:
    field["kind"].choice(("imputed",))
    each, sizes = [], set()
    for at, entry in enumerate(field["each"].items(len(pipeline.imputations))):
        found = read_inference(entry, pipeline.imputations[at], seed + at, version)
        if isinstance(found, AveragedInference):
            scores = entry["scores"].array(len(pipeline.terms), None)
            found = replace(found, tests=replace(found.tests, scores=scores))
            sizes.add((scores.shape, found.mean_squares.shape))
        each.append(found)
    alike = len(set(map(type, each))) == 1 and len(sizes) <= 1
    field["each"].require(alike, "must all be of one kind and size")
    return StoredImputations(tuple(each))


def read_inference(field: Field, pipeline: Pipeline, seed: int, version: int) -> Stored:
    if isinstance(pipeline, ImputedPipeline):
        return _read_imputations(field, pipeline, seed, version)
    blocks = field["block_coefficients"].array(pipeline.rule.lattice.block_columns, None)
    field.require(blocks.shape[1], "has no draws")
    field["design_df"].require(field["design_df"].real() >= 1, "must be 1 or more")
    if field["kind"].choice(("linearised", "averaged")) == "averaged":
        return _read_averaged(field, pipeline, seed, blocks, version)
    return read_linearised(field, pipeline, blocks, version)


def _read_averaged(
    field: Field, pipeline: Pipeline, seed: int, blocks: Any, version: int
) -> AveragedInference:
    terms, count = len(pipeline.terms), blocks.shape[1]
    parts, absent = (stored.read_parts(field[n], pipeline.axes) for n in ("parts", "absent_parts"))
    field["parts"].require(parts, "must not be empty")
    categorical = category_terms(pipeline)
    tables = zip(categorical, field["unshrunk"].items(len(categorical)), strict=True)

    def by_axis(listed: Field) -> dict[Term, Floats]:
        entries = enumerate(listed.items(len(pipeline.axes)))
        return {(at,): entry.array(pipeline.axes[at].size, count) for at, entry in entries}

    draws = CoefficientDraws(
        parts,
        field["coefficients"].array(sum(map(len, parts)), count),
        absent,
        field["absent_coefficients"].array(sum(map(len, absent)), count),
        blocks,
        stored.read_pooling(field["pooling"], len(pipeline.cells)),
        {term: entry.array(pipeline.axes[term[0]].size, count) for term, entry in tables},
        field["intercepts"].array(count) if pipeline.schema.family.has_link else None,
        field["from_cells"].optional(by_axis) if pipeline.digest else None,
    )
    return AveragedInference(
        pipeline,
        seed,
        draws,
        field["estimated_squares"].positive(terms, or_zero=True),
        field["mean_squares"].positive(terms, count, or_zero=True),
        field["absent_mean_squares"].positive(terms, count, or_zero=True),
        FTests(*(field["tests"][name].array(terms, finite=False) for name in _TESTS)),
        field["design_df"].real(),
        field["has_signal"].flag(),
        read_counts(field, pipeline, version)[: sum(category_sizes(pipeline))],
    )
