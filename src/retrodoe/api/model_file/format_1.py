"""What a file of format 1 has in place of a rule's own entry."""

import numpy as np

from retrodoe.completion import stored
from retrodoe.completion.pooled import Average, Pairwise
from retrodoe.completion.rule import Rule, rule_named
from retrodoe.data.schema import Schema
from retrodoe.fields import Field
from retrodoe.fitting.pipeline import Pipeline
from retrodoe.model.inputs import BlockEstimate, Lattice
from retrodoe.model.ridge import Component, Ridge


def read_rule(field: Field, schema: Schema, lattice: Lattice, blocks: BlockEstimate | None) -> Rule:
    """Its "pairwise" model was a ridge regression, which the stored prior gives again."""
    rule, predictor = rule_named(field["completion"].text())
    if not rule.smooths:
        return rule(lattice, predictor)
    unfilled = Pairwise(lattice, None)
    if lattice.cells.is_full:
        return unfilled
    parts = stored.read_parts(field["prior"], lattice.axes)
    entries = zip(parts, field["prior"].items(), strict=True)
    prior = [Component(part, entry["variances"].positive(len(part))) for part, entry in entries]
    try:
        solved = Ridge(lattice.cells, prior).coefficients(
            Pipeline(schema, unfilled, blocks).observed_means
        )
    except ValueError:
        field["prior"].require(False, "gives no model")
    variances = np.concatenate([[], *(component.variances for component in prior)])
    average = Average(
        parts, solved[1:, 0], variances, None, None, has_signal=True, seem_dependent=False
    )
    return Pairwise(lattice, average)
