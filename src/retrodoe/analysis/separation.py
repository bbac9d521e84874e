"""Warnings for predictors that leave no doubt about the response, where a link has no finite value.

The model's prior keeps every estimate finite. But its size then says nothing about the data.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from retrodoe.analysis.comparison import regression
from retrodoe.analysis.glm import GLM
from retrodoe.arrays import Floats
from retrodoe.data.sample import Rows, Sample
from retrodoe.data.schema import Schema, Variable
from retrodoe.errors import listing
from retrodoe.fitting.blocks import block_slices
from retrodoe.fitting.pipeline import Estimate, Pipeline
from retrodoe.fitting.scoring import score

_EXPECTED = 3.0  # events, with which a category would lack them only one time in twenty
_WORTH_A_LOOK, _ALMOST_ALL, _ALL = 0.4, 0.9, 0.999  # of the deviance


def _values(schema: Schema, sample: Sample) -> list[Floats]:
    """Of the predictors and blocks, a category being its code."""
    values = sample.predictors()
    for block, at in zip(schema.blocks, block_slices(schema.blocks), strict=True):
        own = sample.blocks[:, at]
        is_last = own[:, 0] < 0
        values.append(
            np.where(is_last, block.width, own.argmax(axis=1)) if block.is_category else own[:, 0]
        )
    return values


def _summary(schema: Schema, sample: Sample) -> list[Floats]:
    """By category, the events and the rest. For a number, minus their least and their greatest."""
    y, found = sample.response, []
    rest = 1 - y if schema.family.gives_risks else np.ones(len(y))
    sides = [sample.exposures * y, sample.exposures * rest]
    for variable, x in zip(schema.predictors + schema.blocks, _values(schema, sample), strict=True):
        if variable.is_category:
            found.append([np.bincount(x.astype(int), side, variable.width + 1) for side in sides])
        else:
            ends = [np.array([-x[side > 0], x[side > 0]]) for side in sides]
            found.append([both.max(axis=1, initial=-np.inf) for both in ends])
    return [np.array(each, float) for each in found]


def _merged(schema: Schema, parts: list[list[Floats]]) -> list[Floats]:
    pairs = zip(schema.predictors + schema.blocks, zip(*parts, strict=True), strict=True)
    return [(np.sum if v.is_category else np.max)(same, axis=0) for v, same in pairs]


def _of_categories(schema: Schema, variable: Variable, counts: Floats) -> Iterator[str]:
    is_binomial, is_block = schema.family.gives_risks, variable in schema.blocks
    sizes = counts.sum(axis=0) if is_binomial else counts[1]
    for side, what in enumerate(("no events", "only events")[: 1 + is_binomial]):
        expected = sizes * counts[side].sum() / sizes.sum()
        # A predictor's small categories are shrunk like any other, and a block's are not.
        lacking = (counts[side] == 0) & (expected > (0 if is_block else _EXPECTED))
        if labels := listing(np.array(variable.kind.labels, object)[lacking]):
            yield f"there are {what} where '{variable.label}' is {labels}"


def _causes(schema: Schema, rows: Rows) -> Iterator[str]:
    summary = rows.reduce(partial(_summary, schema), partial(_merged, schema))
    for variable, found in zip(schema.predictors + schema.blocks, summary, strict=True):
        if variable.is_category:
            yield from _of_categories(schema, variable, found)
        elif (found[0] + found[1, ::-1] <= 0).any():
            yield f"a cut on '{variable.label}' leaves one side without events, or with only events"


def _all_together(pipeline: Pipeline, estimate: Estimate, rows: Rows) -> bool:
    schema = pipeline.schema
    scores = score(rows, [((True,), [estimate])], schema.family)
    if (explained := scores.as_r2(scores.errors)[0]) > _ALMOST_ALL:
        return True
    if not explained > _WORTH_A_LOOK or sum(regression.widths_of(schema)) > regression.MOST_COLUMNS:
        return False
    terms = regression.Terms.of(schema, rows, quadratic=False)
    width = terms.fixed + terms.linear
    return GLM.fit(schema.family, rows, partial(terms.design, width), width).explained > _ALL


def separation_warnings(pipeline: Pipeline, estimate: Estimate, rows: Rows) -> list[str]:
    family = pipeline.schema.family
    if not family.has_link:
        return []
    causes = list(_causes(pipeline.schema, rows))
    if not causes and family.is_binary and _all_together(pipeline, estimate, rows):
        causes = ["the predictors together tell the events from the rest exactly, or almost"]
    return [
        f"Separation: {'; '.join(causes)}. The {family.scale_name} there could be infinite, so "
        "the size of that effect, its share and their intervals are set by the model's prior and "
        "not by the data. Merge such categories, or check whether a predictor gives the response "
        "away."
    ] * bool(causes)
