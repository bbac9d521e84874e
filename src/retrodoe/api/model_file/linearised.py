"""The model file's record of a linear fit's errors."""

from dataclasses import fields
from typing import Any

import numpy as np

from retrodoe.analysis.uncertainty import StoredErrors
from retrodoe.arrays import Floats
from retrodoe.fields import Arrays, Field, real
from retrodoe.fitting.pipeline import Estimate, Pipeline
from retrodoe.inference.design.counted import counted_probes
from retrodoe.inference.design.probes import Probes
from retrodoe.inference.gaps import category_sizes
from retrodoe.inference.linear.condensed import condensed_errors, condensed_squares
from retrodoe.inference.linear.squares import Squares
from retrodoe.lattice.surface import Surface

_BY_TERM = ("observed", "bias", "noise_df", "error_df", "rarity")
_BY_DRAW = ("from_noise", "from_marginals")


def write_linearised(found: StoredErrors, arrays: Arrays) -> dict[str, Any]:
    squares, errors = found.squares, found.main_errors
    return {
        "kind": "linearised",
        **{name: arrays.add(getattr(squares, name)) for name in _BY_TERM + _BY_DRAW},
        "df": real(squares.df),
        "design_df": real(squares.design_df),
        "one_variance": squares.one_variance,
        "probes": write_probes(squares.probes, arrays),
        "category_counts": arrays.add(found.category_counts),
        "main_effects": list(map(arrays.add, errors.surface.tables.values())),
        "block_coefficients": arrays.add(errors.block_coefficients),
    }


def read_linearised(field: Field, pipeline: Pipeline, blocks: Floats, version: int) -> StoredErrors:
    terms, count, axes = len(pipeline.terms), blocks.shape[1], pipeline.axes
    field["df"].require(field["df"].real() > 0, "must be positive")
    df, one_variance = field["df"].real(), field["one_variance"].flag()
    if version > 2:
        probes = read_probes(field["probes"], pipeline)
    elif one_variance:
        probes = Probes.alike(pipeline, df)
    else:
        between = field["between_clusters"].wholes(0, len(axes) - 1)
        probes = counted_probes(pipeline, read_counts(field, pipeline, version), df, between)
    squares = Squares(
        **{name: field[name].positive(terms, or_zero="_df" not in name) for name in _BY_TERM},
        **{name: field[name].array(terms, count) for name in _BY_DRAW},
        df=df,
        design_df=field["design_df"].real(),
        one_variance=one_variance,
        probes=probes,
    )
    entries = enumerate(field["main_effects"].items(len(axes)))
    tables = {(at,): entry.array(axes[at].size, count) for at, entry in entries}
    surface = Surface(axes, np.zeros(count), dict(tables.items()))
    errors = Estimate(surface, blocks, pipeline.block_centre)
    if version == 2:  # its draws would give the rows away, were the fit saved again
        squares, errors = condensed_squares(squares), condensed_errors(errors)
    counts = read_counts(field, pipeline, version)[: sum(category_sizes(pipeline))]
    return StoredErrors(squares, errors, counts)


def write_probes(probes: Probes, arrays: Arrays) -> dict[str, int]:
    return {own.name: arrays.add(getattr(probes, own.name)) for own in fields(probes)}


def read_probes(field: Field, pipeline: Pipeline) -> Probes:
    like = Probes.alike(pipeline, 1.0)
    return Probes(
        field["df"].positive(len(like.df)),
        field["shown"].positive(len(like.shown), or_zero=True),
        field["interaction_df"].positive(len(like.interaction_df)),
    )


def read_counts(field: Field, pipeline: Pipeline, version: int) -> Floats:
    """Format 2 counts the blocks' categories too, after the predictors'."""
    of_blocks = sum(block.width + 1 for block in pipeline.schema.blocks) * (version == 2)
    size = sum(category_sizes(pipeline)) + of_blocks
    return np.asarray(field["category_counts"].positive(size, or_zero=True))
