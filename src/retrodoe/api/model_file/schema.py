"""The model file's account of how columns become the response, predictors and blocks."""

from collections.abc import Collection
from typing import Any

import numpy as np

from retrodoe import limits
from retrodoe.arrays import Floats
from retrodoe.data.schema import Schema, Variable
from retrodoe.families.family import COX, FAMILIES, MATCHED
from retrodoe.fields import Arrays, Field, real
from retrodoe.formula.columns import CATEGORY, DATE, NUMBER, Kind
from retrodoe.formula.evaluate import Scope, Value
from retrodoe.formula.expression import CONTEXT, GROUPWISE, STATEFUL, SURV, Node, column

# The format's own list: an operation that formulas gain later needs a new version of it.
_ARITY = {
    **dict.fromkeys(["log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "sign"], 1),
    **dict.fromkeys(["sin", "cos", "floor", "not", "center", "scale", "C", "within", "between"], 1),
    **dict.fromkeys(["+", "-", "*", "/", "^", "pmin", "pmax", "poly", "powers", "context"], 2),
    **dict.fromkeys(["==", "!=", "<", "<=", ">", ">="], 2),
    **dict.fromkeys(["and", "or", "combine", "Surv"], None),
}


def write_schema(schema: Schema, arrays: Arrays) -> dict[str, Any]:
    def variable(found: Variable) -> dict[str, Any]:
        return {
            "label": found.label,
            "tree": _write_tree(found.node),
            "kind": _write_kind(found.kind),
        }

    others = (*schema.all_blocks, *schema.groups, *filter(None, [schema.strata]))
    nodes = _stateful([schema.response, *schema.predictors, *others])
    return {
        "columns": [(name, _write_kind(kind)) for name, kind in schema.kinds.items()],
        "missing": list(schema.missing.items()),
        "exposure": schema.family.exposure,
        "response": variable(schema.response),
        "predictors": [variable(predictor) for predictor in schema.predictors],
        "blocks": [variable(block) for block in schema.blocks],
        "absorbed": schema.absorbed and variable(schema.absorbed),
        "groups": [variable(group) for group in schema.groups],
        "group_counts": schema.group_counts,
        "strata": schema.strata and variable(schema.strata),
        "has_sets": schema.has_sets,
        "states": [(_write_tree(node), arrays.add(schema.states[str(node)])) for node in nodes],
    }


def read_schema(field: Field, formula: str, family_name: str) -> Schema:
    kinds = {name.text(): _read_kind(kind) for name, kind in field["columns"].pairs()}

    def variable(entry: Field) -> Variable:
        node = _read_tree(entry["tree"], kinds)
        entry.require(node.columns, "names no column")
        return Variable(entry["label"].text(), node, _read_kind(entry["kind"]))

    strata = field["strata"].optional(variable) if "strata" in field.value else None
    field.require(family_name in FAMILIES, "is of no family")
    family = MATCHED if strata and family_name == MATCHED.name else FAMILIES[family_name]()
    field.require(not strata or (strata.is_category and family in (COX, MATCHED)), "has no strata")
    if family.words.exposure:
        family = type(family)(field["exposure"].optional(lambda name: name.choice(kinds)))
    response = variable(field["response"])
    is_response = family.takes(response.kind) and (response.width == 1 or family.has_baseline)
    is_response &= (response.node.op == SURV) == (family == COX)
    predictors = tuple(map(variable, field["predictors"].items()))
    blocks = tuple(map(variable, field["blocks"].items()))
    field.require(1 <= len(predictors) <= limits.PREDICTORS, "has too few or too many predictors")
    absorbed = field["absorbed"].optional(variable) if "absorbed" in field.value else None
    field.require(not absorbed or absorbed.is_category, "absorbs a block without categories")
    groups = tuple(map(variable, field["groups"].items())) if "groups" in field.value else ()
    counts = field["group_counts"].wholes(2, limits.FREQUENCY, len(groups)) if groups else ()
    field.require(all(g.is_category and not absorbed for g in groups), "has unusable groups")
    variables = [response, *predictors, *blocks, *filter(None, [absorbed, strata]), *groups]
    field.require(len({v.label for v in variables}) == len(variables), "repeats a label")
    stored = {_read_tree(tree, kinds): state for tree, state in field["states"].pairs()}
    field["states"].require(stored.keys() == set(_stateful(variables)), "does not fit the terms")
    states = {str(node): _read_state(state, node, groups) for node, state in stored.items()}

    # Evaluating on no rows shows whether each tree yields what its kind says.
    scope = Scope({column(name): Value(np.zeros(0), kind) for name, kind in kinds.items()}, states)
    for at, found in enumerate(variables):
        if at and found.node.op == CONTEXT:  # it is looked up, and never computed
            field.require(found.kind.name == NUMBER, f"gives '{found.label}' categories")
            continue
        value = scope.evaluate(
            found.node.args[0] if at and found.node.op in GROUPWISE else found.node
        )
        fits = value.kind.name == found.kind.name and (at > 0 or is_response)
        fits &= value.values.ndim == 1 or at > len(predictors) or (not at and family == COX)
        is_unlimited = found in (absorbed, strata, *groups) or not at
        fits &= len(found.kind.labels) <= limits.FACTOR_LEVELS or is_unlimited
        field.require(fits, f"gives '{found.label}' a kind that does not fit it")
    field.require(sum(b.width for b in blocks) <= limits.BLOCK_COLUMNS, "has too many blocks")
    missing = {name.text(): read_codes(codes) for name, codes in field["missing"].pairs()}
    return Schema(
        formula,
        response,
        predictors,
        blocks,
        kinds,
        missing,
        states,
        family,
        absorbed,
        groups,
        counts,
        strata,
        strata is not None and field["has_sets"].flag(),
    )


def read_codes(field: Field) -> tuple[object, ...]:
    """Missing codes or category labels: text and numbers, each as the user gave it."""
    codes = tuple(item.value for item in field.items())
    field.require(all(isinstance(c, str | int | float) for c in codes), "must be text or numbers")
    return codes


def _stateful(variables: list[Variable]) -> list[Node]:
    nodes = [n for v in variables for n in v.node.walk() if n.op in STATEFUL]
    return list(dict.fromkeys(nodes + [v.node for v in variables if v.node.op in GROUPWISE]))


def _read_state(field: Field, node: Node, groups: tuple[Variable, ...]) -> Floats:
    if node.op in GROUPWISE:
        level = node.args[1].value if node.op == CONTEXT else len(groups) - 1
        field.require(level in range(len(groups)), "is of no grouping")
        return field.array(len(groups[int(level)].kind.labels) + 1)
    if node.op in ("C", "combine"):
        levels = field.rising(None)
        field.require(len(levels), "has no levels")
        return levels
    degree = int(node.args[1].value) if node.op == "poly" else 0
    state = field.array(2 + degree * (degree + 1))
    field.require(state[1] > 0, "must have a positive standard deviation")
    return state


def _write_kind(kind: Kind) -> dict[str, Any]:
    return {
        "type": kind.name,
        "labels": kind.labels,
        "ordered": kind.ordered,
        "value_labels": [(real(code), str(label)) for code, label in kind.value_labels.items()],
    }


def _read_kind(field: Field) -> Kind:
    name, labels = field["type"].choice((NUMBER, DATE, CATEGORY)), field["labels"].texts()
    fits = bool(labels) == (name == CATEGORY) and len(set(labels)) == len(labels)
    field.require(fits, "must have distinct labels if it is a category, and else none")
    ordered = field["ordered"].flag()
    field.require(ordered or name == CATEGORY, "must be ordered")
    coded = {code.real(): label.text() for code, label in field["value_labels"].pairs()}
    return Kind(name, labels, ordered, coded)


def _write_tree(node: Node) -> list[Any]:
    if node.args:
        return [node.op, *map(_write_tree, node.args)]
    return [node.op, node.value if isinstance(node.value, str) else real(node.value)]


def _read_tree(field: Field, columns: Collection[str], depth: int = 0) -> Node:
    # 'not in' and chained comparisons make up to three nodes from one level of a formula.
    field.require(depth <= 3 * limits.FORMULA_NESTING, "is nested too deeply")
    field.require(len(field.items()) >= 2, "must be an operation and its arguments")
    head, *rest = field.items()
    op = head.choice(["column", "number", "text", *_ARITY])
    field.require(_ARITY.get(op, 1) in (None, len(rest)), "has the wrong number of arguments")
    if op == "column":
        return column(rest[0].choice(columns))
    if op in ("number", "text"):
        return Node(op, value=rest[0].real() if op == "number" else rest[0].text())
    args = tuple(_read_tree(item, columns, depth + 1) for item in rest)
    if op in (*STATEFUL, "powers"):
        field.require(args[0].columns, "names no column")
    field.require(op != SURV or len(args) in (2, 3), "has the wrong number of arguments")
    if op in ("poly", "powers"):
        field.require(args[1].value in range(1, limits.POLY_DEGREE + 1), "has an unusable degree")
    return Node(op, args)
