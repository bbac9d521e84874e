"""The default's draws and tests, as part of a model file."""

from typing import Any

import numpy as np

from retrodoe.api.model_file.linearised import read_counts, read_probes, write_probes
from retrodoe.completion import stored
from retrodoe.fields import Arrays, Field, real
from retrodoe.fitting.pipeline import Pipeline
from retrodoe.fitting.separation import Separation
from retrodoe.inference.model.averaged import AveragedInference
from retrodoe.inference.model.bands import Bands, ByTerm
from retrodoe.inference.model.score_tests import WAYS
from retrodoe.inference.testing import FTests

_TESTS = ("statistic", "df", "error_df")


def write_averaged(found: AveragedInference, arrays: Arrays) -> dict[str, Any]:
    bands, ways = found.bands, found.ways
    assert ways.scores is not None
    cells = bands.from_cells
    return {
        "kind": "averaged",
        "shares": arrays.add(found.adjusted),
        "mean_squares": arrays.add(found.mean_squares),
        "mean_squares_if_present": arrays.add(found.if_present),
        "tests": {name: arrays.add(getattr(ways, name)) for name in (*_TESTS, "scores")},
        "terms": _write_by_term(bands.terms, arrays),
        "if_present": _write_by_term(bands.if_present, arrays),
        "block_coefficients": arrays.add(bands.block_coefficients),
        "intercepts": arrays.add(bands.intercepts),
        "from_cells": [arrays.add(cells[term]) for term in found.pipeline.terms] if cells else None,
        "probes": write_probes(found.probes, arrays),
        "design_df": real(found.design_df),
        "has_signal": found.has_signal,
        "separations": [own.saved() for own in found.separations],
        "category_counts": arrays.add(found.category_counts),
    }


def _write_by_term(found: ByTerm, arrays: Arrays) -> list[dict[str, Any]]:
    parts = stored.write_parts([features for features, _ in found.values()], arrays)
    pairs = zip(parts, found.values(), strict=True)
    return [part | {"coefficients": arrays.add(own)} for part, (_, own) in pairs]


def read_averaged(field: Field, pipeline: Pipeline, blocks: Any) -> AveragedInference:
    terms, width, axes = pipeline.terms, blocks.shape[1], pipeline.axes

    def by_term(listed: Field) -> ByTerm:
        parts = stored.read_parts(listed, axes)
        pairs = zip(parts, listed.items(), strict=True)
        return {p.term: (p, entry["coefficients"].array(len(p), width)) for p, entry in pairs}

    def from_cells(listed: Field) -> dict[Any, Any]:
        return {
            term: entry.array(*(axes[at].size for at in term), *[width] * (len(term) == 1))
            for term, entry in zip(terms, listed.items(len(terms)), strict=True)
        }

    bands = Bands(
        by_term(field["terms"]),
        by_term(field["if_present"]),
        blocks,
        field["intercepts"].array(width),
        field["from_cells"].optional(from_cells) or {},
    )
    count = field["mean_squares"].array(len(terms), None).shape[1]
    field["mean_squares"].require(count, "has no draws")
    tests = [field["tests"][name].array(len(terms), WAYS, finite=False) for name in _TESTS]
    shares = field["shares"].array(len(terms), finite=False)
    field["shares"].require(not np.any((shares < 0) | (shares > 1)), "must be from 0 to 1")
    return AveragedInference(
        pipeline,
        shares,
        field["mean_squares"].positive(len(terms), count, or_zero=True),
        field["mean_squares_if_present"].positive(len(terms), count, or_zero=True),
        FTests(
            tests[0], tests[1], tests[2], field["tests"]["scores"].array(len(terms), WAYS, None)
        ),
        bands,
        read_probes(field["probes"], pipeline),
        field["design_df"].real(),
        field["has_signal"].flag(),
        read_counts(field, pipeline, 3),
        separations=tuple(
            Separation.restore(own, pipeline.cells.shape) for own in field["separations"].items()
        ),
    )
