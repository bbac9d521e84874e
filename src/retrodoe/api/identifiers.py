"""The labels that a model file withholds, since they may name people."""

from dataclasses import replace

import numpy as np

from retrodoe import limits
from retrodoe.data.schema import Schema, Variable, source_columns
from retrodoe.formula.columns import Kind
from retrodoe.formula.expression import GROUPWISE, Node, column

_WITHHELD = "(withheld {})"


def _terms(schema: Schema) -> tuple[Variable, ...]:
    strata = (schema.strata,) if schema.strata and not schema.has_sets else ()
    return (schema.response, *schema.predictors, *schema.blocks, *strata)


def _hidden(schema: Schema) -> tuple[Variable, ...]:
    return (schema.strata,) if schema.strata and schema.has_sets else schema.identifiers


def identifying(schema: Schema) -> set[str]:
    """The columns that only the groups, the sets or the absorbed block are made from."""
    return set(source_columns(_hidden(schema))) - set(source_columns(_terms(schema)))


def _listings(schema: Schema) -> list[str]:
    """The keys of the states that list their values."""
    shared = {node for variable in _terms(schema) for node in variable.node.walk()}
    nodes = (node for variable in _hidden(schema) for node in variable.node.walk())
    return [str(n) for n in nodes if n.op in ("C", "combine") and n not in shared]


def _means(schema: Schema) -> list[str]:
    """The keys of the states that hold a mean for each group."""
    return [str(variable.node) for variable in _terms(schema) if variable.node.op in GROUPWISE]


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
    """One nameless category stands for those of each identifier."""
    block, hidden = schema.absorbed, identifying(schema)
    if (strata := schema.strata) and schema.has_sets:
        strata = replace(strata, kind=_nameless(strata.kind))
    overall = {key: schema.states[key][[-1, -1]] for key in _means(schema)}
    return replace(
        schema,
        absorbed=block and replace(block, kind=_nameless(block.kind)),
        strata=strata,
        groups=tuple(replace(group, kind=_nameless(group.kind)) for group in schema.groups),
        kinds={
            name: _nameless(kind) if name in hidden else _with_needed_labels(schema, name)
            for name, kind in schema.kinds.items()
        },
        states={**schema.states, **dict.fromkeys(_listings(schema), np.zeros(1)), **overall},
    )


def with_identifiers(stored: Schema, read: Schema) -> Schema:
    """`read` is what the fit's own rows give again."""
    hidden = identifying(stored)
    return replace(
        stored,
        absorbed=read.absorbed,
        groups=read.groups,
        strata=read.strata,
        kinds={
            name: read.kinds[name] if name in hidden or _withholds(kind, read.kinds[name]) else kind
            for name, kind in stored.kinds.items()
        },
        states={
            **stored.states,
            **{key: read.states[key] for key in _listings(stored) + _means(stored)},
        },
    )


def _withholds(stored: Kind, read: Kind) -> bool:
    if len(stored.labels) != len(read.labels) or stored.labels == read.labels:
        return False
    pairs = enumerate(zip(stored.labels, read.labels, strict=True), 1)
    return all(own in (found, _WITHHELD.format(at)) for at, (own, found) in pairs)
