"""The labels that a model file withholds, since they may name people."""

from dataclasses import replace

import numpy as np

from retrodoe import limits
from retrodoe.data.schema import Schema, Variable, source_columns
from retrodoe.formula.columns import Kind
from retrodoe.formula.expression import Node, column

_WITHHELD = "(withheld {})"


def _terms(schema: Schema) -> tuple[Variable, ...]:
    return (schema.response, *schema.predictors, *schema.blocks)


def identifying(schema: Schema) -> set[str]:
    """The columns that only the absorbed block is made from."""
    own = schema.absorbed.node.columns if schema.absorbed else ()
    return set(own) - set(source_columns(_terms(schema)))


def _absorbed_factors(schema: Schema) -> list[str]:
    """The keys of the states that list the absorbed block's values."""
    shared = {node for variable in _terms(schema) for node in variable.node.walk()}
    nodes = schema.absorbed.node.walk() if schema.absorbed else ()
    return [str(n) for n in nodes if n.op in ("C", "combine") and n not in shared]


def _nameless(kind: Kind) -> Kind:
    return replace(kind, labels=("",) * bool(kind.labels), value_labels={})


def _with_needed_labels(schema: Schema, name: str) -> Kind:
    """Left out are those that only unused rows have, and names that the formula picks among."""
    kind, plain = schema.kinds[name], (column(name), Node("C", (column(name),)))
    users = [variable for variable in _terms(schema) if name in variable.node.columns]
    are_plain = all(variable.node in plain for variable in users)
    if not kind.labels or (len(kind.labels) <= limits.FACTOR_LEVELS and not are_plain):
        return kind
    needed: set[object] = {label for variable in users for label in variable.kind.labels}
    needed |= {node.value for variable in users for node in variable.node.walk()}
    # The others keep their places, which are the codes.
    labels = (
        own if own in needed else _WITHHELD.format(at) for at, own in enumerate(kind.labels, 1)
    )
    coded = {code: label for code, label in kind.value_labels.items() if label in needed}
    return replace(kind, labels=tuple(labels), value_labels=coded)


def without_identifiers(schema: Schema) -> Schema:
    """One nameless category stands for those of the absorbed block."""
    block, hidden = schema.absorbed, identifying(schema)
    return replace(
        schema,
        absorbed=block and replace(block, kind=_nameless(block.kind)),
        kinds={
            name: _nameless(kind) if name in hidden else _with_needed_labels(schema, name)
            for name, kind in schema.kinds.items()
        },
        states={**schema.states, **dict.fromkeys(_absorbed_factors(schema), np.zeros(1))},
    )


def with_identifiers(stored: Schema, read: Schema) -> Schema:
    """`read` is what the fit's own rows give again."""
    hidden = identifying(stored)
    return replace(
        stored,
        absorbed=read.absorbed,
        kinds={
            name: read.kinds[name] if name in hidden or _withholds(kind, read.kinds[name]) else kind
            for name, kind in stored.kinds.items()
        },
        states={**stored.states, **{key: read.states[key] for key in _absorbed_factors(stored)}},
    )


def _withholds(stored: Kind, read: Kind) -> bool:
    if len(stored.labels) != len(read.labels) or stored.labels == read.labels:
        return False
    pairs = enumerate(zip(stored.labels, read.labels, strict=True), 1)
    return all(own in (found, _WITHHELD.format(at)) for at, (own, found) in pairs)
