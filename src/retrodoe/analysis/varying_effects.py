"""A sign that an effect differs between a block's categories, as between subjects or whole plots.

Intervals that take the rows as independent then hold for those very categories alone.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from retrodoe.arrays import Floats, Ints
from retrodoe.data.grouping import Within
from retrodoe.data.prepare import Prepared
from retrodoe.data.sample import Sample
from retrodoe.data.schema import Variable
from retrodoe.data.survey import Survey, has_clusters
from retrodoe.errors import listing
from retrodoe.fitting.blocks import block_categories, block_slices
from retrodoe.fitting.pipeline import Estimate, Pipeline
from retrodoe.inference import experiments
from retrodoe.lattice.cells import assign_levels
from retrodoe.model.posterior import PILOT_ROWS

_FEWEST, _FEWEST_DESIGNED = 10, 3  # categories, from which they may be a sample of others
_MOST_LEVELS = 8  # of a factor, the heaviest
_MATERIAL = 1.3  # times the variance, at which a 5% test rejects 9%
_CHANCE = 0.02  # for all the predictors together


def varying_effect_warnings(
    prepared: Prepared, design: Survey | None, pipeline: Pipeline, estimate: Estimate
) -> list[str]:
    rows, schema = prepared.rows.excerpt.imputations[0], prepared.schema
    if has_clusters(design) or not any(block.is_category for block in schema.all_blocks):
        return []
    fraction = min(PILOT_ROWS / (rows.total(len) if rows.in_memory else prepared.n), 1)
    sample = Sample.joined(rows.collect(lambda part: part.thinned(fraction).copied()))
    found = []
    for block, categories in _sampled_blocks(pipeline, sample):
        order = np.argsort(categories, kind="stable")
        ratios, p = _compare(pipeline, estimate, sample.narrowed(order), categories[order]).T
        if (varies := (ratios > _MATERIAL) & (p * len(p) < _CHANCE)).any():
            found.append((ratios[varies].max(), block.label, np.flatnonzero(varies).tolist()))
    if not found:
        return []
    _, label, places = max(found)
    return [
        f"The effect of {listing(schema.names[at] for at in places)} varies between the "
        f"categories of '{label}' by more than chance. If those stand for others, as subjects, "
        "firms or the blocks of a split plot do, its intervals are too short and its p too small. "
        "Name the block's column in Survey(clusters=) or --clusters."
    ]


def _sampled_blocks(pipeline: Pipeline, sample: Sample) -> Iterator[tuple[Variable, Ints]]:
    schema = pipeline.schema
    fewest = _FEWEST_DESIGNED if experiments.is_designed(pipeline) else _FEWEST
    for block, columns in zip(schema.blocks, block_slices(schema.blocks), strict=True):
        if block.is_category and block.width + 1 >= fewest:
            yield block, block_categories(columns, sample)
    if fixed := sample.grouping.fixed:
        yield schema.identifiers[0], fixed.categories[fixed.run]


def _compare(pipeline: Pipeline, estimate: Estimate, sample: Sample, categories: Ints) -> Floats:
    """For each predictor, what `_variance_ratio` gives. The rows are sorted by category."""
    family, is_designed = pipeline.schema.family, experiments.is_designed(pipeline)
    residuals, curvatures = family.on(sample).working(sample.response, estimate.linear(sample))
    weights, frequencies = sample.weights * curvatures, sample.frequencies
    within = Within(categories, weights, frequencies)
    residuals = within(sample.demeaned(residuals))
    df = experiments.error_df(pipeline) if is_designed and sample.n == pipeline.cells.rows else 0
    found = []
    levels = assign_levels(pipeline.axes, sample.predictor, len(sample))
    for axis, codes in zip(pipeline.axes, levels, strict=True):
        if axis.ordered and not (is_designed and axis.size <= _MOST_LEVELS):
            columns = (axis.nodes - axis.nodes[0])[codes, None]
        else:
            columns = 1.0 * (
                codes[:, None] == np.argsort(-axis.weights, kind="stable")[:_MOST_LEVELS]
            )
        found.append(_variance_ratio(within, weights, frequencies, within(columns), residuals, df))
    return np.array(found)


def _variance_ratio(
    within: Within,
    weights: Floats,
    frequencies: Floats | float,
    columns: Floats,
    residuals: Floats,
    error_df: int,
) -> tuple[float, float]:
    """The variance of the columns' scores by category over that by row, and its p.

    In a balanced design it is the mean square of the block's interaction over the pooled error's.
    """
    gram = columns.T @ (columns * weights[:, None])
    residuals = residuals - columns @ np.linalg.lstsq(gram, columns.T @ (weights * residuals))[0]
    scores = columns * (weights * residuals)[:, None]
    squares = np.sum(scores**2, axis=1) / frequencies
    by_row = within.members @ (squares / np.maximum(1 - within.leverages, 1e-9))
    is_informative = by_row > 1e-12 * by_row.sum()
    count, free = is_informative.sum(), np.sum(within.sizes[is_informative] - 1)
    if count < _FEWEST_DESIGNED:
        return 1.0, 1.0
    width = np.trace(gram) ** 2 / np.sum(gram**2)
    left = error_df or free - width
    part = (count - 1) * width / max(left, 1e-9)  # of the error's df, that the interaction has
    if part > 1 - 1e-9:
        return 1.0, 1.0
    by_category = np.sum((within.members @ scores) ** 2) * count / (count - 1)
    ratio = by_category / by_row.sum() * left / free
    # Satterthwaite's df, as a few categories may hold most of the variance.
    df = max(by_row.sum() ** 2 / (by_row @ by_row) - 1, 1) * width
    return ratio, special.betaincc(df / 2, df * (1 / part - 1) / 2, min(ratio * part, 1))
