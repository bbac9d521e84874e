"""Strata that have a baseline each: a hazard, or a matched set's own odds."""

from dataclasses import replace

import numpy as np

from retrodoe import limits
from retrodoe.arrays import Floats
from retrodoe.data.request import Request
from retrodoe.data.sample import Sample
from retrodoe.data.schema import Schema, Variable
from retrodoe.data.survey import Survey, has_clusters
from retrodoe.errors import RODError, counted

_ALIKE = 1e-9


def are_sets(strata: Variable | None, n: int) -> bool:
    """Whether they outnumber the rows in each. Their baselines then tie those rows together."""
    return strata is not None and len(strata.kind.labels) ** 2 >= n


def refuse_too_many(strata: Variable) -> None:
    if (count := len(strata.kind.labels)) > limits.STRATA:
        raise RODError(
            f"'{strata.label}' has {count:,} strata, and the limit is {limits.STRATA:,}. Fit some "
            "of them with where=."
        )


def clustered_by_sets(request: Request, schema: Schema) -> Request | None:
    """The request with its sets as the clusters, where it has no others."""
    if schema.strata is None or not schema.has_sets or has_clusters(request.design):
        return None
    name, *others = schema.strata.node.columns
    if others or (request.design and request.design.fpc):
        raise RODError(
            f"'{schema.strata.label}' has many small strata, which must be the clusters. Number "
            "them in one column, and name it with design=Survey(clusters=...) (--clusters)."
        )
    return replace(request, design=replace(request.design or Survey(), clusters=name))


def check_strata(schema: Schema, sample: Sample) -> list[str]:
    """Refuse what the strata make meaningless, and give the notes. The rows are sorted by them."""
    assert schema.strata is not None
    label, strata, is_matched = schema.strata.label, sample.strata, schema.family.is_binary
    firsts = np.searchsorted(strata, strata)
    events = np.bincount(strata, sample.response)
    others = np.bincount(strata, 1 - sample.response * is_matched)
    counts = ((events > 0) & (others > 0))[strata]
    if not counts.any():
        raise RODError(
            f"No set of '{label}' has both outcomes, so there is nothing to compare. Name the "
            "column that a case shares with its controls."
        )

    def varies(values: Floats) -> Floats:
        """The rows that differ from their stratum's first."""
        differences = np.abs(values - values[firsts]).reshape(len(values), -1)
        return np.flatnonzero(counts & (differences > _ALIKE * np.ptp(values)).any(axis=1))

    ends = np.cumsum([block.width for block in schema.blocks], dtype=int)
    columns = (*sample.predictors(), *np.split(sample.blocks, ends, axis=1))
    for variable, values in zip(schema.predictors + schema.blocks, columns, strict=False):
        if not len(varies(values)):
            raise RODError(
                f"'{variable.label}' does not vary within '{label}', so the strata hold all of its "
                "effect. Leave it out."
            )
    weights = np.float32(sample.weights / sample.frequencies)
    if is_matched and len(uneven := varies(np.asarray(weights))):
        raise RODError(
            f"The weights differ within a set of '{label}', as in row "
            f"{sample.row[uneven[0]] + 1:,}, and the conditional likelihood takes one for each "
            "set. Give its rows the same weight, or leave weights= out."
        )
    if schema.has_sets and sample.unit is not None and len(parted := varies(sample.units)):
        raise RODError(
            f"A stratum of '{label}' lies in two clusters, or two strata of the design, as in row "
            f"{sample.row[parted[0]] + 1:,}, though its few rows depend on each other. Give a "
            "design whose clusters hold each one whole."
        )
    idle = len(np.unique(strata[~counts]))
    lack = "only one outcome" if is_matched else "no events"
    return [
        f"Of the {len(np.unique(strata)):,} strata of '{label}', {idle:,} had {lack}. Their "
        f"{counted(int(np.sum(~counts * sample.frequencies)), 'row')} count in the reference "
        "measure alone."
    ] * bool(idle)
