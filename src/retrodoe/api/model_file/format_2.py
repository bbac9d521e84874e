"""The default's draws in format 2, which were random and had one test for each term."""

from typing import Any

import numpy as np

from retrodoe.api.model_file.linearised import read_counts
from retrodoe.arrays import Floats
from retrodoe.completion import stored
from retrodoe.fields import Field
from retrodoe.fitting.pipeline import Pipeline
from retrodoe.inference.design.counted import counted_probes
from retrodoe.inference.gaps import category_sizes, category_terms
from retrodoe.inference.model.averaged import AveragedInference
from retrodoe.inference.model.bands import Bands
from retrodoe.inference.model.pooled_cells import with_cells
from retrodoe.inference.model.score_tests import WAYS
from retrodoe.inference.testing import FTests
from retrodoe.lattice.surface import shares_of
from retrodoe.model.features import Features, by_term, components_by_term


def read_averaged(field: Field, pipeline: Pipeline, blocks: Any) -> AveragedInference:
    terms, count, df = len(pipeline.terms), blocks.shape[1], field["design_df"].real()
    tests = np.full((3, terms, WAYS), np.nan)
    for at, name in enumerate(("statistic", "df", "error_df")):
        tests[at, :, 0] = field["tests"][name].array(terms, finite=False)
    scores = field["scores"].array(terms, None) if "scores" in field.value else np.zeros((terms, 1))
    counts = read_counts(field, pipeline, 2)
    return AveragedInference(
        pipeline,
        shares_of(field["estimated_squares"].positive(terms, or_zero=True)),
        field["mean_squares"].positive(terms, count, or_zero=True),
        field["absent_mean_squares"].positive(terms, count, or_zero=True),
        FTests(
            tests[0], tests[1], tests[2], np.pad(scores[:, None], ((0, 0), (0, WAYS - 1), (0, 0)))
        ),
        _bands(field, pipeline, blocks),
        counted_probes(pipeline, counts, df),
        df,
        field["has_signal"].flag(),
        counts[: sum(category_sizes(pipeline))],
    )


def _centre_and_errors(draws: Floats) -> Floats:
    centre = draws.mean(axis=-1, keepdims=True)
    return np.concatenate([centre, (draws - centre) / np.sqrt(draws.shape[-1])], axis=-1)


def _bands(field: Field, pipeline: Pipeline, blocks: Floats) -> Bands:
    axes, count = pipeline.axes, blocks.shape[1]
    parts, absent = (stored.read_parts(field[name], axes) for name in ("parts", "absent_parts"))
    field["parts"].require(parts, "must not be empty")
    drawn = _centre_and_errors(field["coefficients"].array(sum(map(len, parts)), count))
    added = _centre_and_errors(field["absent_coefficients"].array(sum(map(len, absent)), count))
    terms, if_present = (
        {term: (f, own[places]) for term, (f, places) in found.items() if term in pipeline.terms}
        for found, own in ((components_by_term(parts, axes), drawn), (by_term(absent), added))
    )
    categorical = category_terms(pipeline)
    for term, entry in zip(categorical, field["unshrunk"].items(len(categorical)), strict=True):
        table = _centre_and_errors(entry.array(axes[term[0]].size, count))
        shrunk = terms[term][0].table(terms[term][1]) if term in terms else 0
        if_present[term] = Features(term, (np.eye(len(table)),)), table - shrunk
    intercepts = field["intercepts"].optional(lambda entry: entry.array(count))
    intercepts = np.zeros(count) if intercepts is None else intercepts
    bands = Bands(terms, if_present, _centre_and_errors(blocks), _centre_and_errors(intercepts))
    pooling = stored.read_pooling(field["pooling"], len(pipeline.cells))
    return bands if pooling is None else with_cells(bands, pipeline, pooling)
