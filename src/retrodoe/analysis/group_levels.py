"""The height of a group's surface, which centring its effects would hide."""

from dataclasses import replace

import pandas as pd

from retrodoe.analysis import effects
from retrodoe.analysis.patterns import Patterns
from retrodoe.arrays import Floats
from retrodoe.fitting.imputed import has_model, imputations_of
from retrodoe.fitting.pipeline import Estimate
from retrodoe.inference.estimands import Linear


def shares_blocks(group: Patterns, pooled: Patterns) -> bool:
    """Whether the group's blocks are coded as the pooled fit's, and can be set to their average."""
    own, every = group.pipeline.schema, pooled.pipeline.schema
    keys = {str(node) for block in own.blocks for node in block.node.walk()}
    learnt = any(key.startswith(("center", "scale", "poly")) for key in keys & own.states.keys())
    return own.blocks == every.blocks and not (learnt or group.pipeline.absent_blocks.any())


def has_error_of_mean(group: Patterns) -> bool:
    """The other rules keep only the errors of centred effects."""
    return all(map(has_model, imputations_of(group.pipeline)))


def height(
    group: Patterns, blocks: Floats | None, level: float | None, along: str | None = None
) -> pd.DataFrame:
    """The surface's mean under the reference measure, or a main effect with that mean added.

    It is taken at `blocks`, or else at the average of the group's own.
    """
    shift = (
        0 * group.estimate.block_centre if blocks is None else blocks - group.estimate.block_centre
    )
    curve = None if along is None else effects.effect(group.pipeline, [along])

    def read(estimate: Estimate) -> Floats:
        mean = (estimate.surface.intercept + shift @ estimate.block_coefficients)[None]
        return mean if curve is None else mean + curve.read(estimate)

    linear = Linear(pd.DataFrame(index=["mean"]), "effect", read, [(0,)])
    if curve is not None:
        linear = replace(curve, read=read)
    if level is None or (along is None and not has_error_of_mean(group)):
        return linear.table(group.estimate)
    return group.with_errors(linear, level)
