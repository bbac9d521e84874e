"""Effect tables, slopes and contrasts: quantities that are linear in an estimate."""

from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd

from retrodoe.analysis.anova import player_weights
from retrodoe.analysis.mean_slope import line_weights, slope_weights
from retrodoe.analysis.sets import players_of
from retrodoe.arrays import Floats, Ints
from retrodoe.errors import RODError, listing, unknown
from retrodoe.fitting.blocks import block_slices
from retrodoe.fitting.imputed import ImputedPipeline, imputations_of
from retrodoe.fitting.pipeline import Estimate, Pipeline
from retrodoe.inference.estimands import Linear
from retrodoe.lattice import contrasts as contrast
from retrodoe.lattice.summary import rows_at
from retrodoe.lattice.tables import Term, term_masses, terms_through


def retained_term(pipeline: Pipeline, names: Sequence[object]) -> tuple[Term, list[int]]:
    """The term that the names mean, and their axes in the order given."""
    schema = pipeline.schema
    if len(names) == 1 and isinstance(names[0], str) and names[0] not in schema.names:
        whole = {pipeline.name_of(term): term for term in pipeline.terms}.get(names[0])
        names = [schema.names[at] for at in whole] if whole else names[0].split(":")
    axes = [schema.position(name) for name in names]
    if not axes or len(set(axes)) < len(axes):
        raise RODError(f"Name one or more different predictors among {listing(schema.names)}.")
    if len(axes) > pipeline.order:
        raise RODError(
            f"The fit retains terms through order {pipeline.order}, and {listing(names)} is of "
            f"order {len(axes)}. Fit again with order={len(axes)}."
        )
    return tuple(sorted(axes)), axes


def compared_shares(
    pipeline: Pipeline, given: Sequence[str], of: str | None, sets: object
) -> tuple[list[str], Floats]:
    """The names of two terms, predictors or sets, and the weight of every term in each."""
    terms = pipeline.terms
    if of is None and sets is None:
        chosen = [retained_term(pipeline, [name])[0] for name in given]
        names = [pipeline.name_of(term) for term in chosen]
        weights = np.array([[term == one for term in terms] for one in chosen], float)
    else:
        players = players_of(sets, pipeline.schema)
        columns = player_weights(terms, players)
        if (of := of or "split") not in columns:
            raise unknown("column of importance", of, columns)
        for name in given:
            if name not in players:
                raise unknown("predictor or set", name, players)
        names, weights = list(given), columns[of][[list(players).index(name) for name in given]]
    if names[0] == names[1]:
        raise RODError(f"'{given[0]}' and '{given[1]}' are the same term. Name two different ones.")
    return names, weights


def _rows_at(pipeline: Pipeline, term: Term) -> Floats | Ints:
    """The rows at each of the term's levels, or their mean number over the imputations."""
    rows = np.mean([rows_at(one.cells, term) for one in imputations_of(pipeline)], axis=0)
    is_whole = not (isinstance(pipeline, ImputedPipeline) or np.isnan(rows).any())
    return np.asarray(rows, np.int64 if is_whole else float)


def effect(pipeline: Pipeline, names: Sequence[object]) -> Linear:
    term, axes = retained_term(pipeline, names)
    as_given = [term.index(at) for at in axes]
    predictors = pipeline.schema.predictors
    knots = [predictors[at].kind.show(pipeline.axes[at].knots) for at in axes]
    labels = [predictors[at].label for at in axes]
    index = (
        pd.MultiIndex.from_product(knots, names=labels) if axes[1:] else knots[0].rename(labels[0])
    )
    frame = pd.DataFrame(
        {
            "mass": term_masses(term, pipeline.axes).transpose(as_given).ravel(),
            "rows": _rows_at(pipeline, term).transpose(as_given).ravel(),
        },
        index,
    )
    coded = predictors[axes[0]].kind.value_labels
    if coded and not axes[1:] and not predictors[axes[0]].is_category:
        frame["label"] = [coded.get(knot) for knot in index]

    def read(estimate: Estimate) -> Floats:
        return estimate.surface.tables[term].transpose(*as_given, -1).reshape(len(frame), -1)

    return Linear(frame, "effect", read, [term])


def slopes(pipeline: Pipeline, *, of_lines: bool) -> Linear:
    """A number's is that of the line nearest its effect, or else its average derivative."""
    names: list[str] = []
    on_axes, rows, merges_heaps = [], pipeline.cells.fitted_rows, not pipeline.rule.keeps_means
    for predictor, axis in zip(pipeline.schema.predictors, pipeline.axes, strict=True):
        if predictor.is_category:
            names += [
                f"{predictor.label}[{label}]" for label in predictor.kind.show(axis.knots[1:])
            ]
            on_axes.append(np.eye(axis.size)[1:] - np.eye(axis.size)[0])
        else:
            names.append(predictor.label)
            own = (
                line_weights(axis)
                if of_lines
                else slope_weights(axis, rows, merges_heaps=merges_heaps)
            )
            on_axes.append(own[None])
    blocks, on_blocks = pipeline.schema.declared_blocks, []
    for block in blocks:
        if block.is_category:
            coding = block.block_columns(np.arange(block.width + 1.0))
            names += [f"{block.label}[{label}]" for label in block.kind.labels[1:]]
            on_blocks.append(coding[1:] - coding[0])
        else:
            numbered = [f"{block.label}[{at + 1}]" for at in range(block.width)]
            names += numbered if block.width > 1 else [block.label]
            on_blocks.append(np.eye(block.width))
    absent = pipeline.absent_blocks
    for weights, at in zip(on_blocks, block_slices(blocks), strict=True):
        weights[(np.abs(weights @ absent[at]) > 0.5).any(axis=1)] = np.nan

    def read(estimate: Estimate) -> Floats:
        effects = [estimate.surface.tables[at,] for at in range(len(on_axes))]
        effects += [estimate.block_coefficients[at] for at in block_slices(blocks)]
        return np.vstack([w @ e for w, e in zip(on_axes + on_blocks, effects, strict=True)])

    frame = pd.DataFrame(index=pd.Index(names, name="term"))
    return Linear(frame, "slope", read, terms_through(1, len(on_axes)))


def contrasts(pipeline: Pipeline, terms: Sequence[Term]) -> Linear:
    """A contrast is labelled by its degree on each axis: "1:2" is linear by quadratic."""
    axes = pipeline.axes
    labels = [
        (pipeline.name_of(term), ":".join(map(str, degrees)))
        for term in terms
        for degrees in product(*(range(1, axes[at].size) for at in term))
    ]
    scale = np.sqrt(contrast.column_mean_square(axes))

    def read(estimate: Estimate) -> Floats:
        tables = estimate.surface.tables
        found = [contrast.coefficients(term, tables[term], axes, pipeline.bases) for term in terms]
        return np.vstack([table.reshape(-1, table.shape[-1]) for table in found]) / scale

    index = pd.MultiIndex.from_tuples(labels, names=["term", "contrast"])
    return Linear(pd.DataFrame(index=index), "coef", read, terms)


def gram_constant(pipeline: Pipeline) -> float:
    """The c of X'WX = cI."""
    return pipeline.cells.fitted_rows * contrast.column_mean_square(pipeline.axes)


def orthogonality(pipeline: Pipeline) -> pd.DataFrame:
    gram = contrast.summarise_gram(pipeline.terms, pipeline.axes, pipeline.bases)
    c = gram_constant(pipeline)
    row = {
        "c": c,
        "condition_number": gram.condition_number,
        "max_off_diagonal": c * gram.largest_off_diagonal,
    }
    return pd.DataFrame([row], pd.Index(["X'WX"], name="matrix"))
