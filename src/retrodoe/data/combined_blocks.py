"""Blocks like state^year, some of whose effects other blocks hold already.

Beside an effect for each firm, one year of each state is redundant. As in fixest, those
combinations serve as the reference, which leaves the fit as it is.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from retrodoe.arrays import Flags, Floats
from retrodoe.data.grouping import members
from retrodoe.data.partitions import Partitions
from retrodoe.data.schema import Schema, Variable
from retrodoe.data.screening import Screened
from retrodoe.formula.expression import Node


def with_references(
    schema: Schema,
    nodes: Sequence[Node],
    parts: Partitions[Screened],
    used: Mapping[Node, set[int]],
) -> tuple[Schema, list[str]]:
    """`used` has the categories of each of the formula's `nodes` that some used row has."""
    combined = [block for block in schema.blocks if block.node.op == "combine"]
    # A combination that is known, and has no label, is then one of the reference's.
    states = {str(b.node): schema.states[str(b.node)][sorted(used[b.node])] for b in combined}
    schema = replace(schema, states={**schema.states, **states})
    others = [block for block in schema.blocks if block.is_category and block not in combined]
    if not combined or len(factors := [*others, *combined]) + bool(schema.absorbed) < 2:
        return schema, []
    is_redundant = _redundant(_gram(factors, schema.absorbed, nodes, parts))
    ends = np.cumsum([len(factor.kind.labels) for factor in factors])
    blocks, notes = list(schema.blocks), []
    for block, flags in zip(factors, np.split(is_redundant, ends[:-1]), strict=True):
        labels, flags = np.array(block.kind.labels, object), flags[::-1]
        if block in combined and 1 < flags.sum() < len(flags):
            kind = replace(block.kind, labels=(labels[flags][0], *labels[~flags]))
            blocks[blocks.index(block)] = replace(block, kind=kind)
            notes.append(
                f"The other blocks hold part of '{block.label}' already, so {flags.sum():,} of its "
                f"{len(flags):,} combinations together are its reference."
            )
    return replace(schema, blocks=tuple(blocks)), notes


def _gram(
    factors: Sequence[Variable],
    absorbed: Variable | None,
    nodes: Sequence[Node],
    parts: Partitions[Screened],
) -> Floats:
    """Of the indicators, each factor's last first, less their means in the absorbed categories."""
    variables = [*factors, *filter(None, [absorbed])]

    def settings(part: Screened) -> Floats:
        return np.unique([v.recode(part.values[nodes.index(v.node)]) for v in variables], axis=1)

    codes = parts.reduce(settings, lambda some: np.unique(np.hstack(some), axis=1)).astype(int)
    pairs = zip(codes, factors, strict=False)
    columns = sparse.vstack([members(f.width - own, f.width + 1) for own, f in pairs])
    groups = codes[-1] if absorbed else 0 * codes[0]
    sums = columns @ members(groups, groups.max() + 1).T
    between = sums @ sparse.diags_array(1 / np.bincount(groups)) @ sums.T
    return np.asarray((columns @ columns.T - between).toarray())


def _redundant(gram: Floats) -> Flags:
    """The columns that earlier ones determine."""
    left, found = gram.copy(), np.zeros(len(gram), bool)
    for at in range(len(gram)):
        found[at] = left[at, at] <= 1e-9 * max(gram[at, at], 1)
        if not found[at]:
            left -= np.outer(left[at], left[at] / left[at, at])
    return found
