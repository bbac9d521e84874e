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
from retrodoe.data.schema import UNKNOWN, Schema, Variable, has_columns
from retrodoe.errors import RODError, counted, listing, warn
from retrodoe.families.family import COX, Family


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
    if groups := roles.formula.groups:
        raise RODError(
            f"The block '{large[0].label}' has over {limits.FACTOR_LEVELS} categories, too many "
            f"beside the groups of '{groups[-1].label}'. Keep one of the two."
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
            f"their means. {many_groups_remedy(roles.family)}"
        )
    return large[0]


def many_groups_remedy(family: Family) -> str:
    if family.is_binary or family == COX:
        other = ", or random intercepts: y ~ x + (1 | group)" * (not family.has_baseline)
        return f"Condition on them with y ~ x | strata(group){other}."
    if family.has_baseline:
        return "Leave the block out, and give it as design=Survey(clusters=...) (--clusters)."
    return "Use the default family, or random intercepts: y ~ x + (1 | group)."


def in_sorted_order(block: Variable) -> Variable:
    """Its categories are held out by their places, and it has no baseline for an order to set."""
    if not block.kind.declared or block.kind.ordered:
        return block
    labels = tuple(sorted(block.kind.labels, key=numbers_first))
    return replace(block, kind=replace(block.kind, labels=labels, declared=False))


def gathered(rows: Rows, block: Variable, count: int) -> InMemory[Sample]:
    """The `count` rows in memory, sorted by the block: a category's may lie in any partitions."""
    return held_whole(rows, f"take out the effects of '{block.label}'", count)


def held_whole(rows: Rows, purpose: str, count: int) -> InMemory[Sample]:
    """Sorted by any groups or strata."""
    if not rows.in_memory and count > limits.ABSORBED_ROWS:
        raise RODError(
            f"To {purpose}, the used columns must be in memory, and {count:,} rows are over the "
            f"limit of {limits.ABSORBED_ROWS:,} for that. Fit some of them with where=, or load "
            "the table if it fits (stream=False)."
        )
    whole = rows.reduce(lambda sample: sample, Sample.joined)
    if (keys := whole.stratum if whole.group is None else whole.group) is None:
        return InMemory(whole)
    return InMemory(whole.narrowed(np.argsort(keys, kind="stable")).copied())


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
    found = np.zeros(len(frame))
    ends = np.cumsum([len(block.kind.labels) for block in schema.identifiers])
    for block, own in zip(schema.identifiers, np.split(effects, ends[:-1]), strict=True):
        if not len(own) and has_columns(frame, block):
            raise RODError(
                f"Predictions for the groups of '{block.label}' need their effects, which the "
                "model file does not hold. Give the table that the fit was made from as data= "
                "(--data), or save the fit with cells=True (--cells). For an average group, "
                "give rows without that column."
            )
        codes, is_missing = schema.places(block, frame)
        if schema.absorbed and (new := int(np.count_nonzero((codes == UNKNOWN) & ~is_missing))):
            warn(
                f"'{block.label}' has a category that the fit did not have, in "
                f"{counted(new, 'row')}. They get the average of the fitted rows' categories."
            )
        found += np.where(is_missing, np.nan, np.append(own, 0)[codes])
    return found
