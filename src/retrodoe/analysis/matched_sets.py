"""Fits with so many block effects that the others are biased.

This is Neyman and Scott's problem of incidental parameters. Fits of a log mean are free of it.
"""

import numpy as np

from retrodoe.data.absorbed import many_groups_remedy
from retrodoe.data.sample import Rows
from retrodoe.data.schema import Schema
from retrodoe.errors import RODError

_MANY = 2.0  # effects over the root of the trials, past which a usual slope's interval misses
_BEARABLE = 1.1  # the factor on the effects

TOO_FAR_FROM_ZERO = "too far from 0"


def matched_set_warnings(schema: Schema, rows: Rows) -> list[str]:
    """Raises where the bias is large too."""
    if not (schema.family.gives_risks or schema.family.has_baseline) or not schema.blocks:
        return []
    effects = sum(block.width for block in schema.blocks) + 1
    trials = rows.total(lambda s: np.sum(np.ones(len(s)) * s.exposures * s.frequencies))
    if effects <= _MANY * trials**0.5:
        return []
    widest = max(schema.blocks, key=lambda block: block.width)
    factor = trials / max(trials - effects, 1)
    message = (
        f"The blocks, such as '{widest.label}', have an effect for every {trials / effects:.2g} "
        f"observations. That puts the {schema.family.scale_name} {TOO_FAR_FROM_ZERO}, by a factor "
        f"of roughly {factor:.2f}, and makes p too small. {many_groups_remedy(schema.family)}"
    )
    if factor > _BEARABLE:
        raise RODError(message)
    return [message]
