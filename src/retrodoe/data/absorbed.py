"""The one block that has too many categories for a column each, such as a panel's people."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from retrodoe import limits
from retrodoe.arrays import Floats
from retrodoe.data.partitions import InMemory
from retrodoe.data.profiles import numbers_first
from retrodoe.data.request import Roles
from retrodoe.data.sample import Rows, Sample
from retrodoe.data.schema import Schema, Variable, series_of
from retrodoe.errors import RODError, counted, listing, warn
from retrodoe.formula.columns import CATEGORY, distinct, is_blank, label_of
from retrodoe.formula.evaluate import Scope, Value

_UNKNOWN = -1


def absorbed_among(
    blocks: Sequence[Variable], roles: Roles, rows: int, like: Schema | None
) -> Variable | None:
    """A block that the fit `like` absorbed is absorbed in its groups too, however few they hold."""
    theirs = like.absorbed.node if like and like.absorbed else None
    large = [b for b in blocks if len(b.kind.labels) > limits.FACTOR_LEVELS or b.node == theirs]
    if not large:
        return None
    if len(large) > 1:
        raise RODError(
            f"The blocks {listing(block.label for block in large)} each have over "
            f"{limits.FACTOR_LEVELS} categories, and only one such can be absorbed. Leave one out, "
            "or group its values."
        )
    label, count = large[0].label, len(large[0].kind.labels)
    if count == rows:
        raise RODError(
            f"The block '{label}' has a category of its own for each of the {rows:,} rows, so it "
            "looks like an identifier. Leave it out, or give each unit a row for each occasion."
        )
    if roles.family.has_link:
        raise RODError(
            f"The block '{label}' has {count:,} categories, and a {roles.family.name} fit takes at "
            f"most {limits.FACTOR_LEVELS}: on its scale they cannot be absorbed by taking out "
            "their means. Use the default family, or give the column as Survey(clusters=...)."
        )
    return large[0]


def in_sorted_order(block: Variable) -> Variable:
    """Its categories are held out by their places, and it has no baseline for an order to set."""
    if not block.kind.declared or block.kind.ordered:
        return block
    labels = tuple(sorted(block.kind.labels, key=numbers_first))
    return replace(block, kind=replace(block.kind, labels=labels, declared=False))


def gathered(rows: Rows, block: Variable, count: int) -> InMemory[Sample]:
    """The `count` rows in memory, sorted by the block: a category's may lie in any partitions."""
    if not rows.in_memory and count > limits.ABSORBED_ROWS:
        raise RODError(
            f"To absorb the block '{block.label}', the used columns must be held in memory, and "
            f"{count:,} rows are over the limit of {limits.ABSORBED_ROWS:,} for that. Fit some of "
            "its categories with where=, or load the table if it fits (stream=False)."
        )
    whole = rows.reduce(lambda sample: sample, Sample.joined)
    assert whole.group is not None
    return InMemory(whole.narrowed(np.argsort(whole.group, kind="stable")).copied())


def notes_on_absorbed(block: Variable, rows: Rows, roles: Roles, *, held: bool) -> list[str]:
    (sizes,) = rows.collect(lambda sample: sample.within.sizes)
    note = (
        f"The {len(sizes):,} categories of the block '{block.label}' were absorbed. Effects and "
        "R-squared come from the variation within them."
    )
    if alone := int(np.count_nonzero(sizes == 1)):
        note += f" So the {alone:,} with a single row count in the reference measure alone."
    if not (roles.clusters or roles.replicates):
        note += (
            " Their rows' noise is taken as independent; if it may persist, as over time, give "
            f"Survey(clusters={block.node.columns[0]!r})."
        )
    return [note] + ["To absorb it, the used columns were gathered in memory."] * (not held)


def absorbed_at(schema: Schema, effects: Floats, frame: pd.DataFrame) -> Floats:
    """Each new row's effect: NaN if its category is missing, and 0 if the fit did not have it."""
    assert schema.absorbed is not None
    block, value = schema.absorbed, _categories(schema, schema.absorbed, frame)
    places = pd.Index(block.kind.labels).get_indexer(pd.Index(value.kind.labels))
    is_missing = np.isnan(value.values)
    codes = np.append(places, _UNKNOWN)[np.where(is_missing, _UNKNOWN, value.values).astype(int)]
    if new := int(np.count_nonzero((codes == _UNKNOWN) & ~is_missing)):
        warn(
            f"'{block.label}' has a category that the fit did not have, in "
            f"{counted(new, 'row')}. They get the average of the fitted rows' categories."
        )
    return np.where(is_missing, np.nan, np.append(effects, 0)[codes])


def _combinations(schema: Schema, block: Variable, frame: pd.DataFrame) -> Value:
    node = block.node
    factors = {arg: _categories(schema, replace(block, node=arg), frame) for arg in node.args}
    codes = np.array([factor.values for factor in factors.values()])
    keys = Scope(factors, schema.states).combinations(node)
    is_new = (codes == _UNKNOWN).any(axis=0) | ~np.isin(keys, schema.states[str(node)])
    known = {
        arg: replace(f, values=np.where(is_new, np.nan, f.values)) for arg, f in factors.items()
    }
    value = Scope(known, schema.states).evaluate(node)
    return replace(value, values=np.where(is_new & ~np.isnan(keys), _UNKNOWN, value.values))


def _categories(schema: Schema, block: Variable, frame: pd.DataFrame) -> Value:
    """As the block's expression gives them, but with a code for a new one in place of an error."""
    if block.node.op == "combine":
        return _combinations(schema, block, frame)
    inner = block.node.args[0] if block.node.op == "C" else block.node
    name = inner.columns[0]
    if inner.op == "column" and (kind := schema.kinds[name]).name == CATEGORY:
        places, cells = distinct(series_of(frame, name), schema.missing.get(name, ()))
        codes = np.full(len(cells) + 1, np.nan)
        for at, cell in enumerate(cells):
            if (code := kind.place_of(cell, name)) is not None:
                codes[at] = code
            elif not is_blank(label_of(cell)):
                codes[at] = _UNKNOWN
        return Value(codes[places], kind)
    if inner.op == "C":
        return _categories(schema, replace(block, node=inner), frame)
    numbers = schema.scope(frame, [block]).evaluate(inner)
    is_new = np.isfinite(numbers.values) & ~np.isin(numbers.values, schema.states[str(block.node)])
    known = replace(numbers, values=np.where(is_new, np.nan, numbers.values))
    value = Scope({inner: known}, schema.states).evaluate(block.node)
    return replace(value, values=np.where(is_new, _UNKNOWN, value.values))
