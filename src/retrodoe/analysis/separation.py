"""Warnings for predictors that leave no doubt about the response, where a link has no finite value.

The model's prior keeps every estimate finite. But its size then says nothing about the data.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from retrodoe.analysis.comparison import regression
from retrodoe.analysis.glm import GLM
from retrodoe.arrays import Flags, Floats
from retrodoe.data.sample import Rows, Sample
from retrodoe.data.schema import Schema, Variable
from retrodoe.errors import listing
from retrodoe.fitting.blocks import block_categories, block_slices
from retrodoe.fitting.pipeline import Estimate, Pipeline
from retrodoe.fitting.scoring import score
from retrodoe.fitting.separation import Separation, runs, separated_parts
from retrodoe.formula.columns import NUMBER, label_of
from retrodoe.lattice.axis import Axis

_WORTH_A_LOOK, _ALMOST_ALL, _ALL = 0.4, 0.9, 0.999  # of the deviance
_COMMON = 3  # rows of a value that is quoted
_MOST_NAMED = 3  # of a term's ranges or cells


def _extents(schema: Schema, sample: Sample) -> list[Floats]:
    """Of each predictor and block, for the rows with events and for the rest.

    They are the categories that those have; or for a number, minus its least and its greatest.
    """
    values, found = sample.predictors(), []
    for block, at in zip(schema.blocks, block_slices(schema.blocks), strict=True):
        own = (
            block_categories(at, sample) if block.is_category else sample.block_values[:, at.start]
        )
        values.append(sample.pick(own))
    sides = [*(schema.family.outcomes(sample.response) > 0), np.ones(len(sample), bool)][:2]
    for variable, x in zip(schema.predictors + schema.blocks, values, strict=True):
        if variable.is_category:
            found.append([np.bincount(x.astype(int), side, variable.width + 1) for side in sides])
        else:
            ends = [np.array([-x[side], x[side]]) for side in sides]
            found.append([both.max(axis=1, initial=-np.inf) for both in ends])
    return [np.array(each, float) for each in found]


def _merged(parts: list[list[Floats]]) -> list[Floats]:
    return [np.max(same, axis=0) for same in zip(*parts, strict=True)]


def _is_cut(variable: Variable, extents: Floats) -> bool:
    return not variable.is_category and bool((extents[0] + extents[1, ::-1] <= 0).any())


def _cut(variable: Variable) -> str:
    return f"a cut on '{variable.label}' leaves one side without events, or with only events"


def _of_block(schema: Schema, block: Variable, extents: Floats) -> Iterator[str]:
    """A block is not shrunk, so the smallest category counts."""
    if _is_cut(block, extents):
        yield _cut(block)
    elif block.is_category:
        for own, what in zip(extents, schema.family.words.lacks, strict=False):
            lacking = (own == 0) & extents.any(axis=0)
            if labels := listing(np.array(block.kind.labels, object)[lacking]):
                yield f"there are {what} where '{block.label}' is {labels}"


def _shown(variable: Variable, value: float, step: float = 0) -> str:
    """A number is rounded to about a tenth of the `step`."""
    if variable.kind.name != NUMBER:
        return label_of(variable.kind.show(np.array([value]))[0])
    return f"{round(value, 1 - int(np.floor(np.log10(step)))) if step else value:z.10g}"


def _range(variable: Variable, axis: Axis, run: slice, rows: int) -> str:
    if axis.exact and rows * axis.weights[[run.start, run.stop - 1]].min() >= _COMMON:
        ends = dict.fromkeys(_shown(variable, axis.knots[at]) for at in (run.start, run.stop - 1))
        return " to ".join(ends)
    steps = np.diff(axis.knots)
    edges = [at - 1 for at in (run.start, run.stop) if 0 < at < axis.size]
    shown = " to ".join(_shown(variable, axis.cuts[at], steps[at]) for at in edges)
    return f"{'below ' * (run.start == 0)}{'above ' * (run.stop == axis.size)}about {shown}"


def _places(pipeline: Pipeline, term: tuple[int, ...], mask: Flags) -> Iterator[str]:
    """The last of the predictors with most levels is given by its ranges or its categories."""
    last = max(reversed(range(len(term))), key=mask.shape.__getitem__)
    order = [*term[:last], *term[last + 1 :], term[last]]
    mask = np.moveaxis(mask, last, -1)
    for cell in np.argwhere(mask.any(axis=-1)):
        levels = [np.arange(size) == at for size, at in zip(mask.shape, cell, strict=False)]
        each = map(partial(_levels, pipeline), order, [*levels, mask[tuple(cell)]])
        yield " and ".join(each)


def _levels(pipeline: Pipeline, at: int, mask: Flags) -> str:
    variable, axis = pipeline.schema.predictors[at], pipeline.axes[at]
    if variable.is_category:
        return f"'{variable.label}' is {listing(variable.kind.show(axis.knots[mask]))}"
    ranges = [_range(variable, axis, run, pipeline.cells.rows) for run in runs(mask)]
    return f"'{variable.label}' is {_first_few(ranges, ' or ')}"


def _first_few(phrases: list[str], between: str) -> str:
    return between.join(phrases[:_MOST_NAMED]) + ", among others" * (len(phrases) > _MOST_NAMED)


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


def _find(pipeline: Pipeline, estimate: Estimate, rows: Rows) -> tuple[list[Separation], list[str]]:
    """The findings in the lattice, and in words their causes and the blocks'."""
    schema, lacks = pipeline.schema, pipeline.schema.family.words.lacks
    if not lacks:
        return [], []
    extents = rows.reduce(partial(_extents, schema), _merged)
    cuts = [
        at
        for at, (predictor, axis) in enumerate(zip(schema.predictors, pipeline.axes, strict=True))
        if _is_cut(predictor, extents[at]) and not (axis.exact and axis.size == 2)
    ]
    found, causes = (
        separated_parts(pipeline, rows, cuts),
        [_cut(schema.predictors[at]) for at in cuts],
    )
    for part in found:
        if part.term[1:] or part.term[0] not in cuts:
            places = _first_few(list(_places(pipeline, part.term, part.mask)), ", or where ")
            causes.append(f"there are {lacks[part.direction > 0]} where {places}")
    for block, own in zip(schema.blocks, extents[len(schema.predictors) :], strict=True):
        causes += _of_block(schema, block, own)
    if not causes and schema.family.is_binary and _all_together(pipeline, estimate, rows):
        found = [Separation((), np.array(True), 0)]
        causes = ["the predictors together tell the events from the rest exactly, or almost"]
    return found, causes


def separations(pipeline: Pipeline, estimate: Estimate, rows: Rows) -> tuple[Separation, ...]:
    return tuple(_find(pipeline, estimate, rows)[0])


def separation_warnings(pipeline: Pipeline, estimate: Estimate, rows: Rows) -> list[str]:
    family, causes = pipeline.schema.family, _find(pipeline, estimate, rows)[1]
    return [
        f"Separation: {'; '.join(causes)}. The {family.scale_name} there could be infinite, so "
        "the size of that effect, its share and their intervals are set by the model's prior and "
        "not by the data. Merge such categories, leave out rows whose outcome is certain, or check "
        "whether a predictor gives the response away."
    ] * bool(causes)
