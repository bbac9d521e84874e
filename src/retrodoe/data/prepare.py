"""From a request and the user's data to a schema and checked rows, in a few passes."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from retrodoe import limits
from retrodoe.arrays import Floats, Ints, is_one_number
from retrodoe.data import checks, inspection, responses
from retrodoe.data.absorbed import (
    absorbed_among,
    gathered,
    held_whole,
    in_sorted_order,
    notes_on_absorbed,
)
from retrodoe.data.block_codes import notes_on_codes
from retrodoe.data.combined_blocks import with_references
from retrodoe.data.groups import Grouped, parents_of
from retrodoe.data.implied import with_order
from retrodoe.data.imputations.notices import deletion_notes, unpooled_warnings
from retrodoe.data.imputations.opening import open_imputations
from retrodoe.data.lookalikes import refuse_lookalikes
from retrodoe.data.no_answers import without_no_answers
from retrodoe.data.partitions import InMemory
from retrodoe.data.profiles import too_many_categories
from retrodoe.data.replicates import ReplicateScale
from retrodoe.data.request import CURRENT, Request, resolve_roles
from retrodoe.data.sample import Rows, Sample
from retrodoe.data.schema import Schema, Variable, block_matrix, source_columns
from retrodoe.data.screening import OTHER_GROUP, Screen, Screened, weighted_scope
from retrodoe.data.sources import Source, open_source
from retrodoe.data.states import learn_states
from retrodoe.data.strata import are_sets, check_strata, refuse_too_many
from retrodoe.data.survey import Units
from retrodoe.data.survival import check_survival
from retrodoe.errors import RODError, listing
from retrodoe.formula.columns import CATEGORY, NUMBER, Kind
from retrodoe.formula.conversion import to_floats
from retrodoe.formula.evaluate import Value
from retrodoe.formula.expression import GROUPWISE, SURV, column
from retrodoe.formula.grammar import Factor, Formula
from retrodoe.threads import each

_LIGHTEST = 1e-30  # of the heaviest weight; lighter ones count for nothing, and would underflow


@dataclass(frozen=True)
class Prepared:
    schema: Schema
    rows: Rows
    n: int  # used rows, each as often as its frequency says
    listed: int  # used rows, each once
    dropped: dict[str, int]
    notes: tuple[str, ...]  # what the file reader guessed
    warnings: tuple[str, ...]
    units: Units | None
    cluster_ranks: Ints | None  # each cluster's place among those that have used rows
    index: pd.Index | None  # of the user's frame, where it is in memory
    groups: tuple[str, ...]  # the values of `by`
    paths: tuple[str, ...]
    replicates: int  # columns of replicate weights

    @property
    def held_together(self) -> int | None:
        """The number of clusters, or else of groups, that a split deals whole."""
        if self.cluster_ranks is not None:
            return int(self.cluster_ranks.max()) + 1
        return len(self.schema.identifiers[-1].kind.labels) if self.schema.identifiers else None


def open_data(request: Request, data: Any) -> Source:
    sought = request.texts_in_filter()
    open_one = partial(open_source, read=request.read, stream=request.stream, sought=sought)
    return open_imputations(request, data, open_one)


def prepare(
    request: Request, source: Source, like: Schema | None = None, common: Schema | None = None
) -> Prepared:
    """`like` is another fit's schema, whose predictors' categories and frozen states to adopt.

    `common` is the schema of all imputations, which one of them adopts whole.
    """
    row_names = source.attrs.get("row_names")
    if like and row_names in like.kinds:  # an earlier release's dot took them in
        row_names = None
    roles = resolve_roles(request, source.header, [row_names, *source.attrs.get("bookkeeping", ())])
    roles = inspection.with_labelled_codes(roles, source)
    inspection.refuse_faults(source, roles)
    row_filter = inspection.read_filter(source, roles)
    sizes, kinds = inspection.read_kinds(source, roles, row_filter)
    if common:
        kinds = {name: common.kinds.get(name, kind) for name, kind in kinds.items()}
    roles = replace(roles, family=with_order(request.family, roles.family, roles.formula, kinds))
    of_codes: list[str] = []
    if request.conventions == CURRENT:
        roles, row_filter, of_codes = without_no_answers(source, roles, row_filter, kinds)
    first_rows, index = np.cumsum([0, *sizes]), source.index
    named = isinstance(request.weights, str | None)
    weights = None if named else weight_array(request.weights, index)
    screen = Screen(roles, kinds, first_rows, row_filter, request.where, request.group, weights)
    parts = source.frames.map(screen.rows)
    inherited = common.states if common else _predictor_states(like) if like else {}
    k = len(roles.formula.predictors)
    states = learn_states(roles.nodes, parts, weighted_scope, inherited, roles.nodes[1 + k :])
    parts = parts.map(partial(screen.evaluated, states))
    summary = parts.reduce(partial(checks.summarise_rows, roles), checks.merge_summaries)
    summary.dropped.pop(OTHER_GROUP, None)
    is_stacked = len(source.frames.imputations) > 1  # then only the schema is wanted
    # A group's rows, and an imputation's, have passed with all the others.
    if request.conventions == CURRENT and request.group is None and not common:
        refuse_lookalikes(request, source, roles, parts, summary)
    if roles.nodes[0].op == SURV:
        check_survival(parts, roles.nodes[0], kinds)
    of_response = responses.check_response(parts, roles, summary.kinds[0].name == CATEGORY)
    checks.refuse_unusable(summary, roles, of_codes)

    n, listed = sum(summary.repeats), sum(summary.sizes)
    response, *rest = (
        _variable(factor, kind, used)
        for factor, kind, used in zip(
            roles.formula.factors, summary.kinds, summary.categories, strict=True
        )
    )
    groups = tuple(rest[len(rest) - len(roles.formula.groups) :])
    rest = rest[: len(rest) - len(groups)]
    if strata := rest.pop() if roles.formula.has_strata else None:
        refuse_too_many(strata)
    _refuse_split_categories(rest[:k])
    absorbed = absorbed_among(rest[k:], roles, n, common or like)
    for variable in rest if roles.family.has_baseline else (response, *rest):
        if variable is not absorbed:
            _refuse_identifier(variable, n)
    schema = common or Schema(
        request.formula,
        responses.with_event_last(response, roles),
        _adopt(rest[:k], like) if like else tuple(rest[:k]),
        _checked_blocks([block for block in rest[k:] if block is not absorbed]),
        dict.fromkeys(filter(None, [roles.family.exposure]), Kind())
        | {name: kinds[name] for name in roles.formula_columns},
        {
            n: roles.missing[n]
            for n in (*roles.formula_columns, roles.weights, roles.family.exposure)
            if n and n in roles.missing
        },
        states,
        family=roles.family,
        absorbed=absorbed and in_sorted_order(absorbed),
        groups=groups,
        group_counts=tuple(len(group.kind.labels) for group in groups),
        strata=strata,
        has_sets=are_sets(strata, n),
    )
    of_blocks: list[str] = []
    if not common:
        used = dict(zip(roles.nodes, summary.categories, strict=True))
        schema, of_blocks = with_references(schema, roles.nodes, parts, used)
    units, ranks = None, None
    if summary.units is not None and not is_stacked:
        units = Units.among(summary.units, roles.fpc)
        if roles.clusters:
            has_rows = np.zeros(len(units.keys), bool)
            has_rows[units.of_rows(summary.units[["stratum", "cluster"]])] = summary.units["used"]
            ranks = np.cumsum(has_rows) - 1
    scale, notes = ReplicateScale(), of_codes * (request.group is None)
    notes += inspection.notes_on(schema) + of_blocks
    ends = np.array([summary.lows[0], summary.highs[0]])
    ends = schema.response.recode(Value(ends, summary.kinds[0]))
    notes += responses.notes_on(
        schema.response, roles.family, summary.response_values, np.sort(ends)
    )
    notes += notes_on_codes(roles.formula.blocks, summary.block_tallies)
    of_copies = []
    if not (common or is_stacked):
        notes += deletion_notes(roles, n, summary.dropped)
        if request.conventions == CURRENT and request.imputations is None:
            of_copies = unpooled_warnings(source, roles)
    if summary.replicates is not None:
        scale = ReplicateScale.of(summary.replicates, roles.replicates)
    if roles.not_replicates:
        notes.append(
            f"The pattern of the {len(roles.replicates)} replicate weights also matches "
            f"{listing(roles.not_replicates)}, not numbered like them and so left out."
        )
    # A power of two, so that the scaling rounds nothing.
    weight_scale = math.ldexp(1.0, min(1 - math.frexp(summary.heaviest)[1], 1023))
    starts = np.cumsum([(0, 0), *zip(summary.sizes, summary.repeats, strict=True)], axis=0)
    # What is held is copied, so that a later change to the user's arrays cannot reach the fit.
    take = np.array if parts.in_memory else np.ascontiguousarray
    declared = replace(schema, blocks=schema.declared_blocks)
    sample = partial(_sample, declared, roles.formula, units, scale, weight_scale, starts, take)
    rows = parts.map(sample)
    if schema.absorbed and not is_stacked:
        held, rows = rows.in_memory, gathered(rows, schema.absorbed, listed)
        notes += notes_on_absorbed(schema.absorbed, rows, roles, held=held)
    if schema.family.has_baseline and not is_stacked:
        rows = held_whole(rows, f"estimate the {schema.family.words.baseline}", listed)
        notes += check_strata(schema, rows.whole) if schema.strata else []
    if schema.groups:
        whole = gathered(rows.imputations[0], schema.groups[-1], listed).whole
        grouped = Grouped(schema, whole, parents_of(schema.groups, parts))
        contexts = schema.blocks[len(declared.blocks) :] if common else grouped.contexts()
        schema, whole = grouped.finished(contexts)
        rows = InMemory(whole)
    return Prepared(
        schema,
        rows,
        n,
        listed,
        dict(summary.dropped),
        (*source.attrs.get("notes", ()), *notes, *scale.notes),
        (*checks.warnings_of(summary, roles), *of_response, *of_copies),
        units,
        ranks,
        index,
        _groups(parts, roles.by, kinds) if roles.by and request.group is None else (),
        source.paths,
        len(roles.replicates),
    )


def weight_array(weights: Any, index: pd.Index | None) -> Floats:
    """Weights that were given as values, lined up with the rows of a frame."""
    if index is None:
        raise RODError("With a streamed file or a Dask frame, give weights= as a column's name.")
    shape = (len(weights),) if isinstance(weights, list | tuple) else np.shape(weights)
    if shape != (len(index),):
        raise RODError(
            f"weights= has shape {shape}, but the data have {len(index):,} rows. "
            "Give one weight a row, or a column's name."
        )
    if isinstance(weights, pd.Series) and not weights.index.equals(index):
        if not (weights.index.is_unique and index.isin(weights.index).all()):
            raise RODError(
                "The index of weights= is not the data's. Pass weights.to_numpy() to match them "
                "by position, or a column's name."
            )
        weights = weights.reindex(index)
    return to_floats(pd.Series(weights, name="weights"), Kind(), ())


def _variable(factor: Factor, kind: Kind, used: set[int]) -> Variable:
    if kind.name == CATEGORY:
        kind = replace(kind, labels=tuple(kind.labels[at] for at in sorted(used)))
    return Variable(factor.label, factor.node, kind)


def _refuse_split_categories(predictors: list[Variable]) -> None:
    for predictor in predictors:
        if predictor.node.op in GROUPWISE and predictor.kind.name != NUMBER:
            raise RODError(
                f"'{predictor.label}' needs numbers, to take their mean. For a category, compare "
                f"it with a label, as in {predictor.node.op}(sex == 'female')."
            )


def _refuse_identifier(variable: Variable, n: int) -> None:
    if (count := len(variable.kind.labels)) > min(limits.FACTOR_LEVELS, max(20, 0.9 * n)):
        raise too_many_categories(variable.label, count)


def _checked_blocks(blocks: list[Variable]) -> tuple[Variable, ...]:
    width = sum(block.width for block in blocks)
    if width > limits.BLOCK_COLUMNS:
        raise RODError(
            f"The blocks {listing(block.label for block in blocks)} need {width:,} columns; the "
            f"limit is {limits.BLOCK_COLUMNS}. Leave some out, or group their categories."
        )
    return tuple(blocks)


def _predictor_states(schema: Schema) -> dict[str, Floats]:
    keys = {str(node) for predictor in schema.predictors for node in predictor.node.walk()}
    keys -= {str(p.node) for p in schema.predictors if p.node.op in GROUPWISE}
    return {key: state for key, state in schema.states.items() if key in keys}


def _adopt(predictors: list[Variable], like: Schema) -> tuple[Variable, ...]:
    theirs = {predictor.node: predictor.kind for predictor in like.predictors}
    for mine in predictors:
        if mine.node not in theirs or theirs[mine.node].name != mine.kind.name:
            raise RODError(
                f"The reference fit has no predictor '{mine.label}' of the same type; it has "
                f"{listing(like.names)}. Use the same predictors in both fits."
            )
    return tuple(replace(mine, kind=theirs[mine.node]) for mine in predictors)


def _groups(parts: Any, by: str, kinds: dict[str, Kind]) -> tuple[str, ...]:
    labels = kinds[by].labels

    def count(part: Screened) -> Ints:
        codes = part.kept(part.columns[column(by)].values).astype(int)
        return np.bincount(codes, minlength=len(labels))

    return tuple(labels[at] for at in np.flatnonzero(parts.total(count)))


def _sample(
    schema: Schema,
    formula: Formula,
    units: Units | None,
    scale: ReplicateScale,
    weight_scale: float,
    starts: Ints,
    take: Callable[[Floats], Floats],
    part: Screened,
    at: int,
) -> Sample:
    variables = (schema.response, *schema.predictors, *schema.all_blocks, *schema.groups[-1:])
    variables += (schema.strata,) if schema.strata else ()
    nodes = [factor.node for factor in formula.factors]
    k, values = len(schema.predictors), dict(zip(nodes, part.values, strict=True))
    y, *rest = each(lambda v: take(v.recode(values[v.node])), variables, rows=len(part.used))
    plain = {v.node: x for v, x in zip(variables[1:], rest, strict=True) if not v.is_category}
    sources = {
        name: plain[column(name)]
        if column(name) in plain
        else part.columns[column(name)].values[part.used]
        for name in source_columns(schema.predictors)
    }
    weights, rows_end = part.kept(part.weights), part.first_row + len(part.used)
    rows = np.arange(part.first_row, rows_end, dtype=np.int32 if rows_end < 2**31 else np.int64)
    # Where the weights are alike, one number stands for all.
    alike = len(weights) and (is_one_number(weights) or weights.min() == weights.max())
    scaled = np.maximum((weights[:1] if alike else weights) * weight_scale, _LIGHTEST)
    unit = None
    if units is not None and part.units is not None:
        unit = units.of_rows(part.units, part.frequency)[part.used[part.units.index]]
    sample = Sample(
        y,
        tuple(rest[:k]),
        np.broadcast_to(scaled, len(y)) if alike else scaled,
        block_matrix(schema.blocks, rest[k : k + len(schema.blocks)], len(y)),
        sources,
        part.kept(rows),
        int(starts[at, 0]),
        unit,
        None if part.replicates is None else scale.ratios(part.kept(part.replicates), weights),
        group=rest[-1].astype(np.int64) if schema.identifiers else None,
        stratum=rest[-1].astype(np.int64) if schema.strata else None,
        period=None if part.periods is None else np.array(part.periods),
    )
    if part.frequency is not None:
        frequency = np.array(part.frequencies)
        first = starts[at, 1] + (np.cumsum(frequency) - frequency).astype(np.int64)
        sample = replace(sample, w=sample.w * frequency, frequency=frequency, first_repeat=first)
    if part.exposure is None:
        return sample
    exposure = np.array(part.kept(part.exposure))
    return replace(
        sample, y=y / exposure if schema.offsets else y, w=sample.w * exposure, exposure=exposure
    )
